"""Reads the catalog: a row for each archive, source and span. The archives can rebuild it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Row, Select, bindparam, select, true
from sqlalchemy.orm import Session

from hydrovault.archive.reader import ArchiveRef
from hydrovault.errors import BusyError, NotFoundError
from hydrovault.query.timelines import Timeline
from hydrovault.service.catalog.timelines import CatalogTimeline
from hydrovault.service.catalog.visibility import INSIDER, Audience, Visibility
from hydrovault.service.db.database import Database
from hydrovault.service.db.paging import Page, bytes_in, is_id, page, wrong_cursor
from hydrovault.service.db.tables import ArchiveRow, FileRow, StreamRow
from hydrovault.stores import StoreSpec
from hydrovault.times import format_time

_FILES = select(FileRow, ArchiveRow).join(ArchiveRow)
_STREAMS = select(StreamRow).where(StreamRow.lanes.is_not(None))
_STREAM = _STREAMS.where(StreamRow.id == bindparam("stream"))
_ALL = true()
_ROWS_AT_ONCE = 1000


@dataclass(frozen=True)
class File:
    """A source, and the archive that holds it."""

    id: str
    archive: ArchiveRef
    member: int
    fields: Mapping[str, Any]
    """As `ArchiveSummary.files` gives them."""


class Catalog:
    """The streams and files that the service knows, or those that one audience may have."""

    def __init__(
        self,
        database: Database,
        stores: Mapping[str, StoreSpec],
        private_by_default: bool = False,
        audience: Audience = INSIDER,
    ) -> None:
        self._database = database
        self._stores = stores
        self._private_by_default = private_by_default
        self._visible = Visibility(audience, private_by_default)

    def seen_by(self, audience: Audience) -> "Catalog":
        """The catalog for one request. What the audience may not have is not in it."""
        return Catalog(self._database, self._stores, self._private_by_default, audience)

    def streams(self, cursor: str | None, limit: int) -> Page[Timeline]:
        if cursor and not is_id(cursor):
            raise wrong_cursor()
        found = self._timelines(_STREAMS, cursor or "", limit + 1)
        return page(found, limit, lambda timeline: timeline.id, lambda timeline: timeline)

    def timeline(self, stream: str) -> Timeline:
        row, timeline = self._find(stream)
        if row.retime_from_ns is not None:
            raise BusyError(f"the clock of stream {stream} is being corrected; try again shortly")
        return timeline

    def files(self, stream: str | None, cursor: str | None, limit: int) -> Page[File]:
        after, query = bytes_in(cursor or ""), _FILES
        if stream is not None:
            query = query.where(FileRow.stream == self._find(stream)[0].id)
        rows = self._files(query, after, limit + 1)
        return page(rows, limit, lambda row: row[0].position.hex(), self._file)

    def file(self, file_id: str) -> File:
        wanted = _FILES.where(FileRow.id == file_id)
        if is_id(file_id) and (row := next(self._files(wanted, b"", 2), None)):
            return self._file(row)
        raise NotFoundError(f"there is no file {file_id[:64]!r}; list the files to find its id")

    def ref(self, row: ArchiveRow) -> ArchiveRef:
        # A store that has left the settings can still be listed. Reading it says what is wrong.
        store = self._stores.get(row.store) or StoreSpec("", row.store)
        return ArchiveRef(store, row.key, row.size, int(row.archive_id, 16), row.tail_offset)

    def _find(self, stream: str) -> tuple[StreamRow, Timeline]:
        with self._database.reading() as session:
            row = find_stream(session, stream, self._visible.streams)
        if (timeline := self._timeline(row)) is None:
            raise _no_stream(stream)
        return row, timeline

    def _timelines(self, query: Select[StreamRow], after: str, step: int) -> Iterator[Timeline]:
        """What the audience has of a query's streams, in order. Every list comes from here."""
        query = query.where(self._visible.streams).order_by(StreamRow.id).limit(step)
        while True:
            with self._database.reading() as session:
                rows = session.scalars(query.where(StreamRow.id > after)).all()
            yield from filter(None, map(self._timeline, rows))
            if len(rows) < step:
                return
            after = rows[-1].id

    def _files(
        self, query: Select[FileRow, ArchiveRow], after: bytes, step: int
    ) -> Iterator[Row[FileRow, ArchiveRow]]:
        """What the audience has of a query's files, in order. Every file comes from here."""
        visible = self._visible
        query = query.where(visible.files).order_by(FileRow.position)
        while True:
            with self._database.reading() as session:
                rows = session.execute(query.where(FileRow.position > after).limit(step)).all()
                shown = [row for row in rows if row[0].stream or visible.has_loose(session, row[1])]
            yield from shown
            if len(rows) < step:
                return
            after, step = rows[-1][0].position, _ROWS_AT_ONCE

    def _timeline(self, row: StreamRow) -> Timeline | None:
        whole = CatalogTimeline(row, self._database.reading, self.ref, self._private_by_default)
        return self._visible.timeline(whole)

    def _file(self, row: Row[FileRow, ArchiveRow]) -> File:
        file, archive = row
        fields = dict(file.facts)
        if archive.start_ns is not None and archive.end_ns is not None:  # They follow the clock.
            fields |= {"start": format_time(archive.start_ns), "end": format_time(archive.end_ns)}
        return File(file.id, self.ref(archive), file.member, fields)


def find_stream(session: Session, stream: str, among: ColumnElement[bool] = _ALL) -> StreamRow:
    query = _STREAM if among is _ALL else _STREAM.where(among)
    if not is_id(stream) or (row := session.scalar(query, {"stream": stream})) is None:
        raise _no_stream(stream)
    return row


def _no_stream(stream: str) -> NotFoundError:
    return NotFoundError(f"there is no stream {stream[:200]!r}; list the streams to find its id")
