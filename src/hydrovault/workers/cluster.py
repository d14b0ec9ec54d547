"""Dask as the engine: worker processes on this machine, or any scheduler's."""

import logging
import secrets
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

import dask
from distributed import Client, Future, KilledWorker, LocalCluster, get_worker
from distributed.worker import thread_state  # type: ignore[attr-defined]

from hydrovault.errors import HydrovaultError
from hydrovault.workers.engine import Engine, EngineLost, Running
from hydrovault.workers.tasks import Task

_CONNECT_SECONDS = 15
_RECOUNT_SECONDS = 5


def _run(task: Task) -> Any:
    states, key = get_worker().state.tasks, thread_state.key
    return task.run(lambda: key not in states or states[key].state == "cancelled")


@dataclass(frozen=True)
class _RunningOnCluster:
    future: Future[Any]

    def result(self) -> Any:
        try:
            return self.future.result()
        except KilledWorker:
            raise HydrovaultError(
                "its worker died several times over; check the workers' memory and try again"
            ) from None
        except (CancelledError, OSError) as error:
            raise EngineLost(f"the Dask scheduler is gone ({error})") from None

    def cancel(self) -> None:
        self.future.cancel()


class DaskEngine(Engine):
    def __init__(self, client: Client, resources: ExitStack) -> None:
        self._client = client
        self._resources = resources
        self._slots = 1
        self._recount_at = 0.0

    @classmethod
    def local(cls, workers: int) -> "DaskEngine":
        with ExitStack() as resources:
            folder = resources.enter_context(tempfile.TemporaryDirectory(prefix="hydrovault-"))
            settings = {"temporary-directory": folder, "distributed.worker.profile.enabled": False}
            resources.enter_context(dask.config.set(settings))
            # Whoever reaches a scheduler can run code, and Dask's defaults listen everywhere.
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                protocol="tcp://",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.ERROR,
                preload=["hydrovault.workers.flows"],
            )
            resources.enter_context(cluster)
            client = resources.enter_context(Client(cluster, set_as_default=False))
            return cls(client, resources.pop_all())

    @classmethod
    def remote(cls, address: str) -> "DaskEngine":
        resources = ExitStack()
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise HydrovaultError(
                f"the Dask scheduler at {address} cannot be reached ({error}); check the address"
            ) from None
        return cls(resources.enter_context(client), resources)

    @property
    def slots(self) -> int:
        # Asked again now and then, so that a cluster may grow while a job runs.
        if time.monotonic() >= self._recount_at and self._client.status == "running":
            with suppress(OSError):
                self._slots = max(1, sum(self._client.nthreads().values()))
            self._recount_at = time.monotonic() + _RECOUNT_SECONDS
        return self._slots

    def start(self, task: Task, on_end: Callable[[], None]) -> Running:
        if self._client.status != "running":
            raise EngineLost("the Dask scheduler is gone")
        key = f"{task.function.__name__}-{secrets.token_hex(8)}"
        future = self._client.submit(_run, task, key=key)
        future.add_done_callback(lambda _: on_end())
        return _RunningOnCluster(future)

    def close(self) -> None:
        self._resources.close()


def start_cluster(workers: int, scheduler: str | None) -> DaskEngine:
    return DaskEngine.remote(scheduler) if scheduler else DaskEngine.local(workers)
