"""Corrections by hand to a stream or a file. They go beside the archives, then into the catalog."""

import json
import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from typing import Any

from sqlalchemy import Select, func, select, update
from sqlalchemy.orm import Session

from hydrovault.archive.corrections import STREAM_SUFFIX, write_stream_settings
from hydrovault.archive.description import MAX_METADATA_BYTES
from hydrovault.archive.inventory import record_side_files, write_records
from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.archive.timeline import stream_id
from hydrovault.archive.tree import correct, open_corrected
from hydrovault.errors import ConflictError, InvalidRequestError, StoreError
from hydrovault.formats.model import AudioTrack
from hydrovault.formats.naming.streams import check_stream_id
from hydrovault.query.streams import extent
from hydrovault.query.timelines import Timeline
from hydrovault.service.background import Background
from hydrovault.service.catalog.reader import Catalog, File, find_stream
from hydrovault.service.catalog.timelines import restricted_settings, settings_of
from hydrovault.service.catalog.writer import CatalogWriter, writing_catalog
from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import ArchiveRow, SpanRow, StreamRow
from hydrovault.service.requests import FileChanges, StreamChanges
from hydrovault.stores import StoreSpec, open_store
from hydrovault.times import SECOND_NS, parse_time

_log = logging.getLogger(__name__)

_PAGE_ARCHIVES = 200
_PAUSE_AFTER_FAILURE_SECONDS = 60
_PARALLEL_WRITES = 8
# SQLite's waiting writers poll, and would never find the lock free without a pause.
_TURN_OF_OTHERS_SECONDS = 0.1
_MAX_METADATA_DEPTH = 8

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
        is_sonar = extent(self._catalog.timeline(stream)).signal is None
        with self._database.correction_lock():
            with self._database.reading() as session:
                old = restricted_settings(find_stream(session, stream))
                first = select(func.min(SpanRow.recorded_start_ns)).filter_by(stream=stream)
                settings = _changed(old, changes, session.scalars(first).one())
                archive = session.scalars(_lacking(stream, settings).limit(1)).one()
            if is_sonar and settings.moves_times:
                raise InvalidRequestError(_OWN_TIMES)
            # One copy is enough to rebuild the catalog. If it fails, nothing has changed.
            self._write(archive, settings)
            self._record([archive])
            with self._writing() as writer:
                writer.adopt(stream, settings)
            self._replicated_through.pop(stream, None)
        self.finish_retiming()
        self._try_replicating(stream)
        self.wake()
        return self._catalog.timeline(stream)

    def change_file(self, file_id: str, changes: FileChanges) -> File:
        ref = self._catalog.file(file_id).archive
        with self._database.correction_lock():
            facts = open_corrected(open_store(ref.store), ref.key).facts
            if facts.ref.archive_id != ref.archive_id:
                raise ConflictError(f"{ref} has been replaced; run an index job on it first")
            if not (tracks := facts.description.tracks):
                raise InvalidRequestError(f"{ref} holds no recording, so it has no time or stream")
            if changes.stream is not None:
                check_stream_id(changes.stream)
            placed: dict[str, Any] = {"moved_to": changes.stream} if changes.stream else {}
            if changes.start is not None:
                if not isinstance(tracks[0].content, AudioTrack):
                    raise InvalidRequestError(_OWN_TIMES)
                stream = changes.stream or stream_id(facts.description, ref.key)
                start_ns = self._recorded_ns(stream, parse_time(changes.start, "start"))
                placed |= {"start_ns": start_ns, "time_origin": "correction"}
            moved = (
                replace(track, placement=replace(track.placement, **placed)) for track in tracks
            )
            facts = correct(facts, replace(facts.description, tracks=tuple(moved)))
            write_records(open_store(ref.store), facts.records)
            with self._writing() as writer:
                writer.add(facts)
        for stream in {span.stream for span in facts.spans()}:
            self._try_replicating(stream)
        return self._catalog.file(file_id)

    def finish_retiming(self) -> None:
        """Moves the spans that a new clock has not reached, in short transactions."""
        pending = select(StreamRow.id).where(StreamRow.retime_from_ns.is_not(None)).limit(1)
        previous = None
        while not self._stopping.is_set():
            with self._database.reading() as session:
                if (stream := session.scalar(pending)) is None:
                    return
            if stream == previous:
                time.sleep(_TURN_OF_OTHERS_SECONDS)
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
        self.finish_retiming()
        if not self.replicate():
            self._idle()

    def replicate(self) -> bool:
        """Copies streams' settings beside some of the archives that lack them. True if more do."""
        with self._database.reading() as session:
            streams = session.scalars(select(StreamRow.id).where(~StreamRow.is_replicated)).all()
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
            settings = settings_of(session.get_one(StreamRow, stream))
            query = _lacking(stream, settings).add_columns(SpanRow.recorded_start_ns)
            query = query if after is None else query.where(SpanRow.recorded_start_ns >= after)
            rows = session.execute(query.limit(_PAGE_ARCHIVES)).all()
        archives = {archive.id: archive for archive, _ in rows}
        with ThreadPoolExecutor(_PARALLEL_WRITES) as pool:
            list(pool.map(lambda archive: self._write(archive, settings), archives.values()))
        self._record(archives.values())
        with self._database.writing() as session:
            written = update(ArchiveRow).where(ArchiveRow.id.in_(archives))
            session.execute(written.values(settings_ns=settings.updated_ns))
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

    def _write(self, archive: ArchiveRow, settings: StreamSettings) -> None:
        write_stream_settings(open_store(self._catalog.ref(archive).store), archive.key, settings)


