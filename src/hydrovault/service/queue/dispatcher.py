"""Leases items, runs their flows on the engine, and records the results."""

import heapq
import logging
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

from hydrovault.errors import HydrovaultError, UnavailableError
from hydrovault.service.background import Background
from hydrovault.service.db.database import DatabaseUnavailableError
from hydrovault.service.logs import log_fields
from hydrovault.service.queue.leases import MOST_RECORDED_ITEMS, Ended, Lease, Leases
from hydrovault.stores import StoreSpec
from hydrovault.text import printable
from hydrovault.workers.engine.base import Engine, EngineLost
from hydrovault.workers.engine.batching import Pace
from hydrovault.workers.engine.runner import Runner
from hydrovault.workers.flows import batch_flow
from hydrovault.workers.results import ItemResult, Outcome, cause_of

_log = logging.getLogger(__name__)

# Far inside a lease. It is also how soon progress shows and another replica's cancel is seen.
_RENEW_SECONDS = 1

# After a database outage every lease looks ended. Their holders get this long to renew them.
_GRACE_SECONDS = 5

# A turn lasts at least this long for each slot, so that a large cluster is served in bulk.
_TURN_SECONDS_PER_SLOT = 0.001
_LONGEST_TURN_SECONDS = 0.5

# A turn takes about a second, or ten while a scheduler does not respond.
_STALLED_SECONDS = 30


class StalledError(UnavailableError):
    """The dispatcher makes no progress, so jobs stand still."""


