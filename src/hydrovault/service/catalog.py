"""The catalog: a row for each archive, source and span. It can be rebuilt from the archives."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from os import fsencode
from typing import Any, TypeVar

from sqlalchemy import Select, case, delete, exists, func, insert, select
from sqlalchemy.orm import Session

from hydrovault.archive import timeline
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.stores import StoreSpec
from hydrovault.archive.timeline import Span, Stretch
from hydrovault.errors import NotFoundError
from hydrovault.formats.model import SampleType, Signal
from hydrovault.service.database import Database, upsert
from hydrovault.service.paging import INT64, Page, is_id, number_in, page, wrong_cursor
from hydrovault.service.tables import ArchiveRow, FileRow, SpanRow, StreamRow
from hydrovault.workers.jobs import ArchiveFacts

# An item names a few of the files that it overlaps. More would tell nothing new.
_MAX_OVERLAPS = 3

_Query = TypeVar("_Query", bound=Select[*tuple[Any, ...]])


@dataclass(frozen=True)
class Stream:
    id: str
    start_ns: int
    end_ns: int
    signal: Signal | None
    """That of the latest span. None for sonar."""


@dataclass(frozen=True)
class File:
    id: str
    archive: ArchiveRef
    member: int
    name: str
    size: int
    sha256: str
    format: str
    mtime_ns: int | None
    metadata: Mapping[str, str]
    stream: str | None
    start_ns: int | None
    end_ns: int | None
    time_origin: str | None


class Catalog:
    def __init__(self, database: Database, stores: Mapping[str, StoreSpec]) -> None:
        self._database = database
        self._stores = stores

    def add(self, session: Session, facts: ArchiveFacts) -> list[str]:
        """Replaces whatever was known of the archive's key. Returns warnings of overlaps."""
        ref = facts.ref
        row_id = _stable_id(ref)
        columns = {
            "size": ref.size,
            "archive_id": f"{ref.archive_id:016x}",
            "tail_offset": ref.tail_offset,
        }
        archive = upsert(session, ArchiveRow).values(
            id=row_id, store=ref.store.name, key=ref.key, **columns
        )
        session.execute(archive.on_conflict_do_update(index_elements=["id"], set_=columns))
        session.execute(delete(SpanRow).filter_by(archive=row_id))
        session.execute(delete(FileRow).filter_by(archive=row_id))

        spans = list(timeline.spans_of(ref, facts.description))
        session.execute(insert(FileRow), list(_file_columns(facts, spans)))
        for span in spans:
            _widen_stream(session, span)
        overlaps = [
            warning
            for span in spans
            for other in self._spans(session, span.stream, span.start_ns, span.end_ns, 100)
            if (warning := timeline.overlap_warning(span, other))
        ]
        if spans:
            session.execute(insert(SpanRow), [_span_columns(span) for span in spans])
        return overlaps[:_MAX_OVERLAPS]

    def streams(self, cursor: str | None, limit: int) -> Page[Stream]:
        if cursor and not is_id(cursor):
            raise wrong_cursor()
        has_spans = exists().where(SpanRow.stream == StreamRow.id)
        query = select(StreamRow.id).where(has_spans, StreamRow.id > (cursor or ""))
        with self._database.reading() as session:
            ids = session.scalars(query.order_by(StreamRow.id).limit(limit + 1)).all()
            return page(ids, limit, str, lambda stream: _stream(session, stream))

    def stream(self, stream: str) -> Stream:
        with self._database.reading() as session:
            return _stream(session, stream)

    def availability(
        self, stream: str, start_ns: int | None, end_ns: int | None, cursor: str | None, limit: int
    ) -> Page[Stretch]:
        """The stretches of data between two times, cut off at those times."""
        with self._database.reading() as session:
            whole = _stream(session, stream)
            first = max(whole.start_ns, whole.start_ns if start_ns is None else start_ns)
            first = max(first, number_in(cursor)) if cursor else first
            last = whole.end_ns if end_ns is None else end_ns
            query = _reaching(session, select(SpanRow), stream, first, last)
            with session.scalars(query.execution_options(yield_per=1000)) as rows:
                stretches = timeline.stretches(
                    Stretch(max(row.start_ns, first), min(row.end_ns, last), _signal(row))
                    for row in rows
                )
                return page(stretches, limit, lambda stretch: stretch.end_ns, lambda same: same)

    def spans(self, stream: str, start_ns: int, end_ns: int, limit: int) -> list[Span]:
        with self._database.reading() as session:
            return self._spans(session, stream, start_ns, end_ns, limit)

    def nearest(self, stream: str, start_ns: int, end_ns: int) -> list[Span]:
        with self._database.reading() as session:
            _stream(session, stream)
            joined = select(SpanRow, ArchiveRow).join(ArchiveRow).where(SpanRow.stream == stream)
            before = joined.where(SpanRow.end_ns <= start_ns).order_by(SpanRow.end_ns.desc())
            after = joined.where(SpanRow.start_ns >= end_ns).order_by(SpanRow.start_ns)
            return [
                self._span(*row)
                for side in (before, after)
                for row in session.execute(side.limit(1))
            ]

    def files(self, stream: str | None, cursor: str | None, limit: int) -> Page[File]:
        query = select(FileRow, ArchiveRow).join(ArchiveRow).order_by(FileRow.number)
        if cursor:
            query = query.where(FileRow.number > number_in(cursor))
        with self._database.reading() as session:
            if stream is not None:
                query = query.where(FileRow.stream == _stream(session, stream).id)
            rows = session.execute(query.limit(limit + 1)).all()
            return page(rows, limit, lambda row: row[0].number, lambda row: self._file(*row))

    def file(self, file_id: str) -> File:
        query = select(FileRow, ArchiveRow).join(ArchiveRow).where(FileRow.id == file_id)
        with self._database.reading() as session:
            if is_id(file_id) and (row := session.execute(query).first()):
                return self._file(*row)
        raise NotFoundError(f"there is no file {file_id[:64]!r}; list the files to find its id")

    def _spans(
        self, session: Session, stream: str, start_ns: int, end_ns: int, limit: int
    ) -> list[Span]:
        joined = select(SpanRow, ArchiveRow).join(ArchiveRow)
        query = _reaching(session, joined, stream, start_ns, end_ns).limit(limit)
        return [self._span(*row) for row in session.execute(query)]

    def _span(self, row: SpanRow, archive: ArchiveRow) -> Span:
        return Span(
            row.stream,
            self._ref(archive),
            row.track,
            row.start_ns,
            row.end_ns,
            _signal(row),
            row.first_sample,
            row.sample_count,
        )

    def _file(self, row: FileRow, archive: ArchiveRow) -> File:
        return File(
            row.id,
            self._ref(archive),
            row.member,
            row.name,
            row.size,
            row.sha256,
            row.format,
            row.mtime_ns,
            row.user_metadata,
            row.stream,
            row.start_ns,
            row.end_ns,
            row.time_origin,
        )

    def _ref(self, row: ArchiveRow) -> ArchiveRef:
        # A store that has left the settings can still be listed. Reading it says what is wrong.
        store = self._stores.get(row.store) or StoreSpec("", row.store)
        return ArchiveRef(store, row.key, row.size, int(row.archive_id, 16), row.tail_offset)


