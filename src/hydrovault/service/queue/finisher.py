"""The last steps of a job: cleanup after it, writing its inventory and manifest, and ending it."""

import logging
import time
from collections.abc import Mapping, Sequence

from sqlalchemy import select

from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import JobRow
from hydrovault.service.logs import log_fields
from hydrovault.service.queue import states
from hydrovault.service.queue.cleanup import Cleanup
from hydrovault.service.queue.job_files import bag_payload, review_warnings
from hydrovault.service.queue.job_threads import JobThreads
from hydrovault.service.queue.jobs import find_job
from hydrovault.service.queue.levels import LevelJobs
from hydrovault.service.requests import JobRequest
from hydrovault.stores import StoreSpec
from hydrovault.workers import bag
from hydrovault.workers.model import Operation
from hydrovault.workers.review import REVIEWED_OPERATIONS

_log = logging.getLogger(__name__)


class Finisher(JobThreads):
    """Ends the jobs whose items all have results, and cleans up after cancelled ones."""

    def __init__(
        self,
        database: Database,
        stores: Mapping[str, StoreSpec],
        cleanup: Cleanup,
        levels: LevelJobs,
    ) -> None:
        super().__init__("finisher")
        self._database = database
        self._stores = stores
        self._cleanup = cleanup
        self._levels = levels

    def _due_jobs(self) -> list[str]:
        with self._database.reading() as session:
            active = session.scalars(select(JobRow).where(JobRow.status.in_(states.ACTIVE_JOBS)))
            worked_off = [job.id for job in active if states.can_finish(job)]
            return [*worked_off, *self._cleanup.ended_jobs_to_sweep(session)]

    def _work_on(self, job_id: str) -> None:
        with self._database.reading() as session:
            row = find_job(session, job_id)
        if row.status in states.ACTIVE_JOBS and not states.can_finish(row):
            return  # It has been retried since it was due.
        job = JobRequest.model_validate(row.request).resolve(self._stores)
        self._cleanup.sweep(row.id, job)
        is_active = row.status in states.ACTIVE_JOBS
        manifest_key = self._cleanup.record(row.id, job, is_active)
        is_indexed = job.operation is Operation.INDEX and row.is_listed and is_active
        if is_indexed or job.operation is Operation.RM:
            self._cleanup.forget_vanished(row.id, job.source, row.created_ns)
        if not is_active:
            return
        self._levels.finish(row, job, self._check_stopping)
        if job.writes_bag:
            payload = bag_payload(self._database, job_id)
            ending = bag.finish(job, payload, has_failures=bool(row.failed or row.error))
            self._end(job_id, ending.manifest_key, ending.error, ending.warnings)
            return
        is_reviewed = job.operation in REVIEWED_OPERATIONS
        warnings = review_warnings(self._database, job_id) if is_reviewed else []
        self._end(job_id, manifest_key, warnings=self._cleanup.settle_streams(job_id) + warnings)

    def _give_up(self, job_id: str, cause: str) -> None:
        self._cleanup.give_up(job_id)
        self._end(
            job_id,
            None,
            f"cleaning up or writing the inventory, manifest or summaries failed: {cause}",
        )

    def _end(
        self,
        job_id: str,
        manifest_key: str | None,
        error: str | None = None,
        warnings: Sequence[str] = (),
    ) -> None:
        with self._database.writing() as session:
            row = find_job(session, job_id, lock=True)
            if states.can_finish(row):
                if error:
                    states.note_error(row, error)
                states.note_warnings(row, warnings)
                row.manifest_key = manifest_key
                states.finish(row, time.time_ns())
                self._levels.follow(session, row)
                _log.info("job ended", extra=log_fields(job_id=row.id, status=row.status))
