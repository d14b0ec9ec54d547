"""Leases on items. One that is not renewed ends, and its items are run again."""

import secrets
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile

from sqlalchemy import Boolean, ColumnElement, bindparam, exists, select, update

from hydrovault.archive.manifest import manifest_lines
from hydrovault.errors import HydrovaultError
from hydrovault.service.catalog.reader import Catalog
from hydrovault.service.catalog.writer import writing_catalog
from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import ItemRow, JobRow
from hydrovault.service.queue import states
from hydrovault.service.queue.jobs import find_job
from hydrovault.service.queue.states import ACTIVE_JOBS, MAX_ATTEMPTS, SHARED_ATTEMPTS, ItemStatus
from hydrovault.service.requests import JobRequest
from hydrovault.stores import Entry
from hydrovault.text import printable
from hydrovault.times import SECOND_NS
from hydrovault.workers.engine.batching import MAX_BATCH_ITEMS, batches, share_bytes
from hydrovault.workers.model import Item, ItemResult

LEASE_SECONDS = 15

# Every batch runs these, and building a statement takes longer than running it.
_IS_WAITING = ItemRow.status == ItemStatus.ACCEPTED
_JOBS_WITH_WORK = (
    select(JobRow.id)
    .where(JobRow.status.in_(ACTIVE_JOBS), exists().where(ItemRow.job == JobRow.id, _IS_WAITING))
    .order_by(JobRow.number)
)
_WAITING = (
    select(ItemRow.id, ItemRow.size, ItemRow.lost_attempts, ItemRow.error)
    .where(ItemRow.job == bindparam("job"), _IS_WAITING)
    .where((ItemRow.lost_attempts < SHARED_ATTEMPTS) | bindparam("suspects", type_=Boolean))
    .order_by(ItemRow.id)
    .limit(MAX_BATCH_ITEMS)
)
_TAKE = (
    update(ItemRow)
    .where(ItemRow.id.in_(bindparam("ids")))
    .values(status=ItemStatus.RUNNING, lease=bindparam("token"), lease_ends_ns=bindparam("end"))
    .values(progress_bytes=0)
)
_HELD = select(ItemRow).filter_by(lease=bindparam("token")).order_by(ItemRow.id).with_for_update()


@dataclass(frozen=True, eq=False)
class Lease:
    """A batch of one job's items."""

    token: str
    job_id: str
    request: JobRequest
    items: Sequence[Item]
    share_bytes: int
    lost_attempts: int
    """How often its first item has been cut short."""
    last_cause: str | None

    @property
    def is_suspect(self) -> bool:
        return self.lost_attempts >= SHARED_ATTEMPTS

    def check_attempts(self) -> None:
        if self.lost_attempts >= MAX_ATTEMPTS:
            raise HydrovaultError(
                f"it was cut short {MAX_ATTEMPTS} times, last because {self.last_cause}; "
                "mend that, and retry the job"
            )


