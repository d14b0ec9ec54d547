"""Reads the catalog: a row for each archive, source and span. The archives can rebuild it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Row, bindparam, select
from sqlalchemy.orm import Session

from hydrovault.archive.reader import ArchiveRef
from hydrovault.errors import BusyError, NotFoundError
from hydrovault.query.timelines import Timeline
from hydrovault.service.catalog.timelines import CatalogTimeline
from hydrovault.service.db.database import Database
from hydrovault.service.db.paging import Page, bytes_in, is_id, page, wrong_cursor
from hydrovault.service.db.tables import ArchiveRow, FileRow, StreamRow
from hydrovault.stores import StoreSpec
from hydrovault.times import format_time

_FILES = select(FileRow, ArchiveRow).join(ArchiveRow)
_STREAMS = select(StreamRow).where(StreamRow.lanes.is_not(None))
_STREAM = _STREAMS.where(StreamRow.id == bindparam("stream"))


@dataclass(frozen=True)
class File:
    """A source, and the archive that holds it."""

    id: str
    archive: ArchiveRef
    member: int
    fields: Mapping[str, Any]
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

    def files(self, stream: str | None, cursor: str | None, limit: int) -> Page[File]:
        query = _FILES.order_by(FileRow.position).limit(limit + 1)
        if cursor:
            query = query.where(FileRow.position > bytes_in(cursor))
        with self._database.reading() as session:
            if stream is not None:
                query = query.where(FileRow.stream == find_stream(session, stream).id)
            rows = session.execute(query).all()
        return page(rows, limit, lambda row: row[0].position.hex(), self._file)

    def file(self, file_id: str) -> File:
        with self._database.reading() as session:
            wanted = _FILES.where(FileRow.id == file_id)
            if is_id(file_id) and (row := session.execute(wanted).first()):
                return self._file(row)
        raise NotFoundError(f"there is no file {file_id[:64]!r}; list the files to find its id")

    def ref(self, row: ArchiveRow) -> ArchiveRef:
        # A store that has left the settings can still be listed. Reading it says what is wrong.
        store = self._stores.get(row.store) or StoreSpec("", row.store)
        return ArchiveRef(store, row.key, row.size, int(row.archive_id, 16), row.tail_offset)

    def _timeline(self, row: StreamRow) -> Timeline:
        return CatalogTimeline(row, self._database.reading, self.ref)

    def _file(self, row: Row[FileRow, ArchiveRow]) -> File:
        file, archive = row
        fields = dict(file.facts)
        if archive.start_ns is not None and archive.end_ns is not None:  # They follow the clock.
            fields |= {"start": format_time(archive.start_ns), "end": format_time(archive.end_ns)}
        return File(file.id, self.ref(archive), file.member, fields)


def find_stream(session: Session, stream: str) -> StreamRow:
    row = session.scalar(_STREAM, {"stream": stream}) if is_id(stream) else None
    if row is None:
        raise NotFoundError(f"there is no stream {stream[:200]!r}; list the streams to find its id")
    return row
