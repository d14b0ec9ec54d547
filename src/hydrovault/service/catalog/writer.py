"""Writes the catalog: files an archive's rows, and keeps spans at their true times."""

import hashlib
import time
from collections.abc import Iterator
from json import loads
from os import fsencode

from sqlalchemy import Text, cast, delete, func, insert, select, tuple_, update
from sqlalchemy.orm import Session

from hydrovault.archive import timeline
from hydrovault.archive.corrections import STREAM_SUFFIX, settings_fields
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.stream_settings import Retimer, StreamSettings
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.timeline import Span
from hydrovault.service.catalog.reader import Catalog, settings_of
from hydrovault.service.db.database import upsert
from hydrovault.service.db.paging import INT64
from hydrovault.service.db.tables import ArchiveRow, FileRow, SpanRow, StreamRow

# An item names a few of the files that it overlaps. More would tell nothing new.
_MAX_OVERLAPS = 3
_PAGE_SPANS = 100
_RETIMED_AT_ONCE = 5000

# PostgreSQL cannot index a value of over 2,704 bytes, and a key may have 4,096.
_SORTED_BYTES = 2000


class CatalogWriter:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog

    def add(self, session: Session, facts: ArchiveSummary) -> list[str]:
        """Replaces whatever was known of the archive's key. Returns warnings."""
        ref, spans = facts.ref, facts.spans()
        row_id = _stable_id(ref)
        columns = {
            "size": ref.size,
            "archive_id": f"{ref.archive_id:016x}",
            "tail_offset": ref.tail_offset,
            "settings_ns": facts.stream_settings.updated_ns,
            "filed_ns": time.time_ns(),
        }
        place = {"id": row_id, "store": ref.store.name, "key": ref.key}
        if_new = upsert(session, ArchiveRow).on_conflict_do_nothing().returning(ArchiveRow.id)
        if session.connection().scalar(if_new, place | columns) is None:
            session.execute(update(ArchiveRow).filter_by(id=row_id).values(columns))
            self._remove(session, row_id)
        session.connection().execute(insert(FileRow), list(_file_columns(facts, spans)))
        return self._add_spans(session, spans, facts.stream_settings) if spans else []

    def drop(self, session: Session, row_id: str) -> None:
        self._remove(session, row_id)
        session.execute(delete(ArchiveRow).filter_by(id=row_id))

    def _remove(self, session: Session, row_id: str) -> None:
        session.execute(delete(FileRow).filter_by(archive=row_id))
        old = (
            delete(SpanRow)
            .filter_by(archive=row_id)
            .returning(SpanRow.stream, SpanRow.recorded_start_ns)
        )
        if removed := session.execute(old).all():
            stream, starts = _locked_stream(session, removed[0].stream), [row[1] for row in removed]
            if stream.tags:
                left = select(cast(SpanRow.tags, Text)).filter_by(stream=stream.id).distinct()
                stream.tags = sorted({t for tags in session.scalars(left) for t in loads(tags)})
            if settings_of(stream).join_tolerance_ns:
                retime(session, stream, min(starts), max(starts))

    def _add_spans(self, session: Session, spans: list[Span], beside: StreamSettings) -> list[str]:
        stream = _locked_stream(session, spans[0].stream)
        session.connection().execute(insert(SpanRow), [_span_columns(span) for span in spans])
        # The row is touched only for a change, since each touch costs a flush.
        if not spans[0].tags.keys() <= set(stream.tags):
            stream.tags = sorted({*stream.tags, *spans[0].tags})
        _note_length(stream, max(span.end_ns - span.start_ns for span in spans))

        settings, notices = settings_of(stream), []
        if beside.created_ns and settings.created_ns not in (0, beside.created_ns):
            notices.append(
                f"the settings beside it were made for another stream than {stream.id} and are not "
                f"used; delete its {STREAM_SUFFIX} file, or move it back"
            )
            # Counted as up to date, so that they are not overwritten unasked.
            own_row = update(ArchiveRow).filter_by(id=_stable_id(spans[0].archive))
            session.execute(own_row.values(settings_ns=(beside := settings).updated_ns))
        if beside.updated_ns > settings.updated_ns:
            adopt(session, stream, settings := beside)
        elif settings.moves_times:
            starts = [span.start_ns for span in spans]
            retime(session, stream, min(starts), max(starts))
        if beside.updated_ns != settings.updated_ns:
            stream.is_replicated = False

        start_ns, end_ns = settings.true_ns(spans[0].start_ns), settings.true_ns(spans[-1].end_ns)
        near = list(
            self._catalog.spans_in(session, stream, start_ns, end_ns, len(spans) + _PAGE_SPANS)
        )
        own = [span for span in near if _stable_id(span.archive) == _stable_id(spans[0].archive)]
        others = [span for span in near if span.archive != own[0].archive] if own else []
        warnings = (timeline.overlap_warning(span, other) for other in others for span in own)
        return notices + list(dict.fromkeys(filter(None, warnings)))[:_MAX_OVERLAPS]


