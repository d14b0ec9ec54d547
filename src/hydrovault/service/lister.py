"""Lists the sources of active jobs into items, a page at a time, so that it can resume."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from sqlalchemy import insert, select

from hydrovault.archive.stores import StoreSpec
from hydrovault.errors import HydrovaultError
from hydrovault.service.background import Background, Postponements
from hydrovault.service.database import Database
from hydrovault.service.jobs import find_job
from hydrovault.service.requests import JobRequest
from hydrovault.service.states import ACTIVE_JOBS, ItemStatus
from hydrovault.service.tables import ItemRow, JobRow
from hydrovault.text import printable
from hydrovault.workers.jobs import Item
from hydrovault.workers.listing import list_items

_PAGE_ITEMS = 1000


@dataclass(frozen=True)
class _Position:
    job_id: str
    after: str


class Lister(Background):
    def __init__(
        self, database: Database, stores: Mapping[str, StoreSpec], on_page: Callable[[], None]
    ) -> None:
        super().__init__("lister")
        self._database = database
        self._stores = stores
        self._on_page = on_page
        self._waiting = Postponements()
        self._listings: dict[_Position, Iterator[Item]] = {}

    def _turn(self) -> None:
        unlisted = select(JobRow).where(
            JobRow.status.in_(ACTIVE_JOBS), ~JobRow.is_listed, JobRow.error.is_(None)
        )
        with self._database.reading() as session:
            jobs = session.scalars(unlisted).all()
        paused, self._listings = self._listings, {}
        for job in jobs:
            position = _Position(job.id, job.listed_through)
            self._list_page(job, position, paused.get(position))
            self._on_page()
        if not jobs:
            self._idle()

    def _list_page(self, job: JobRow, position: _Position, listing: Iterator[Item] | None) -> None:
        try:
            request = JobRequest.model_validate(job.request)
            listing = listing or list_items(request.resolve(self._stores), position.after)
            items = list(islice(listing, _PAGE_ITEMS))
        except HydrovaultError as error:
            if not self._waiting.postpones(job.id, error):
                self._save(position, [], printable(str(error)))
            return
        self._waiting.forget(job.id)
        self._save(position, items, None)
        if items:
            self._listings[_Position(job.id, items[-1].source.key)] = listing

    def _save(self, position: _Position, items: list[Item], error: str | None) -> None:
        with self._database.writing() as session:
            job = find_job(session, position.job_id, lock=True)
            if job.listed_through != position.after or job.status not in ACTIVE_JOBS:
                return  # Another replica saved this page first, or the job was cancelled.
            if items:
                session.execute(insert(ItemRow), [_columns(job.id, item) for item in items])
                job.listed_through = items[-1].source.key
                job.total += len(items)
                job.total_bytes += sum(item.size for item in items)
            job.is_listed, job.error = error is None and len(items) < _PAGE_ITEMS, error


def _columns(job_id: str, item: Item) -> dict[str, object]:
    return {
        "job": job_id,
        "source_key": item.source.key,
        "relative_key": item.relative_key,
        "siblings": list(item.siblings),
        "size": item.size,
        "problem": item.source.problem and printable(item.source.problem),
        "status": ItemStatus.ACCEPTED,
    }
