"""Which files beside a recording speak of it, and what they say."""

import re
from collections.abc import Callable, Iterator
from datetime import datetime

from hydrovault.formats.base import Warn
from hydrovault.formats.metadata.dtag import read_tag_log
from hydrovault.formats.metadata.side_text import side_text
from hydrovault.formats.metadata.soundtrap import read_log
from hydrovault.formats.metadata.statement import Statement
from hydrovault.formats.model import AudioTrack
from hydrovault.formats.naming.conventions import stem
from hydrovault.formats.naming.suffixes import unpacked_name

LOG, XML, TABLE = ".log.xml", ".xml", ".wavt"

ReadSideFile = Callable[[str], bytes | None]
"""The first of the files that have a given label, or None if there is none."""

_FLAGS = re.ASCII | re.IGNORECASE
_SIDE_FILE = re.compile(r"(.+?)(?:([-_.]log\.xml)|(\.xml|\.wavt))", _FLAGS | re.DOTALL)
_SOUNDTRAP_TAKE = re.compile(r"(?<!\d)(\d{3,10})[._](?:20)?(\d{12})(?!\d)", _FLAGS)
_SOUNDTRAP_MARK = re.compile(r"<(?:\w+:)?(?:WavFileHandler|ST)[\s>]", _FLAGS)
_TAG_MARK = re.compile(r"<(?:\w+:)?(?:DTAG|DGEN|DEVID|WAVBLK|(?:CUE|CFG)\s[^<>]*\bTIME)\b", _FLAGS)


def labels_of(name: str) -> list[str]:
    """What a side file is looked up by, whatever its letter case. Empty for any other file."""
    # macOS leaves a `._` file beside each file that it copies.
    if name.startswith("._") or not (match := _SIDE_FILE.fullmatch(name)):
        return []
    kind = LOG if match[2] else match[3].lower()
    return [match[1].casefold() + kind, *(_take_labels(match[1]) if kind == LOG else ())]


def wanted_labels(name: str) -> list[str]:
    """The labels of all the side files that a recording may have."""
    return [*_log_labels(name), *(stem(name).casefold() + kind for kind in (XML, TABLE))]


def usually_has_log(name: str) -> bool:
    """Whether the name is a SoundTrap's."""
    return bool(_SOUNDTRAP_TAKE.search(name))


def read_side_files(
    name: str, track: AudioTrack, read: ReadSideFile, named: datetime | None, warn: Warn
) -> Statement:
    """What the side files say of the recording `name`, whose name gives the time `named`."""
    own, suffix = stem(name).casefold(), unpacked_name(name).rpartition(".")[2].lower()
    if suffix != "swv":  # A SoundTrap log gives no time for the sensors.
        for label in _log_labels(name):
            if (log := read(label)) is not None:
                return read_log(log, track, warn, named)
    xml, table = read(own + XML), read(own + TABLE)
    text = side_text(xml or b"")
    if xml is not None and not text.strip():
        warn("the .xml beside it is empty, so any time that it gave is unknown")
    if xml and suffix != "swv" and _SOUNDTRAP_MARK.search(text):
        return read_log(xml, track, warn, named)
    log = xml if _TAG_MARK.search(text) else None
    if log is None and table is None:
        return Statement()
    return read_tag_log(log, table, "swv" if suffix == "swv" else "wav", track, warn)


def _log_labels(name: str) -> list[str]:
    """A recording that was renamed or decimated keeps its serial number and time."""
    return [stem(name).casefold() + LOG, unpacked_name(name).casefold() + LOG, *_take_labels(name)]


def _take_labels(name: str) -> Iterator[str]:
    return (f"{take[1]}/{take[2]}{LOG}" for take in _SOUNDTRAP_TAKE.finditer(name))
