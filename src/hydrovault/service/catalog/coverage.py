"""Keeps a stream's coverage in step with its spans, by redoing it where they have changed."""

from collections.abc import Sequence

from sqlalchemy import bindparam, delete, func, insert, select
from sqlalchemy.orm import Session

from hydrovault.query.coverage import Lane, Times, clipped, coverage, joined
from hydrovault.service.catalog.timelines import (
    IS_IN_LANE,
    CatalogTimeline,
    in_lane,
    lanes_column,
    lanes_of,
    settings_of,
)
from hydrovault.service.db.paging import INT64
from hydrovault.service.db.tables import CoverageRow

# Reading this many more spans costs less than the statements of one more window.
_SPANS_FOR_A_WINDOW = 16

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
    windows = list(joined(sorted(changed), None))
    hull = windows[0][0], windows[-1][1]
    if len(windows) > 1 and not timeline.has_more_spans(*hull, _SPANS_FOR_A_WINDOW * len(windows)):
        windows = [hull]
    lanes, redone = lanes_of(stream), set()
    for low, high in windows:
        inside = coverage(timeline.spans(low, high), settings_of(stream).clock_rate)
        near = {lane for lane, (start, end) in lanes.items() if start <= high and end >= low}
        for lane in near | inside.keys():
            _redo(session, stream.id, lane, inside.get(lane, []), low, high)
            redone.add(lane)
    for lane in redone:
        start_ns, end_ns = connection.execute(_EXTENT, in_lane(stream.id, lane)).one()
        lanes[lane] = start_ns, end_ns
    stream.lanes = lanes_column({lane: ends for lane, ends in lanes.items() if ends[0] is not None})


def _redo(
    session: Session, stream: str, lane: Lane, inside: list[Times], low: int, high: int
) -> None:
    given, connection = in_lane(stream, lane), session.connection()
    taken = connection.execute(_TAKE_OUT, given | {"low": low, "high": high})
    old = sorted((start_ns, end_ns) for start_ns, end_ns in taken)
    pieces = [
        *clipped(old, INT64[0], low),
        *clipped(inside, low, high),
        *clipped(old, high, INT64[-1]),
    ]
    rows = [
        {"stream": stream, "lane": given["in_lane"], "start_ns": start_ns, "end_ns": end_ns}
        for start_ns, end_ns in joined(pieces, lane.signal)
    ]
    if rows:
        connection.execute(insert(CoverageRow), rows)
