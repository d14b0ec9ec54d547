"""The gaps of a range, from its availability."""

from collections.abc import Iterable, Iterator

import numpy as np

from hydrovault.results import Gap, Span


def find_gaps(
    channels: Iterable[list[Span]], start: np.datetime64, end: np.datetime64
) -> tuple[Gap, ...]:
    """Where at least one of `channels` has no span."""
    holes = (gap for spans in channels for gap in _between(spans, start, end))
    merged: list[Gap] = []
    for gap in sorted(holes, key=lambda gap: gap.start):
        if merged and gap.start <= merged[-1].end:
            merged[-1] = Gap(start=merged[-1].start, end=max(merged[-1].end, gap.end))
        else:
            merged.append(gap)
    return tuple(merged)


def _between(spans: list[Span], start: np.datetime64, end: np.datetime64) -> Iterator[Gap]:
    reached = start
    for number, span in enumerate(spans):
        # Less than half a sample between two spans is only the rounding of a stated time.
        missing_s = (span.start - reached) / np.timedelta64(1, "s")
        if missing_s > 0 and (number == 0 or missing_s * (span.rate_hz or 0) >= 0.5):
            yield Gap(start=reached, end=span.start)
        reached = max(reached, span.end)
    if reached < end:
        yield Gap(start=reached, end=end)
