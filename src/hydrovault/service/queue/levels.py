"""What a `levels` job needs of the catalog, and the jobs that follow those which add audio."""

import secrets
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from hydrovault.errors import InvalidRequestError
from hydrovault.service.catalog.expected import lies_at
from hydrovault.service.catalog.reader import Catalog
from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import ArchiveRow, JobRow, SpanRow
from hydrovault.service.queue.states import ACTIVE_JOBS, JobStatus
from hydrovault.service.requests import JobOptions, JobRequest
from hydrovault.stores import Location
from hydrovault.workers.levels import StreamWork, choose_work, no_audio
from hydrovault.workers.model import Item, Job, Operation

_ACTIVE = (
    select(JobRow)
    .where(JobRow.status.in_(ACTIVE_JOBS))
    .where(JobRow.request["operation"].as_string() == Operation.LEVELS.value)
    .order_by(JobRow.number)
)


@dataclass(frozen=True)
class LevelJobs:
    """The steps of a `levels` job that the lister and the finisher take."""

    database: Database
    catalog: Catalog
    is_automatic: bool = False

    def items(self, job: Job, after: str) -> Iterator[Item]:
        return (item for own in self._work(job) for item in own.items() if item.source.key > after)

    def finish(self, row: JobRow, job: Job, on_tile: Callable[[], None]) -> None:
        if job.operation is Operation.LEVELS and row.is_listed and row.total:
            for own in self._work(job):
                own.finish(job, on_tile)

    def follow(self, session: Session, ended: JobRow) -> None:
        """Submits a job for the levels of what another has added, unless one is waiting already."""
        if not (self.is_automatic and ended.successful):
            return
        done = JobRequest.model_validate(ended.request)
        source, options = done.target or done.source, JobOptions(missing_only=True)
        store = self.catalog.stores.get(source.store)
        if not (done.catalogs and store and not store.read_only):
            return
        request = JobRequest(operation=Operation.LEVELS, source=source, options=options)
        fields = request.model_dump(mode="json")
        is_waiting = any(row.request == fields for row in waiting_jobs(session))
        if not is_waiting and _has_audio(session, Location(store, source.prefix), None):
            new = {"id": secrets.token_hex(8), "created_ns": time.time_ns()}
            session.add(JobRow(request=fields, status=JobStatus.ACCEPTED, **new))

    def _work(self, job: Job) -> Iterator[StreamWork]:
        """A stream's days run from its first archive at the source to its last."""
        times = select(SpanRow.stream, func.min(SpanRow.start_ns), func.max(SpanRow.end_ns))
        times = times.join(ArchiveRow).where(*_is_audio_at(job.source, job.options.stream))
        with self.database.reading() as session:
            rows = session.execute(times.group_by(SpanRow.stream)).all()
        streams = ((self.catalog.leading(name), (start, end)) for name, start, end in rows)
        return choose_work(job, streams)


def check_has_audio(database: Database, job: Job) -> None:
    with database.reading() as session:
        if not _has_audio(session, job.source, job.options.stream):
            raise InvalidRequestError(f"{no_audio(job)}, or run an index job on it first")


def waiting_jobs(session: Session) -> list[JobRow]:
    """Gives the jobs for missing levels that are not listed until earlier ones have ended.

    Otherwise each new file would start another job on the same backlog.
    """
    later = session.scalars(_ACTIVE).all()[1:]
    return [row for row in later if row.request["options"]["missing_only"] and not row.is_listed]


def _has_audio(session: Session, place: Location, stream: str | None) -> bool:
    spans = select(SpanRow.id).join(ArchiveRow).where(*_is_audio_at(place, stream))
    return session.scalar(spans.limit(1)) is not None


def _is_audio_at(place: Location, stream: str | None) -> list[ColumnElement[bool]]:
    of_stream = [] if stream is None else [SpanRow.stream == stream]
    return [lies_at(place), SpanRow.rate_hz.is_not(None), *of_stream]
