"""Reads the catalog: a row for each archive, source and span. The archives can rebuild it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from sqlalchemy import Row, bindparam, exists, select
from sqlalchemy.orm import Session

from hydrovault.archive.corrections import settings_from
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.records import Record
from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.archive.summary import file_times
from hydrovault.archive.timeline import Span
from hydrovault.errors import BusyError, NotFoundError
from hydrovault.formats.model import SampleType, Signal
from hydrovault.formats.naming.streams import stream_channels
from hydrovault.query.timelines import StreamInfo, Timeline
from hydrovault.service.db.database import Database
from hydrovault.service.db.paging import INT64, Page, bytes_in, is_id, page, wrong_cursor
from hydrovault.service.db.tables import ArchiveRow, FileRow, SpanRow, StreamRow
from hydrovault.stores import StoreSpec

_SPANS = select(SpanRow, ArchiveRow).join(ArchiveRow)
_FILES = select(FileRow, ArchiveRow).join(ArchiveRow)

# Every range runs these, and building a statement takes longer than running it.
_STREAMS = select(StreamRow).where(exists().where(SpanRow.stream == StreamRow.id))
_STREAM = _STREAMS.where(StreamRow.id == bindparam("stream"))
_REACHING = _SPANS.where(  # The spans that reach into a range, by one short scan of an index.
    SpanRow.stream == bindparam("stream"),
    SpanRow.start_ns >= bindparam("earliest"),
    SpanRow.start_ns < bindparam("end"),
    # The sum keeps the planner off the index of ends, which would scan all later spans.
    SpanRow.end_ns + 0 > bindparam("start"),
).order_by(SpanRow.start_ns, SpanRow.lossy.is_not(None))
_FIRST_REACHING = _REACHING.limit(bindparam("limit"))


@dataclass(frozen=True)
class File:
    """A source, and the archive that holds it."""

    id: str
    archive: ArchiveRef
    member: int
    facts: Mapping[str, Any]
    """As `ArchiveSummary.files` gives them."""


class Catalog:
    """The streams and files that the service knows."""

    def __init__(self, database: Database, stores: Mapping[str, StoreSpec]) -> None:
        self._database = database
        self._stores = stores

    def streams(self, cursor: str | None, limit: int) -> Page[Timeline]:
        if cursor and not is_id(cursor):
            raise wrong_cursor()
        query = _STREAMS.where(StreamRow.id > (cursor or ""))
        with self._database.reading() as session:
            rows = session.scalars(query.order_by(StreamRow.id).limit(limit + 1)).all()
            return page(rows, limit, lambda row: row.id, self._timeline)

    def timeline(self, stream: str) -> Timeline:
        with self._database.reading() as session:
            row = find_stream(session, stream)
        if row.retime_from_ns is not None:
            raise BusyError(f"the clock of stream {stream} is being corrected; try again shortly")
        return self._timeline(row)

    def spans_in(
        self, session: Session, stream: StreamRow, start_ns: int, end_ns: int, limit: int | None
    ) -> Iterator[Span]:
        parameters = _reach(stream, start_ns, end_ns) | {"limit": limit or INT64[-1]}
        return map(self._span, session.execute(_FIRST_REACHING, parameters))

    def files(self, stream: str | None, cursor: str | None, limit: int) -> Page[File]:
        query = _FILES.order_by(FileRow.position).limit(limit + 1)
        if cursor:
            query = query.where(FileRow.position > bytes_in(cursor))
        with self._database.reading() as session:
            if stream is not None:
                query = query.where(FileRow.stream == find_stream(session, stream).id)
            rows = session.execute(query).all()
            files = zip(rows, self._files(session, rows), strict=True)
            return page(files, limit, lambda pair: pair[0][0].position.hex(), lambda pair: pair[1])

    def file(self, file_id: str) -> File:
        with self._database.reading() as session:
            if is_id(file_id) and (
                rows := session.execute(_FILES.where(FileRow.id == file_id)).all()
            ):
                return self._files(session, rows)[0]
        raise NotFoundError(f"there is no file {file_id[:64]!r}; list the files to find its id")

    def ref(self, row: ArchiveRow) -> ArchiveRef:
        # A store that has left the settings can still be listed. Reading it says what is wrong.
        store = self._stores.get(row.store) or StoreSpec("", row.store)
        return ArchiveRef(store, row.key, row.size, int(row.archive_id, 16), row.tail_offset)

    def _timeline(self, row: StreamRow) -> Timeline:
        info = StreamInfo(settings_of(row), stream_channels(row.tags))
        return _CatalogTimeline(row.id, info, self, row)

    def _files(self, session: Session, rows: Sequence[Row[FileRow, ArchiveRow]]) -> list[File]:
        """With the times of their spans, which the stream's settings may have moved."""
        spans: dict[str, list[Span]] = defaultdict(list)
        for row in session.execute(_SPANS.where(SpanRow.archive.in_({a.id for _, a in rows}))):
            spans[row[1].id].append(self._span(row))
        return [
            File(
                file.id, self.ref(archive), file.member, file.facts | file_times(spans[archive.id])
            )
            for file, archive in rows
        ]

    def _span(self, joined: Row[SpanRow, ArchiveRow]) -> Span:
        row, archive = joined
        signal = None
        if row.rate_hz is not None and row.channels is not None:
            signal = Signal(Fraction(row.rate_hz), row.channels, SampleType(row.sample_type))
        return Span(
            row.stream,
            self.ref(archive),
            row.track,
            row.start_ns,
            row.end_ns,
            signal,
            row.first_sample,
            row.sample_count,
            row.lossy,
            row.tags,
        )


@dataclass
class _CatalogTimeline:
    id: str
    info: StreamInfo
    catalog: Catalog
    row: StreamRow

    def spans(self, start_ns: int, end_ns: int, limit: int | None = None) -> Iterator[Span]:
        with self.catalog._database.reading() as session:
            return iter(list(self.catalog.spans_in(session, self.row, start_ns, end_ns, limit)))

    def last_ended(self, by_ns: int) -> Span | None:
        ended = _SPANS.where(SpanRow.stream == self.id, SpanRow.end_ns <= by_ns).limit(1)
        latest = ended.order_by(SpanRow.end_ns.desc(), SpanRow.lossy.is_not(None))
        with self.catalog._database.reading() as session:
            return next(map(self.catalog._span, session.execute(latest)), None)


def find_stream(session: Session, stream: str, *, lock: bool = False) -> StreamRow:
    query = _STREAM.with_for_update() if lock else _STREAM
    row = session.scalar(query, {"stream": stream}) if is_id(stream) else None
    if row is None:
        raise NotFoundError(f"there is no stream {stream[:200]!r}; list the streams to find its id")
    return row


def settings_of(stream: StreamRow) -> StreamSettings:
    return settings_from(Record(stream.settings)) if stream.settings else StreamSettings()


def _reach(stream: StreamRow, start_ns: int, end_ns: int) -> dict[str, object]:
    """The parameters of `_REACHING`."""
    earliest_ns = max(start_ns - stream.longest_span_ns, INT64[0])
    return {"stream": stream.id, "earliest": earliest_ns, "start": start_ns, "end": end_ns}
