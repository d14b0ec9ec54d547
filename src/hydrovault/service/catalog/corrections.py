"""Corrections by hand to a stream or a file. They go beside the archives, then into the catalog."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from sqlalchemy import Select, exists, false, func, select, tuple_, update
from sqlalchemy.orm import Session

from hydrovault.archive.corrections import STREAM_SUFFIX, write_stream_settings
from hydrovault.archive.description import BY_HAND
from hydrovault.archive.fallback import FAULTS_OF_ONE_COPY
from hydrovault.archive.inventory import record_side_files, write_records
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.settings_copies import Standing
from hydrovault.archive.stream_settings import Clock, Mark, StreamSettings
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.timeline import stream_id
from hydrovault.archive.tree import correct, find_corrected, open_corrected
from hydrovault.errors import (
    ConflictError,
    DamagedDataError,
    InvalidRequestError,
    NotFoundError,
    StoreError,
)
from hydrovault.formats.model import AudioTrack
from hydrovault.formats.naming.streams import check_stream_id
from hydrovault.query.calibration import check_calibrations
from hydrovault.query.streams import extent
from hydrovault.query.timelines import Timeline
from hydrovault.service.background import Background
from hydrovault.service.catalog import shares
from hydrovault.service.catalog.reader import Catalog, File, find_stream
from hydrovault.service.catalog.restrictions import refuse_restricted, settings_for_move
from hydrovault.service.catalog.settling import holders
from hydrovault.service.catalog.stream_changes import changed
from hydrovault.service.catalog.timelines import restricted_settings, settings_of
from hydrovault.service.catalog.writer import (
    TURN_OF_OTHERS_SECONDS,
    CatalogWriter,
    settle_streams,
    writing_catalog,
)
from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import ArchiveRow, JobRow, ShareRow, SpanRow, StreamRow
from hydrovault.service.requests import FileChanges, StreamChanges
from hydrovault.stores import Store, StoreSpec, open_store
from hydrovault.times import parse_time

_log = logging.getLogger(__name__)

_PAGE_ARCHIVES = 200
_PAUSE_AFTER_FAILURE_SECONDS = 60
_PARALLEL_WRITES = 8
_WITNESSES = 8
_ACTIVE = ("accepted", "running")

_OWN_TIMES = "datagrams state their own times, which cannot be changed; leave the time out"


class Corrections(Background):
    """Makes corrections. Its thread ends what is too long for a request, or was interrupted."""

    def __init__(self, database: Database, catalog: Catalog) -> None:
        super().__init__("corrections")
        self._database = database
        self._catalog = catalog
        self._replicated_through: dict[str, int] = {}
        self._retry_at: dict[str, float] = {}

    def change_stream(self, stream: str, changes: StreamChanges) -> Timeline:
        is_sonar = extent(timeline := self._catalog.timeline(stream)).signal is None
        with self._database.correction_lock():
            with self._database.reading() as session:
                old = restricted_settings(row := find_stream(session, stream))
                if not row.owns_settings:  # From now on they are this stream's, and no other's.
                    old = replace(old, created_ns=0)
                settings = changed(old, changes, partial(_first_start_ns, session, stream))
                leading = _archives_of(stream).where(ArchiveRow.copy_of.is_(None))
                archive = session.scalars(leading.limit(1)).one()
            if is_sonar and settings.moves_times:
                raise InvalidRequestError(_OWN_TIMES)
            if changes.calibrations:
                check_calibrations(settings.calibrations, timeline.info)
            # One copy is enough to rebuild the catalog. If it fails, nothing has changed.
            self._write(archive, stream, settings)
            self._record([archive])
            with self._database.writing() as session:
                _note_written(session, [archive], stream, settings)
                with writing_catalog(self._catalog, session) as writer:
                    writer.set_by_hand(stream, settings)
            self._replicated_through.pop(stream, None)
        self.finish_retiming()
        self._try_replicating(stream)
        self.wake()
        return self._catalog.timeline(stream)

    def change_file(self, file_id: str, changes: FileChanges) -> File:
        """Corrects the archive that has this id, and every copy of it that can be written."""
        if changes.stream is not None:
            check_stream_id(changes.stream)
        with self._database.correction_lock():
            file = self._catalog.file(file_id)
            if changes.stream and len(streams := file.fields.get("streams", ())) > 1:
                refuse_restricted({s: self._catalog.timeline(s).info.settings for s in streams})
            taken_along = settings_for_move(self._catalog, file.fields["stream"], changes.stream)
            corrected = [self._correct(file.archive, changes, taken_along)]
            for ref in (copy.ref for copy in file.copies if copy.ref != file.archive):
                try:
                    if not ref.store.read_only:
                        corrected.append(self._correct(ref, changes, taken_along))
                except FAULTS_OF_ONE_COPY as error:
                    _log.error("the copy %s was not corrected: %s", ref, error)
            with self._writing() as writer:
                writer.add_all(corrected)
        self.settle()
        self.finish_retiming()
        for stream in {span.stream for span in corrected[0].spans()}:
            self._try_replicating(stream)
        return self._catalog.file(file_id)

    def _correct(
        self, ref: ArchiveRef, changes: FileChanges, taken_along: StreamSettings | None
    ) -> ArchiveSummary:
        facts = open_corrected(open_store(ref.store), ref.key).facts
        if facts.ref.archive_id != ref.archive_id:
            raise ConflictError(f"{ref} has been replaced; run an index job on it first")
        if not (tracks := facts.description.tracks):
            raise InvalidRequestError(f"{ref} holds no recording, so it has no time or stream")
        placed: dict[str, Any] = {"moved_to": changes.stream} if changes.stream else {}
        if changes.start is not None:
            if not isinstance(tracks[0].content, AudioTrack):
                raise InvalidRequestError(_OWN_TIMES)
            stream = changes.stream or stream_id(facts.description, ref.key)
            start_ns = self._recorded_ns(stream, parse_time(changes.start, "start"))
            placed |= {"start_ns": start_ns, "time_origin": BY_HAND}
        moved = (replace(track, placement=replace(track.placement, **placed)) for track in tracks)
        if taken_along:  # The copy beside it may be missing, or out of date.
            marked = replace(taken_along, mark=Mark(ref.archive_id))
            facts = replace(facts, stream_settings=marked)
        description = replace(facts.description, tracks=tuple(moved))
        facts = correct(facts, description, keeps_settings=False)
        write_records(open_store(ref.store), facts.records)
        return facts

    def settle(self) -> None:
        """Settles the streams that no job's end has settled."""
        for warning in settle_streams(self._catalog, self._database):
            _log.warning("%s", warning)

    def finish_retiming(self) -> None:
        """Moves the spans that a new clock has not reached, in short transactions."""
        pending = select(StreamRow.id).where(StreamRow.retime_from_ns.is_not(None)).limit(1)
        previous = None
        while not self._stopping.is_set():
            with self._database.reading() as session:
                if (stream := session.scalar(pending)) is None:
                    return
            if stream == previous:
                time.sleep(TURN_OF_OTHERS_SECONDS)
            with self._writing() as writer:
                writer.retime_page(previous := stream)

    def match_old_copies(self) -> None:
        """Finds the copies among the archives that release 1.0 catalogued."""
        has_more = True
        while has_more:
            with self._writing() as writer:
                has_more = writer.match_old_copies()

    @contextmanager
    def _writing(self) -> Iterator[CatalogWriter]:
        with self._database.writing() as session, writing_catalog(self._catalog, session) as writer:
            yield writer

    def _turn(self) -> None:
        with self._database.reading() as session:
            active = session.scalar(select(JobRow.id).where(JobRow.status.in_(_ACTIVE)).limit(1))
        if active is None:  # Or else that job's end does it, and has the warnings.
            self.settle()
        self.finish_retiming()
        if not self.replicate():
            self._idle()

    def replicate(self) -> bool:
        """Copies streams' settings beside some of the archives that lack them. True if more do."""
        with self._database.reading() as session:
            lacking = select(StreamRow.id).where(~StreamRow.is_replicated, StreamRow.owns_settings)
            streams = session.scalars(lacking).all()
        due = [stream for stream in streams if self._retry_at.get(stream, 0) <= time.monotonic()]
        return sum(map(self._try_replicating, due)) > 0

    def _try_replicating(self, stream: str) -> bool:
        try:
            with self._database.correction_lock():
                return self._replicate_page(stream)
        except (ConflictError, InvalidRequestError, StoreError) as error:
            _log.error("the settings of stream %s could not be copied: %s", stream, error)
            self._retry_at[stream] = time.monotonic() + _PAUSE_AFTER_FAILURE_SECONDS
            return False

    def _recorded_ns(self, stream: str, true_ns: int) -> int:
        """The user gives a true time, and archives keep the recorder's."""
        with self._database.reading() as session:
            row = session.get(StreamRow, stream)
            return settings_of(row).recorded_ns(true_ns) if row else true_ns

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
        due = [each for each in archives.values() if not (each.copy_of and self._is_locked(each))]
        with ThreadPoolExecutor(_PARALLEL_WRITES) as pool:
            list(pool.map(lambda archive: self._write(archive, stream, settings), due))
        self._record(due)
        with self._database.writing() as session:
            _note_written(session, archives.values(), stream, settings)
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

    def _is_locked(self, archive: ArchiveRow) -> bool:
        store = self._catalog.stores.get(archive.store)
        return store is None or store.read_only

    def _is_still_there(self, archive: ArchiveRow) -> bool:
        """The catalog may not know yet that a stream was deleted, and its clock must not return."""
        ref = self._catalog.ref(archive)
        with suppress(DamagedDataError):
            found = find_corrected(open_store(ref.store), ref.key)
            return found is not None and found.facts.ref.archive_id == ref.archive_id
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
        facts = open_corrected(store, key).facts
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
    """Another stream's copy is replaced only by settings that were made after it was found."""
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


def _first_start_ns(session: Session, stream: str, clock: Clock) -> int | None:
    start = SpanRow.recorded_start_ns
    inside = start.between(clock.times[0], clock.times[-1]) if clock.times else false()
    return session.scalar(select(func.min(start)).filter_by(stream=stream).where(inside))


def _note_written(
    session: Session, archives: Iterable[ArchiveRow], stream: str, settings: StreamSettings
) -> None:
    """An archive that was replaced meanwhile still lacks them."""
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
