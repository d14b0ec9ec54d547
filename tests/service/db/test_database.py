import time
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from hydrovault.errors import InvalidRequestError, NewerVersionError
from hydrovault.service.catalog.reader import Catalog
from hydrovault.service.db.database import Database, DatabaseUnavailableError
from hydrovault.service.db.tables import Table
from hydrovault.service.queue import leases as leases_module
from hydrovault.service.queue.jobs import Jobs
from hydrovault.service.queue.leases import Leases
from hydrovault.service.queue.lister import Lister
from hydrovault.service.queue.states import Counts
from hydrovault.service.requests import JobRequest
from hydrovault.workers.engine.batching import Pace
from hydrovault.workers.results import ItemResult, Outcome
from tests.support.service import job_request, vault_settings


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as database:
        yield database


def test_the_migrations_build_the_tables(database):
    with database.reading() as session:
        context = MigrationContext.configure(session.connection())
        assert compare_metadata(context, Table.metadata) == []


def test_a_newer_catalog_is_refused(database, database_url):
    with database.writing() as session:
        session.execute(text("UPDATE alembic_version SET version_num = 'future'"))
    with pytest.raises(NewerVersionError):
        Database(database_url)


@pytest.mark.parametrize("url", ["nonsense", "mysql://me:secret@host/db", "sqlite://"])
def test_a_wrong_url_is_refused_without_being_repeated(url):
    with pytest.raises(InvalidRequestError, match="not understood") as refusal:
        Database(url)
    assert "secret" not in str(refusal.value)


def test_an_ended_lease_passes_on_and_its_item_is_counted_once(database, vault, monkeypatch):
    vault.add("a", b"")
    stores = vault_settings(vault).store_specs()
    jobs, leases = (
        Jobs(database, stores, 1, lambda: None),
        Leases(database, Catalog(database, stores)),
    )
    job = jobs.submit(JobRequest(**job_request()))
    Lister(database, stores, lambda: None)._work_on(job.id)

    (first,) = leases.take(job.id, 1, 1, Pace())
    leases.release_ended()
    assert leases.take(job.id, 1, 1, Pace()) == []
    later_ns = time.time_ns() + (leases_module.LEASE_SECONDS + 1) * 10**9
    monkeypatch.setattr(time, "time_ns", lambda: later_ns)
    leases.release_ended()
    (second,) = leases.take(job.id, 1, 1, Pace())
    assert leases.renew({first: 0, second: 0}) == [first]

    for lease in (first, second):
        leases.record([(lease, ItemResult(lease.items[0], Outcome.SUCCESSFUL))])
    assert jobs.get(job.id).counts == Counts(total=1, successful=1, skipped=0, failed=0)


@pytest.mark.parametrize(("query", "prepares"), [("", True), ("?prepare_threshold=None", False)])
def test_prepared_statements_can_be_turned_off_for_a_pooler(postgres, query, prepares):
    with closing(Database(postgres.new_database() + query)) as database, database.reading() as own:
        counts = [own.scalar(text("SELECT count(*) FROM pg_prepared_statements")) for _ in range(9)]
    assert any(counts) == prepares


def test_a_lost_prepared_statement_fails_no_item_and_names_the_remedy(postgres):
    with (
        closing(Database(postgres.new_database())) as database,
        pytest.raises(DatabaseUnavailableError, match="prepare_threshold=none"),
        database.reading() as session,
    ):
        session.execute(text("EXECUTE lost"))
    with pytest.raises(InvalidRequestError, match="give a number, or none"):
        Database(postgres.new_database() + "?prepare_threshold=never")


@pytest.mark.parametrize(("folder", "warns"), [("my share", True), ("my share/disk", False)])
def test_sqlite_on_a_network_file_system_is_warned_of(tmp_path, monkeypatch, caplog, folder, warns):
    share = f"{tmp_path}/my\\040share"
    (mounts := tmp_path / "mounts").write_text(
        f"/dev/a / ext4 rw 0 0\nnas:/ {share} nfs4 rw 0 0\n/dev/b {share}/disk xfs rw 0 0\n"
    )
    monkeypatch.setattr("hydrovault.service.db.database._MOUNTS", mounts)
    Database(f"sqlite:///{tmp_path}/{folder}/data/catalog.sqlite").close()
    assert ("network file system (nfs4)" in caplog.text) == warns
