"""Dask as the engine: worker processes on this machine, or any scheduler's."""

import asyncio
import logging
import secrets
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, suppress
from functools import partial
from io import BytesIO
from typing import Any

import dask
from distributed import (
    Client,
    KilledWorker,
    LocalCluster,
    Security,
)
from distributed.protocol.pickle import dumps

from hydrovault.errors import HydrovaultError
from hydrovault.formats.registry import load_formats
from hydrovault.settings.jobs import ClusterSpec
from hydrovault.workers.engine.base import Engine, EngineLost, TaskHandle, usable_cores
from hydrovault.workers.engine.batching import batch_seconds
from hydrovault.workers.engine.tasks import Task
from hydrovault.workers.on_worker import (
    PROGRESS_TOPIC,
    IgnoreInterrupts,
    Order,
    VersionCheck,
    mismatch,
    release,
    run_task,
    until_idle,
)

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2

# Time for cancelled tasks to abort their uploads, before their workers are ended.
_STOPPING_SECONDS = 5

# A local cluster shares its cores with its tasks, and Dask's defaults spend 5% on watching itself.
_LIGHT_WATCH = {
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.tick.interval": "1s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.worker.profile.enabled": False,
}


class _ClusterHandle:
    """A task that a coroutine sees through, on the client's own loop.

    A result lies on its worker, and is lost with it. So the task has only ended once its result is
    here, and whoever asks for it then never waits for a worker.
    """

    outcome: Future[Any]
    progress_bytes = 0
    seconds = 0.0

    def result(self) -> Any:
        return self.outcome.result()

    def cancel(self) -> None:
        with suppress(RuntimeError):  # The loop has ended with its client.
            self.outcome.cancel()


class DaskEngine(Engine):
    """Runs tasks on a Dask cluster, which it starts or connects to."""

    def __init__(self, spec: ClusterSpec) -> None:
        load_formats()
        self._slots = 0
        self._recount_at = 0.0
        self._running: dict[str, _ClusterHandle] = {}
        self._trial = asyncio.Lock()
        with ExitStack() as resources:
            self._client = _connect(spec, resources) if spec.scheduler else _start(spec, resources)
            self._scheduler_id = self._client.scheduler_info(n_workers=0)["id"]
            self._client.register_plugin(VersionCheck())
            self._client.subscribe_topic(PROGRESS_TOPIC, self._note_progress)
            self._resources = resources.pop_all()

    @property
    def slots(self) -> int:
        # Asked again now and then, so that a cluster may grow while a job runs.
        if time.monotonic() >= self._recount_at:
            self._check_connection()
            scheduler = self._client.scheduler_info(n_workers=0)
            # The client reconnects by itself, but a restarted scheduler has lost our plugin.
            if scheduler.get("id") != self._scheduler_id:
                raise EngineLost("the Dask scheduler was restarted")
            self._slots = scheduler["total_threads"]
            self._recount_at = time.monotonic() + _RECOUNT_SECONDS
        return self._slots

    def start(self, task: Task, on_end: Callable[[], None]) -> TaskHandle:
        self._check_connection()
        # A batch keeps its slot to its end. Only what cannot be cut so short steps aside.
        seconds, running = batch_seconds(self._slots), _ClusterHandle()
        order = Order(task, report_seconds=seconds / 2, slot_seconds=seconds * 1.5)
        loop = self._client.loop.asyncio_loop  # type: ignore[union-attr]
        running.outcome = asyncio.run_coroutine_threadsafe(self._run(order, running), loop)
        running.outcome.add_done_callback(lambda _: on_end())
        return running

    def close(self) -> None:
        with suppress(OSError):
            self._resources.close()

    async def _run(self, order: Order, running: _ClusterHandle) -> Any:
        with suppress(KilledWorker):
            return await self._attempt(order, running)
        # Dask blames every task that a worker held when it died unannounced, though the machine or
        # another task may be the cause. Suspects run again one at a time, which clears those.
        async with self._trial:
            with suppress(KilledWorker):
                return await self._attempt(order, running)
        raise HydrovaultError(
            "its worker died several times over; check the workers' memory and try again"
        )

    async def _attempt(self, order: Order, running: _ClusterHandle) -> Any:
        self._check_connection()
        # The arguments hold the stores' credentials, so the name and the repr show none of them.
        # Pickled here, they are opened by no scheduler, and by no worker of another release.
        key = f"{order.task.function.__name__}-{secrets.token_hex(8)}"
        future = self._client.submit(
            run_task, BytesIO(dumps(order)), release(), key=key, priority=order.task.priority
        )
        self._running[key] = running
        try:
            report = await future
            running.progress_bytes, running.seconds = report.progress_bytes, report.seconds
            return report.result
        except (CancelledError, OSError) as error:
            if future.status == "error":  # The task raised it.
                raise
            raise EngineLost(f"the Dask scheduler is gone ({type(error).__name__})") from None
        finally:
            del self._running[key]
            future.release()  # This stops a task that has not ended.

    def _note_progress(self, event: tuple[float, tuple[str, int]]) -> None:
        _, (key, done_bytes) = event
        if running := self._running.get(key):  # Or it is another client's.
            running.progress_bytes = max(running.progress_bytes, done_bytes)

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise EngineLost("the Dask scheduler is gone")


def _start(spec: ClusterSpec, resources: ExitStack) -> Client:
    folder = resources.enter_context(tempfile.TemporaryDirectory(prefix="hydrovault-"))
    resources.enter_context(dask.config.set({"temporary-directory": folder, **_LIGHT_WATCH}))
    # Whoever reaches a scheduler can run code, and Dask's defaults listen everywhere.
    cluster = LocalCluster(
        n_workers=spec.workers or usable_cores(),
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        scheduler_sync_interval=60,
        silence_logs=logging.ERROR,
    )
    resources.enter_context(cluster)
    client: Client = resources.enter_context(Client(cluster, set_as_default=False))
    client.register_plugin(IgnoreInterrupts())
    resources.callback(_let_tasks_stop, client)
    return client


def _let_tasks_stop(client: Client) -> None:
    everywhere = partial(client.run, until_idle, on_error="ignore")
    # A signal to the whole process group may have ended the workers, which is no error to log.
    scheduler_log = logging.getLogger("distributed.scheduler")
    scheduler_log.disabled = True
    try:
        with suppress(OSError):  # A timeout is one, too.
            client.sync(everywhere, callback_timeout=_STOPPING_SECONDS)
    finally:
        scheduler_log.disabled = False


def _connect(spec: ClusterSpec, resources: ExitStack) -> Client:
    security = None
    if tls := spec.tls:
        security = Security(
            tls_ca_file=tls.ca,
            tls_client_cert=tls.cert,
            tls_client_key=tls.key,
            require_encryption=True,
        )
    try:
        client = Client(
            spec.scheduler, security=security, timeout=_CONNECT_SECONDS, set_as_default=False
        )
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise HydrovaultError(
            f"the Dask scheduler at {spec.scheduler} cannot be reached ({error}); "
            "check its address, and the tls settings"
        ) from None
    resources.callback(client.close, timeout=2)
    # Checked first, or a stray client of another release would send every worker away.
    if (theirs := client.run_on_scheduler(release)) != release():
        raise HydrovaultError(mismatch(f"the scheduler at {spec.scheduler}", theirs, release()))
    return client
