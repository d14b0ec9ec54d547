"""Leases items, runs their flows on the engine, and records the results."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

from hydrovault.archive.stores import StoreSpec
from hydrovault.errors import HydrovaultError
from hydrovault.service.background import Background
from hydrovault.service.database import DatabaseUnavailableError
from hydrovault.service.leases import Lease, Leases
from hydrovault.service.logs import facts
from hydrovault.workers.engine import Engine, EngineLost
from hydrovault.workers.flows import batch_flow
from hydrovault.workers.jobs import ItemResult, Outcome
from hydrovault.workers.runner import Runner

_log = logging.getLogger(__name__)

# Far inside a lease. It is also how soon progress shows and another replica's cancel is seen.
_RENEW_SECONDS = 1

# After the database was away every lease looks ended. Their holders get this long to renew them.
_GRACE_SECONDS = 5


class Dispatcher(Background):
    def __init__(
        self,
        leases: Leases,
        stores: Mapping[str, StoreSpec],
        start_engine: Callable[[], Engine],
        on_results: Callable[[Lease, list[ItemResult]], None],
        on_lull: Callable[[], None],
    ) -> None:
        """`on_lull` is called when a job has nothing left in hand, and so may have ended."""
        super().__init__("dispatcher")
        self.slots = 0
        self._leases = leases
        self._stores = stores
        self._start_engine = start_engine
        self._on_results = on_results
        self._on_lull = on_lull
        self._runner: Runner[Lease] | None = None
        self._held: set[Lease] = set()
        self._unrecorded: dict[Lease, list[ItemResult]] = {}
        self._renew_at = self._reclaim_at = 0.0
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

    def stop(self) -> None:
        super().stop()
        self._drop_engine()

    def _turn(self) -> None:
        try:
            self._record()
            if self._is_draining and not self._held:
                self._drained.set()
            self._work(self.connect())
        except EngineLost as error:
            _log.error("%s; its items will run again", error)
            self._drop_engine()
        except DatabaseUnavailableError:
            self._reclaim_at = time.monotonic() + _GRACE_SECONDS
            raise

    def _work(self, runner: Runner[Lease]) -> None:
        self.slots = runner.engine.slots
        self._renew(runner)
        if not self._is_draining:
            self._fill(runner)
        for ending in runner.step(timeout_s=_RENEW_SECONDS):
            self._unrecorded[ending.label] = ending.results

    def _record(self) -> None:
        """Results wait here for as long as the database is away."""
        for lease, results in list(self._unrecorded.items()):
            try:
                self._leases.record(lease, results)
            except DatabaseUnavailableError:
                raise
            except Exception:  # Tried for ever, it would hold up every job.
                _log.exception("results could not be recorded", extra=facts(job_id=lease.job_id))
                results = _failures(
                    lease, "its result could not be recorded; see the service's log"
                )
                self._leases.record(lease, results)
            del self._unrecorded[lease]
            self._held.discard(lease)
            for error in filter(None, (result.error for result in results)):
                _log.warning("item failed: %s", error, extra=facts(job_id=lease.job_id))
            self._on_results(lease, results)
            if all(other.job_id != lease.job_id for other in self._held):
                self._on_lull()

    def _renew(self, runner: Runner[Lease]) -> None:
        if time.monotonic() < self._renew_at:
            return
        self._renew_at = time.monotonic() + _RENEW_SECONDS
        progress_bytes = {lease: runner.progress_bytes(lease) for lease in self._held}
        for lease in self._leases.renew(progress_bytes):
            self._held.remove(lease)
            runner.cancel(lease)
        if time.monotonic() >= self._reclaim_at:
            self._leases.release_ended()

    def _fill(self, runner: Runner[Lease]) -> None:
        in_hand = Counter(lease.job_id for lease in runner.labels)
        jobs = self._leases.jobs_with_work()
        while jobs:
            # The job with the least in hand goes next. One with nothing gets in even when all
            # is taken, since large items could otherwise keep a small job waiting for hours.
            job_id = min(jobs, key=lambda job_id: in_hand[job_id])
            if in_hand[job_id] and not runner.room:
                return
            if lease := self._leases.take(job_id, self.slots):
                in_hand[job_id] += 1
                self._begin(runner, lease)
            else:
                jobs.remove(job_id)

    def _begin(self, runner: Runner[Lease], lease: Lease) -> None:
        try:
            job = lease.request.resolve(self._stores)
        except HydrovaultError as error:  # A store was taken out of the settings since.
            self._unrecorded[lease] = _failures(lease, str(error))
            return
        self._held.add(lease)
        runner.add(lease, batch_flow(replace(job, share_bytes=lease.share_bytes), lease.items))

    def _drop_engine(self) -> None:
        if runner := self._runner:
            self._runner, self.slots = None, 0
            runner.close()
        with suppress(HydrovaultError):  # Unreleased leases end by themselves.
            self._record()
            self._leases.release(self._held)
        self._held.clear()


def _failures(lease: Lease, error: str) -> list[ItemResult]:
    return [ItemResult(item, Outcome.FAILED, error=error) for item in lease.items]
