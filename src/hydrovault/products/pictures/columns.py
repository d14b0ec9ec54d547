"""A time range cut into the columns of a picture, and the spans that reach into each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hydrovault.archive.timeline import Span
from hydrovault.products.pictures.axes import TimeAxis
from hydrovault.query.request import TimeRange
from hydrovault.query.streams import no_data
from hydrovault.query.timelines import Timeline

_T = TypeVar("_T")

MAX_PLACES = 400
"""The most places at which one picture reads the archives."""

# With more spans than this, a few are looked up for each column.
_LISTED_SPANS = 2000
_SPANS_OF_A_COLUMN = 4
# Reads from an object store mostly wait.
READERS = 8


@dataclass(frozen=True)
class Columns:
    """The columns of time of a picture, and the spans from which each may be drawn."""

    wanted: TimeRange
    reaching: list[list[Span]]
    """For each column, the spans that reach into it."""
    has_every_span: bool

    @classmethod
    def of(cls, timeline: Timeline, wanted: TimeRange, count: int, kind: str) -> "Columns":
        columns = cls.some(timeline, wanted, count, kind, range(count))
        if not columns.spans:
            raise no_data(timeline, wanted.start_ns, wanted.end_ns, kind)
        return columns

    @classmethod
    def some(
        cls, timeline: Timeline, wanted: TimeRange, count: int, kind: str, numbers: Sequence[int]
    ) -> "Columns":
        """Looks for the spans of only some columns, which are in order."""
        columns = cls(wanted, [[] for _ in range(count)], has_every_span=True)
        if not numbers:
            return columns
        first_ns, last_ns = columns.times_ns(numbers[0])[0], columns.times_ns(numbers[-1])[1]
        spans = timeline.spans(first_ns, last_ns, _LISTED_SPANS + 1)
        columns = replace(columns, has_every_span=len(spans) <= _LISTED_SPANS)
        for number in numbers:
            start_ns, end_ns = columns.times_ns(number)
            if columns.has_every_span:
                found = [s for s in spans if s.start_ns < end_ns and s.end_ns > start_ns]
            else:
                found = timeline.spans(start_ns, end_ns, _SPANS_OF_A_COLUMN)
            columns.reaching[number].extend(span for span in found if span.kind == kind)
        return columns

    def __len__(self) -> int:
        return len(self.reaching)

    @cached_property
    def spans(self) -> list[Span]:
        return list(dict.fromkeys(span for own in self.reaching for span in own))

    @property
    def axis(self) -> TimeAxis:
        return TimeAxis(self.wanted.start_ns, self.wanted.end_ns)

    @property
    def edges_ns(self) -> NDArray[np.int64]:
        starts_ns = [self.times_ns(number)[0] for number in range(len(self))]
        return np.array([*starts_ns, self.wanted.end_ns], np.int64)

    def times_ns(self, number: int) -> tuple[int, int]:
        start_ns, length_ns = self.wanted.start_ns, self.wanted.end_ns - self.wanted.start_ns
        first, stop = (start_ns + n * length_ns // len(self) for n in (number, number + 1))
        return first, max(stop, first + 1)

    def position(self, time_ns: int) -> float:
        """Where a time lies, counted in columns."""
        start_ns, end_ns = self.wanted.start_ns, self.wanted.end_ns
        return (time_ns - start_ns) * len(self) / (end_ns - start_ns)


def evenly(items: Sequence[_T], most: int) -> list[_T]:
    """Up to `most` of the items, spread from the first to the last."""
    chosen = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(at)] for at in chosen]


def nearest(ascending: NDArray[Any], wanted: NDArray[Any]) -> NDArray[np.intp]:
    """For each wanted value, the index of the closest in `ascending`."""
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, wanted)
