"""Jobs as clients see them: submitted, read, cancelled and retried."""

import logging
import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import bindparam, func, select, update
from sqlalchemy.orm import Session

from hydrovault.errors import BusyError, ConflictError, InvalidRequestError, NotFoundError
from hydrovault.service.catalog.expected import catalogued
from hydrovault.service.db.database import Database, upsert
from hydrovault.service.db.paging import Page, is_id, number_in, page
from hydrovault.service.db.tables import HOLDS_ITEMS, ItemRow, JobRow, LeaseRow
from hydrovault.service.logs import log_fields
from hydrovault.service.queue import states
from hydrovault.service.queue.job_files import manifest_lines
from hydrovault.service.queue.levels import check_has_audio
from hydrovault.service.queue.states import Counts, ItemStatus, JobStatus
from hydrovault.service.requests import JobRequest
from hydrovault.stores import StoreSpec
from hydrovault.times import SECOND_NS
from hydrovault.warning_kinds import ANY_KIND, WarningKind
from hydrovault.workers.listing import check_has_items
from hydrovault.workers.model import Operation

_log = logging.getLogger(__name__)

# Time for the tasks of a cancelled job to stop, before what they left is looked for.
_STOPPING_NS = 5 * SECOND_NS

_JOB = select(JobRow).filter_by(id=bindparam("id"))
_LOCKED_JOB = _JOB.with_for_update()


@dataclass(frozen=True)
class JobState:
    """A job and its progress, as the routes show it."""

    id: str
    request: JobRequest
    status: JobStatus
    progress: int
    bytes_per_second: float | None
    seconds_remaining: float | None
    counts: Counts
    bytes_in: int
    bytes_out: int
    error: str | None
    manifest_key: str | None
    dropped: int
    left_out: int
    created_ns: int
    started_ns: int | None
    finished_ns: int | None
    warnings: list[str]
    warning_kinds: list[str]
    warning_counts: dict[str, int]


@dataclass(frozen=True)
class ItemState:
    """One item of a job, as the routes show it."""

    source_key: str
    target_key: str | None
    status: ItemStatus
    bytes_in: int
    bytes_out: int
    warnings: list[str]
    warning_kinds: list[str]
    damage: list[str]
    error: str | None
    files: list[dict[str, Any]]


class Jobs:
    """The calls on the queue that the routes make."""

    def __init__(
        self,
        database: Database,
        stores: Mapping[str, StoreSpec],
        max_queued: int,
        on_change: Callable[[], None],
    ) -> None:
        self._database = database
        self._stores = stores
        self._max_queued = max_queued
        self._on_change = on_change

    def submit(self, request: JobRequest, idempotency_key: str | None = None) -> JobState:
        if earlier := self._submitted_before(request, idempotency_key):
            return earlier
        job = request.resolve(self._stores)
        if job.operation is Operation.LEVELS:
            check_has_audio(self._database, job)
        else:
            check_has_items(job, catalogued(self._database, job.source))
        job_id = secrets.token_hex(8)
        with self._database.writing() as session:
            self._check_room(session)
            insert = upsert(session, JobRow).values(
                id=job_id,
                idempotency_key=idempotency_key,
                request=request.model_dump(mode="json"),
                status=JobStatus.ACCEPTED,
                created_ns=time.time_ns(),
            )
            session.execute(insert.on_conflict_do_nothing())
            # Read before it is committed, after which a lister may start it at any moment.
            row = session.scalar(select(JobRow).filter_by(id=job_id))
            accepted = None if row is None else _job_state(session, row)
        submitted = accepted or self._submitted_before(request, idempotency_key) or self.get(job_id)
        _log.info(
            "job submitted", extra=log_fields(job_id=submitted.id, operation=request.operation)
        )
        self._on_change()
        return submitted

    def get(self, job_id: str) -> JobState:
        with self._database.reading() as session:
            return _job_state(session, find_job(session, job_id))

    def newest_first(
        self, status: JobStatus | None, cursor: str | None, limit: int
    ) -> Page[JobState]:
        query = select(JobRow).order_by(JobRow.number.desc()).limit(limit + 1)
        if status:
            query = query.where(JobRow.status == status)
        if cursor:
            query = query.where(JobRow.number < number_in(cursor))
        with self._database.reading() as session:
            rows = session.scalars(query).all()
            return page(rows, limit, lambda row: row.number, lambda row: _job_state(session, row))

    def items(
        self,
        job_id: str,
        status: ItemStatus | None,
        cursor: str | None,
        limit: int,
        warning: str | None = None,
    ) -> Page[ItemState]:
        query = select(ItemRow).where(ItemRow.job == job_id).order_by(ItemRow.id).limit(limit + 1)
        if status:
            query = query.where(ItemRow.status == status)
        if warning:
            mark = " " if warning == ANY_KIND else f" {warning} "
            query = query.where(ItemRow.warning_kinds.contains(mark, autoescape=True))
        if cursor:
            query = query.where(ItemRow.id > number_in(cursor))
        with self._database.reading() as session:
            find_job(session, job_id)
            return page(session.scalars(query).all(), limit, lambda row: row.id, _item_state)

    def manifest(self, job_id: str) -> Iterator[bytes]:
        job = self.get(job_id)
        if job.status in states.ACTIVE_JOBS:
            raise ConflictError(f"the job is {job.status}; ask for its manifest once it has ended")
        if job.request.operation is Operation.LINK:
            raise ConflictError("links hold no data, so they have no manifest; compress the files")
        if job.request.options.dry_run:
            raise ConflictError("a dry run hashes nothing, so it has no manifest; run the job")
        return manifest_lines(self._database, job_id)

    def cancel(self, job_id: str) -> JobState:
        with self._database.writing() as session:
            job = find_job(session, job_id, lock=True)
            states.cancel(job, time.time_ns())
            job.is_unrecorded = True
            running = update(ItemRow).filter_by(job=job_id, status=ItemStatus.RUNNING)
            session.execute(running.values(sweep_after_ns=time.time_ns() + _STOPPING_NS))
            session.execute(
                update(ItemRow)
                .where(ItemRow.job == job_id, ItemRow.status.in_(states.OPEN_ITEMS))
                .values(status=ItemStatus.DISMISSED, lease=None)
            )
            cancelled = _job_state(session, job)
        _log.info("job cancelled", extra=log_fields(job_id=job_id))
        self._on_change()
        return cancelled

    def retry(self, job_id: str) -> JobState:
        with self._database.writing() as session:
            job = find_job(session, job_id, lock=True)
            failed = select(func.sum(ItemRow.size)).filter_by(job=job_id, status=ItemStatus.FAILED)
            states.retry(job, int(session.scalar(failed) or 0))
            self._check_room(session, besides=job_id)
            session.execute(
                update(ItemRow)
                .where(ItemRow.job == job_id, ItemRow.status.in_(states.RETRIED_ITEMS))
                .values(status=ItemStatus.ACCEPTED, error=None, damage=[], lost_attempts=0)
            )
            retried = _job_state(session, job)
        self._on_change()
        return retried

    def _check_room(self, session: Session, besides: str = "") -> None:
        active = select(func.count()).where(
            JobRow.status.in_(states.ACTIVE_JOBS), JobRow.id != besides
        )
        if session.scalars(active).one() >= self._max_queued:
            raise BusyError(
                f"{self._max_queued} jobs are waiting or running, which is the limit; "
                "wait for one to end, cancel one, or raise the setting max_queued_jobs"
            )

    def _submitted_before(self, request: JobRequest, key: str | None) -> JobState | None:
        if key is None:
            return None
        with self._database.reading() as session:
            row = session.scalar(select(JobRow).filter_by(idempotency_key=key))
            earlier = _job_state(session, row) if row else None
        if earlier and earlier.request != request:
            raise InvalidRequestError(
                f"this Idempotency-Key was used for job {earlier.id}, which asked for something "
                "else; use a new key"
            )
        return earlier