class Leases:
    """Hands out items, and takes them back with or without their results."""

    def __init__(self, database: Database, catalog: Catalog) -> None:
        self._database = database
        self._catalog = catalog

    def jobs_with_work(self) -> list[str]:
        """The ids of the jobs that have items waiting, oldest first."""
        with self._database.reading() as session:
            return list(session.scalars(_JOBS_WITH_WORK))

    def take(self, job_id: str, slots: int, *, suspects: bool = True) -> Lease | None:
        """Leases a job's next batch, or one suspect if it comes first and `suspects` allows."""
        with self._database.writing() as session:
            job, connection = find_job(session, job_id, lock=True), session.connection()
            if not (
                waiting := connection.execute(_WAITING, {"job": job_id, "suspects": suspects}).all()
            ):
                return None
            open_bytes = job.total_bytes - job.settled_bytes
            sharing = takewhile(lambda row: row.lost_attempts < SHARED_ATTEMPTS, waiting)
            batch = next(batches(sharing, lambda row: row.size, open_bytes, slots), waiting[:1])
            token, ids = secrets.token_hex(8), [row.id for row in batch]
            connection.execute(_TAKE, {"ids": ids, "token": token, "end": _lease_end_ns()})
            items = list(map(item_of, session.scalars(_HELD, {"token": token})))
            states.start(job, time.time_ns())
            request = JobRequest.model_validate(job.request)
            share, first = share_bytes(open_bytes, slots), batch[0]
            return Lease(token, job_id, request, items, share, first.lost_attempts, first.error)

    def renew(self, progress_bytes: Mapping[Lease, int]) -> list[Lease]:
        """Extends leases and saves their progress. Returns those that are no longer ours."""
        lost = []
        for lease, done in progress_bytes.items():
            renewal = update(ItemRow).filter_by(lease=lease.token).returning(ItemRow.id)
            each = min(done, sum(item.size for item in lease.items)) // len(lease.items)
            values = {"lease_ends_ns": _lease_end_ns(), "progress_bytes": each}
            with self._database.writing() as session:
                if not session.scalars(renewal.values(values)).all():
                    lost.append(lease)
        return lost

    def release(self, leases: Collection[Lease], cause: str | None = None) -> None:
        """Lets items run again. With a cause, the attempt counts against them."""
        self._put_back(ItemRow.lease.in_([lease.token for lease in leases]), cause)

    def release_ended(self) -> None:
        cause = "the service that ran it stopped, or lost its database"
        self._put_back(ItemRow.lease_ends_ns < time.time_ns(), cause)

    def record(self, lease: Lease, results: Sequence[ItemResult]) -> None:
        """Saves results, for all or some of a lease's items, and catalogs their archives."""
        with self._database.writing() as session:
            job = find_job(session, lease.job_id, lock=True)
            rows = {row.source_key: row for row in session.scalars(_HELD, {"token": lease.token})}
            # A published archive is catalogued even if its job was cancelled meanwhile. All are
            # catalogued before any row changes, so that the rows are written together.
            with writing_catalog(self._catalog, session) as writer:
                made = (result.archives if lease.request.catalogs else () for result in results)
                overlaps = [[text for each in own for text in writer.add(each)] for own in made]
            for result, warnings in zip(results, overlaps, strict=True):
                if row := rows.get(result.item.source.key):
                    _save(job, row, result, warnings)

    def _put_back(self, which: ColumnElement[bool], cause: str | None) -> None:
        waiting = update(ItemRow).where(which).values(status=ItemStatus.ACCEPTED, sweep_after_ns=0)
        if cause:
            waiting = waiting.values(lost_attempts=ItemRow.lost_attempts + 1, error=cause)
        with self._database.writing() as session:
            session.execute(waiting.values(lease=None, lease_ends_ns=None))


def item_of(row: ItemRow) -> Item:
    source = Entry(row.source_key, row.size, row.mtime_ns, row.etag, row.problem)
    return Item(source, row.relative_key, tuple(row.siblings), row.size)


def _lease_end_ns() -> int:
    return time.time_ns() + LEASE_SECONDS * SECOND_NS


def _save(job: JobRow, row: ItemRow, result: ItemResult, overlaps: list[str]) -> None:
    row.status, row.lease, row.lease_ends_ns = ItemStatus(result.outcome), None, None
    row.target_key = result.target_key
    row.bytes_in, row.bytes_out = result.bytes_in, result.bytes_out
    row.warnings = [*result.warnings, *map(printable, overlaps)]
    row.warning_kinds = states.warn_of_item(job, [*result.warnings, *overlaps], row.warning_kinds)
    row.error, row.damage = result.error, list(result.damage)
    row.files = result.files()
    row.manifest_lines = b"".join(manifest_lines(row.relative_key, result.archives))
    if result.may_have_leftovers:
        row.sweep_after_ns = 0
    states.end_item(job, ItemStatus(result.outcome), row.size, result.bytes_in, result.bytes_out)
