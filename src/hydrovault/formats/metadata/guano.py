"""The `guan` chunk: lines of `key: value`, which many makers of wildlife recorders write."""

from dataclasses import replace

from hydrovault.formats.base import Warn
from hydrovault.formats.metadata.statement import (
    Statement,
    facts,
    position,
    read_timestamp,
    text_field,
)
from hydrovault.formats.model import AudioTrack, StatedTime
from hydrovault.times import SECOND_NS, format_time

# A Timestamp ends at microseconds, so an extract states the rest in a field of its own.
_NANOSECONDS = "Hydrovault|Nanoseconds"


def guano_text(start_ns: int) -> str:
    """The GUANO that states when a recording starts."""
    microseconds, nanoseconds = divmod(start_ns % SECOND_NS, 1000)
    clock = format_time(start_ns - start_ns % SECOND_NS).removesuffix("Z")
    rest = f"{_NANOSECONDS}: {nanoseconds}\n" if nanoseconds else ""
    return f"GUANO|Version: 1.0\nTimestamp: {clock}.{microseconds:06d}Z\n{rest}"


def read_guano(body: bytes, track: AudioTrack, warn: Warn) -> Statement:
    lines = (line.partition(":") for line in text_field(body).splitlines())
    fields = {key.strip(): value.strip() for key, _, value in lines}
    metadata = facts(
        recorder=" ".join(fields[key] for key in ("Make", "Model") if fields.get(key)),
        firmware=fields.get("Firmware Version"),
        serial=fields.get("Serial"),
        site=fields.get("Site Name"),
        position=_position(fields.get("Loc Position", "")),
    )
    return Statement(_time(fields, warn), metadata)


def _time(fields: dict[str, str], warn: Warn) -> StatedTime | None:
    stamp, rest = fields.get("Timestamp"), fields.get(_NANOSECONDS, "")
    time = read_timestamp(stamp, "GUANO chunk", warn) if stamp else None
    if time and rest.isdecimal() and len(rest) <= 3:
        return replace(time, time_ns=time.time_ns + int(rest))
    return time


def _position(text: str) -> str | None:
    try:
        latitude, longitude = map(float, text.replace(",", " ").split())
    except ValueError:
        return None
    return position(latitude, longitude)