def find_job(session: Session, job_id: str, *, lock: bool = False) -> JobRow:
    """Finds a job's row.

    Whoever changes a job's items locks the job first, so that its sums stay right.
    """
    row = session.scalar(_LOCKED_JOB if lock else _JOB, {"id": job_id}) if is_id(job_id) else None
    if row is None:
        raise NotFoundError(f"there is no job {job_id[:64]!r}; list the jobs to find its id")
    return row


def _job_state(session: Session, job: JobRow) -> JobState:
    status, done_bytes = JobStatus(job.status), job.settled_bytes
    if status is JobStatus.RUNNING:
        running = select(func.sum(LeaseRow.progress_bytes)).filter_by(job=job.id)
        done_bytes += int(session.scalar(running.where(HOLDS_ITEMS)) or 0)
    elapsed_ns = (job.finished_ns or time.time_ns()) - job.started_ns if job.started_ns else 0
    rate = (
        (done_bytes - job.settled_at_start_bytes) * SECOND_NS / elapsed_ns
        if elapsed_ns > 0
        else None
    )
    is_foreseeable = status is JobStatus.RUNNING and job.is_listed
    own_kinds = [kind for kind, _ in job.warnings]
    return JobState(
        job.id,
        JobRequest.model_validate(job.request),
        status,
        states.percent_done(status, done_bytes, job.total_bytes),
        rate,
        (job.total_bytes - done_bytes) / rate if rate and is_foreseeable else None,
        Counts(job.total, job.successful, job.skipped, job.failed),
        job.bytes_in,
        job.bytes_out,
        job.error,
        job.manifest_key,
        job.dropped,
        job.left_out,
        job.created_ns,
        job.started_ns,
        job.finished_ns,
        [text for _, text in job.warnings],
        own_kinds,
        dict(Counter(job.warned_items) + Counter(own_kinds)),
    )


def _item_state(row: ItemRow) -> ItemState:
    kinds = row.warning_kinds.split()
    return ItemState(
        row.source_key,
        row.target_key,
        ItemStatus(row.status),
        row.bytes_in,
        row.bytes_out,
        row.warnings,
        kinds + [WarningKind.OTHER] * (len(row.warnings) - len(kinds)),  # 1.0 kept no kinds.
        row.damage,
        row.error,
        row.files,
    )
