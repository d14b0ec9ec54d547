"""Leases on items. One that is not renewed ends, and its items are run again."""

import secrets
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, takewhile
from typing import Any

from sqlalchemy import (
    Boolean,
    ColumnElement,
    bindparam,
    delete,
    exists,
    func,
    insert,
    select,
    update,
)

from hydrovault.archive.inventory_file import pack_records
from hydrovault.archive.manifest import manifest_lines
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.errors import HydrovaultError
from hydrovault.service.catalog.health import note_checks, note_warnings
from hydrovault.service.catalog.reader import Catalog
from hydrovault.service.catalog.writer import writing_catalog
from hydrovault.service.db.database import Database, chunks
from hydrovault.service.db.tables import HOLDS_ITEMS, ItemRow, JobRow, LeaseRow
from hydrovault.service.queue import states
from hydrovault.service.queue.jobs import find_job
from hydrovault.service.queue.states import ACTIVE_JOBS, MAX_ATTEMPTS, SHARED_ATTEMPTS, ItemStatus
from hydrovault.service.requests import JobRequest
from hydrovault.stores import Entry
from hydrovault.text import printable
from hydrovault.times import SECOND_NS
from hydrovault.workers.engine.batching import MAX_BATCH_ITEMS, Pace, batches, share_bytes
from hydrovault.workers.levels import with_spans
from hydrovault.workers.model import Item, Operation
from hydrovault.workers.results import ItemResult, Outcome

LEASE_SECONDS = 15

_Row = Any  # One of the statements below gives it, with the names of `ItemRow`.

# These keep one call far shorter than a lease.
_MOST_TAKEN_ITEMS = 4096
MOST_RECORDED_ITEMS = 2048

# Every turn runs these, and building a statement takes longer than running it.
_IS_WAITING = ItemRow.status == ItemStatus.ACCEPTED
_JOBS_WITH_WORK = (
    select(JobRow.id)
    .where(JobRow.status.in_(ACTIVE_JOBS), exists().where(ItemRow.job == JobRow.id, _IS_WAITING))
    .order_by(JobRow.number)
)
_MAY_RUN = (
    ItemRow.job == bindparam("of_job"),
    _IS_WAITING,
    (ItemRow.lost_attempts < SHARED_ATTEMPTS) | bindparam("suspects", type_=Boolean),
)
_WAITING = (
    select(ItemRow.id, ItemRow.source_key, ItemRow.relative_key, ItemRow.siblings, ItemRow.size)
    .add_columns(ItemRow.mtime_ns, ItemRow.etag, ItemRow.problem)
    .add_columns(ItemRow.lost_attempts, ItemRow.error)
    .where(*_MAY_RUN)
    .order_by(ItemRow.id)
    .limit(bindparam("limit"))
)
_TAKE = (
    update(ItemRow)
    .where(*_MAY_RUN, ItemRow.id.between(bindparam("first"), bindparam("last")))
    .values(status=ItemStatus.RUNNING, lease=bindparam("token"))
)
_IS_ONE_OF = LeaseRow.token.in_(bindparam("tokens"))
_RENEW = update(LeaseRow).where(_IS_ONE_OF, HOLDS_ITEMS).returning(LeaseRow.token)
_SAVE_PROGRESS = update(LeaseRow).where(LeaseRow.token == bindparam("own"))
_HELD = (
    select(ItemRow.id, ItemRow.lease, ItemRow.source_key, ItemRow.relative_key, ItemRow.size)
    .add_columns(ItemRow.warning_kinds, ItemRow.sweep_after_ns)
    .where(ItemRow.lease.in_(bindparam("tokens")))
)
_SAVE_RESULT = update(ItemRow).where(ItemRow.id == bindparam("own"))
_END_EMPTY = delete(LeaseRow).where(_IS_ONE_OF, ~HOLDS_ITEMS)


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

    @cached_property
    def size(self) -> int:
        return sum(item.size for item in self.items)

    @property
    def is_suspect(self) -> bool:
        return self.lost_attempts >= SHARED_ATTEMPTS

    def check_attempts(self) -> None:
        if self.lost_attempts >= MAX_ATTEMPTS:
            raise HydrovaultError(
                f"it was cut short {MAX_ATTEMPTS} times, last because {self.last_cause}; "
                "mend that, and retry the job"
            )


