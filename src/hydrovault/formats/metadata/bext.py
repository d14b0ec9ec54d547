"""The `bext` chunk of Broadcast WAV (EBU Tech 3285). Its clock has no zone."""

import re
import struct
from dataclasses import replace

from hydrovault.formats.base import Warn
from hydrovault.formats.metadata.statement import Statement, facts, read_timestamp, text_field
from hydrovault.formats.model import AudioTrack, StatedTime
from hydrovault.times import DAY_NS, SECOND_NS, format_time

# The originator, the date, the time of day, and the same time in samples since midnight.
_FIELDS = struct.Struct("<256x32s32x10s8sQ")
_LEAST_BYTES = 602

_TOLERANCE_NS = 2 * SECOND_NS


def bext_body(start_ns: int, rate_hz: int) -> bytes:
    """A chunk that states when a recording starts, in UTC."""
    date, _, clock = format_time(start_ns).encode().partition(b"T")
    fields = _FIELDS.pack(b"", date, clock[:8], start_ns % DAY_NS * rate_hz // SECOND_NS)
    description = b"The date and time are UTC."
    return (description + fields[len(description) :]).ljust(_LEAST_BYTES, b"\0")


def read_bext(body: bytes, track: AudioTrack, warn: Warn) -> Statement:
    if len(body) < _FIELDS.size:
        warn("the bext chunk is cut short and is not used")
        return Statement()
    originator, date, clock, samples = _FIELDS.unpack_from(body)
    time = bext_time(text_field(date), text_field(clock), samples, track, warn)
    return Statement(time, facts(recorder=text_field(originator)))


def bext_time(
    date: str, clock: str, samples_since_midnight: int, track: AudioTrack, warn: Warn
) -> StatedTime | None:
    """The count of samples is the finer of the two times, but editors put other things there."""
    if not date.strip("0-: ") or not clock:
        return None
    # The standard allows any separator.
    text = re.sub(r"\D", "-", date) + "T" + re.sub(r"\D", ":", clock)
    time = read_timestamp(text, "bext chunk", warn)
    if time is None or not samples_since_midnight:
        return time
    counted_ns = samples_since_midnight * SECOND_NS // track.signal.rate_hz
    if abs(lead_ns := _lead_ns(counted_ns, time)) <= _TOLERANCE_NS:
        return replace(time, time_ns=time.time_ns + lead_ns)
    # Timecode at 23.976 or 29.97 frames a second makes the count a thousandth too large.
    if abs(_lead_ns(counted_ns * 1000 // 1001, time)) > _TOLERANCE_NS:
        warn("the bext chunk's count of samples contradicts its time of day; the latter is used")
    return time


def _lead_ns(since_midnight_ns: int, time: StatedTime) -> int:
    """The shorter way round the clock, since the two may lie either side of midnight."""
    return (since_midnight_ns - time.time_ns + DAY_NS // 2) % DAY_NS - DAY_NS // 2
