"""Keeps a stream's coverage in step with its spans, by redoing it where they have changed."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median_low

from sqlalchemy import bindparam, delete, func, insert, select
from sqlalchemy.orm import Session

from hydrovault.query.coverage import Lane, Times, clipped, coverage, covered_ns, joined
from hydrovault.service.catalog.timelines import (
    IS_IN_LANE,
    CatalogTimeline,
    in_lane,
    lanes_column,
    lanes_of,
)
from hydrovault.service.db.paging import INT64
from hydrovault.service.db.tables import CoverageRow

# Reading this many more spans costs less than the statements of one more window.
SPANS_FOR_A_WINDOW = 16

_NEXT_END = select(func.min(CoverageRow.end_ns)).where(
    *IS_IN_LANE, CoverageRow.end_ns > bindparam("high")
)
_TAKE_OUT = (
    delete(CoverageRow)
    .where(*IS_IN_LANE, CoverageRow.end_ns >= bindparam("low"))
    .where(CoverageRow.end_ns <= func.coalesce(_NEXT_END.scalar_subquery(), bindparam("high")))
    .returning(CoverageRow.start_ns, CoverageRow.end_ns)
)
_FIRST_START = select(CoverageRow.start_ns).where(*IS_IN_LANE).order_by(CoverageRow.end_ns).limit(1)
_EXTENT = select(
    _FIRST_START.scalar_subquery().correlate(None), func.max(CoverageRow.end_ns)
).where(*IS_IN_LANE)


def refresh_coverage(session: Session, timeline: CatalogTimeline, changed: Sequence[Times]) -> None:
    """Redoes a locked stream's coverage in some windows.

    Each reaches a sample past the spans that came, went or moved, so its edges cut no new seam.
    """
    stream, connection = timeline.row, session.connection()
    lanes, redone = lanes_of(stream), set()
    for low, high in _to_redo(timeline, list(joined(sorted(changed), None))):
        inside = coverage(timeline.spans(low, high))
        near = {lane for lane, (start, end) in lanes.items() if start <= high and end >= low}
        before, after = [], []
        for lane in near | inside.keys():
            old, new = _redo(session, stream.id, lane, inside.get(lane, []), low, high)
            before.append(clipped(old, low, high))
            after.append(clipped(new, low, high))
            redone.add(lane)
        stream.data_ns = min(stream.data_ns + covered_ns(after) - covered_ns(before), INT64[-1])
    for lane in redone:
        start_ns, end_ns = connection.execute(_EXTENT, in_lane(stream.id, lane)).one()
        lanes[lane] = start_ns, end_ns
    stream.lanes = lanes_column({lane: ends for lane, ends in lanes.items() if ends[0] is not None})


def neighbourhoods(windows: Sequence[Times]) -> Iterator[Sequence[Times]]:
    """Cuts ordered windows into runs, wherever two are far further apart than most."""
    steps = [later[0] - earlier[0] for earlier, later in pairwise(windows)]
    far_ns = SPANS_FOR_A_WINDOW * median_low(steps) if steps else 0
    cuts = [number + 1 for number, step in enumerate(steps) if step > far_ns]
    for first, stop in pairwise([0, *cuts, len(windows)]):
        yield windows[first:stop]


def hull(windows: Sequence[Times]) -> Times:
    return windows[0][0], max(end_ns for _, end_ns in windows)


def _to_redo(timeline: CatalogTimeline, windows: Sequence[Times]) -> Iterator[Times]:
    for near in neighbourhoods(windows):
        if len(near) > 1 and timeline.has_more_spans(*hull(near), SPANS_FOR_A_WINDOW * len(near)):
            yield from near
        else:
            yield hull(near)


def _redo(
    session: Session, stream: str, lane: Lane, inside: list[Times], low: int, high: int
) -> tuple[list[Times], list[Times]]:
    """Replaces a lane's intervals in and around a window. Returns the old ones and the new."""
    given, connection = in_lane(stream, lane), session.connection()
    taken = connection.execute(_TAKE_OUT, given | {"low": low, "high": high})
    old = sorted((start_ns, end_ns) for start_ns, end_ns in taken)
    pieces = [
        *clipped(old, INT64[0], low),
        *clipped(inside, low, high),
        *clipped(old, high, INT64[-1]),
    ]
    new = list(joined(pieces, lane.signal))
    rows = [
        {"stream": stream, "lane": given["in_lane"], "start_ns": start_ns, "end_ns": end_ns}
        for start_ns, end_ns in new
    ]
    if rows:
        connection.execute(insert(CoverageRow), rows)
    return old, new
