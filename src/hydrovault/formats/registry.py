"""The table of formats. A new one is a module and a line here."""

import threading
from collections.abc import Iterator, Mapping
from importlib import import_module

from hydrovault.errors import NewerVersionError
from hydrovault.formats.base import Format, Layout, Source, Warn
from hydrovault.formats.model import FormatId
from hydrovault.formats.plain import PlainLayout

# Each format's module below `hydrovault.formats`, and its class. They are tried in this order:
# those with a signature before those that are told by their structure.
_HOMES = {
    FormatId.WAV: ("wav", "Wav"),
    FormatId.AIFF: ("aiff", "Aiff"),
    FormatId.FLAC: ("flac", "Flac"),
    FormatId.X3A: ("x3", "X3a"),
    FormatId.XTF: ("sonar", "Xtf"),  # It wraps the datagrams of those below.
    FormatId.GSF: ("sonar", "Gsf"),
    FormatId.S7K: ("sonar", "S7k"),
    FormatId.KMALL: ("sonar", "Kmall"),
    FormatId.SIMRAD_RAW: ("sonar", "SimradRaw"),
    FormatId.KONGSBERG_ALL: ("sonar", "KongsbergAll"),
    FormatId.HAC: ("sonar", "Hac"),
    FormatId.SUD: ("x3", "Sud"),
    FormatId.MINISEED: ("miniseed", "MiniSeed"),
}


class _Formats(Mapping[FormatId, Format]):
    """Loads a format when it is first needed: loading all takes longer than a small job."""

    def __init__(self) -> None:
        self._loaded: dict[FormatId, Format] = {}
        # Two threads that import parts of one package can each see the other's half done.
        self._loading = threading.Lock()

    def __getitem__(self, key: FormatId) -> Format:
        if key not in self._loaded:
            module, name = _HOMES[key]
            with self._loading:
                self._loaded[key] = getattr(import_module(f"hydrovault.formats.{module}"), name)()
        return self._loaded[key]

    def __contains__(self, key: object) -> bool:
        return key in _HOMES

    def __iter__(self) -> Iterator[FormatId]:
        return iter(_HOMES)

    def __len__(self) -> int:
        return len(_HOMES)


FORMATS: Mapping[FormatId, Format] = _Formats()


def load_formats() -> None:
    """For a process that unpickles layouts, which imports their modules without the lock."""
    list(FORMATS.values())


def identify(source: Source, warn: Warn) -> tuple[FormatId, Layout]:
    """A source's format, found by content and never by name."""
    for candidate in FORMATS.values():
        if layout := candidate.inspect(source, warn):
            return candidate.id, layout
    return FormatId.PLAIN, PlainLayout()


def known_format(number: int) -> FormatId:
    if number != FormatId.PLAIN and number not in FORMATS:
        raise NewerVersionError(f"file format {number}")
    return FormatId(number)