def _lacking(stream: str, settings: StreamSettings) -> Select[ArchiveRow]:
    archives = select(ArchiveRow).join(SpanRow).where(SpanRow.stream == stream)
    return archives.where(ArchiveRow.settings_ns != settings.updated_ns).order_by(
        SpanRow.recorded_start_ns
    )


def _mark_if_replicated(session: Session, stream: str) -> bool:
    row = session.get_one(StreamRow, stream, with_for_update=True)
    row.is_replicated = session.scalar(_lacking(stream, settings_of(row)).limit(1)) is None
    return row.is_replicated


def _changed(old: StreamSettings, changes: StreamChanges, first_ns: int) -> StreamSettings:
    def given(field: str) -> bool:
        return field in changes.model_fields_set

    def as_ns(seconds: float) -> int:
        return round(Fraction(str(seconds)) * SECOND_NS)

    origin_ns = old.drift_origin_ns if old.drift_ppm or old.drift_origin_ns else None
    if changes.drift_origin is not None:
        origin_ns = parse_time(changes.drift_origin, "drift_origin")
    drift_ppm = changes.drift_ppm if given("drift_ppm") else old.drift_ppm
    merged = {**old.metadata, **changes.metadata}
    return StreamSettings(
        updated_ns=max(time.time_ns(), old.updated_ns + 1),
        created_ns=old.created_ns or time.time_ns(),
        offset_ns=as_ns(changes.offset) if given("offset") else old.offset_ns,
        drift_ppm=drift_ppm,
        drift_origin_ns=origin_ns if origin_ns is not None else first_ns if drift_ppm else 0,
        join_tolerance_ns=as_ns(changes.join_tolerance)
        if given("join_tolerance")
        else old.join_tolerance_ns,
        metadata=_checked({key: value for key, value in merged.items() if value is not None}),
        private=changes.private if given("private") else old.private,
        embargo_days=changes.embargo_days if given("embargo_days") else old.embargo_days,
    )


def _checked(metadata: dict[str, object]) -> dict[str, object]:
    level: list[object] = [metadata]
    for _ in range(_MAX_METADATA_DEPTH):
        nested = (
            value.values() if isinstance(value, dict) else value
            for value in level
            if isinstance(value, dict | list)
        )
        level = [value for values in nested for value in values]
    try:
        size = len(json.dumps(metadata, allow_nan=False, ensure_ascii=False).encode())
    except ValueError:
        raise InvalidRequestError("the metadata is not valid JSON text; check its values") from None
    if size > MAX_METADATA_BYTES or any(isinstance(value, dict | list) for value in level):
        raise InvalidRequestError(
            f"the metadata is over {MAX_METADATA_BYTES} bytes or {_MAX_METADATA_DEPTH} levels; "
            "archive long text as a file"
        )
    return metadata
