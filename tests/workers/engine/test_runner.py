import threading
from contextlib import closing, suppress

import pytest

from hydrovault.workers.engine.base import ThreadEngine
from hydrovault.workers.engine.runner import Runner
from hydrovault.workers.engine.tasks import Task, checkpoint
from tests.support.waiting import wait_for


@pytest.fixture
def runner():
    with closing(ThreadEngine(2)) as engine, closing(Runner(engine)) as runner:
        yield runner


def finish(runner):
    ended = {}
    while runner.labels:
        ended |= {r.label: r.results for r in runner.step(1)}
    return ended


def mapping(function, values):
    return (yield [Task(function, (value,)) for value in values])


def test_results_come_in_the_order_of_their_tasks(runner):
    runner.add("a", mapping(abs, range(0, -50, -1)))
    assert finish(runner) == {"a": list(range(50))}


def test_a_large_flow_starves_no_small_one(runner):
    runner.add("large", mapping(abs, range(500)))
    runner.add("small", mapping(abs, range(2)))
    assert list(finish(runner)) == ["small", "large"]


def test_an_error_stops_the_step_and_reaches_the_flow(runner):
    ran = []

    def flow():
        try:
            yield [Task(int, ("x",)), *(Task(ran.append, (n,)) for n in range(5000))]
        except ValueError as error:
            return [error]

    runner.add("a", flow())
    assert isinstance(finish(runner)["a"][0], ValueError)
    assert len(ran) < 5000


def test_cancelling_stops_running_tasks_before_the_flow_cleans_up(runner):
    started, events = threading.Event(), []

    def endless():
        started.set()
        try:
            while True:
                checkpoint()
        finally:
            events.append("stopped")

    def flow():
        try:
            yield [Task(endless, ())]
        finally:
            events.append("cleaned up")

    runner.add("a", flow())
    list(runner.step(0))
    started.wait()
    runner.cancel("a")
    assert finish(runner) == {}
    assert events == ["stopped", "cleaned up"]


def test_progress_does_not_fall_when_a_task_fails(runner):
    def failing():
        checkpoint(700)
        raise ValueError

    def flow():
        with suppress(ValueError):
            yield [Task(failing, ())]
        return [runner.progress_bytes("a")]

    runner.add("a", flow())
    assert finish(runner) == {"a": [700]}


def test_a_flow_that_raises_ends_with_its_error(runner):
    def flow():
        yield [Task(int, ())]
        raise TypeError("in the flow")

    runner.add("a", flow())
    (ending,) = wait_for(lambda: list(runner.step(1)))
    assert str(ending.error) == "in the flow"
    assert runner.labels == []
