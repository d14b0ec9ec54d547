"""What a stream is, and where it has data."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from heapq import merge
from typing import Any

from hydrovault.archive.calibration import stated_full_scale
from hydrovault.archive.stream_settings import Clock
from hydrovault.errors import HydrovaultError, InvalidRequestError, NotFoundError
from hydrovault.formats.model import Signal
from hydrovault.query.coverage import Lane, Times, clipped, joined, without
from hydrovault.query.positions import position_of
from hydrovault.query.request import TimeRange
from hydrovault.query.timelines import StreamInfo, Timeline
from hydrovault.times import LATEST_NS, SECOND_NS, format_time

# Reading this many intervals from a catalog costs about as much as one more statement.
_WORTH_A_LEAP = 128


@dataclass(frozen=True)
class Interval:
    """A time in which a stream has data, with no gap and no change of signal or loss."""

    start_ns: int
    end_ns: int
    signal: Signal | None
    lossy: str | None = None

    def as_json(self) -> dict[str, Any]:
        """The fields that the routes and `--json` show."""
        signal = self.signal
        return {
            "start": format_time(self.start_ns),
            "end": format_time(self.end_ns),
            "rate_hz": signal and float(signal.rate_hz),
            "channels": signal and signal.channels,
            "sample_type": signal and signal.sample_type.value,
            "lossy": self.lossy,
        }


def extent(timeline: Timeline) -> Interval:
    """From a stream's first data to its last, with the signal and loss of the last."""
    info = timeline.info
    last = max(info.lanes, key=lambda lane: (info.lanes[lane][1], not lane.lossy, repr(lane)))
    start_ns = min(start_ns for start_ns, _ in info.lanes.values())
    return Interval(start_ns, info.lanes[last][1], info.signal_of(last), last.lossy)


def summary(timeline: Timeline) -> dict[str, Any]:
    """A stream as the routes, `hydrovault.open` and `--json` show it."""
    whole, settings = extent(timeline), timeline.info.settings
    full_scale_db, calibration_note = stated_full_scale(timeline.info.file_metadata)
    return {
        "id": timeline.id,
        "kind": "audio" if whole.signal else "sonar",
        **whole.as_json(),
        "data_seconds": timeline.data_ns() / SECOND_NS,
        "channel_tags": list(timeline.info.channels),
        "channel_frequencies_hz": [] if whole.signal else _frequencies_hz(timeline.info),
        "offset": settings.offset_ns / SECOND_NS,
        "drift_ppm": settings.drift_ppm,
        "drift_origin": format_time(settings.drift_origin_ns) if settings.drift_ppm else None,
        "join_tolerance": settings.join_tolerance_ns / SECOND_NS,
        "clock_ranges": [_clock_range(clock) for clock in settings.clock_ranges],
        "metadata": timeline.info.metadata,
        "calibrations": [each.as_json() for each in settings.calibrations],
        "recorder_full_scale_db": full_scale_db,
        "calibration_note": calibration_note,
        "position": position_of(settings.metadata, timeline.info.file_metadata),
        "private": bool(settings.private),
        "embargo_days": float(settings.embargo_days or 0),
    }


def _frequencies_hz(info: StreamInfo) -> list[float]:
    """An echosounder's, as its files state them. A job's own metadata may have replaced that."""
    texts = info.file_metadata.get("frequencies_hz", "").split(", ")
    are_numbers = all(text.isdecimal() and len(text) < 10 for text in texts)
    return list(map(float, texts)) if are_numbers else []


def _clock_range(clock: Clock) -> dict[str, Any]:
    return {
        "start": None if clock.start_ns is None else format_time(clock.start_ns),
        "end": None if clock.end_ns is None else format_time(clock.end_ns),
        "offset": clock.offset_ns / SECOND_NS,
        "drift_ppm": clock.drift_ppm,
        "drift_origin": format_time(clock.drift_origin_ns) if clock.drift_ppm else None,
    }


