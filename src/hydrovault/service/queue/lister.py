"""Lists the sources of active jobs into items, a page at a time, so that it can resume."""

from collections.abc import Callable, Mapping, Sequence
from itertools import islice

from sqlalchemy import insert, select

from hydrovault.service.catalog.expected import catalogued
from hydrovault.service.catalog.reader import Catalog
from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import ItemRow, JobRow
from hydrovault.service.queue import states
from hydrovault.service.queue.job_threads import JobThreads
from hydrovault.service.queue.jobs import find_job
from hydrovault.service.queue.levels import LevelJobs, waiting_jobs
from hydrovault.service.queue.states import ItemStatus
from hydrovault.service.requests import JobRequest
from hydrovault.stores import StoreSpec
from hydrovault.text import printable
from hydrovault.workers.choosing import Tally
from hydrovault.workers.listing import list_items
from hydrovault.workers.model import Item, Operation

_PAGE_ITEMS = 1000


class Lister(JobThreads):
    """Turns each new job's source into items. `on_page` is called when some have been saved."""

    def __init__(
        self, database: Database, stores: Mapping[str, StoreSpec], on_page: Callable[[], None]
    ) -> None:
        super().__init__("lister")
        self._database = database
        self._stores = stores
        self._levels = LevelJobs(database, Catalog(database, stores))
        self._on_page = on_page

    def _due_jobs(self) -> Sequence[str]:
        unlisted = select(JobRow.id).where(
            JobRow.status.in_(states.ACTIVE_JOBS), ~JobRow.is_listed, JobRow.error.is_(None)
        )
        with self._database.reading() as session:
            due = session.scalars(unlisted).all()
            waiting = {row.id for row in waiting_jobs(session)} if due else set()
        return [job_id for job_id in due if job_id not in waiting]

    def _work_on(self, job_id: str) -> None:
        with self._database.reading() as session:
            row = find_job(session, job_id)
        after = row.listed_through
        job = JobRequest.model_validate(row.request).resolve(self._stores)
        tally = Tally()
        if job.operation is Operation.LEVELS:
            listing = self._levels.items(job, after)
        else:
            listing = list_items(job, after, catalogued(self._database, job.source), tally)
        while self._save(job_id, after, items := list(islice(listing, _PAGE_ITEMS)), tally):
            after = items[-1].source.key
            self._check_stopping()

    def _give_up(self, job_id: str, cause: str) -> None:
        with self._database.writing() as session:
            job = find_job(session, job_id, lock=True)
            if job.status in states.ACTIVE_JOBS and not job.is_listed:
                states.note_error(job, cause)
        self._on_page()

    def _save(self, job_id: str, after: str, items: list[Item], tally: Tally) -> bool:
        """Saves the page that follows the key `after`. True if the listing should go on."""
        with self._database.writing() as session:
            job = find_job(session, job_id, lock=True)
            if job.listed_through != after or job.is_listed or job.status not in states.ACTIVE_JOBS:
                return False  # Another replica saved this page first, or the job was cancelled.
            if items:
                session.execute(insert(ItemRow), [item_columns(job.id, item) for item in items])
                job.listed_through = items[-1].source.key
            size = sum(item.size for item in items)
            states.add_items(job, len(items), size, are_last=len(items) < _PAGE_ITEMS)
            job.left_out = tally.left_out
            states.note_warnings(job, tally.warnings)
        self._on_page()
        return not job.is_listed


def item_columns(job_id: str, item: Item) -> dict[str, object]:
    return {
        "job": job_id,
        "source_key": item.source.key,
        "relative_key": item.relative_key,
        "siblings": list(item.siblings),
        "size": item.size,
        # Without an ETag, a worker looks at the file anew, and the listing's time is of no use.
        "mtime_ns": item.source.mtime_ns if item.source.etag else None,
        "etag": item.source.etag,
        "problem": item.source.problem and printable(item.source.problem),
        "status": ItemStatus.ACCEPTED,
    }
