"""The last steps of a job: tidying after it, writing its manifest, and ending it."""

import logging
import time
from collections.abc import Mapping

from sqlalchemy import select

from hydrovault.archive.manifest import write_manifest
from hydrovault.archive.stores import StoreSpec
from hydrovault.errors import HydrovaultError
from hydrovault.service import states
from hydrovault.service.amendments import Amendments
from hydrovault.service.background import Background, Postponements
from hydrovault.service.database import Database, DatabaseUnavailableError
from hydrovault.service.jobs import counts_of, find_job, manifest_lines
from hydrovault.service.logs import facts
from hydrovault.service.requests import JobRequest
from hydrovault.service.states import JobStatus
from hydrovault.service.tables import JobRow
from hydrovault.service.tidying import Tidying
from hydrovault.text import printable
from hydrovault.workers.jobs import Operation

_log = logging.getLogger(__name__)


class Finisher(Background):
    def __init__(
        self,
        database: Database,
        stores: Mapping[str, StoreSpec],
        amendments: Amendments,
        tidying: Tidying,
    ) -> None:
        super().__init__("finisher")
        self._database = database
        self._stores = stores
        self._amendments = amendments
        self._tidying = tidying
        self._waiting = Postponements()

    def _turn(self) -> None:
        with self._database.reading() as session:
            active = session.scalars(
                select(JobRow).where(JobRow.status.in_(states.ACTIVE_JOBS))
            ).all()
            dismissed = self._tidying.ended_jobs_to_sweep(session)
        has_more = self._amendments.spread()
        for job in (
            *dismissed,
            *(job for job in active if _verdict(job) not in states.ACTIVE_JOBS),
        ):
            self._finish(job)
        if not has_more:
            self._idle()

    def _finish(self, seen: JobRow) -> None:
        key = error = None
        try:
            key = self._last_steps(seen)
        except DatabaseUnavailableError:
            raise
        except HydrovaultError as cause:
            if self._waiting.postpones(seen.id, cause):
                return
            error = printable(f"tidying up or writing the manifest failed: {cause}")
            _log.warning("%s", error, extra=facts(job_id=seen.id))
            self._tidying.give_up(seen.id)
        self._waiting.forget(seen.id)
        with self._database.writing() as session:
            row = find_job(session, seen.id, lock=True)
            if row.status in states.ACTIVE_JOBS and _verdict(row) not in states.ACTIVE_JOBS:
                row.manifest_key, row.error = key, row.error or error
                row.status, row.finished_ns = _verdict(row), time.time_ns()
                _log.info("job ended", extra=facts(job_id=row.id, status=row.status))

    def _last_steps(self, row: JobRow) -> str | None:
        """Returns the manifest's key."""
        job = JobRequest.model_validate(row.request).resolve(self._stores)
        self._tidying.sweep(row.id, job)
        if row.status not in states.ACTIVE_JOBS:
            return None
        if job.operation is Operation.INDEX and row.is_listed:
            self._tidying.forget_vanished(job.source, row.created_ns)
        if job.writes_archives:
            return write_manifest(job.destination, lambda: manifest_lines(self._database, row.id))
        return None


def _verdict(job: JobRow) -> JobStatus:
    status, counts = JobStatus(job.status), counts_of(job)
    return states.after_work(status, counts, is_listed=job.is_listed, has_error=bool(job.error))
