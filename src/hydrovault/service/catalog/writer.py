"""Writes the catalog: adds and drops archives, and keeps spans at their true times."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from fractions import Fraction
from math import ceil
from operator import itemgetter

from sqlalchemy import bindparam, delete, insert, select
from sqlalchemy.orm import Session

from hydrovault.archive.corrections import settings_fields
from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.timeline import Span
from hydrovault.query.coverage import Times
from hydrovault.service.catalog import settling
from hydrovault.service.catalog.copies import Regrouping, fill_in_likeness, hashes_of, likeness
from hydrovault.service.catalog.coverage import hull, neighbourhoods, refresh_coverage
from hydrovault.service.catalog.days import mark_days
from hydrovault.service.catalog.overlaps import Place, overlaps, place_of
from hydrovault.service.catalog.reader import Catalog
from hydrovault.service.catalog.restrictions import note_claims, settle_restrictions, take_over
from hydrovault.service.catalog.retiming import note_length, place_spans
from hydrovault.service.catalog.rows import (
    archive_columns,
    file_columns,
    share_columns,
    span_columns,
    stable_id,
    upsert_archives,
)
from hydrovault.service.catalog.shares import remembering_lost_copies
from hydrovault.service.catalog.timelines import CatalogTimeline, settings_of
from hydrovault.service.db.database import Database, chunks, upsert
from hydrovault.service.db.paging import INT64
from hydrovault.service.db.tables import ArchiveRow, FileRow, ShareRow, SpanRow, StreamRow, row_id
from hydrovault.times import SECOND_NS

# SQLite's waiting writers poll, and would never find the lock free without a pause.
TURN_OF_OTHERS_SECONDS = 0.1

_RETIMED_AT_ONCE = 5000
_MATCHED_AT_ONCE = 500

_REMOVE_FILES = (
    delete(FileRow).where(FileRow.archive.in_(bindparam("ids"))).returning(FileRow.archive)
)
_REMOVE_SPANS = (
    delete(SpanRow)
    .where(SpanRow.archive.in_(bindparam("ids")))
    .returning(SpanRow.stream, SpanRow.recorded_start_ns, SpanRow.start_ns, SpanRow.end_ns)
    .returning(SpanRow.rate_hz)
)


@contextmanager
def writing_catalog(
    catalog: Catalog, session: Session, index_job: str | None = None
) -> Iterator["CatalogWriter"]:
    """A writer within a transaction. The coverage follows its changes once, at the end.

    What it adds for an index job is kept from the public until that job has ended.
    """
    yield (writer := CatalogWriter(catalog, session, index_job))
    writer.finish()


@contextmanager
def catalog_transaction(catalog: Catalog, database: Database) -> Iterator["CatalogWriter"]:
    """A writer in a transaction of its own."""
    with database.writing() as session, writing_catalog(catalog, session) as writer:
        yield writer


def settle_streams(catalog: Catalog, database: Database, ending_job: str = "") -> list[str]:
    """Settles each stream whose archives have changed. Returns warnings."""
    with database.reading() as session:
        streams = settling.unsettled(session)
        is_complete = not (streams and settling.is_indexing(session, besides=ending_job))
    warnings = []
    for stream in streams:
        with catalog_transaction(catalog, database) as writer:
            warnings += writer.settle(stream, is_complete)
        while ending_job:
            with catalog_transaction(catalog, database) as writer:
                if not writer.retime_page(stream):
                    break
            time.sleep(TURN_OF_OTHERS_SECONDS)
    return warnings


class CatalogWriter:
    """The changes of one transaction. It locks each stream when it first touches it."""

    def __init__(self, catalog: Catalog, session: Session, index_job: str | None = None) -> None:
        self._index_job = index_job
        self._catalog = catalog
        self._session = session
        self._streams: dict[str, StreamRow] = {}
        self._changed: dict[str, list[Times]] = defaultdict(list)

    def add(self, archive: ArchiveSummary) -> list[str]:
        """Replaces whatever was known of the archive's key. Returns warnings."""
        return self.add_all([archive])[0]

    def add_all(self, archives: Sequence[ArchiveSummary]) -> list[list[str]]:
        """Adds many at once, with a few statements for each run of neighbours in a stream."""
        if not archives:
            return []
        latest = {place_of(archive.ref): archive for archive in archives}
        spans = {place: archive.spans() for place, archive in latest.items()}
        row_ids = {place: row_id(*place) for place in latest}
        hashes = hashes_of(self._session, list(row_ids.values()))
        hashes |= self._replace_rows([(latest[place], own) for place, own in spans.items()])
        streams: dict[str, dict[Place, list[Span]]] = defaultdict(dict)
        seen: dict[tuple[Place, str], ArchiveSummary] = {}
        for place, archive in latest.items():
            for view, own in archive.by_stream(spans[place]):
                streams[own[0].stream][place], seen[place, own[0].stream] = own, view
        self._lock(streams)
        if self._index_job:
            take_over(self._session, self._index_job, list(streams), list(row_ids.values()))
        copies = self._regroup(hashes)
        warnings = {place: list(copies.warnings.get(own, ())) for place, own in row_ids.items()}
        for stream_id, added in streams.items():
            arrivals = settling.Arrivals(self._session, stream := self._locked(stream_id))
            self._insert_spans(stream, added.values())
            if stream.lanes is None:
                stream.found_by = self._index_job
            for place in added:
                note_claims(stream, (view := seen[place, stream_id]).stream_settings)
                warnings[place] += self._follow(
                    stream,
                    arrivals.meet(view, added[place][0], row_ids[place] in copies.copied),
                )
            if settings_of(stream).moves_times:
                self._retime_near(stream, [s.start_ns for own in added.values() for s in own])
            for place, found in overlaps(self._timeline(stream), added):
                warnings[place] += found
        return [warnings[place_of(archive.ref)] for archive in archives]

    def drop(self, row_id: str) -> None:
        hashes = hashes_of(self._session, [row_id])
        self._remove([row_id])
        self._session.execute(delete(ArchiveRow).filter_by(id=row_id))
        self._regroup(hashes)

    def match_old_copies(self) -> bool:
        """Finds the copies of some archives that release 1.0 catalogued. False if none is left."""
        self._regroup(hashes := fill_in_likeness(self._session, _MATCHED_AT_ONCE))
        return bool(hashes)

    def adopt(self, stream_id: str, settings: StreamSettings) -> None:
        """Gives a stream new settings. A long one's spans move in later calls of `retime_page`."""
        stream = self._locked(stream_id)
        moves = settings.moves_times or settings_of(stream).moves_times
        stream.settings = settings_fields(settings) if settings.updated_ns else None
        stream.is_replicated = not settings.updated_ns
        if moves:
            stream.retime_from_ns = INT64[0]
            self.retime_page(stream_id)

    def set_by_hand(self, stream_id: str, settings: StreamSettings) -> None:
        """Gives a stream settings that are surely its own."""
        settling.keep_version(self._session, settings)
        self._locked(stream_id).owns_settings = True
        self.adopt(stream_id, settings)

    def settle(self, stream_id: str, is_complete: bool) -> list[str]:
        """Decides what depends on all of a stream's archives. Returns warnings."""
        stream = self._locked(stream_id)
        if stream.has_lost_files:
            settling.recount_metadata(self._session, stream)
        if stream.is_settled:
            return []
        return self._follow(stream, settling.settled(self._session, stream, is_complete))

    def retime_page(self, stream_id: str) -> bool:
        """Applies a stream's clock to the next spans that it has not reached. True if more wait."""
        stream, start = self._locked(stream_id), SpanRow.recorded_start_ns
        if (first_ns := stream.retime_from_ns) is not None:
            later = (
                select(start).filter_by(stream=stream_id).where(start > first_ns).order_by(start)
            )
            next_ns = self._session.scalar(later.offset(_RETIMED_AT_ONCE).limit(1))
            stream.retime_from_ns = next_ns
            stop_ns = INT64[-1] if next_ns is None else next_ns
            place_spans(self._session, stream, first_ns, INT64[-1], stop_ns, self._note_change)
        return stream.retime_from_ns is not None

    def finish(self) -> None:
        for stream_id, windows in self._changed.items():
            refresh_coverage(
                self._session, self._timeline(stream := self._streams[stream_id]), windows
            )
            mark_days(self._session, stream_id, windows)
            if stream.lanes is None and stream.retime_from_ns is None:
                # Its settings went with its archives, and are not for a later stream of that name.
                stream.settings, stream.is_replicated, stream.longest_span_ns = None, True, 0
                stream.owns_settings, stream.file_metadata = True, None
        for stream in self._streams.values():
            settle_restrictions(stream, settings_of(stream))

    def _locked(self, stream_id: str) -> StreamRow:
        self._lock([stream_id])
        return self._streams[stream_id]

    def _lock(self, stream_ids: Iterable[str]) -> None:
        """Locks streams in the order of their ids, as every replica does, against deadlocks."""
        for ids in chunks(sorted(set(stream_ids) - self._streams.keys())):
            if_new = upsert(self._session, StreamRow).on_conflict_do_nothing()
            self._session.connection().execute(if_new, [{"id": each} for each in ids])
            rows = select(StreamRow).where(StreamRow.id.in_(ids)).order_by(StreamRow.id)
            self._streams |= {row.id: row for row in self._session.scalars(rows.with_for_update())}

    def _timeline(self, stream: StreamRow) -> CatalogTimeline:
        return CatalogTimeline(stream, lambda: nullcontext(self._session), self._catalog.ref)

    def _note_change(self, stream: str, start_ns: int, end_ns: int, rate_hz: object) -> None:
        margin_ns = ceil(SECOND_NS / Fraction(str(rate_hz))) if rate_hz else 1
        window = max(start_ns - margin_ns, INT64[0]), min(end_ns + margin_ns, INT64[-1])
        self._changed[stream].append(window)

    def _regroup(self, hashes: set[str]) -> Regrouping:
        (copies := Regrouping(self._session, self._catalog.stores)).run(hashes)
        for ids in chunks(copies.turned):
            spans = self._session.scalars(select(SpanRow).where(SpanRow.archive.in_(ids))).all()
            self._lock(span.stream for span in spans)
            for span in spans:
                self._note_change(span.stream, span.start_ns, span.end_ns, span.rate_hz)
        return copies

    def _replace_rows(self, archives: Sequence[tuple[ArchiveSummary, list[Span]]]) -> set[str]:
        """Writes the rows of archives and of their files, and removes their old spans.

        Returns the hashes by which their copies are found.
        """
        files = {stable_id(each[0].ref): list(file_columns(*each)) for each in archives}
        rows = sorted((archive_columns(*each) for each in archives), key=itemgetter("id"))
        for row in rows:
            row |= likeness(row["key"], row["archive_id"], [f["facts"] for f in files[row["id"]]])
        shares = remembering_lost_copies(
            self._session,
            [share for each in archives for share in share_columns(*each)],
            {row["id"]: row["archive_id"] for row in rows},
        )
        upsert_archives(self._session, [row | {"found_by": self._index_job} for row in rows])
        self._remove([row["id"] for row in rows])
        connection = self._session.connection()
        connection.execute(insert(FileRow), [file for own in files.values() for file in own])
        if shares:
            connection.execute(insert(ShareRow), shares)
        return {each for row in rows for each in (row["place_hash"], row["time_hash"]) if each}

    def _remove(self, row_ids: Sequence[str]) -> None:
        connection, starts = self._session.connection(), defaultdict(list)
        for ids in chunks(row_ids):
            if known := set(connection.scalars(_REMOVE_FILES, {"ids": ids})):
                connection.execute(delete(ShareRow).where(ShareRow.archive.in_(known)))
                for row in connection.execute(_REMOVE_SPANS, {"ids": list(known)}):
                    starts[row.stream].append(row.recorded_start_ns)
                    self._note_change(row.stream, row.start_ns, row.end_ns, row.rate_hz)
        self._lock(starts)
        for stream_id, removed in starts.items():
            stream = self._locked(stream_id)
            stream.is_settled, stream.has_lost_files = False, True
            if settings_of(stream).join_tolerance_ns:
                self._retime_near(stream, removed)

    def _insert_spans(self, stream: StreamRow, added: Iterable[list[Span]]) -> None:
        spans = [span for own in added for span in own]
        self._session.connection().execute(insert(SpanRow), [span_columns(span) for span in spans])
        note_length(stream, max(span.end_ns - span.start_ns for span in spans))
        for span in spans:
            rate_hz = span.signal and span.signal.rate_hz
            self._note_change(stream.id, span.start_ns, span.end_ns, rate_hz)

    def _follow(self, stream: StreamRow, verdict: settling.Verdict) -> list[str]:
        if verdict.settings is not None:
            self.adopt(stream.id, verdict.settings)
        return verdict.warnings

    def _retime_near(self, stream: StreamRow, recorded_starts: list[int]) -> None:
        for near in neighbourhoods([(start, start) for start in sorted(set(recorded_starts))]):
            self._retime(stream, *hull(near))

    def _retime(self, stream: StreamRow, first_ns: int, last_ns: int) -> None:
        if stream.retime_from_ns is None:
            place_spans(self._session, stream, first_ns, last_ns, INT64[-1], self._note_change)
        else:
            stream.retime_from_ns = min(stream.retime_from_ns, first_ns)
