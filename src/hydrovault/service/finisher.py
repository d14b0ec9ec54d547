"""The last steps of a job: its manifest, and the settings beside archives new to a stream."""

import logging
import time
from collections.abc import Mapping

from sqlalchemy import select

from hydrovault.archive.manifest import write_manifest
from hydrovault.archive.stores import StoreSpec
from hydrovault.errors import InvalidRequestError, StoreError
from hydrovault.service import states
from hydrovault.service.amendments import Amendments
from hydrovault.service.background import Background
from hydrovault.service.database import Database
from hydrovault.service.jobs import counts_of, find_job, manifest_lines
from hydrovault.service.requests import JobRequest
from hydrovault.service.states import JobStatus
from hydrovault.service.tables import JobRow
from hydrovault.text import printable

_log = logging.getLogger(__name__)

_PAUSE_AFTER_FAILURE_SECONDS = 60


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
        has_more = self._spread()
        for job in jobs:
            if _verdict(job) not in states.ACTIVE_JOBS:
                self._finish(job)
        if not has_more:
            self._idle()

    def _spread(self) -> bool:
        try:
            return time.monotonic() >= self._spread_at and self._amendments.spread()
        except StoreError as error:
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


def _verdict(job: JobRow) -> JobStatus:
    status, counts = JobStatus(job.status), counts_of(job)
    return states.after_work(status, counts, is_listed=job.is_listed, has_error=bool(job.error))
