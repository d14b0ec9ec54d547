"""Checks on a schedule, and what files and metrics show of any check."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from sqlalchemy import update

from hydrovault import Client
from hydrovault.errors import StoreError
from hydrovault.service.db.tables import ArchiveRow, JobRow
from hydrovault.service.queue import checks
from hydrovault.service.queue.checks import Checks
from hydrovault.stores.local import LocalStore
from hydrovault.times import DAY_NS, SECOND_NS, parse_time
from tests.support.gates import Gate
from tests.support.service import running
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

NAMES = [f"rec_20240101_00000{second}.wav" for second in range(4)]


@pytest.fixture
def vault(vault):
    for seed, name in enumerate(NAMES):
        vault.add(name, wav(noise(8000, seed=seed)))
    return vault


def archives(api):
    return [file["archive"] for file in api.all("/v1/files")]


def figure(api, name):
    start = f'hydrovault_archives_{name}{{store="archive"}} '
    (line,) = (each for each in api.get("/metrics").text.splitlines() if each.startswith(start))
    return float(line.removeprefix(start))


def damage(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def schedule(api, slots=1, share=1):
    """A schedule of ten days whose clock the test holds. The service's own is off."""
    settings = replace(api.service.settings, verify_every_days=10, verify_share=share)
    return Checks(api.service.database, settings, lambda: slots, lambda: None)


def checked_by(api, job_id):
    return [item["source"].removesuffix(".hva") for item in api.items(api.wait({"id": job_id}))]


def test_the_service_checks_by_itself_and_counts_what_it_finds(vault, monkeypatch):
    monkeypatch.setattr(checks, "_PAUSE_SECONDS", 0.05)
    with running(vault) as api:
        api.run()
    damage(vault.archives / f"{NAMES[1]}.hva")
    (vault.archives / f"{NAMES[2]}.hva").unlink()
    gate, started_ns = Gate(monkeypatch, "unpack"), time.time_ns()
    with running(vault, verify_every_days=30) as api, Client(str(api.base_url)) as client:
        gate.wait_until_reached()
        assert (figure(api, "overdue"), figure(api, "damaged")) == (4, 0)
        gate.open()
        wait_for(lambda: figure(api, "overdue") == 0)
        assert figure(api, "damaged") == 2
        assert parse_time(archives(api)[0]["verified"]) > started_ns
        states = [(file.verified is not None, file.damaged) for file in client.files()]
    assert states == [(True, False), (False, True), (False, True), (True, False)]


def test_any_verify_job_counts_but_not_for_a_later_archive(api, vault, monkeypatch):
    api.run()
    path = vault.archives / f"{NAMES[0]}.hva"
    intact = path.read_bytes()
    api.run("verify", "archive", None)
    assert schedule(api).submit_due(time.time_ns()) is None
    passed = archives(api)

    def refuse(*_):
        raise StoreError("access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(LocalStore, "_read", refuse)
        assert api.run("verify", "archive", None)["status"] == "failed"
    api.run("index", "archive", None)
    assert archives(api) == passed

    damage(path)
    api.run("verify", f"archive:{path.name}", None)
    assert archives(api)[0] == passed[0] | {"damaged": True}
    path.write_bytes(intact)
    api.run("verify", f"archive:{path.name}", None)
    assert not archives(api)[0]["damaged"]

    vault.add(NAMES[0], wav(noise(100)))
    api.run(source=f"raw:{NAMES[0]}", overwrite=True)
    assert [archive["verified"] is None for archive in archives(api)] == [True, False, False, False]


def test_the_longest_unchecked_go_first_and_once_for_all_replicas(vault, database_url, monkeypatch):
    monkeypatch.setattr(checks, "_JOB_ARCHIVES", 2)
    with running(vault, database=database_url) as api:
        api.run()
        now_ns = time.time_ns()
        with api.service.database.writing() as session:
            for name, days in zip(NAMES, (11, 8, 30, 20), strict=True):
                own = update(ArchiveRow).filter_by(key=f"{name}.hva")
                session.execute(own.values(checked_ns=now_ns - days * DAY_NS))
        with ThreadPoolExecutor(4) as replicas:
            gate = Gate(monkeypatch, "unpack")
            made = list(replicas.map(lambda _: schedule(api).submit_due(now_ns), range(4)))
            gate.open()
        (first,) = filter(None, made)
        assert checked_by(api, first) == [NAMES[2], NAMES[3]]
        assert checked_by(api, schedule(api).submit_due(time.time_ns())) == [NAMES[0]]
        assert schedule(api).submit_due(time.time_ns()) is None

        later = schedule(api).submit_due(time.time_ns() + 31 * DAY_NS)
        assert checked_by(api, later)[0] == NAMES[1]
        assert [job["operation"] for job in api.all("/v1/jobs")] == ["verify", "compress"]


def test_a_share_of_less_than_a_worker_is_kept_by_pauses(api, monkeypatch):
    monkeypatch.setattr(checks, "_JOB_ARCHIVES", 1)
    api.run()
    assert schedule(api, slots=0).submit_due(time.time_ns()) is None
    quarter = schedule(api, slots=2, share=0.125)
    checked_by(api, job_id := quarter.submit_due(time.time_ns()))
    with api.service.database.writing() as session:
        job = session.query(JobRow).filter_by(id=job_id).one()
        job.started_ns = job.finished_ns - 10 * SECOND_NS
    assert job.worker_share == 0.125
    assert quarter.submit_due(job.finished_ns + 29 * SECOND_NS) is None
    assert quarter.submit_due(job.finished_ns + 30 * SECOND_NS)


def test_a_cancelled_check_is_not_started_again_at_once(api, monkeypatch):
    api.run()
    gate = Gate(monkeypatch, "unpack")
    api.delete(f"/v1/jobs/{schedule(api).submit_due(time.time_ns())}")
    assert schedule(api).submit_due(time.time_ns() + 3600 * SECOND_NS) is None
    gate.open()
    assert checked_by(api, schedule(api).submit_due(time.time_ns() + DAY_NS + 3600 * SECOND_NS))
