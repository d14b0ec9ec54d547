"""What a stream is, and where it has data."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from math import floor
from typing import Any

from hydrovault.archive.timeline import Span, is_seam
from hydrovault.errors import HydrovaultError, InvalidRequestError, NotFoundError
from hydrovault.formats.model import Signal
from hydrovault.query.request import TimeRange
from hydrovault.query.timelines import StreamInfo, Timeline
from hydrovault.times import LATEST_NS, SECOND_NS, format_time


@dataclass(frozen=True)
class Interval:
    """Spans that follow each other without a gap or a change of signal."""

    start_ns: int
    end_ns: int
    signal: Signal | None
    lossy: str | None = None

    def within(self, start_ns: int, end_ns: int) -> "Interval | None":
        cut = replace(self, start_ns=max(self.start_ns, start_ns), end_ns=min(self.end_ns, end_ns))
        return cut if cut.start_ns < cut.end_ns else None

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
    (first,), last = timeline.spans(-LATEST_NS, LATEST_NS, 1), timeline.last_ended(LATEST_NS)
    assert last is not None
    return Interval(first.start_ns, last.end_ns, timeline.info.signal_of(last), last.lossy)


def summary(timeline: Timeline) -> dict[str, Any]:
    """A stream as the routes, `hydrovault.open` and `--json` show it."""
    whole, settings = extent(timeline), timeline.info.settings
    return {
        "id": timeline.id,
        "kind": "audio" if whole.signal else "sonar",
        **whole.as_json(),
        "channel_tags": list(timeline.info.channels),
        "offset": settings.offset_ns / SECOND_NS,
        "drift_ppm": settings.drift_ppm,
        "drift_origin": format_time(settings.drift_origin_ns) if settings.drift_ppm else None,
        "join_tolerance": settings.join_tolerance_ns / SECOND_NS,
        "metadata": dict(settings.metadata),
    }


def availability(
    timeline: Timeline,
    start_ns: int | None = None,
    end_ns: int | None = None,
    channel: int | None = None,
) -> Iterator[Interval]:
    """Where a stream has data, in any channel or in one, cut off at two times. It is lazy."""
    if start_ns is not None and end_ns is not None:
        TimeRange(start_ns, end_ns)  # Refuses an end before the start.
    first = -LATEST_NS if start_ns is None else start_ns
    last = LATEST_NS if end_ns is None else end_ns
    pieces = (_interval(timeline.info, span, channel) for span in timeline.spans(first, last))
    return _joined(piece and piece.within(first, last) for piece in pieces)


def no_data(timeline: Timeline, start_ns: int, end_ns: int, kind: str) -> HydrovaultError:
    """The refusal of a range that holds nothing of a kind, "audio" or "sonar"."""
    before, after = (
        timeline.last_ended(start_ns),
        next(timeline.spans(start_ns, LATEST_NS, 1), None),
    )
    if (found := after or before) and all(s.kind != kind for s in (before, after) if s):
        other = "pings or its echogram" if kind == "audio" else "audio or its spectrogram"
        return InvalidRequestError(f"stream {timeline.id} holds {found.kind}; ask for its {other}")
    nearest = [f"before it ends at {format_time(before.end_ns)}"] if before else []
    if after and after.start_ns >= end_ns:
        nearest.append(f"after it starts at {format_time(after.start_ns)}")
    hint = f"; the nearest data {' and '.join(nearest)}" if nearest else ""
    return NotFoundError(
        f"stream {timeline.id} has no data from {format_time(start_ns)} to "
        f"{format_time(end_ns)}{hint}"
    )


def _interval(info: StreamInfo, span: Span, channel: int | None) -> Interval | None:
    signal, end_ns = info.signal_of(span), span.end_ns
    if channel is not None and (signal is None or channel >= signal.channels):
        return None
    if channel is not None and signal and span.tags:
        count = span.tags.get(info.channels[channel], 0)
        end_ns = min(end_ns, span.start_ns + floor(count * info.period_ns(signal)))
    return Interval(span.start_ns, end_ns, signal, span.lossy)


def _joined(pieces: Iterable[Interval | None]) -> Iterator[Interval]:
    """Joins the intervals of spans, which come in the order of their starts, exact ones first."""
    current = None
    for piece in filter(None, pieces):
        if current and piece.lossy and not current.lossy and piece.end_ns <= current.end_ns:
            continue
        is_alike = current and (current.signal, current.lossy) == (piece.signal, piece.lossy)
        if current and is_alike and is_seam(piece.start_ns - current.end_ns, piece.signal):
            current = replace(current, end_ns=max(current.end_ns, piece.end_ns))
            continue
        if current:
            yield current
        current = piece
    if current:
        yield current
