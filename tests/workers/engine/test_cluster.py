import os
import signal
import time
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from hydrovault.settings.jobs import ClusterSpec
from hydrovault.workers.engine import cluster
from hydrovault.workers.engine.cluster import DaskEngine
from hydrovault.workers.engine.runner import Runner
from hydrovault.workers.engine.tasks import Task, checkpoint
from tests.support.vault import NAME, files_in
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav


@pytest.fixture(scope="module")
def engine():
    with closing(DaskEngine(ClusterSpec(workers=2))) as engine:
        yield engine


def test_files_and_parts_run_in_worker_processes(vault, engine):
    vault.add(NAME, wav(noise(70_000, 40)))
    for channel in (1, 2):
        vault.add(f"AMAR1.{channel}.20190920T163858Z.wav", wav(noise(600_000, seed=channel)))
    for number in range(10):
        vault.add(f"{number}.wav", wav(noise(500, seed=number)))
    vault.compress(engine=engine, part_bytes=1 << 20)
    vault.restore(engine=engine, part_bytes=1 << 20)
    assert files_in(vault.restored) == files_in(vault.raw)
    assert len(files_in(vault.archives)) == 12
    assert engine.slots == 2
    assert engine.start(Task(os.getpid, ()), lambda: None).result() != os.getpid()


def test_a_local_cluster_listens_on_loopback_alone(engine):
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}


def test_cancelling_reaches_a_running_task(engine, tmp_path):
    def endless(marker):
        Path(marker).touch()
        try:
            while True:
                checkpoint()
                time.sleep(0.01)
        finally:
            Path(marker).unlink()

    def flow():
        yield [Task(endless, (str(tmp_path / "running"),))]

    runner = Runner(engine)
    runner.add("a", flow())
    list(runner.step(0))
    wait_for((tmp_path / "running").exists)
    runner.cancel("a")
    wait_for(lambda: not (tmp_path / "running").exists())
    while runner.labels:
        assert list(runner.step(1)) == []


def test_a_running_task_reports_its_progress(engine, tmp_path):
    def working(marker):
        checkpoint(700)
        while not os.path.exists(marker):
            checkpoint()
            time.sleep(0.01)
        checkpoint(300)

    running = engine.start(Task(working, (str(tmp_path / "seen"),)), lambda: None)
    wait_for(lambda: running.progress_bytes == 700)
    (tmp_path / "seen").touch()
    running.result()
    assert running.progress_bytes == 1000


def test_long_tasks_hold_up_no_short_one(engine, tmp_path):
    def waiting(marker):
        while not os.path.exists(marker):
            checkpoint()
            time.sleep(0.01)

    def flow(*tasks):
        return (yield list(tasks))

    runner, marker = Runner(engine), tmp_path / "done"
    runner.add("long", flow(*[Task(waiting, (str(marker),))] * 4))
    list(runner.step(0))
    runner.add("short", flow(Task(marker.touch, ())))
    wait_for(lambda: [*runner.step(1)] and not runner.labels, seconds=30)


def test_a_task_outlives_the_death_of_its_worker(engine, tmp_path):
    def dying_once(marker):
        if not os.path.exists(marker):
            Path(marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return "done"

    assert (
        engine.start(Task(dying_once, (str(tmp_path / "died"),)), lambda: None).result() == "done"
    )


def test_a_worker_takes_on_few_long_tasks_and_lets_them_tidy_up_when_it_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "batch_seconds", lambda slots: 0.01)

    def endless(marker):
        marker.touch()
        try:
            while True:
                checkpoint()
                time.sleep(0.01)
        finally:
            time.sleep(0.5)  # As when an upload is aborted.
            marker.unlink()

    def flow(marker):
        yield [Task(endless, (marker,))]

    with closing(Runner(DaskEngine(ClusterSpec(workers=1)))) as runner:
        for number in range(10):
            runner.add(number, flow(tmp_path / str(number)))
        list(runner.step(0))
        wait_for(lambda: len(os.listdir(tmp_path)) >= 4)
        time.sleep(0.3)  # Time for a fifth to start, if it could.
        assert len(os.listdir(tmp_path)) == 4
    assert os.listdir(tmp_path) == []


def test_an_os_error_in_a_task_is_not_taken_for_a_lost_scheduler(engine):
    with pytest.raises(FileNotFoundError):
        engine.start(Task(os.stat, ("no-such-file",)), lambda: None).result()


def test_a_new_job_goes_before_the_backlog_of_another(engine, tmp_path):
    def step(name):
        while not (tmp_path / "go").exists():
            time.sleep(0.01)
        with open(tmp_path / "order", "a") as file:
            file.write(f"{name}\n")
        time.sleep(0.02)

    def flow(name):
        yield [Task(step, (name,))]

    runner = Runner(engine)
    for number in range(30):
        runner.add(number, flow("large"), "large")
    runner.add("small", flow("small"), "small")
    list(runner.step(0))
    wait_for(
        lambda: (
            engine._client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) == 31
        )
    )
    (tmp_path / "go").touch()
    wait_for(lambda: [*runner.step(1)] and not runner.labels)
    assert (tmp_path / "order").read_text().split().index("small") < 15
