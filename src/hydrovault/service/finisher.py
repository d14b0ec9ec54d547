"""The last steps of a job: its manifest, its leftovers, and the settings beside new archives."""

import logging
import time
from collections.abc import Mapping

from sqlalchemy import select, update

from hydrovault.archive.manifest import write_manifest
from hydrovault.archive.stores import StoreSpec
from hydrovault.errors import ConflictError, HydrovaultError, InvalidRequestError, StoreError
from hydrovault.service import states
from hydrovault.service.amendments import Amendments
from hydrovault.service.background import Background
from hydrovault.service.database import Database
from hydrovault.service.jobs import counts_of, find_job, manifest_lines
from hydrovault.service.leases import item_of
from hydrovault.service.logs import facts
from hydrovault.service.requests import JobRequest
from hydrovault.service.states import JobStatus
from hydrovault.service.tables import ItemRow, JobRow
from hydrovault.text import printable
from hydrovault.workers.sweeping import sweep_item

_log = logging.getLogger(__name__)

_PAUSE_AFTER_FAILURE_SECONDS = 60
_PAGE_ITEMS = 100


class Finisher(Background):
    def __init__(
        self, database: Database, stores: Mapping[str, StoreSpec], amendments: Amendments
    ) -> None:
        super().__init__("finisher")
        self._database = database
        self._stores = stores
        self._amendments = amendments
        self._spread_at = 0.0

    def _turn(self) -> None:
        with self._database.reading() as session:
            jobs = session.scalars(
                select(JobRow).where(JobRow.status.in_(states.ACTIVE_JOBS))
            ).all()
        done = [job for job in jobs if _verdict(job) not in states.ACTIVE_JOBS]
        has_more = self._spread()
        if self._sweep([job.id for job in done]):
            return
        for job in done:
            self._finish(job)
        if not has_more:
            self._idle()

    def _sweep(self, done: list[str]) -> bool:
        """Only once an item's job has stopped, since until then its parts may be in use.

        True if more are waiting.
        """
        has_stopped = JobRow.id.in_(done) | JobRow.status.not_in(states.ACTIVE_JOBS)
        due = (
            select(ItemRow, JobRow.request)
            .join(JobRow)
            .where(ItemRow.sweep_after_ns < time.time_ns(), has_stopped)
        )
        with self._database.reading() as session:
            rows = session.execute(due.limit(_PAGE_ITEMS)).all()
        for row, request in rows:
            try:
                sweep_item(JobRequest.model_validate(request).resolve(self._stores), item_of(row))
            except HydrovaultError as error:
                _log.warning("temporary objects may remain: %s", error, extra=facts(job_id=row.job))
        if rows:
            with self._database.writing() as session:
                swept = update(ItemRow).where(ItemRow.id.in_([row.id for row, _ in rows]))
                session.execute(swept.values(sweep_after_ns=None))
        return len(rows) == _PAGE_ITEMS

    def _spread(self) -> bool:
        try:
            return time.monotonic() >= self._spread_at and self._amendments.spread()
        except (ConflictError, StoreError) as error:
            _log.error("a stream's settings could not be copied: %s", error)
            self._spread_at = time.monotonic() + _PAUSE_AFTER_FAILURE_SECONDS
            return False

    def _finish(self, seen: JobRow) -> None:
        key = error = None
        try:
            job = JobRequest.model_validate(seen.request).resolve(self._stores)
            if job.writes_archives:
                key = write_manifest(
                    job.destination, lambda: manifest_lines(self._database, seen.id)
                )
        except (StoreError, InvalidRequestError) as cause:
            error = printable(f"the manifest is missing: {cause}")
        with self._database.writing() as session:
            row = find_job(session, seen.id, lock=True)
            if row.status in states.ACTIVE_JOBS and _verdict(row) not in states.ACTIVE_JOBS:
                row.manifest_key, row.error = key, row.error or error
                row.status, row.finished_ns = _verdict(row), time.time_ns()
                _log.info("job ended", extra=facts(job_id=row.id, status=row.status))


def _verdict(job: JobRow) -> JobStatus:
    status, counts = JobStatus(job.status), counts_of(job)
    return states.after_work(status, counts, is_listed=job.is_listed, has_error=bool(job.error))
