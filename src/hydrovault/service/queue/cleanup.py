"""Brings stores and catalog back into agreement after runs that were cut short."""

import logging
import time
from collections.abc import Sequence
from functools import partial

from sqlalchemy import ColumnElement, select, update
from sqlalchemy.orm import Session, aliased

from hydrovault.archive.inventory_file import pack_records, unpack_records
from hydrovault.service.catalog.expected import lies_at
from hydrovault.service.catalog.reader import Catalog
from hydrovault.service.catalog.writer import settle_streams, writing_catalog
from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import ArchiveRow, ItemRow, JobRow, LeaseRow
from hydrovault.service.logs import log_fields
from hydrovault.service.queue.job_files import manifest_lines
from hydrovault.service.queue.jobs import find_job
from hydrovault.service.queue.leases import item_of
from hydrovault.service.queue.states import ACTIVE_JOBS
from hydrovault.stores import Location, open_store
from hydrovault.stores.prefetch import fetch_ahead
from hydrovault.text import printable
from hydrovault.workers.cleanup import sweep_item
from hydrovault.workers.model import Job
from hydrovault.workers.recording import Recorder

_log = logging.getLogger(__name__)

_PAGE_ROWS = 100


class Cleanup:
    """Sweeps up after items that were cut short, and forgets archives that are gone."""

    def __init__(self, database: Database, catalog: Catalog) -> None:
        self._database = database
        self._catalog = catalog

    def ended_jobs_to_sweep(self, session: Session) -> Sequence[str]:
        due = select(ItemRow.job).where(_is_due())
        is_due = JobRow.id.in_(due) | JobRow.is_unrecorded
        ended = select(JobRow.id).where(is_due, JobRow.status.not_in(ACTIVE_JOBS))
        return session.scalars(ended).all()

    def sweep(self, job_id: str, job: Job) -> None:
        """Removes what a stopped job's items left, and catalogs what they had published."""
        due = select(ItemRow).where(ItemRow.job == job_id, _is_due())
        while True:
            with self._database.reading() as session:
                if not (rows := session.scalars(due.limit(_PAGE_ROWS)).all()):
                    return
            for row in rows:
                published = sweep_item(job, item_of(row))
                found = pack_records(record for each in published for record in each.records)
                swept = {"sweep_after_ns": None, "inventory": row.inventory or found or None}
                with self._database.writing() as session:
                    with writing_catalog(self._catalog, session) as writer:
                        for archive in published:
                            writer.add(archive)
                    session.execute(update(ItemRow).filter_by(id=row.id).values(swept))

    def record(self, job_id: str, job: Job, is_active: bool) -> str | None:
        """Writes what a job's items have changed into the inventory and the manifests.

        Gives the key of the job's own manifest. One that was cancelled has none.
        """
        is_pending = (ItemRow.job == job_id) & ItemRow.inventory.is_not(None)
        pending = select(ItemRow.id, ItemRow.inventory).where(is_pending).order_by(ItemRow.id)
        recorder, after = Recorder(job), 0
        while job.writes:
            with self._database.reading() as session:
                rows = session.execute(pending.where(ItemRow.id > after).limit(1000)).all()
            if not rows:
                break
            recorder.add(unpack_records(b"".join(row.inventory for row in rows)))
            after = rows[-1].id
        recorder.finish(partial(manifest_lines, self._database, job_id) if is_active else None)
        with self._database.writing() as session:
            find_job(session, job_id, lock=True).is_unrecorded = False
            if after:
                recorded = update(ItemRow).where(is_pending, ItemRow.id <= after)
                session.execute(recorded.values(inventory=None))
        return recorder.manifest_key

    def settle_streams(self, job_id: str) -> list[str]:
        """Decides the settings of the streams whose archives have changed. Returns warnings."""
        return settle_streams(self._catalog, self._database, job_id)

    def give_up(self, job_id: str) -> None:
        marked = update(ItemRow).where(ItemRow.job == job_id, ItemRow.sweep_after_ns.is_not(None))
        with self._database.writing() as session:
            find_job(session, job_id, lock=True).is_unrecorded = False
            session.execute(marked.values(sweep_after_ns=None))

    def forget_vanished(self, job_id: str, place: Location, since_ns: int) -> None:
        """Drops the archives at a place that a job did not meet, and that are gone."""
        store, after = open_store(place.store), ""
        unmet = select(ArchiveRow.id, ArchiveRow.key)
        unmet = unmet.where(lies_at(place), ArchiveRow.filed_ns < since_ns)
        while True:
            with self._database.reading() as session:
                page = unmet.where(ArchiveRow.id > after).order_by(ArchiveRow.id).limit(_PAGE_ROWS)
                if not (rows := session.execute(page).all()):
                    return
            found = fetch_ahead(store.find, [row.key for row in rows], lambda _: 1)
            if gone := [row for row, entry in zip(rows, found, strict=True) if entry is None]:
                with self._database.writing() as session:
                    find_job(session, job_id, lock=True).dropped += len(gone)
                    with writing_catalog(self._catalog, session) as writer:
                        for row in gone:
                            writer.drop(row.id)
            for row in gone:
                name = printable(store.spec.describe(row.key))
                _log.warning("%s is gone, and is dropped", name, extra=log_fields(job_id=job_id))
            after = rows[-1].id


def _is_due() -> ColumnElement[bool]:
    """The items to sweep now: not those whose name another job is writing, and so needs."""
    now_ns, other = time.time_ns(), aliased(ItemRow)
    live = select(LeaseRow.token).where(LeaseRow.ends_ns > now_ns)
    running = select(other.relative_key).where(other.lease.in_(live))
    return (ItemRow.sweep_after_ns < now_ns) & ItemRow.relative_key.not_in(running)
