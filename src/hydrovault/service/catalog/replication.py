"""Copies a stream's settings beside each of its archives, so that the stores can rebuild them."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

from sqlalchemy import Select, exists, select, tuple_, update
from sqlalchemy.orm import Session

from hydrovault.archive.corrections import STREAM_SUFFIX, write_stream_settings
from hydrovault.archive.inventory import record_side_files
from hydrovault.archive.settings_copies import Standing
from hydrovault.archive.stream_settings import Mark, StreamSettings
from hydrovault.archive.timeline import stream_id
from hydrovault.archive.tree import find_corrected, open_corrected
from hydrovault.errors import (
    ConflictError,
    DamagedDataError,
    InvalidRequestError,
    NotFoundError,
    StoreError,
)
from hydrovault.service.catalog import shares
from hydrovault.service.catalog.reader import Catalog
from hydrovault.service.catalog.settling import holders
from hydrovault.service.catalog.timelines import restricted_settings, settings_of
from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import ArchiveRow, ShareRow, SpanRow, StreamRow
from hydrovault.stores import Store, StoreSpec, open_store

_log = logging.getLogger(__name__)

_PAGE_ARCHIVES = 200
_PAUSE_AFTER_FAILURE_SECONDS = 60
_PARALLEL_WRITES = 8
_WITNESSES = 8


class Replicator:
    """Writes the side files that archives lack, a page at a time."""

    def __init__(self, database: Database, catalog: Catalog) -> None:
        self._database = database
        self._catalog = catalog
        self._replicated_through: dict[str, int] = {}
        self._retry_at: dict[str, float] = {}

    def write_first(self, stream: str, settings: StreamSettings) -> ArchiveRow:
        """Puts new settings beside one archive, which it returns. The caller holds the lock."""
        leading = _archives_of(stream).where(ArchiveRow.copy_of.is_(None))
        with self._database.reading() as session:
            archive = session.scalars(leading.limit(1)).one()
        self._write(archive, stream, settings)
        self._record([archive])
        self._replicated_through.pop(stream, None)
        return archive

    def replicate(self) -> bool:
        """Copies streams' settings beside some of the archives that lack them. True if more do."""
        with self._database.reading() as session:
            lacking = select(StreamRow.id).where(~StreamRow.is_replicated, StreamRow.owns_settings)
            streams = session.scalars(lacking).all()
        due = [stream for stream in streams if self._retry_at.get(stream, 0) <= time.monotonic()]
        return sum(map(self.try_page, due)) > 0

    def try_page(self, stream: str) -> bool:
        """Copies one stream's settings beside some archives. True if more lack them."""
        try:
            with self._database.correction_lock():
                return self._replicate_page(stream)
        except (ConflictError, InvalidRequestError, StoreError) as error:
            _log.error("the settings of stream %s could not be copied: %s", stream, error)
            self._retry_at[stream] = time.monotonic() + _PAUSE_AFTER_FAILURE_SECONDS
            return False

    def _replicate_page(self, stream: str) -> bool:
        after = self._replicated_through.pop(stream, None)
        with self._database.reading() as session:
            if not (row := session.get_one(StreamRow, stream)).owns_settings:
                return False
            settings = restricted_settings(row)  # A copy that is replaced may have restricted it.
            witnesses = session.scalars(
                holders(stream, settings.created_ns).limit(_WITNESSES)
            ).all()
            query = _lacking(stream, settings).add_columns(SpanRow.recorded_start_ns)
            query = query if after is None else query.where(SpanRow.recorded_start_ns >= after)
            rows = session.execute(query.limit(_PAGE_ARCHIVES)).all()
        archives = {archive.id: archive for archive, _ in rows}
        if archives and not any(map(self._is_still_there, witnesses)):
            return False
        # A backup that is read-only gets them with its next copy of the primary.
        due = [
            each for each in archives.values() if not (each.copy_of and self._is_read_only(each))
        ]
        with ThreadPoolExecutor(_PARALLEL_WRITES) as pool:
            list(pool.map(lambda archive: self._write(archive, stream, settings), due))
        self._record(due)
        with self._database.writing() as session:
            note_written(session, archives.values(), stream, settings)
            if len(rows) == _PAGE_ARCHIVES:
                self._replicated_through[stream] = rows[-1][1]
                return True
            return not _mark_if_replicated(session, stream)

    def _record(self, archives: Iterable[ArchiveRow]) -> None:
        keys: dict[StoreSpec, list[str]] = defaultdict(list)
        for archive in archives:
            keys[self._catalog.ref(archive).store].append(archive.key + STREAM_SUFFIX)
        for spec, own in keys.items():
            record_side_files(open_store(spec), own)

    def _is_read_only(self, archive: ArchiveRow) -> bool:
        store = self._catalog.stores.get(archive.store)
        return store is None or store.read_only

    def _is_still_there(self, archive: ArchiveRow) -> bool:
        """Looks in the store, since the settings of a stream that was deleted must not return."""
        ref = self._catalog.ref(archive)
        with suppress(DamagedDataError):
            found = find_corrected(open_store(ref.store), ref.key)
            return found is not None and found.summary.ref.archive_id == ref.archive_id
        return True

    def _write(self, archive: ArchiveRow, stream: str, settings: StreamSettings) -> None:
        ref = self._catalog.ref(archive)
        mark = Mark(ref.archive_id, stream, ref.store.locate("").split("/")[-2])
        store, settings = open_store(ref.store), replace(settings, mark=mark)
        with self._database.reading() as session:
            is_shared = session.get(ShareRow, (archive.id, stream)) is not None
        if is_shared:
            settings = _beside_other_streams(store, ref.key, stream, settings)
        write_stream_settings(store, ref.key, settings)