Ended = tuple[Lease, ItemResult]
"""The result of one of a lease's items."""


class Leases:
    """Hands out items, and takes them back with or without their results.

    Each call is one transaction, with the same few statements for a thousand leases as for one.
    """

    def __init__(self, database: Database, catalog: Catalog) -> None:
        self._database = database
        self._catalog = catalog

    def jobs_with_work(self) -> list[str]:
        """The ids of the jobs that have items waiting, oldest first."""
        with self._database.reading() as session:
            return list(session.scalars(_JOBS_WITH_WORK))

    def take(
        self, job_id: str, count: int, slots: int, pace: Pace, *, suspects: bool = True
    ) -> list[Lease]:
        """Leases up to `count` batches of a job, or one suspect if it is next and is allowed."""
        with self._database.writing() as session:
            job, connection = find_job(session, job_id, lock=True), session.connection()
            open_bytes = job.total_bytes - job.settled_bytes
            share = share_bytes(open_bytes, slots)
            if job.worker_share is not None:
                # Each of its batches then keeps to one worker, and all replicas' count.
                slots, share = max(1, int(job.worker_share * slots)), open_bytes
                held = select(func.count()).where(LeaseRow.job == job_id, HOLDS_ITEMS)
                count = max(0, min(count, slots - session.scalars(held).one()))
            limit = _items_to_read(job, count, pace.batch_bytes(slots))
            which = {"of_job": job_id, "suspects": suspects}
            if not (waiting := connection.execute(_WAITING, which | {"limit": limit}).all()):
                return []
            sharing = takewhile(lambda row: row.lost_attempts < SHARED_ATTEMPTS, waiting)
            packed = batches(sharing, lambda row: row.size, open_bytes, slots, pace)
            taken = {
                secrets.token_hex(8): rows for rows in list(islice(packed, count)) or [[waiting[0]]]
            }
            new = [{"token": token, "job": job_id, "ends_ns": _lease_end_ns()} for token in taken]
            connection.execute(insert(LeaseRow), new)
            ranges = [
                which | {"token": token, "first": rows[0].id, "last": rows[-1].id}
                for token, rows in taken.items()
            ]
            connection.execute(_TAKE, ranges)
            states.start(job, time.time_ns())
            request = JobRequest.model_validate(job.request)
            return [_lease(token, job_id, request, rows, share) for token, rows in taken.items()]

    def prepared(self, lease: Lease) -> Sequence[Item]:
        """A lease's items, with what their tasks need of the catalog."""
        if lease.request.operation is not Operation.LEVELS:
            return lease.items
        return [with_spans(item, self._catalog.leading) for item in lease.items]

    def renew(self, progress_bytes: Mapping[Lease, int]) -> list[Lease]:
        """Extends leases and saves their progress. Returns those that are no longer ours."""
        if not progress_bytes:
            return []
        progress = [
            {"own": lease.token, "progress_bytes": min(done, lease.size)}
            for lease, done in progress_bytes.items()
            if done
        ]
        with self._database.writing() as session:
            connection, kept = session.connection(), set()
            for tokens in chunks([lease.token for lease in progress_bytes]):
                kept |= {
                    *connection.scalars(_RENEW, {"tokens": tokens, "ends_ns": _lease_end_ns()})
                }
            if progress:
                connection.execute(_SAVE_PROGRESS, progress)
        return [lease for lease in progress_bytes if lease.token not in kept]

    def release(self, leases: Collection[Lease], cause: str | None = None) -> None:
        """Lets items run again. With a cause, the attempt counts against them."""
        for tokens in chunks([lease.token for lease in leases]):
            self._put_back(LeaseRow.token.in_(tokens), cause)

    def release_ended(self) -> None:
        cause = "the service that ran it stopped, or lost its database"
        self._put_back(LeaseRow.ends_ns < time.time_ns(), cause)

    def record(self, ended: Sequence[Ended]) -> None:
        """Saves results, for all or some items of one job's leases, and catalogs their archives."""
        any_lease, tokens = ended[0][0], list({lease.token for lease, _ in ended})
        made = [result.archives if any_lease.request.catalogs else () for _, result in ended]
        index_job = any_lease.job_id if any_lease.request.operation is Operation.INDEX else None
        with self._database.writing() as session:
            # A published archive is catalogued even if its job was cancelled meanwhile. That takes
            # longest, so it is done before the job is locked.
            with writing_catalog(self._catalog, session, index_job) as writer:
                found = iter(writer.add_all([archive for own in made for archive in own]))
            catalogs_warnings = [list(chain(*islice(found, len(own)))) for own in made]
            if any_lease.request.operation.reads_sources:
                note_warnings(session, _written(ended, made, catalogs_warnings))
            if any_lease.request.operation in (Operation.VERIFY, Operation.REPAIR):
                note_checks(session, any_lease.request.source.store, (each for _, each in ended))
            job, connection = find_job(session, any_lease.job_id, lock=True), session.connection()
            held = connection.execute(_HELD, {"tokens": tokens})
            rows, settled = {(row.lease, row.source_key): row for row in held}, []
            for (lease, result), warnings in zip(ended, catalogs_warnings, strict=True):
                if row := rows.pop((lease.token, result.item.source.key), None):
                    settled.append(_settle(job, row, result, warnings))
            if settled:
                connection.execute(_SAVE_RESULT, settled)
            connection.execute(_END_EMPTY, {"tokens": tokens})

    def _put_back(self, which: ColumnElement[bool], cause: str | None) -> None:
        waiting = update(ItemRow).values(status=ItemStatus.ACCEPTED, sweep_after_ns=0, lease=None)
        if cause:
            waiting = waiting.values(lost_attempts=ItemRow.lost_attempts + 1, error=cause)
        with self._database.writing() as session:
            connection = session.connection()
            for job_id in sorted(set(connection.scalars(select(LeaseRow.job).where(which)))):
                find_job(session, job_id, lock=True)
                ending = delete(LeaseRow).where(which, LeaseRow.job == job_id)
                for tokens in chunks(connection.scalars(ending.returning(LeaseRow.token)).all()):
                    connection.execute(waiting.where(ItemRow.lease.in_(tokens)))