def _stable_id(ref: ArchiveRef, member: int | None = None) -> str:
    """The same in a rebuilt catalog, so that links to files keep working."""
    suffix = "" if member is None else f"\0{member}"
    return hashlib.sha256(fsencode(f"{ref.store.name}\0{ref.key}{suffix}")).hexdigest()[:32]


def _file_columns(facts: ArchiveFacts, spans: list[Span]) -> Iterator[dict[str, object]]:
    tracks = facts.description.tracks
    for number, member in enumerate(facts.description.members):
        own = [span for span in spans if tracks[span.track].member == number]
        yield {
            "id": _stable_id(facts.ref, number),
            "archive": _stable_id(facts.ref),
            "member": number,
            "name": member.name,
            "size": member.size,
            "sha256": member.sha256.hex(),
            "format": member.format.label,
            "mtime_ns": member.mtime_ns,
            "user_metadata": dict(member.metadata),
            "stream": own[0].stream if own else None,
            "start_ns": min((span.start_ns for span in own), default=None),
            "end_ns": max((span.end_ns for span in own), default=None),
            "time_origin": tracks[own[0].track].placement.time_origin if own else None,
        }


def _span_columns(span: Span) -> dict[str, object]:
    signal = span.signal
    return {
        "stream": span.stream,
        "archive": _stable_id(span.archive),
        "track": span.track,
        "start_ns": span.start_ns,
        "end_ns": span.end_ns,
        "first_sample": span.first_sample,
        "sample_count": span.sample_count,
        "rate_hz": signal and str(signal.rate_hz),
        "channels": signal and signal.channels,
        "sample_type": signal and signal.sample_type.value,
    }


def _widen_stream(session: Session, span: Span) -> None:
    length_ns, longest = min(span.end_ns - span.start_ns, INT64[-1]), StreamRow.longest_span_ns
    stream = upsert(session, StreamRow).values(id=span.stream, longest_span_ns=length_ns)
    widened = {"longest_span_ns": case((longest < length_ns, length_ns), else_=longest)}
    session.execute(stream.on_conflict_do_update(index_elements=["id"], set_=widened))


def _reaching(session: Session, query: _Query, stream: str, start_ns: int, end_ns: int) -> _Query:
    """Narrows `query` to the spans that reach into a range, by one short scan of an index."""
    longest = select(StreamRow.longest_span_ns).filter_by(id=stream)
    longest_ns = session.scalar(longest) if is_id(stream) else None
    if longest_ns is None:
        raise _no_stream(stream)
    return query.where(
        SpanRow.stream == stream,
        SpanRow.start_ns.between(max(start_ns - longest_ns, INT64[0]), end_ns - 1),
        # The sum keeps the planner off the index of ends, which would scan all later spans.
        SpanRow.end_ns + 0 > start_ns,
    ).order_by(SpanRow.start_ns)


def _stream(session: Session, stream: str) -> Stream:
    latest = select(SpanRow).filter_by(stream=stream).order_by(SpanRow.end_ns.desc()).limit(1)
    if not is_id(stream) or (last := session.scalar(latest)) is None:
        raise _no_stream(stream)
    start_ns = session.scalars(select(func.min(SpanRow.start_ns)).filter_by(stream=stream)).one()
    return Stream(stream, start_ns, last.end_ns, _signal(last))


def _no_stream(stream: str) -> NotFoundError:
    return NotFoundError(f"there is no stream {stream[:200]!r}; list the streams to find its id")


def _signal(row: SpanRow) -> Signal | None:
    if row.rate_hz is None or row.channels is None:
        return None
    return Signal(Fraction(row.rate_hz), row.channels, SampleType(row.sample_type))
