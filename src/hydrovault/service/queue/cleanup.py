"""Brings stores and catalog back into agreement after runs that were cut short."""

import time
from collections.abc import Sequence
from os import fsencode

from sqlalchemy import ColumnElement, LargeBinary, cast, func, select, update
from sqlalchemy.orm import Session, aliased

from hydrovault.service.catalog.reader import Catalog
from hydrovault.service.catalog.writer import writing_catalog
from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import ArchiveRow, ItemRow, JobRow, LeaseRow
from hydrovault.service.queue.leases import item_of
from hydrovault.service.queue.states import ACTIVE_JOBS
from hydrovault.stores import Location, open_store
from hydrovault.stores.keys import as_folder
from hydrovault.workers.cleanup import sweep_item
from hydrovault.workers.model import Job

_PAGE_ROWS = 100


class Cleanup:
    """Sweeps up after items that were cut short, and forgets archives that are gone."""

    def __init__(self, database: Database, catalog: Catalog) -> None:
        self._database = database
        self._catalog = catalog

    def ended_jobs_to_sweep(self, session: Session) -> Sequence[str]:
        due = select(ItemRow.job).where(_is_due())
        ended = select(JobRow.id).where(JobRow.id.in_(due), JobRow.status.not_in(ACTIVE_JOBS))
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
                with self._database.writing() as session:
                    with writing_catalog(self._catalog, session) as writer:
                        for archive in published:
                            writer.add(archive)
                    session.execute(
                        update(ItemRow).filter_by(id=row.id).values(sweep_after_ns=None)
                    )

    def give_up(self, job_id: str) -> None:
        marked = update(ItemRow).where(ItemRow.job == job_id, ItemRow.sweep_after_ns.is_not(None))
        with self._database.writing() as session:
            session.execute(marked.values(sweep_after_ns=None))

    def forget_vanished(self, indexed: Location, since_ns: int) -> None:
        """Drops the archives of a folder that an index job did not meet, and that are gone."""
        store, folder, after = open_store(indexed.store), fsencode(as_folder(indexed.prefix)), ""
        unmet = select(ArchiveRow.id, ArchiveRow.key).where(
            ArchiveRow.store == indexed.store.name,
            ArchiveRow.filed_ns < since_ns,
            func.substr(cast(ArchiveRow.key, LargeBinary), 1, len(folder), type_=LargeBinary)
            == folder,
        )
        while True:
            with self._database.reading() as session:
                page = unmet.where(ArchiveRow.id > after).order_by(ArchiveRow.id).limit(_PAGE_ROWS)
                if not (rows := session.execute(page).all()):
                    return
            for row_id, key in rows:
                if store.find(key) is None:
                    with (
                        self._database.writing() as session,
                        writing_catalog(self._catalog, session) as writer,
                    ):
                        writer.drop(row_id)
            after = rows[-1].id


def _is_due() -> ColumnElement[bool]:
    """The items to sweep now: not those whose name another job is writing, and so needs."""
    now_ns, other = time.time_ns(), aliased(ItemRow)
    live = select(LeaseRow.token).where(LeaseRow.ends_ns > now_ns)
    running = select(other.relative_key).where(other.lease.in_(live))
    return (ItemRow.sweep_after_ns < now_ns) & ItemRow.relative_key.not_in(running)