class Dispatcher(Background):
    """Keeps the engine supplied with every active job's items, fairly.

    Only its own thread touches the runner and the leases in hand. Other threads may read `slots`,
    and call `wake`, `drain`, `stop` and `check`.
    """

    def __init__(
        self,
        leases: Leases,
        stores: Mapping[str, StoreSpec],
        start_engine: Callable[[], Engine],
        on_results: Callable[[Lease, list[ItemResult]], None],
        on_idle: Callable[[], None],
    ) -> None:
        """`on_results` is given a job's results, and one of its leases.

        `on_idle` is called when a job has nothing left in hand, and so may have ended.
        """
        super().__init__("dispatcher")
        self.slots = 0
        self._leases = leases
        self._stores = stores
        self._start_engine = start_engine
        self._on_results = on_results
        self._on_idle = on_idle
        self._runner: Runner[Lease] | None = None
        self._held: set[Lease] = set()
        self._unrecorded: dict[Lease, list[ItemResult]] = {}
        self._paces: dict[str, Pace] = defaultdict(Pace)
        self._renew_at = self._reclaim_at = 0.0
        self._turned_at = time.monotonic()
        self._is_draining = False
        self._drained = threading.Event()

    def connect(self) -> Runner[Lease]:
        self._runner = self._runner or Runner(self._start_engine())
        return self._runner

    def wake(self) -> None:
        self._renew_at = 0.0
        if runner := self._runner:
            runner.wake()

    def drain(self, seconds: float) -> None:
        """Takes no more items, and gives those in hand this long to end."""
        self._is_draining = True
        self.wake()
        if self._held:
            self._drained.wait(seconds)

    def check(self) -> None:
        """Raises `StalledError` if it is stuck, or each of its turns fails."""
        if (seconds := time.monotonic() - self._turned_at) > _STALLED_SECONDS:
            raise StalledError(
                f"the dispatcher has made no progress for {seconds:.0f} s, so jobs stand still; "
                "see the service's log, and restart it"
            )

    def stop(self) -> None:
        super().stop()
        self._drop_engine(None)

    def _turn(self) -> None:
        try:
            self._record()
            if self._is_draining and not self._held:
                self._drained.set()
            if runner := self._connected():
                self._work(runner)
        except EngineLost as error:
            _log.error("%s; its items will run again", error)
            self._drop_engine(str(error))
        except DatabaseUnavailableError:
            self._reclaim_at = time.monotonic() + _GRACE_SECONDS
            raise
        self._turned_at = time.monotonic()

    def _connected(self) -> Runner[Lease] | None:
        """The runner, or None without a scheduler. That is no stall, since ranges need none."""
        with self._outliving_errors():
            return self.connect()
        return None

    def _work(self, runner: Runner[Lease]) -> None:
        self.slots = runner.engine.slots
        self._renew(runner)
        is_behind = (not self._is_draining and self._fill(runner)) or bool(self._unrecorded)
        self._step(runner, 0 if is_behind else _RENEW_SECONDS)
        least_s = min(_LONGEST_TURN_SECONDS, self.slots * _TURN_SECONDS_PER_SLOT)
        while not is_behind and (left_s := self._turned_at + least_s - time.monotonic()) > 0:
            self._step(runner, left_s)

    def _step(self, runner: Runner[Lease], timeout_s: float) -> None:
        for ending in runner.step(timeout_s):
            lease = ending.label
            self._unrecorded[lease] = _failures(lease, ending.error) or ending.results
            self._paces[lease.job_id].note(lease.size, ending.task_seconds)

    def _record(self) -> None:
        """Saves the oldest results. They wait here while the database is unavailable."""
        jobs: dict[str, list[Lease]] = defaultdict(list)
        count = 0
        for lease in self._unrecorded:
            if (count := count + len(lease.items)) > MOST_RECORDED_ITEMS:
                break
            jobs[lease.job_id].append(lease)
        for job_id, leases in jobs.items():
            saved = self._saved(
                [(lease, one) for lease in leases for one in self._unrecorded[lease]]
            )
            for lease in leases:
                del self._unrecorded[lease]
                self._held.discard(lease)
            results = [result for _, result in saved]
            for error in filter(None, (result.error for result in results)):
                _log.warning("item failed: %s", error, extra=log_fields(job_id=job_id))
            self._on_results(leases[0], results)
        if jobs and jobs.keys() - {lease.job_id for lease in self._held}:
            self._on_idle()

    def _saved(self, ended: list[Ended]) -> list[Ended]:
        """Records results, and gives them as they were recorded. One that cannot be fails alone."""
        try:
            self._leases.record(ended)
        except DatabaseUnavailableError:
            raise
        except Exception as error:
            if half := len(ended) // 2:
                return self._saved(ended[:half]) + self._saved(ended[half:])
            ((lease, result),) = ended
            name = result.item.source.key
            cause = printable(f"the result for {name} was not recorded: {cause_of(error, name)}")
            ended = [(lease, ItemResult(result.item, Outcome.FAILED, error=cause))]
            # If even that fails, the lease ends, which counts as an attempt.
            with _isolated(lease.job_id):
                self._leases.record(ended)
        return ended

    def _renew(self, runner: Runner[Lease]) -> None:
        if time.monotonic() < self._renew_at:
            return
        self._renew_at = time.monotonic() + _RENEW_SECONDS
        progress_bytes = {
            lease: lease.size if lease in self._unrecorded else runner.progress_bytes(lease)
            for lease in self._held
        }
        for lease in self._leases.renew(progress_bytes):
            self._held.remove(lease)
            if lease not in self._unrecorded:
                runner.cancel(lease)
        if time.monotonic() >= self._reclaim_at:
            self._leases.release_ended()

    def _fill(self, runner: Runner[Lease]) -> bool:
        """Leases batches for the runner's room. True if it may find more at once."""
        in_hand = Counter(lease.job_id for lease in runner.labels)
        has_suspect = any(lease.is_suspect for lease in self._held)
        jobs, may_find_more = self._leases.jobs_with_work(), False
        for job_id in self._paces.keys() - {*jobs, *in_hand}:
            del self._paces[job_id]
        while jobs and not may_find_more:
            # Results may wait for a while, but a slow database must not let them fill memory.
            overdue = max(0, len(self._unrecorded) - self.slots)
            shares = _shared_out(runner.room - overdue, jobs, in_hand)
            if not shares:
                break
            for job_id, count in shares.items():
                taken, pace = [], self._paces[job_id]
                with _isolated(job_id):
                    taken = self._leases.take(
                        job_id, count, self.slots, pace, suspects=not has_suspect
                    )
                for lease in taken:
                    has_suspect |= lease.is_suspect
                    self._begin(runner, lease)
                in_hand[job_id] += len(taken)
                may_find_more |= 0 < len(taken) < count
                if not taken:
                    jobs.remove(job_id)
        return may_find_more

    def _begin(self, runner: Runner[Lease], lease: Lease) -> None:
        try:
            lease.check_attempts()
            job = lease.request.resolve(self._stores)  # Its store may have left the settings.
            job = replace(job, share_bytes=lease.share_bytes, id=lease.job_id)
            runner.add(lease, batch_flow(job, self._leases.prepared(lease)), lease.job_id)
        except DatabaseUnavailableError:
            raise  # The lease ends, and its items run again.
        except Exception as error:
            self._unrecorded[lease] = _failures(lease, error)
        else:
            self._held.add(lease)

    def _drop_engine(self, cause: str | None) -> None:
        """Gives back all that is in hand. With a cause, that counts as an attempt."""
        if runner := self._runner:
            self._runner, self.slots = None, 0
            # Cleaning up waits on stores, so a service that goes on leaves it to the finisher.
            runner.close(cleans_up=cause is None)
        with suppress(HydrovaultError):  # Unreleased leases end by themselves.
            while self._unrecorded:
                self._record()
            self._leases.release(self._held, cause)
        self._held.clear()


def _shared_out(room: int, jobs: list[str], in_hand: Mapping[str, int]) -> Counter[str]:
    """How many more batches each job gets. The one with the least in hand is next, oldest first.

    One with nothing gets in even when all is taken, since large items could otherwise keep a small
    job waiting for hours.
    """
    queue = sorted((in_hand[job_id], age, job_id) for age, job_id in enumerate(jobs))
    shares: Counter[str] = Counter()
    while room > 0 or queue[0][0] == 0:
        held, age, job_id = queue[0]
        heapq.heapreplace(queue, (held + 1, age, job_id))
        shares[job_id] += 1
        room -= 1
    return shares


@contextmanager
def _isolated(job_id: str) -> Iterator[None]:
    """Logs an error of one job's, which must not end the turn of the others."""
    try:
        yield
    except DatabaseUnavailableError:
        raise
    except Exception:
        _log.exception("a job could not be served", extra=log_fields(job_id=job_id))


def _failures(lease: Lease, error: Exception | None) -> list[ItemResult]:
    """A failure for each of a lease's items, if there is an error."""
    if error is None:
        return []
    cause = cause_of(error, f"job {lease.job_id}")
    return [
        ItemResult(
            item,
            Outcome.FAILED,
            error=printable(f"{lease.request.source.store}:{item.source.key}: {cause}"),
            may_have_leftovers=True,
        )
        for item in lease.items
    ]
