"""Drives flows on an engine, with a bounded number of tasks in flight."""

import queue
from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any, Generic, TypeVar

from hydrovault.workers.engine.base import Engine, TaskHandle
from hydrovault.workers.engine.tasks import Cancelled, Flow, Task
from hydrovault.workers.model import ItemResult

_Label = TypeVar("_Label", bound=Hashable)

# One task more than a slot can run, so that a worker never waits for its next.
_TASKS_PER_SLOT = 2


@dataclass(frozen=True)
class Ending(Generic[_Label]):
    """A flow that has returned its results, or has raised."""

    label: _Label
    results: list[ItemResult]
    error: Exception | None = None


@dataclass
class _Active(Generic[_Label]):
    """A flow in the middle of a step."""

    label: _Label
    flow: Flow[list[ItemResult]]
    waiting: deque[tuple[int, Task]] = field(default_factory=deque)
    results: list[Any] = field(default_factory=list)
    running: int = 0
    latest_ticket: int = -1
    error: BaseException | None = None
    is_cancelled: bool = False
    progress_bytes: int = 0
    """That of the tasks that have ended."""


@dataclass(frozen=True)
class _InFlight(Generic[_Label]):
    active: _Active[_Label]
    position: int
    running: TaskHandle


class Runner(Generic[_Label]):
    """Schedules the tasks of many flows on one engine, fairly. Not thread-safe, but for `wake`."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._flows: dict[_Label, _Active[_Label]] = {}
        self._in_flight: dict[int, _InFlight[_Label]] = {}
        self._ended: queue.SimpleQueue[int | None] = queue.SimpleQueue()
        self._tickets = count()

    @property
    def labels(self) -> list[_Label]:
        return list(self._flows)

    @property
    def room(self) -> int:
        """How many more flows it is worth adding now."""
        return max(0, self._capacity - len(self._flows))

    @property
    def _capacity(self) -> int:
        # Even without workers, so that a cluster that scales with its queue sees work.
        return max(1, self.engine.slots) * _TASKS_PER_SLOT

    def progress_bytes(self, label: _Label) -> int:
        """What a flow's tasks have done so far. Work that is done again counts again."""
        active = self._flows.get(label)
        own = (each.running for each in self._in_flight.values() if each.active is active)
        return active.progress_bytes + sum(each.progress_bytes for each in own) if active else 0

    def add(self, label: _Label, flow: Flow[list[ItemResult]]) -> None:
        self._begin_step(active := _Active(label, flow), next(flow))
        self._flows[label] = active

    def wake(self) -> None:
        """Makes a waiting `step` return."""
        self._ended.put(None)

    def step(self, timeout_s: float) -> Iterator[Ending[_Label]]:
        """Starts what it can, waits for a task to end, and gives the flows that have ended."""
        self._start_tasks()
        with suppress(queue.Empty):
            ticket = self._ended.get(timeout=timeout_s)
            while True:
                if ticket is not None and (ending := self._settle(self._in_flight.pop(ticket))):
                    yield ending
                ticket = self._ended.get_nowait()

    def cancel(self, label: _Label) -> None:
        """The flow cleans up and ends, unannounced, once its running tasks have."""
        active = self._flows[label]
        if not active.is_cancelled:
            active.is_cancelled = True
            self._abort(active, Cancelled())
            if not active.running:
                self._advance(active)

    def close(self, *, cleans_up: bool = True) -> None:
        """Ends the engine, which may be gone already. Flows then clean up in this thread."""
        for in_flight in self._in_flight.values():
            with suppress(Exception):
                in_flight.running.cancel()
        # First, or a task that is about to be killed could write after its flow has tidied up.
        self.engine.close()
        for active in self._flows.values():
            with suppress(Cancelled, Exception), closing(active.flow) as flow:
                if cleans_up:
                    _clean_up(flow)
        self._flows.clear()

    def _begin_step(self, active: _Active[_Label], tasks: list[Task]) -> None:
        active.waiting = deque(enumerate(tasks))
        active.results = [None] * len(tasks)
        active.error = None

    def _start_tasks(self) -> None:
        while ready := [active for active in self._flows.values() if active.waiting]:
            # The flow with the fewest tasks running goes next, and one with none starts even if
            # all slots are taken. So a large item starves no other.
            active = min(ready, key=lambda active: (active.running, active.latest_ticket))
            if active.running and len(self._in_flight) >= self._capacity:
                return
            position, task = active.waiting.popleft()
            ticket = next(self._tickets)
            running = self.engine.start(task, partial(self._ended.put, ticket))
            self._in_flight[ticket] = _InFlight(active, position, running)
            active.running, active.latest_ticket = active.running + 1, ticket

    def _settle(self, ended: _InFlight[_Label]) -> Ending[_Label] | None:
        active = ended.active
        active.running -= 1
        if active.error is None:
            try:
                active.results[ended.position] = ended.running.result()
            except Exception as error:
                self._abort(active, error)
        active.progress_bytes += ended.running.progress_bytes
        return None if active.running or active.waiting else self._advance(active)

    def _abort(self, active: _Active[_Label], error: BaseException) -> None:
        active.error = error
        active.waiting.clear()
        for in_flight in self._in_flight.values():
            if in_flight.active is active:
                in_flight.running.cancel()

    def _advance(self, active: _Active[_Label]) -> Ending[_Label] | None:
        flow = active.flow
        try:
            tasks = flow.throw(active.error) if active.error else flow.send(active.results)
        except StopIteration as end:
            ending = Ending(active.label, end.value)
        except Cancelled:
            ending = Ending(active.label, [])
        except Exception as error:
            ending = Ending(active.label, [], error)
        else:
            self._begin_step(active, tasks)
            return None
        del self._flows[active.label]
        return None if active.is_cancelled else ending


def _clean_up(flow: Flow[list[ItemResult]]) -> None:
    """Cancels a flow, and runs here whatever tasks it then yields."""
    for task in flow.throw(Cancelled()):
        task.function(*task.arguments)
