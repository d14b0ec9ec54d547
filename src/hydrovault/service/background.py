"""A thread that repeats one turn of work, and outlives whatever goes wrong in it."""

import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

from hydrovault.errors import HydrovaultError

_log = logging.getLogger(__name__)

_PAUSE_SECONDS = 1


class Background(ABC):
    """A daemon thread that calls `_turn` from `start` until `stop`."""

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
        """Waits to be woken.

        Not for long: another replica may bring work without waking this one.
        """
        self._woken.wait(_PAUSE_SECONDS)

    @abstractmethod
    def _turn(self) -> None:
        """Does some work, or waits briefly for some."""

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._woken.clear()
            with self._outliving_errors():
                self._turn()

    @contextmanager
    def _outliving_errors(self) -> Iterator[None]:
        """Logs an error and pauses, so that what caused it is not tried again at once."""
        try:
            yield
        except Exception as error:
            is_expected = isinstance(error, HydrovaultError)
            _log.error("%s: %s", self._thread.name, error, exc_info=not is_expected)
            self._stopping.wait(_PAUSE_SECONDS)