def availability(
    timeline: Timeline,
    start_ns: int | None = None,
    end_ns: int | None = None,
    channel: int | None = None,
    after_ns: int = -LATEST_NS,
    min_gap_ns: int = 0,
) -> Iterator[Interval]:
    """Where a stream has data, in any channel or in one, cut off at two times. It is lazy.

    Lossy data counts only where there is no exact data. `after_ns` is a further start.
    A gap under `min_gap_ns` counts as data, if both of its sides have the same signal and loss.
    """
    if start_ns is not None and end_ns is not None:
        TimeRange(start_ns, end_ns)  # Refuses an end before the start.
    first = after_ns if start_ns is None else max(start_ns, after_ns)
    last, info = LATEST_NS if end_ns is None else end_ns, timeline.info
    alike: dict[tuple[Signal | None, str | None], list[Lane]] = defaultdict(list)
    for lane, (lane_start, lane_end) in info.lanes.items():
        if lane_start < last and lane_end > first and _holds(info, lane, channel):
            alike[info.signal_of(lane), lane.lossy].append(lane)
    exact = [lane for (_, lossy), lanes in alike.items() if not lossy for lane in lanes]

    def covered(lanes: list[Lane], signal: Signal | None) -> Iterator[Times]:
        each = (clipped(_bridged(timeline, n, first, last, min_gap_ns), first, last) for n in lanes)
        return joined(merge(*each), signal)

    def intervals(signal: Signal | None, lossy: str | None) -> Iterator[Interval]:
        times = covered(alike[signal, lossy], signal)
        if lossy and exact:
            times = without(times, covered(exact, signal), signal)
        return (Interval(start, end, signal, lossy) for start, end in times)

    kinds = sorted(alike, key=repr)
    return merge(
        *(intervals(*kind) for kind in kinds), key=lambda each: (each.start_ns, each.end_ns)
    )


def _bridged(
    timeline: Timeline, lane: Lane, after_ns: int, stop_ns: int, min_gap_ns: int
) -> Iterator[Times]:
    """A lane's intervals, joined across short gaps.

    They are read in turn, but where very many lie within one gap's length it leaps over them.
    """
    intervals = timeline.intervals(lane, after_ns)
    if not min_gap_ns:
        yield from intervals
    following = next(intervals, None)
    while following:
        (start_ns, end_ns), following = following, next(intervals, None)
        passed, mark_ns = 0, end_ns
        while following and following[0] < end_ns + min_gap_ns and end_ns < stop_ns:
            end_ns, passed = following[1], passed + 1
            if passed % _WORTH_A_LEAP == 0:
                if end_ns - mark_ns < min_gap_ns:
                    end_ns = _leap(timeline, lane, end_ns, stop_ns, min_gap_ns)
                    intervals = timeline.intervals(lane, end_ns)
                mark_ns = end_ns
            following = next(intervals, None)
        yield start_ns, end_ns


def _leap(timeline: Timeline, lane: Lane, end_ns: int, stop_ns: int, min_gap_ns: int) -> int:
    """A later end of a lane's data, with only short gaps on the way to it."""
    while True:
        reach_ns = timeline.last_end(lane, min(end_ns + min_gap_ns, LATEST_NS)) or end_ns
        if reach_ns - end_ns <= min_gap_ns // 2 or reach_ns >= stop_ns:
            return reach_ns
        end_ns = reach_ns


def lanes_within(timeline: Timeline, wanted: TimeRange) -> Iterator[Lane]:
    """The lanes that have data in a range. This costs the same for a range of any length."""
    for lane in timeline.info.lanes:
        intervals = timeline.intervals(lane, wanted.start_ns)
        if any(clipped(intervals, wanted.start_ns, wanted.end_ns)):
            yield lane


def _holds(info: StreamInfo, lane: Lane, channel: int | None) -> bool:
    if channel is None:
        return True
    signal = info.signal_of(lane)
    is_there = signal is not None and channel < signal.channels
    return is_there and (not lane.tags or info.channels[channel] in lane.tags)


def no_data(timeline: Timeline, start_ns: int, end_ns: int, kind: str) -> HydrovaultError:
    """The refusal of a range that holds nothing of a kind, "audio" or "sonar"."""
    lanes = [lane for lane in timeline.info.lanes if bool(lane.signal) == (kind == "audio")]
    if not lanes:
        held = "sonar; ask for its pings or its echogram"
        held = held if kind == "audio" else "audio; ask for its audio or its spectrogram"
        return InvalidRequestError(f"stream {timeline.id} holds {held}")
    ends = (timeline.last_end(lane, start_ns) for lane in lanes)
    nexts = (next(timeline.intervals(lane, end_ns), None) for lane in lanes)
    sides = {
        "before it ends at": max((end for end in ends if end is not None), default=None),
        "after it starts at": min((times[0] for times in nexts if times), default=None),
    }
    nearest = [f"{side} {format_time(ns)}" for side, ns in sides.items() if ns is not None]
    hint = f"; the nearest data {' and '.join(nearest)}" if nearest else ""
    return NotFoundError(
        f"stream {timeline.id} has no data from {format_time(start_ns)} to "
        f"{format_time(end_ns)}{hint}"
    )
