"""A thread that repeats one turn of work, and outlives whatever goes wrong in it."""

import logging
import threading
import time
from abc import ABC, abstractmethod

from hydrovault.archive.stores.base import StoreAwayError
from hydrovault.archive.stores.patience import JOB_PATIENCE_S
from hydrovault.errors import HydrovaultError

_log = logging.getLogger(__name__)

_PAUSE_SECONDS = 1


class Postponements:
    """Waits for a job's store across turns. Waiting within one would hold up every other job."""

    def __init__(self) -> None:
        self._deadlines: dict[str, float] = {}

    def postpones(self, job_id: str, error: HydrovaultError) -> bool:
        if isinstance(error, StoreAwayError):
            deadline = self._deadlines.setdefault(job_id, time.monotonic() + JOB_PATIENCE_S)
            if time.monotonic() < deadline:
                return True
        self.forget(job_id)
        return False

    def forget(self, job_id: str) -> None:
        self._deadlines.pop(job_id, None)


class Background(ABC):
    def __init__(self, name: str) -> None:
        self._stopping = threading.Event()
        self._woken = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"hydrovault-{name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self.wake()
        self._thread.join()

    def wake(self) -> None:
        """Ends a turn's wait. Any thread may call it."""
        self._woken.set()

    def _idle(self) -> None:
        """Not for long: another replica may bring work without waking this one."""
        self._woken.wait(_PAUSE_SECONDS)

    @abstractmethod
    def _turn(self) -> None:
        """Does some work, or waits briefly for some."""

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._woken.clear()
            try:
                self._turn()
            except Exception as error:
                is_expected = isinstance(error, HydrovaultError)
                _log.error("%s: %s", self._thread.name, error, exc_info=not is_expected)
                self._stopping.wait(_PAUSE_SECONDS)
