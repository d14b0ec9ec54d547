"""Whatever goes wrong with one item, store or job stays with it."""

import secrets
import threading

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from sqlalchemy import text

from hydrovault.service.catalog.writer import CatalogWriter
from hydrovault.service.db.database import DatabaseError
from hydrovault.service.queue import dispatcher, states
from hydrovault.service.queue.leases import Leases
from hydrovault.stores.local import LocalStore
from hydrovault.workers.engine.base import EngineLost, ThreadEngine
from hydrovault.workers.model import PART_BYTES
from tests.support.service import assert_problem, running
from tests.support.vault import NAME
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav


@pytest.fixture
def vault(vault):
    vault.add("other/notes.txt", b"text")
    return vault


def assert_another_job_runs(api):
    assert api.wait(api.submit(source="raw:other"), 20)["status"] == "successful"


def test_the_longest_keys_are_catalogued(vault, database_url):
    folder = "/".join(secrets.token_hex(100) for _ in range(15))
    for name in "ab":
        vault.add(f"long/{folder}/{name}", b"x")
    with running(vault, database=database_url) as api:
        assert api.wait(api.submit(source="raw:long"), 20)["status"] == "successful"
        assert sorted(file["name"] for file in api.all("/v1/files", limit=1)) == ["a", "b"]


def test_a_result_that_the_database_refuses_fails_its_own_item(vault, database_url, monkeypatch):
    def refusing(self, archives):
        if any(archive.ref.key == "bad.hva" for archive in archives):
            self._session.execute(text("SELECT nothing_of_the_kind"))
        return add_all(self, archives)

    add_all = CatalogWriter.add_all
    monkeypatch.setattr(CatalogWriter, "add_all", refusing)
    for name in ("a", "bad", "c"):
        vault.add(name, b"")
    with running(vault, database=database_url) as api:
        job = api.wait(api.submit(), 20)
        assert job["counts"] == {"total": 4, "successful": 3, "skipped": 0, "failed": 1}
        assert "nothing_of_the_kind" in api.items(job, status="failed")[0]["error"]
        with pytest.raises(DatabaseError), api.service.database.reading() as session:
            session.execute(text("SELECT nothing_of_the_kind"))


# A store's own words may hold its address, so they go only to the log.
@pytest.mark.parametrize(("step", "cause"), [("manifest", "(RefusedError)"), ("listing", "412")])
def test_an_unforeseen_error_of_a_store_ends_its_job(vault, step, cause, monkeypatch):
    class RefusedError(Exception):
        pass

    def refusing(*arguments, **_):
        if step == "listing" or "manifest" in arguments[2]:
            raise RefusedError("412")
        return copy(*arguments)

    root, copy = f"memory://{secrets.token_hex(4)}", MemoryFileSystem.cp_file
    with running(vault, stores={"cloud": root}) as api:
        if step == "manifest":
            monkeypatch.setattr(MemoryFileSystem, "cp_file", refusing)
            job = api.submit(target="cloud")
        else:
            fsspec.filesystem("memory").pipe_file(f"{root}/a", b"x")
            monkeypatch.setattr("hydrovault.service.queue.lister.list_items", refusing)
            job = api.submit(source="cloud")
        job = api.wait(job, 20)
        assert (job["status"], cause in job["error"]) == ("failed", True)
        monkeypatch.undo()
        assert_another_job_runs(api)


@pytest.mark.parametrize(
    "step", ["service.queue.lister.list_items", "workers.recording.write_manifest"]
)
def test_a_silent_store_delays_no_other_job(api, vault, step, monkeypatch):
    reached, answered = threading.Event(), threading.Event()

    def silent(*_):
        monkeypatch.undo()
        reached.set()
        answered.wait()
        raise TimeoutError

    monkeypatch.setattr(f"hydrovault.{step}", silent)
    api.submit(target="restored")
    try:
        reached.wait()
        assert_another_job_runs(api)
    finally:
        answered.set()


def test_the_dispatcher_does_not_itself_clean_up_after_a_cancelled_item(
    api, vault, gate, monkeypatch
):
    def noting(store, key, attempt=""):
        if attempt:
            threads.append(threading.current_thread().name)
        remove_parts(store, key, attempt)

    threads, remove_parts = [], LocalStore.remove_parts
    monkeypatch.setattr(LocalStore, "remove_parts", noting)
    vault.add(NAME, wav(noise(PART_BYTES // 10).repeat(11, axis=0)))
    job = api.submit(source=f"raw:{NAME}")
    gate.wait_until_reached()
    api.delete(f"/v1/jobs/{job['id']}")
    wait_for(lambda: threads)
    assert_another_job_runs(api)
    assert "hydrovault-dispatcher" not in threads


def test_an_item_that_keeps_bringing_the_engine_down_fails_with_the_cause(vault):
    class Fragile(ThreadEngine):
        def start(self, task, on_end):
            if "poison" in repr(task.arguments):
                starts.append(task)
                raise EngineLost("the scheduler ran out of memory")
            return super().start(task, on_end)

    starts = []
    for name in ("a", "poison", "z"):
        vault.add(name, b"")
    with running(vault, lambda: Fragile(1)) as api:
        job = api.wait(api.submit(), 20)
        (failed,) = api.items(job, status="failed")
        assert failed["source"] == "poison"
        assert "last because the scheduler ran out of memory" in failed["error"]
        assert len(starts) == states.MAX_ATTEMPTS
        api.wait(api.post(f"/v1/jobs/{job['id']}/retry").json(), 20)
        assert len(starts) == 2 * states.MAX_ATTEMPTS


@pytest.mark.parametrize("fault", ["stuck", "failing"])
def test_a_dispatcher_that_makes_no_progress_is_not_ready(api, fault, monkeypatch):
    def broken(_):
        if fault == "failing":
            raise TypeError
        mended.wait()
        return []

    mended = threading.Event()
    monkeypatch.setattr(dispatcher, "_STALLED_SECONDS", 0.2)
    monkeypatch.setattr(Leases, "jobs_with_work", broken)
    try:
        wait_for(lambda: api.get("/readyz").status_code == 503, 20)
        assert_problem(api.get("/readyz"), 503, "no progress")
    finally:
        monkeypatch.undo()
        mended.set()
    assert api.get("/readyz").status_code == 200
