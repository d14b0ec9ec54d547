"""The `harp` chunk of an .x.wav: a table that gives each stretch of the audio its own start.

The samples lie back to back, so the gaps of a duty cycle exist only in this table.
"""

import struct
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from fractions import Fraction
from itertools import accumulate, pairwise

from hydrovault.formats.base import Warn
from hydrovault.formats.metadata.statement import Statement, facts, position, text_field
from hydrovault.formats.model import AudioTrack, Run, Signal, StatedTime
from hydrovault.times import SECOND_NS, to_ns

_HEAD = struct.Struct("<B10s4s4s8s9xHiih8x")
_ENTRY = struct.Struct("<6BHII4xI8x")
_DEGREE = 100_000


@dataclass(frozen=True)
class _Entry:
    start_ns: int | None
    offset: int
    size: int
    rate_hz: int


def read_harp(body: bytes, track: AudioTrack, warn: Warn) -> Statement:
    if len(body) < _HEAD.size:
        warn("the harp chunk is cut short and is not used")
        return Statement()
    head = _HEAD.unpack_from(body)
    version, firmware, serial, site, experiment, count, east, north, depth_m = head
    metadata = facts(
        recorder="HARP",
        firmware=text_field(firmware),
        serial=text_field(serial),
        site=text_field(site).strip("_"),
        experiment=text_field(experiment).strip("_"),
        position=position(north / _DEGREE, east / _DEGREE),
        depth_m=str(depth_m or ""),
    )
    # Version 2 adds a float for each channel to the head and to every entry. One writer stores
    # the version as a digit.
    extra = 4 * track.signal.channels if version in (2, ord("2")) else 0
    offsets = range(_HEAD.size + extra, len(body) - _ENTRY.size + 1, _ENTRY.size + extra)
    entries = [_entry(body, offset) for offset in offsets[:count]]
    if len(entries) < count:
        warn("the harp table has fewer entries than it states")
    if not entries or (start_ns := entries[0].start_ns) is None:
        warn("the harp table does not begin with a real moment, so its times are not used")
        return Statement(metadata=metadata)
    track = replace(track, signal=_true_signal(track.signal, entries, warn))
    track = replace(track, runs=_clipped(_runs(entries, start_ns, track.signal, warn), track, warn))
    return Statement(StatedTime(start_ns, "harp chunk"), metadata, track)


def _entry(body: bytes, at: int) -> _Entry:
    year, month, day, hour, minute, second, milliseconds, *rest = _ENTRY.unpack_from(body, at)
    try:
        moment = datetime(2000 + year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return _Entry(None, *rest)
    return _Entry(to_ns(moment) + milliseconds * 1_000_000, *rest)


def _true_signal(signal: Signal, entries: list[_Entry], warn: Warn) -> Signal:
    """The format chunk's rate can be nominal, so HARP's own software goes by the table's."""
    rate_hz = Fraction(entries[0].rate_hz) or signal.rate_hz
    if rate_hz != signal.rate_hz:
        warn(
            f"the harp table states {rate_hz} Hz and the header {signal.rate_hz} Hz; "
            "the table's rate is used"
        )
    if any(entry.rate_hz != entries[0].rate_hz for entry in entries):
        warn("the harp table's entries state different rates; the first is used for all")
    return replace(signal, rate_hz=rate_hz)


def _runs(entries: list[_Entry], start_ns: int, signal: Signal, warn: Warn) -> list[Run]:
    # Tools that rewrite a header leave the absolute offsets stale, so they serve only as a check.
    if any(entry.offset + entry.size != later.offset for entry, later in pairwise(entries)):
        warn("the harp table's offsets disagree with its lengths; the lengths are used")
    offsets = accumulate((entry.size for entry in entries[:-1]), initial=0)
    runs = []
    offset_ns = 0
    for entry, offset in zip(entries, offsets, strict=True):
        if entry.start_ns is None:
            warn("a harp entry's time is not a real moment; its audio follows the entry before")
        else:
            offset_ns = entry.start_ns - start_ns
        first, stop = offset // signal.row_bytes, (offset + entry.size) // signal.row_bytes
        runs.append(Run(stop - first, offset_ns, first))
        offset_ns += (stop - first) * SECOND_NS // signal.rate_hz
    if any(later.offset_ns < run.offset_ns for run, later in pairwise(runs)):
        warn("the harp table's times step back; each entry is served at its own time")
    return runs


def _clipped(runs: list[Run], track: AudioTrack, warn: Warn) -> tuple[Run, ...]:
    """The runs, made to end where the audio does."""
    present, listed = track.sample_stop, runs[-1].samples.stop
    if listed > present:
        warn("the harp table lists more audio than the file holds; what is there is served")
    elif listed < present:
        warn("the file holds more audio than the harp table lists; it follows the last entry")
    heard = [run for run in runs if run.sample_count and run.first_sample < present]
    *whole, last = heard or [Run(0)]
    return (*whole, replace(last, sample_count=present - last.first_sample))
