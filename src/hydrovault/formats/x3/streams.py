"""What the XML in a file says of its audio.

Each `CFG` element declares a stream, and names its input in `SRC`. The audio's entry has the
type "wav", and an X3 coder either inside it or among its inputs.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING

from hydrovault.codecs.papers.settings import X3_BLOCKS, Three, X3Settings

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

MAX_CHANNELS = 255

_MAX_ENTRIES = 1024
_NUMBER = re.compile(r"[0-9]{1,9}(\.[0-9]{1,9})?")
_RICE_CODE = re.compile(r"RICE([0-3])\b")
_HARDWARE = re.compile(rb"<HARDWARE_ID> *([\w.-]{1,40}) *<")


@dataclass(frozen=True)
class AudioStream:
    """One stream of audio, as the file's XML declares it."""

    number: int
    rate_hz: Fraction
    channels: int | None
    """None where only the chunks' headers say."""
    x3: X3Settings


def audio_streams(text: bytes) -> list[AudioStream]:
    """The continuous 16-bit streams. Click snippets and sensors have other suffixes."""
    entries: dict[str, Element] = {}
    for entry in _entries(text):
        entries.setdefault(entry.get("ID", "").strip(), entry)
    streams = []
    for entry in entries.values():
        if _kind(entry) != "wav" or _text(entry, "SUFFIX").lower() not in ("wav", ""):
            continue
        coder = _coder_of(entry, entries)
        if stream := _stream(entry, coder):
            streams.append(stream)
            # PAMGuard's .x3a chunks carry the coder's number.
            if coder is not None and (number := _whole_number(coder.get("ID", ""))):
                streams.append(replace(stream, number=number))
    return streams


def equipment(text: bytes) -> dict[str, str]:
    found = _HARDWARE.search(text)
    return {"equipment": found[1].decode()} if found else {}


def _entries(text: bytes) -> Iterator["Element"]:
    """Each `CFG` is parsed alone, so one that is damaged loses no other.

    It also means that the parser never meets a DOCTYPE, and so has no entities to expand.
    """
    from xml.etree import ElementTree

    for fragment in text.replace(b"\0", b"").split(b"<CFG")[1 : 1 + _MAX_ENTRIES]:
        body, end, _ = fragment.partition(b"</CFG>")
        try:
            yield ElementTree.fromstring((b"<CFG" + body + end).decode("latin-1"))
        except ElementTree.ParseError:
            continue


def _coder_of(wav: "Element", entries: Mapping[str, "Element"]) -> "Element | None":
    """None if the audio is not compressed."""
    if (inside := wav.find("CODEC")) is not None:
        return inside
    if wav.find("SRC") is None:  # PAMGuard's .sud has it outside the entry.
        return next((entry for entry in entries.values() if _kind(entry) == "x3v2"), None)
    entry: Element | None = wav
    for _ in entries:  # The inputs may form a loop.
        if entry is None or _kind(entry) == "x3v2":
            return entry
        source = entry.find("SRC")
        entry = None if source is None else entries.get(source.get("ID", "").strip())
    return None


def _stream(wav: "Element", coder: "Element | None") -> AudioStream | None:
    def stated(name: str) -> str:
        return _text(wav, name) or ("" if coder is None else _text(coder, name))

    number, channels = _whole_number(wav.get("ID", "")), _whole_number(stated("NCHS"))
    rate_hz = Fraction(stated("FS")) if _NUMBER.fullmatch(stated("FS")) else None
    if not (number and rate_hz) or stated("NBITS") not in ("16", ""):
        return None
    if coder is None:
        return AudioStream(number, rate_hz, channels, X3Settings(block=0))
    block = _whole_number(_text(coder, "BLKLEN"))
    if block is None or block not in X3_BLOCKS:
        return None
    return AudioStream(number, rate_hz, channels, X3Settings(block, _rice_orders(coder)))


def _rice_orders(coder: "Element") -> Three:
    match _RICE_CODE.findall(" ".join(coder.itertext())):
        case [first, second, third]:
            return int(first), int(second), int(third)
    return X3Settings().orders


def _kind(entry: "Element") -> str:
    return entry.get("FTYPE", "").strip().lower()


def _text(entry: "Element", name: str) -> str:
    return entry.findtext(name, "").strip()


def _whole_number(text: str) -> int | None:
    return int(text) if re.fullmatch(r" *[0-9]{1,5} *", text) else None
