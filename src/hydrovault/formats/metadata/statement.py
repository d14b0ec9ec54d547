"""What one chunk, comment or log says about a recording, and the fields that they share."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from hydrovault.errors import InvalidRequestError
from hydrovault.formats.base import Warn
from hydrovault.formats.model import AudioTrack, StatedTime
from hydrovault.text import printable
from hydrovault.times import parse_time

_MAX_FACT_CHARS = 200

_CLOCK = re.compile(r"(\d{4}-?\d\d-?\d\d[T ]\d\d:?\d\d:?\d\d(?:[.,]\d{1,9})?) ?(.*)", re.ASCII)
_SHORT_OFFSET = re.compile(r"([-+])(\d)(:\d\d)?", re.ASCII)


@dataclass(frozen=True)
class Statement:
    """What a file's own metadata says of its time, its instrument and its gaps."""

    time: StatedTime | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)
    track: AudioTrack | None = None
    """The track with its true rate and runs, where the source lists them."""


def text_field(data: bytes) -> str:
    """Text that ends at a NUL or at the end of its field."""
    return data.partition(b"\0")[0].decode(errors="replace").strip()


def facts(**texts: str | None) -> dict[str, str]:
    """Metadata without its blanks, and fit to print."""
    return {key: printable(text)[:_MAX_FACT_CHARS] for key, text in texts.items() if text}


def position(latitude: float, longitude: float) -> str | None:
    """Degrees north and east. Recorders without a fix write zeros."""
    if abs(latitude) <= 90 and abs(longitude) <= 180 and (latitude or longitude):
        return f"{latitude:.5f}, {longitude:.5f}"
    return None


def read_timestamp(text: str, origin: str, warn: Warn) -> StatedTime | None:
    """An ISO 8601 date and time of day, which may have a zone."""
    if match := _CLOCK.fullmatch(text.strip()):
        clock, zone = match.groups()
        if short := _SHORT_OFFSET.fullmatch(zone):
            zone = f"{short[1]}0{short[2]}{short[3] or ''}"
        try:
            return StatedTime(parse_time(clock + zone), origin, is_utc=bool(zone))
        except InvalidRequestError:
            pass
    warn(f"the time in the {origin}, {text[:40]!r}, is not a real moment and is not used")
    return None
