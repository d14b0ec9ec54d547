"""Moves a stream's spans to the true times that its settings give them."""

from collections.abc import Callable

from sqlalchemy import func, select, tuple_, update
from sqlalchemy.orm import Session

from hydrovault.archive.stream_settings import Retimer
from hydrovault.service.catalog.timelines import settings_of
from hydrovault.service.db.database import chunks
from hydrovault.service.db.paging import INT64
from hydrovault.service.db.tables import ArchiveRow, SpanRow, StreamRow

_PAGE_SPANS = 100

NoteChange = Callable[[str, int, int, object], None]
"""Is told the stream, start, end and rate of each place where a span was or now is."""


def place_spans(
    session: Session,
    stream: StreamRow,
    first_ns: int,
    last_ns: int,
    stop_ns: int,
    note_change: NoteChange,
) -> None:
    """Places the spans recorded from `first_ns` to `last_ns`, and later ones that then move.

    None from `stop_ns` on is touched.
    """
    recorded = SpanRow.recorded_start_ns
    own = (SpanRow.stream == stream.id) & (recorded < stop_ns)
    earlier = select(func.max(recorded)).where(own, recorded < first_ns).scalar_subquery()
    reach = select(func.max(SpanRow.end_ns)).where(own, recorded == earlier)
    retimer = Retimer(settings_of(stream), session.scalar(reach))
    order, times = (recorded, SpanRow.id), (SpanRow.start_ns, SpanRow.end_ns)
    spans = select(*order, SpanRow.recorded_end_ns, *times, SpanRow.rate_hz, SpanRow.archive)
    spans, after = spans.where(own).order_by(*order).limit(_PAGE_SPANS), (first_ns, -1)
    archives = set()
    while rows := session.execute(spans.where(tuple_(*order) > after)).all():
        moved = []
        for row in rows:
            start_ns, end_ns = retimer.place(row.recorded_start_ns, row.recorded_end_ns)
            if (start_ns, end_ns) != (row.start_ns, row.end_ns):
                moved.append({"id": row.id, "start_ns": start_ns, "end_ns": end_ns})
                archives.add(row.archive)
                note_length(stream, end_ns - start_ns)
                note_change(stream.id, row.start_ns, row.end_ns, row.rate_hz)
            note_change(stream.id, start_ns, end_ns, row.rate_hz)
        if moved:
            session.execute(update(SpanRow), moved)
        after = rows[-1].recorded_start_ns, rows[-1].id
        if after[0] > last_ns and not (moved and moved[-1]["id"] == after[1]):
            break
    _update_extents(session, sorted(archives))


def _update_extents(session: Session, archives: list[str]) -> None:
    own = SpanRow.archive == ArchiveRow.id
    extents = update(ArchiveRow).values(
        start_ns=select(func.min(SpanRow.start_ns)).where(own).scalar_subquery(),
        end_ns=select(func.max(SpanRow.end_ns)).where(own).scalar_subquery(),
    )
    for some in chunks(archives):
        session.connection().execute(extents.where(ArchiveRow.id.in_(some)))


def note_length(stream: StreamRow, span_ns: int) -> None:
    """Keeps a stream's bound on the length of its spans true."""
    if span_ns > stream.longest_span_ns:
        stream.longest_span_ns = min(span_ns, INT64[-1])
