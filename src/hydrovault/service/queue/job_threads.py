"""Work that waits on a job's stores, done in a thread for each job so that none delays another."""

import logging
import threading
import time
from abc import abstractmethod
from collections.abc import Iterable

from hydrovault.service.background import Background
from hydrovault.service.db.database import DatabaseUnavailableError
from hydrovault.service.logs import log_fields
from hydrovault.stores.base import StoreUnavailableError
from hydrovault.stores.retry import retry, retrying_as_a_job
from hydrovault.text import printable
from hydrovault.workers.engine.tasks import Cancelled
from hydrovault.workers.results import cause_of

_log = logging.getLogger(__name__)

# A thread that a silent store holds for longer is left behind. Its work can be done again.
_STOPPING_SECONDS = 5


class JobThreads(Background):
    """Starts a thread for each job that is due and has none."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._threads: dict[str, threading.Thread] = {}

    @abstractmethod
    def _due_jobs(self) -> Iterable[str]: ...

    @abstractmethod
    def _work_on(self, job_id: str) -> None:
        """Does all that is due for a job. It is called again after a transient error."""

    @abstractmethod
    def _give_up(self, job_id: str, cause: str) -> None:
        """Records why the work failed, so that the job is no longer due."""

    def stop(self) -> None:
        super().stop()
        deadline = time.monotonic() + _STOPPING_SECONDS
        for thread in self._threads.values():
            thread.join(max(0, deadline - time.monotonic()))

    def _turn(self) -> None:
        self._threads = {job: each for job, each in self._threads.items() if each.is_alive()}
        for job_id in set(self._due_jobs()) - self._threads.keys():
            name = f"{self._thread.name}-{job_id}"
            thread = threading.Thread(target=self._serve, args=(job_id,), name=name, daemon=True)
            thread.start()
            self._threads[job_id] = thread
        self._idle()

    def _check_stopping(self) -> None:
        if self._stopping.is_set():
            raise Cancelled

    def _serve(self, job_id: str) -> None:
        try:
            with self._outliving_errors():
                self._attempt(job_id)
        except Cancelled:
            return

    def _attempt(self, job_id: str) -> None:
        try:
            with retrying_as_a_job(self._check_stopping):
                retry(lambda: self._work_on(job_id), lambda e: isinstance(e, StoreUnavailableError))
        except DatabaseUnavailableError:
            raise
        except Exception as error:
            cause = printable(cause_of(error, f"job {job_id}"))
            _log.warning("%s: %s", self._thread.name, cause, extra=log_fields(job_id=job_id))
            self._give_up(job_id, cause)
