"""A whole deployment as plain processes: a Dask scheduler, its workers, and API replicas."""

import subprocess
import sys
from contextlib import contextmanager

import httpx

from tests.support.commands import COMMAND
from tests.support.servers import free_port, kill_tree
from tests.support.service import Api
from tests.support.waiting import wait_for

_DASK = [sys.executable, "-m", "dask"]
_LOOPBACK = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]


class Stack:
    """Starts a process again when it has died, as an orchestrator would."""

    def __init__(self, folder, protocol="tcp", dask_flags=()):
        self.folder = folder
        self.processes = {}
        self._commands = {}
        self._dask_flags = [*_LOOPBACK, f"--protocol={protocol}", *dask_flags]
        port = free_port()
        self.scheduler = f"{protocol}://127.0.0.1:{port}"
        self.start("scheduler", [*_DASK, "scheduler", f"--port={port}", *self._dask_flags])

    def add_worker(self, name, *flags):
        scratch = f"--local-directory={self.folder}"
        own = [self.scheduler, "--nthreads=1", "--no-nanny", scratch, *flags]
        self.start(name, [*_DASK, "worker", *own, *self._dask_flags])

    def add_api(self, name, *flags):
        port = free_port()
        own = [f"--port={port}", f"--scheduler={self.scheduler}", f"--data={self.folder}", *flags]
        self.start(name, [*COMMAND, "serve", *map(str, own)])
        return Api(f"http://127.0.0.1:{port}")

    def start(self, name, command):
        self._commands[name] = command
        with open(self.folder / f"{name}.log", "ab") as log:
            self.processes[name] = subprocess.Popen(
                command, stdout=log, stderr=log, cwd=self.folder
            )

    def kill(self, name):
        kill_tree(self.processes[name])

    def revive(self):
        for name, process in list(self.processes.items()):
            if process.poll() is not None:
                self.start(name, self._commands[name])

    def ask(self, api, path):
        """The answer's JSON, or None while the service is down."""
        self.revive()
        try:
            answer = api.get(path)
        except httpx.TransportError:
            return None
        return answer.json() if answer.status_code == 200 else None

    def wait_for_slots(self, api, slots):
        wait_for(lambda: (self.ask(api, "/readyz") or {}).get("worker_slots") == slots)

    def wait_for_end(self, api, job, seconds=150):
        def ended():
            state = self.ask(api, f"/v1/jobs/{job['id']}")
            return state and state["status"] not in ("accepted", "running") and state

        return wait_for(ended, seconds)

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()


@contextmanager
def deployed(folder, **arguments):
    folder.mkdir(exist_ok=True)
    stack = Stack(folder, **arguments)
    try:
        yield stack
    finally:
        for name in stack.processes:
            stack.kill(name)
