"""The `wamd` chunk of Wildlife Acoustics recorders: numbered fields, most of them text."""

import re
import struct

from hydrovault.formats.base import Warn
from hydrovault.formats.metadata.statement import (
    Statement,
    facts,
    position,
    read_timestamp,
    text_field,
)
from hydrovault.formats.model import AudioTrack

_FIELD_HEAD = struct.Struct("<HI")
_MODEL, _SERIAL, _FIRMWARE, _PREFIX, _START, _POSITION = range(1, 7)
_SENSITIVITY = 0x13

# A datum, then degrees with either a sign or a hemisphere.
_DEGREES = r",\s*(-?\d+(?:\.\d*)?)\s*(?:,\s*([NSEW])\s*)?"
_WAYPOINT = re.compile("[^,]*" + 2 * _DEGREES, re.ASCII)


def read_wamd(body: bytes, track: AudioTrack, warn: Warn) -> Statement:
    fields = _fields(body, warn)
    metadata = facts(
        recorder=fields.get(_MODEL),
        firmware=fields.get(_FIRMWARE),
        serial=fields.get(_SERIAL),
        site=fields.get(_PREFIX),
        position=_position(fields.get(_POSITION, "")),
        sensitivity=fields.get(_SENSITIVITY),
    )
    stamp = fields.get(_START)
    return Statement(read_timestamp(stamp, "wamd chunk", warn) if stamp else None, metadata)


def _fields(body: bytes, warn: Warn) -> dict[int, str]:
    fields: dict[int, str] = {}
    offset = 0
    while offset + _FIELD_HEAD.size <= len(body):
        number, size = _FIELD_HEAD.unpack_from(body, offset)
        offset += _FIELD_HEAD.size + size
        if offset > len(body):
            warn("the wamd chunk is cut short; the fields before the cut are used")
        elif number not in fields:
            fields[number] = text_field(body[offset - size : offset])
    return fields


def _position(text: str) -> str | None:
    if (match := _WAYPOINT.match(text)) is None:
        return None
    latitude, longitude = float(match[1]), float(match[3])
    return position(
        -abs(latitude) if match[2] == "S" else latitude,
        -abs(longitude) if match[4] == "W" else longitude,
    )
