"""Where a stream has data, with neighbouring spans joined.

Ten years without a gap are one interval, however many files hold them. So whatever asks only where
data is, and not for the data, costs what its result does.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from heapq import merge
from math import floor

from hydrovault.archive.timeline import Span, is_seam, period_ns
from hydrovault.formats.model import Signal

Times = tuple[int, int]
"""A start and an end, in nanoseconds."""


@dataclass(frozen=True)
class Lane:
    """What spans must share to be joined. Most streams have one lane."""

    signal: Signal | None
    """None for sonar."""
    lossy: str | None
    tags: tuple[str, ...] = ()
    """For an array of mono files: the channels that have data."""


def coverage(spans: Iterable[Span]) -> dict[Lane, list[Times]]:
    """Each lane's intervals, in order. The spans come in the order of their starts."""
    pieces: dict[Lane, list[Times]] = defaultdict(list)
    for span in spans:
        for lane, end_ns in _lanes(span):
            pieces[lane].append((span.start_ns, max(end_ns, span.start_ns + 1)))
    return {lane: list(joined(times, lane.signal)) for lane, times in pieces.items()}


def _lanes(span: Span) -> Iterator[tuple[Lane, int]]:
    """A span's lane and its end or, where an array's files differ in length, those of each file."""
    if span.signal is None or all(count == span.sample_count for count in span.tags.values()):
        yield Lane(span.signal, span.lossy, tuple(span.tags)), span.end_ns
        return
    mono = replace(span.signal, channels=1)
    for tag, count in span.tags.items():
        end_ns = span.start_ns + floor(count * period_ns(mono) * span.clock_rate)
        is_longest = count == span.sample_count
        yield Lane(mono, span.lossy, (tag,)), span.end_ns if is_longest else end_ns


def joined(pieces: Iterable[Times], signal: Signal | None) -> Iterator[Times]:
    """Joins pieces that overlap or meet. They come in the order of their starts."""
    current = None
    for start_ns, end_ns in pieces:
        if current and (start_ns <= current[1] or is_seam(start_ns - current[1], signal)):
            current = current[0], max(current[1], end_ns)
            continue
        if current:
            yield current
        current = start_ns, end_ns
    if current:
        yield current


def covered_ns(lanes: Iterable[Iterable[Times]]) -> int:
    """For how long at least one of some lanes has data. Each one's pieces come in order."""
    total_ns, reach_ns = 0, None
    for start_ns, end_ns in merge(*lanes):
        counted_from_ns = start_ns if reach_ns is None else max(start_ns, reach_ns)
        if end_ns > counted_from_ns:
            total_ns, reach_ns = total_ns + end_ns - counted_from_ns, end_ns
    return total_ns


def clipped(pieces: Iterable[Times], start_ns: int, end_ns: int) -> Iterator[Times]:
    """What ordered pieces hold of a range. Those after it are not asked for."""
    for start, end in pieces:
        if start >= end_ns:
            return
        if (first := max(start, start_ns)) < (last := min(end, end_ns)):
            yield first, last


def without(
    pieces: Iterable[Times], covered: Iterator[Times], signal: Signal | None
) -> Iterator[Times]:
    """What is left of ordered pieces outside ordered others, but for slivers of half a sample."""
    cover = next(covered, None)
    for start_ns, end_ns in pieces:
        while cover and cover[0] < end_ns:
            if not is_seam(cover[0] - start_ns, signal):
                yield start_ns, cover[0]
            start_ns = max(start_ns, cover[1])
            if cover[1] > end_ns:
                break
            cover = next(covered, None)
        if not is_seam(end_ns - start_ns, signal):
            yield start_ns, end_ns
