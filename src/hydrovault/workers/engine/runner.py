"""Drives flows on an engine, with a bounded number of tasks in flight."""

import queue
from collections import OrderedDict, deque
from collections.abc import Hashable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, TypeVar

from hydrovault.workers.engine.base import Engine, TaskHandle
from hydrovault.workers.engine.tasks import Cancelled, Flow, Task
from hydrovault.workers.results import ItemResult

_Label = TypeVar("_Label", bound=Hashable)

# One task more than a slot can run, so that a worker never waits for its next.
_TASKS_PER_SLOT = 2


@dataclass(frozen=True)
class Ending(Generic[_Label]):
    """A flow that has returned its results, or has raised."""

    label: _Label
    results: list[ItemResult]
    error: Exception | None = None
    task_seconds: float = 0
    """How long its tasks ran, together."""


@dataclass(eq=False)
class _Active(Generic[_Label]):
    """A flow in the middle of a step."""

    label: _Label
    flow: Flow[list[ItemResult]]
    group: Hashable
    waiting: deque[tuple[int, Task]] = field(default_factory=deque)
    results: list[Any] = field(default_factory=list)
    running: dict[int, TaskHandle] = field(default_factory=dict)
    """By their positions in the step."""
    error: BaseException | None = None
    is_cancelled: bool = False
    progress_bytes: int = 0
    """That of the tasks that have ended."""
    task_seconds: float = 0


class _Ready(Generic[_Label]):
    """The flows with a task to start, by how many they have running, and then first come first."""

    def __init__(self) -> None:
        self._ranks: dict[int, OrderedDict[_Active[_Label], None]] = {}
        self._rank_of: dict[_Active[_Label], int] = {}

    def first(self) -> _Active[_Label] | None:
        return next(iter(self._ranks[min(self._ranks)])) if self._ranks else None

    def update(self, active: _Active[_Label]) -> None:
        """Files a flow anew, after its waiting or running tasks have changed."""
        if (rank := self._rank_of.pop(active, None)) is not None:
            del self._ranks[rank][active]
            if not self._ranks[rank]:
                del self._ranks[rank]
        if active.waiting:
            self._rank_of[active] = rank = len(active.running)
            self._ranks.setdefault(rank, OrderedDict())[active] = None


class _Turns:
    """Numbers tasks so that groups take turns, as start-time fair queuing does.

    A group's tasks are numbered on from the latest that has ended, so those of a new group come
    before another's backlog, and no task is passed for ever.
    """

    def __init__(self) -> None:
        self._now = 0
        self._latest: dict[Hashable, int] = {}

    def take(self, group: Hashable) -> int:
        self._latest[group] = turn = max(self._now, self._latest.get(group, 0)) + 1
        return turn

    def end(self, group: Hashable, turn: int) -> None:
        self._now = max(self._now, turn)
        if self._latest.get(group) == turn:
            del self._latest[group]


class Runner(Generic[_Label]):
    """Schedules the tasks of many flows on one engine, fairly. Not thread-safe, but for `wake`."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._flows: dict[_Label, _Active[_Label]] = {}
        self._ready, self._turns = _Ready[_Label](), _Turns()
        self._in_flight = 0
        # Each task that has ended, as its flow, its position and its turn.
        self._ended: queue.SimpleQueue[tuple[_Active[_Label], int, int] | None] = (
            queue.SimpleQueue()
        )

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
        if (active := self._flows.get(label)) is None:
            return 0
        return active.progress_bytes + sum(each.progress_bytes for each in active.running.values())

    def add(self, label: _Label, flow: Flow[list[ItemResult]], group: Hashable = None) -> None:
        """Begins a flow. The engine's queue serves groups, such as jobs, in turn."""
        self._begin_step(active := _Active(label, flow, group), next(flow))
        self._flows[label] = active

    def wake(self) -> None:
        """Makes a waiting `step` return."""
        self._ended.put(None)

    def step(self, timeout_s: float) -> Iterator[Ending[_Label]]:
        """Starts what it can, waits for a task to end, and gives the flows that have ended."""
        self._start_tasks()
        with suppress(queue.Empty):
            ended = self._ended.get(timeout=timeout_s)
            while True:
                if ended and (ending := self._settle(*ended)):
                    yield ending
                ended = self._ended.get_nowait()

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
        for active in self._flows.values():
            for running in active.running.values():
                with suppress(Exception):
                    running.cancel()
        # First, or a task that is about to be killed could write after its flow has cleaned up.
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
        self._ready.update(active)

    def _start_tasks(self) -> None:
        # The flow with the fewest tasks running goes next, and one with none starts even if all
        # slots are taken. So a large item starves no other.
        while active := self._ready.first():
            if active.running and self._in_flight >= self._capacity:
                return
            (position, task), turn = active.waiting.popleft(), self._turns.take(active.group)
            on_end = partial(self._ended.put, (active, position, turn))
            active.running[position] = self.engine.start(replace(task, priority=-turn), on_end)
            self._in_flight += 1
            self._ready.update(active)

    def _settle(self, active: _Active[_Label], position: int, turn: int) -> Ending[_Label] | None:
        ended = active.running.pop(position)
        self._in_flight -= 1
        self._turns.end(active.group, turn)
        if active.error is None:
            try:
                active.results[position] = ended.result()
            except Exception as error:
                self._abort(active, error)
        active.progress_bytes += ended.progress_bytes
        active.task_seconds += ended.seconds
        self._ready.update(active)
        return None if active.running or active.waiting else self._advance(active)

    def _abort(self, active: _Active[_Label], error: BaseException) -> None:
        active.error = error
        active.waiting.clear()
        self._ready.update(active)
        for running in active.running.values():
            running.cancel()

    def _advance(self, active: _Active[_Label]) -> Ending[_Label] | None:
        flow = active.flow
        try:
            tasks = flow.throw(active.error) if active.error else flow.send(active.results)
        except StopIteration as end:
            ending = Ending(active.label, end.value, task_seconds=active.task_seconds)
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