def _beside_other_streams(
    store: Store, key: str, stream: str, settings: StreamSettings
) -> StreamSettings:
    """The side file of a shared archive, with new settings for one of its streams."""
    try:
        facts = open_corrected(store, key).summary
    except (DamagedDataError, NotFoundError) as error:
        raise ConflictError(f"its other streams' settings cannot be kept: {error}") from None
    tracks = enumerate(facts.description.tracks)
    own = {
        track.channel_id for n, track in tracks if stream_id(facts.description, key, n) == stream
    }
    if len(own) != 1 or facts.ref.archive_id != settings.mark.archive_id:
        raise ConflictError(f"{facts.ref} has changed; run an index job on it first")
    return facts.stream_settings.with_channel(own.pop(), settings)


def _archives_of(stream: str) -> Select[ArchiveRow]:
    archives = select(ArchiveRow).join(SpanRow).where(SpanRow.stream == stream)
    return archives.order_by(SpanRow.recorded_start_ns)


def _lacking(stream: str, settings: StreamSettings) -> Select[ArchiveRow]:
    """Selects the archives of a stream that lack its settings.

    Another stream's copy is replaced only by settings that were made after it was found.
    """
    is_akin = shares.settings_created_ns == settings.created_ns
    is_outdated = (shares.settings_ns != settings.updated_ns) | (
        shares.settings_standing == Standing.ELSEWHERE
    )
    may_replace = is_akin | (shares.settings_ns == 0) | (ArchiveRow.filed_ns < settings.updated_ns)
    return shares.with_shares(_archives_of(stream)).where(is_outdated, may_replace)


def _mark_if_replicated(session: Session, stream: str) -> bool:
    row = session.get_one(StreamRow, stream, with_for_update=True)
    row.is_replicated = session.scalar(_lacking(stream, settings_of(row)).limit(1)) is None
    return row.is_replicated


def note_written(
    session: Session, archives: Iterable[ArchiveRow], stream: str, settings: StreamSettings
) -> None:
    """Notes that archives have the settings. One that was replaced meanwhile still lacks them."""
    ids = [(archive.id, archive.archive_id) for archive in archives]
    is_written = tuple_(ArchiveRow.id, ArchiveRow.archive_id).in_(ids)
    is_shared = exists().where(ShareRow.archive == ArchiveRow.id)
    is_own = (
        ShareRow.stream == stream,
        ShareRow.archive.in_(select(ArchiveRow.id).where(is_written)),
    )
    copy = {
        "settings_ns": settings.updated_ns,
        "settings_created_ns": settings.created_ns,
        "settings_standing": Standing.HOME,
    }
    for statement in (
        update(ArchiveRow).where(is_written, ~is_shared).values(copy),
        update(ArchiveRow).where(is_written, is_shared).values(settings_ns=settings.updated_ns),
        update(ShareRow).where(*is_own).values(copy),
    ):
        session.connection().execute(statement)
