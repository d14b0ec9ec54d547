"""Checks on a schedule: `verify` jobs on the archives that were checked longest ago."""

import logging
import secrets
import time
from collections.abc import Callable, Sequence
from itertools import accumulate

from sqlalchemy import delete, insert, select, update
from sqlalchemy.orm import Session

from hydrovault.service.background import Background
from hydrovault.service.db.database import Database, upsert
from hydrovault.service.db.tables import ArchiveRow, ItemRow, JobRow
from hydrovault.service.logs import log_fields
from hydrovault.service.queue import states
from hydrovault.service.queue.lister import item_columns
from hydrovault.service.queue.states import ACTIVE_JOBS, JobStatus
from hydrovault.service.requests import JobRequest, StoreLocation
from hydrovault.settings import ServerSettings
from hydrovault.stores import Entry
from hydrovault.times import DAY_NS
from hydrovault.workers.model import Item, Operation

_log = logging.getLogger(__name__)

# An archive is due this far into the period, so that it is checked before it is overdue.
_DUE_AT = 0.9
_JOB_ARCHIVES = 1000
_JOB_BYTES = 64 << 30
_KEPT_NS = 30 * DAY_NS
_PAUSE_SECONDS = 5

_IS_SCHEDULED = JobRow.worker_share.is_not(None)
_LAST_JOB = select(JobRow).where(_IS_SCHEDULED).order_by(JobRow.number.desc()).limit(1)


class Checks(Background):
    """Submits one such job at a time, for all replicas together."""

    def __init__(
        self,
        database: Database,
        settings: ServerSettings,
        slots: Callable[[], int],
        on_submit: Callable[[], None],
    ) -> None:
        super().__init__("checks")
        self._database = database
        self._stores = list(settings.store_specs())
        self._period_ns = round(settings.verify_every_days * DAY_NS)
        self._share = settings.verify_share
        self._slots = slots
        self._on_submit = on_submit

    def _turn(self) -> None:
        if self._period_ns and self.submit_due(time.time_ns()):
            self._on_submit()
        self._woken.wait(_PAUSE_SECONDS)

    def submit_due(self, now_ns: int) -> str | None:
        """Submits a job if it is time for one, and returns its id."""
        with self._database.reading() as session:
            last = session.scalar(_LAST_JOB)
            if not (self._may_follow(last, now_ns) and (due := self._due(session, now_ns))):
                return None
        source = StoreLocation(store=due[0].store, prefix="")
        new = {
            "id": secrets.token_hex(8),
            # Replicas that saw the same last job race for this key, and one gets it.
            "idempotency_key": f"hydrovault:check-after:{last and last.id}",
            "request": JobRequest(operation=Operation.VERIFY, source=source).model_dump(
                mode="json"
            ),
            "status": JobStatus.ACCEPTED,
            "created_ns": now_ns,
            "worker_share": self._share,
        }
        with self._database.writing() as session:
            if_first = upsert(session, JobRow).values(new).on_conflict_do_nothing()
            if (job := session.scalar(if_first.returning(JobRow))) is None:
                return None
            items = (Item(Entry(row.key, row.size), row.key) for row in due)
            session.execute(insert(ItemRow), [item_columns(job.id, item) for item in items])
            states.add_items(job, len(due), sum(row.size for row in due), are_last=True)
            chosen = update(ArchiveRow).where(ArchiveRow.id.in_([row.id for row in due]))
            session.connection().execute(chosen.values(scheduled_ns=now_ns))
            _forget_passed_jobs(session, now_ns - _KEPT_NS)
        _log.info("check scheduled", extra=log_fields(job_id=job.id, store=source.store))
        return str(job.id)

    def _may_follow(self, last: JobRow | None, now_ns: int) -> bool:
        """Whether the next job may start.

        A job has at least one worker. Where the share is less than that, pauses make it up.
        """
        if not (workers := self._share * self._slots()):
            return False
        if last is None or last.status in ACTIVE_JOBS:
            return last is None
        end_ns = last.finished_ns or 0
        return now_ns - end_ns >= (end_ns - (last.started_ns or end_ns)) * max(0, 1 / workers - 1)

    def _due(self, session: Session, now_ns: int) -> Sequence[ArchiveRow]:
        """The next job's archives, which are of the store that has the longest unchecked."""
        due = select(ArchiveRow).order_by(ArchiveRow.checked_ns, ArchiveRow.filed_ns)
        due = due.where(
            ArchiveRow.checked_ns < now_ns - round(_DUE_AT * self._period_ns),
            # Its last job was cancelled, or could not read it. The others go first.
            ArchiveRow.scheduled_ns < now_ns - min(DAY_NS, self._period_ns // 10),
        )
        oldest = session.scalar(due.where(ArchiveRow.store.in_(self._stores)).limit(1))
        if oldest is None:
            return []
        rows = session.scalars(due.filter_by(store=oldest.store).limit(_JOB_ARCHIVES)).all()
        sizes = (row.source_bytes if row.is_link else row.size for row in rows)
        before = accumulate(sizes, initial=0)
        return [row for row, size in zip(rows, before, strict=False) if size < _JOB_BYTES]


def _forget_passed_jobs(session: Session, before_ns: int) -> None:
    """Deletes old checks that found nothing, since each round adds a row for every archive."""
    old = select(JobRow.id).filter_by(status=JobStatus.SUCCESSFUL).order_by(JobRow.number)
    ids = session.scalars(old.where(_IS_SCHEDULED, JobRow.finished_ns < before_ns).limit(4)).all()
    session.connection().execute(delete(ItemRow).where(ItemRow.job.in_(ids)))
    session.connection().execute(delete(JobRow).where(JobRow.id.in_(ids)))