def adopt(session: Session, stream: StreamRow, settings: StreamSettings) -> None:
    moves = settings.moves_times or settings_of(stream).moves_times
    stream.settings, stream.is_replicated = settings_fields(settings), False
    if moves:
        stream.retime_from_ns = INT64[0]
        retime_page(session, stream)


def retime_page(session: Session, stream: StreamRow) -> None:
    """Applies a stream's new clock to the next of its spans, if any are left."""
    if (first_ns := stream.retime_from_ns) is None:
        return
    starts = select(SpanRow.recorded_start_ns).filter_by(stream=stream.id)
    later = starts.where(SpanRow.recorded_start_ns > first_ns).order_by(SpanRow.recorded_start_ns)
    stream.retime_from_ns = next_ns = session.scalar(later.offset(_RETIMED_AT_ONCE).limit(1))
    _place(session, stream, first_ns, INT64[-1], INT64[-1] if next_ns is None else next_ns)


def retime(session: Session, stream: StreamRow, first_ns: int, last_ns: int) -> None:
    """Places the spans recorded from `first_ns` to `last_ns`, and any later ones that then move."""
    if stream.retime_from_ns is None:
        _place(session, stream, first_ns, last_ns, INT64[-1])
    else:
        stream.retime_from_ns = min(stream.retime_from_ns, first_ns)


def _place(session: Session, stream: StreamRow, first_ns: int, last_ns: int, stop_ns: int) -> None:
    own = (SpanRow.stream == stream.id) & (SpanRow.recorded_start_ns < stop_ns)
    earlier = select(func.max(SpanRow.recorded_start_ns)).where(
        own, SpanRow.recorded_start_ns < first_ns
    )
    reach = select(func.max(SpanRow.end_ns)).where(
        own, SpanRow.recorded_start_ns == earlier.scalar_subquery()
    )
    retimer = Retimer(settings_of(stream), session.scalar(reach))
    order = SpanRow.recorded_start_ns, SpanRow.id
    spans = select(*order, SpanRow.recorded_end_ns, SpanRow.start_ns, SpanRow.end_ns).where(own)
    after = (first_ns, -1)
    while rows := session.execute(
        spans.where(tuple_(*order) > after).order_by(*order).limit(_PAGE_SPANS)
    ).all():
        moved = []
        for recorded_ns, row_id, recorded_end_ns, *old in rows:
            start_ns, end_ns = retimer.place(recorded_ns, recorded_end_ns)
            if [start_ns, end_ns] != old:
                moved.append({"id": row_id, "start_ns": start_ns, "end_ns": end_ns})
                _note_length(stream, end_ns - start_ns)
        if moved:
            session.execute(update(SpanRow), moved)
        after = rows[-1][0], rows[-1][1]
        if after[0] > last_ns and not (moved and moved[-1]["id"] == after[1]):
            return


def _note_length(stream: StreamRow, span_ns: int) -> None:
    if span_ns > stream.longest_span_ns:
        stream.longest_span_ns = min(span_ns, INT64[-1])


def _locked_stream(session: Session, stream: str) -> StreamRow:
    """A batch's archives mostly share their stream, which is locked once for them all."""
    locked: dict[str, StreamRow] = session.info.setdefault("locked streams", {})
    if stream not in locked:
        session.execute(upsert(session, StreamRow).values(id=stream).on_conflict_do_nothing())
        locked[stream] = session.get_one(StreamRow, stream, with_for_update=True)
    return locked[stream]


def _stable_id(ref: ArchiveRef, member: int | None = None) -> str:
    """The same in a rebuilt catalog, so that links to files keep working."""
    suffix = "" if member is None else f"\0{member}"
    return hashlib.sha256(fsencode(f"{ref.store.name}\0{ref.key}{suffix}")).hexdigest()[:32]


def _position(ref: ArchiveRef, member: int) -> bytes:
    """What files are sorted by. The end of a very long key gives way to a hash."""
    place = fsencode(f"{ref.key}\0{ref.store.name}")
    if len(place) > _SORTED_BYTES:
        place = place[:_SORTED_BYTES] + _stable_id(ref).encode()
    return place + b"\0%04d" % member


def _file_columns(facts: ArchiveSummary, spans: list[Span]) -> Iterator[dict[str, object]]:
    for number, file in enumerate(facts.files(spans)):
        yield {
            "id": _stable_id(facts.ref, number),
            "archive": _stable_id(facts.ref),
            "position": _position(facts.ref, number),
            "member": number,
            "stream": file["stream"],
            "facts": file,
        }


def _span_columns(span: Span) -> dict[str, object]:
    signal = span.signal
    return {
        "stream": span.stream,
        "archive": _stable_id(span.archive),
        "track": span.track,
        "recorded_start_ns": span.start_ns,
        "recorded_end_ns": span.end_ns,
        "start_ns": span.start_ns,
        "end_ns": span.end_ns,
        "first_sample": span.first_sample,
        "sample_count": span.sample_count,
        "lossy": span.lossy,
        "tags": dict(span.tags),
        "rate_hz": signal and str(signal.rate_hz),
        "channels": signal and signal.channels,
        "sample_type": signal and signal.sample_type.value,
    }
