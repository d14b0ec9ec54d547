"""Workers that leave a real scheduler, which here blames a task for the first death."""

import os
import signal
import threading
import time
from contextlib import closing

import pytest
from distributed import Status, get_worker

from hydrovault.errors import HydrovaultError
from hydrovault.settings.jobs import ClusterSpec
from hydrovault.workers.engine.cluster import DaskEngine
from hydrovault.workers.engine.tasks import Task
from tests.support.stack import deployed
from tests.support.waiting import wait_for


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
        with deployed(tmp_path_factory.mktemp("dask")) as stack:
            stack.add_worker("worker")
            wait_for(lambda: "Scheduler at" in stack.log("scheduler"))
            with closing(DaskEngine(ClusterSpec(scheduler=stack.scheduler))) as engine:
                yield stack, engine


def start(engine, function, *arguments):
    handle = engine.start(Task(function, arguments), (ended := threading.Event()).set)
    handle.ended = ended
    return handle


def result(stack, handle):
    wait_for(lambda: stack.revive() or handle.ended.is_set(), 120)
    return handle.result()


def test_a_stopped_worker_does_not_count_against_its_task(cluster, tmp_path):
    """It is stopped once without a nanny and once with one, and then killed."""

    def waiting(folder):
        (folder / str(os.getpid())).touch()
        while len(os.listdir(folder)) < 4:
            assert get_worker().status is Status.running  # Or its nanny would wait for it.
            time.sleep(0.01)
        return "done"

    stack, engine = cluster
    handle = start(engine, waiting, tmp_path)
    for run, (number, flag) in enumerate(
        [
            (signal.SIGTERM, "--nanny"),
            (signal.SIGTERM, "--no-nanny"),
            (signal.SIGKILL, "--no-nanny"),
        ]
    ):
        wait_for(lambda run=run: len(os.listdir(tmp_path)) > run or handle.ended.is_set())
        (worker := stack.processes["worker"]).send_signal(number)
        worker.wait(60)
        stack.add_worker("worker", flag)
    assert result(stack, handle) == "done"


def test_a_task_that_kills_its_workers_fails_and_its_neighbour_does_not(cluster):
    def deadly():
        time.sleep(0.3)  # Its neighbour arrives meanwhile.
        os._exit(1)

    stack, engine = cluster
    guilty, innocent = start(engine, deadly), start(engine, abs, -1)
    with pytest.raises(HydrovaultError, match="its worker died"):
        result(stack, guilty)
    assert result(stack, innocent) == 1


def test_a_result_that_is_lost_with_its_worker_holds_nobody_up(cluster, tmp_path):
    class Fatal:
        """The first time, its worker dies in handing it over."""

        def __reduce__(self):
            if not (marker := tmp_path / "died").exists():
                marker.touch()
                os._exit(1)
            return str, ("done",)

    stack, engine = cluster
    result(stack, start(engine, int))
    handle = start(engine, Fatal)
    stack.processes["worker"].wait(60)
    wait_for(lambda: engine.slots == 0)
    assert not handle.ended.is_set()
    assert result(stack, handle) == "done"
