"""Reads the catalog: a row for each archive, source and span. The archives can rebuild it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import ColumnElement, Row, Select, bindparam, select, true
from sqlalchemy.orm import Session

from hydrovault.archive.reader import ArchiveRef
from hydrovault.errors import BusyError, NotFoundError
from hydrovault.query.days import Day
from hydrovault.query.search import Search
from hydrovault.query.timelines import Timeline
from hydrovault.service.catalog.copies import Copy, store_rank
from hydrovault.service.catalog.days import CatalogDays
from hydrovault.service.catalog.searching import FileState, is_found, is_in_state
from hydrovault.service.catalog.shares import is_file_of
from hydrovault.service.catalog.timelines import CatalogTimeline
from hydrovault.service.catalog.visibility import INSIDER, Audience, Visibility
from hydrovault.service.db.database import Database, chunks, in_byte_order
from hydrovault.service.db.paging import Page, bytes_in, is_id, page, wrong_cursor
from hydrovault.service.db.tables import ArchiveRow, FileRow, StreamRow
from hydrovault.stores import StoreSpec
from hydrovault.times import format_time

_FILES = select(FileRow, ArchiveRow).join(ArchiveRow)
_STREAMS = select(StreamRow).where(StreamRow.lanes.is_not(None))
_STREAM = _STREAMS.where(StreamRow.id == bindparam("stream"))
_ALL = true()
_ANY = Search()
_ROWS_AT_ONCE = 1000


@dataclass(frozen=True)
class File:
    """A source, and the archive that holds it."""

    id: str
    archive: ArchiveRef
    member: int
    fields: Mapping[str, Any]
    """As `ArchiveSummary.files` gives them, and its `warnings`."""
    copies: Sequence[Copy]
    """Every archive that holds it, its own included, with the best to read from first."""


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
        self.stores = stores
        self._private_by_default = private_by_default
        self._visible = Visibility(audience, private_by_default)

    def seen_by(self, audience: Audience) -> "Catalog":
        """The catalog for one request. What the audience may not have is not in it."""
        return Catalog(self._database, self.stores, self._private_by_default, audience)

    def streams(self, cursor: str | None, limit: int, search: Search = _ANY) -> Page[Timeline]:
        if cursor and not is_id(cursor):
            raise wrong_cursor()
        found = filter(search.finds, self._timelines(cursor or "", limit + 1))
        return page(found, limit, lambda timeline: timeline.id, lambda timeline: timeline)

    def timeline(self, stream: str) -> Timeline:
        row, timeline = self._find(stream)
        if row.retime_from_ns is not None:
            raise BusyError(f"the clock of stream {stream} is being corrected; try again shortly")
        return timeline

    def files(
        self,
        stream: str | None,
        cursor: str | None,
        limit: int,
        search: Search = _ANY,
        only: FileState | None = None,
    ) -> Page[File]:
        after, query = bytes_in(cursor or ""), _FILES.where(ArchiveRow.copy_of.is_(None))
        if only is not None:
            query = query.where(is_in_state(only, self._visible.has_everything))
        found = None if stream is None else self._find(stream)[0].id
        with self._database.reading() as session:
            query = query.where(is_found(session, search, found))
            if found is not None:
                query = query.where(is_file_of(session, found))
        rows = page(self._files(query, after, limit + 1), limit, _position, lambda row: row)
        return Page(self._described(rows.items), rows.next)

    def file(self, file_id: str) -> File:
        """Finds one file.

        The id of a copy gives the same file as that of the listed one, with its own archive.
        """
        with self._database.reading() as session:
            asked = is_id(file_id) and session.execute(_FILES.where(FileRow.id == file_id)).first()
        if asked:
            file, archive = asked
            leading = FileRow.archive == (archive.copy_of or archive.id)
            rows = self._files(_FILES.where(leading, FileRow.member == file.member), b"", 2)
            for listed in self._described(list(rows)):
                return replace(listed, id=file.id, archive=self.ref(archive))
        raise NotFoundError(f"there is no file {file_id[:64]!r}; list the files to find its id")

    def ref(self, row: ArchiveRow) -> ArchiveRef:
        store = self._store(row.store)
        return ArchiveRef(store, row.key, row.size, int(row.archive_id, 16), row.tail_offset)

    def leading(self, stream: str) -> CatalogTimeline:
        """A whole stream, whose spans name only the archive that leads among its copies.

        A day's version comes from these, since which copy is the best to read can change.
        """
        with self._database.reading() as session:
            row = find_stream(session, stream)
        return CatalogTimeline(row, self._database.reading, self.ref, find_days=self._days)

    def _days(self, stream: str, numbers: range) -> list[Day]:
        def from_spans() -> Timeline:
            return replace(self.leading(stream), find_days=None)

        return CatalogDays(self._database, stream, self._store, from_spans).within(numbers)

    def _store(self, name: str) -> StoreSpec:
        # A store that has left the settings can still be listed. Reading it says what is wrong.
        return self.stores.get(name) or StoreSpec("", name)

    def _find(self, stream: str) -> tuple[StreamRow, Timeline]:
        with self._database.reading() as session:
            row = find_stream(session, stream, self._visible.streams)
        if (timeline := self._timeline(row)) is None:
            raise _no_stream(stream)
        return row, timeline

    def _timelines(self, after: str, step: int) -> Iterator[Timeline]:
        """What the audience has of the streams, in order. Every list comes from here."""
        query = _STREAMS.where(self._visible.streams)
        while True:
            with self._database.reading() as session:
                name = in_byte_order(session, StreamRow.id)
                rows = session.scalars(query.where(name > after).order_by(name).limit(step)).all()
            yield from filter(None, map(self._timeline, rows))
            if len(rows) < step:
                return
            after, step = rows[-1].id, _ROWS_AT_ONCE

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
        whole = CatalogTimeline(
            row,
            self._database.reading,
            self.ref,
            self._private_by_default,
            self._copies,
            self._days,
        )
        return self._visible.timeline(whole)

    def _copies(self, session: Session, leaders: Sequence[str]) -> dict[str, list[Copy]]:
        """All the archives of each one's recording: intact ones first, and then the primary."""

        def rank(row: ArchiveRow) -> tuple[object, ...]:
            return row.is_damaged, row.is_link, store_rank(self.stores, row.store), row.id

        groups = defaultdict(list)
        for ids in chunks(leaders):
            of_these = ArchiveRow.id.in_(ids) | ArchiveRow.copy_of.in_(ids)
            for row in sorted(session.scalars(select(ArchiveRow).where(of_these)), key=rank):
                groups[row.copy_of or row.id].append(self._copy(row))
        return groups

    def _copy(self, row: ArchiveRow) -> Copy:
        return Copy(self.ref(row), row.verified_ns, row.is_damaged, row.is_link)

    def _described(self, rows: Sequence[Row[FileRow, ArchiveRow]]) -> list[File]:
        with self._database.reading() as session:
            copies = self._copies(session, list({own.id for _, own in rows if own.has_copies}))
        return [self._file(file, own, copies.get(own.id, [self._copy(own)])) for file, own in rows]

    def _file(self, file: FileRow, archive: ArchiveRow, copies: Sequence[Copy]) -> File:
        fields = dict(file.facts)
        if archive.start_ns is not None and archive.end_ns is not None:  # They follow the clock.
            fields |= {"start": format_time(archive.start_ns), "end": format_time(archive.end_ns)}
        # A warning may name other files, which not every audience may have.
        fields["warnings"] = (archive.warnings or []) if self._visible.has_everything else []
        return File(file.id, self.ref(archive), file.member, fields, copies)


def _position(row: Row[FileRow, ArchiveRow]) -> str:
    return row[0].position.hex()


def find_stream(session: Session, stream: str, among: ColumnElement[bool] = _ALL) -> StreamRow:
    query = _STREAM if among is _ALL else _STREAM.where(among)
    if not is_id(stream) or (row := session.scalar(query, {"stream": stream})) is None:
        raise _no_stream(stream)
    return row


def _no_stream(stream: str) -> NotFoundError:
    return NotFoundError(f"there is no stream {stream[:200]!r}; list the streams to find its id")