def item_of(row: ItemRow) -> Item:
    source = Entry(row.source_key, row.size, row.mtime_ns, row.etag, row.problem)
    return Item(source, row.relative_key, tuple(row.siblings), row.size)


def _lease(token: str, job_id: str, request: JobRequest, rows: Sequence[_Row], share: int) -> Lease:
    items, first = list(map(item_of, rows)), rows[0]
    return Lease(token, job_id, request, items, share, first.lost_attempts, first.error)


def _lease_end_ns() -> int:
    return time.time_ns() + LEASE_SECONDS * SECOND_NS


def _items_to_read(job: JobRow, count: int, batch_bytes: int) -> int:
    """Enough for `count` batches, if the next items are of the job's mean size."""
    in_batch = min(MAX_BATCH_ITEMS, batch_bytes * job.total // max(1, job.total_bytes) + 1)
    return min(_MOST_TAKEN_ITEMS, count * in_batch + MAX_BATCH_ITEMS) if count else 0


def _written(
    ended: Sequence[Ended], made: Sequence[Sequence[ArchiveSummary]], further: Sequence[list[str]]
) -> Iterator[tuple[ArchiveRef, list[str]]]:
    """Each archive that an item has written, with all of that item's warnings."""
    for (_, result), archives, warnings in zip(ended, made, further, strict=True):
        if result.outcome is Outcome.SUCCESSFUL:
            yield from ((archive.ref, [*result.warnings, *warnings]) for archive in archives)


def _settle(job: JobRow, row: _Row, result: ItemResult, overlaps: list[str]) -> dict[str, object]:
    """Counts a result in its job, and returns its item's new columns."""
    status = ItemStatus(result.outcome)
    states.end_item(job, status, row.size, result.bytes_in, result.bytes_out)
    return {
        "own": row.id,
        "status": status,
        "lease": None,
        "target_key": result.target_key,
        "bytes_in": result.bytes_in,
        "bytes_out": result.bytes_out,
        "warnings": [*result.warnings, *map(printable, overlaps)],
        "warning_kinds": states.warn_of_item(job, [*result.warnings, *overlaps], row.warning_kinds),
        "error": result.error,
        "damage": list(result.damage),
        "files": result.files(),
        "manifest_lines": b"".join(manifest_lines(row.relative_key, result.for_manifest())),
        "inventory": pack_records(result.all_records()) or None,
        "sweep_after_ns": 0 if result.may_have_leftovers else row.sweep_after_ns,
    }
