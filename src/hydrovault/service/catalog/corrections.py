"""Corrections by hand to a stream or a file. They go beside the archives, then into the catalog."""

import logging
import time
from dataclasses import replace
from functools import partial
from typing import Any

from sqlalchemy import false, func, select
from sqlalchemy.orm import Session

from hydrovault.archive.description import BY_HAND
from hydrovault.archive.fallback import FAULTS_OF_ONE_COPY
from hydrovault.archive.inventory import write_records
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.stream_settings import Clock, Mark, StreamSettings
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.timeline import stream_id
from hydrovault.archive.tree import correct, open_corrected
from hydrovault.errors import (
    ConflictError,
    InvalidRequestError,
)
from hydrovault.formats.model import AudioTrack
from hydrovault.formats.naming.streams import check_stream_id
from hydrovault.query.calibration import check_calibrations
from hydrovault.query.streams import extent
from hydrovault.query.timelines import Timeline
from hydrovault.service.background import Background
from hydrovault.service.catalog.reader import Catalog, File, find_stream
from hydrovault.service.catalog.replication import Replicator, note_written
from hydrovault.service.catalog.restrictions import refuse_restricted, settings_for_move
from hydrovault.service.catalog.stream_changes import changed
from hydrovault.service.catalog.timelines import restricted_settings, settings_of
from hydrovault.service.catalog.writer import (
    TURN_OF_OTHERS_SECONDS,
    catalog_transaction,
    settle_streams,
    writing_catalog,
)
from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import JobRow, SpanRow, StreamRow
from hydrovault.service.requests import FileChanges, StreamChanges
from hydrovault.stores import open_store
from hydrovault.times import parse_time

_log = logging.getLogger(__name__)

_ACTIVE = ("accepted", "running")

_OWN_TIMES = "datagrams state their own times, which cannot be changed; leave the time out"


class Corrections(Background):
    """Makes corrections. Its thread ends what is too long for a request, or was interrupted."""

    def __init__(self, database: Database, catalog: Catalog) -> None:
        super().__init__("corrections")
        self._database = database
        self._catalog = catalog
        self._replicator = Replicator(database, catalog)

    def change_stream(self, stream: str, changes: StreamChanges) -> Timeline:
        is_sonar = extent(timeline := self._catalog.timeline(stream)).signal is None
        with self._database.correction_lock():
            with self._database.reading() as session:
                old = restricted_settings(row := find_stream(session, stream))
                if not row.owns_settings:  # From now on they are this stream's, and no other's.
                    old = replace(old, created_ns=0)
                settings = changed(old, changes, partial(_first_start_ns, session, stream))
            if is_sonar and settings.moves_times:
                raise InvalidRequestError(_OWN_TIMES)
            if changes.calibrations:
                check_calibrations(settings.calibrations, timeline.info)
            # One copy is enough to rebuild the catalog. If it fails, nothing has changed.
            archive = self._replicator.write_first(stream, settings)
            with self._database.writing() as session:
                note_written(session, [archive], stream, settings)
                with writing_catalog(self._catalog, session) as writer:
                    writer.set_by_hand(stream, settings)
        self.finish_retiming()
        self._replicator.try_page(stream)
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
            with catalog_transaction(self._catalog, self._database) as writer:
                writer.add_all(corrected)
        self.settle()
        self.finish_retiming()
        for stream in {span.stream for span in corrected[0].spans()}:
            self._replicator.try_page(stream)
        return self._catalog.file(file_id)

    def _correct(
        self, ref: ArchiveRef, changes: FileChanges, taken_along: StreamSettings | None
    ) -> ArchiveSummary:
        facts = open_corrected(open_store(ref.store), ref.key).summary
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
            with catalog_transaction(self._catalog, self._database) as writer:
                writer.retime_page(previous := stream)

    def match_old_copies(self) -> None:
        """Finds the copies among the archives that release 1.0 catalogued."""
        has_more = True
        while has_more:
            with catalog_transaction(self._catalog, self._database) as writer:
                has_more = writer.match_old_copies()

    def replicate(self) -> bool:
        """Copies streams' settings beside some of the archives that lack them. True if more do."""
        return self._replicator.replicate()

    def _turn(self) -> None:
        with self._database.reading() as session:
            active = session.scalar(select(JobRow.id).where(JobRow.status.in_(_ACTIVE)).limit(1))
        if active is None:  # Or else that job's end does it, and has the warnings.
            self.settle()
        self.finish_retiming()
        if not self.replicate():
            self._idle()

    def _recorded_ns(self, stream: str, true_ns: int) -> int:
        """Turns the true time that a user gives into the recorder's, which archives keep."""
        with self._database.reading() as session:
            row = session.get(StreamRow, stream)
            return settings_of(row).recorded_ns(true_ns) if row else true_ns


def _first_start_ns(session: Session, stream: str, clock: Clock) -> int | None:
    start = SpanRow.recorded_start_ns
    inside = start.between(clock.times[0], clock.times[-1]) if clock.times else false()
    return session.scalar(select(func.min(start)).filter_by(stream=stream).where(inside))
