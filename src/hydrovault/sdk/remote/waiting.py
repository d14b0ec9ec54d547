"""Follows a job to its end, through restarts of the service, with a bar on a terminal."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from hydrovault.errors import BusyError, UnavailableError, WaitTimeoutError
from hydrovault.results import Job
from hydrovault.sdk.bodies import from_body
from hydrovault.sdk.remote.connection import Connection, path_of
from hydrovault.text import format_bytes

# Long enough for an upgrade. A script without a timeout still ends if the service is gone.
_LONGEST_OUTAGE_S = 600
_FIRST_PAUSE_S = 0.02
_LONGEST_PAUSE_S = 1.0
_SHORTEST_SILENCE_S = 5

_Show = Callable[[Job | None], None]
"""Is told the job's state, or None while the service is unavailable."""


def wait_for(connection: Connection, job_id: str, timeout_s: float | None, progress: bool) -> Job:
    path, heard = path_of("job", job_id), time.monotonic()
    deadline = math.inf if timeout_s is None else heard + timeout_s
    pause_s = _FIRST_PAUSE_S
    with _bar(progress and sys.stderr.isatty()) as show:
        while True:
            silence_s = max(deadline - time.monotonic(), _SHORTEST_SILENCE_S)
            try:
                job = from_body(Job, connection.poll(path, silence_s))
            except (BusyError, UnavailableError) as error:
                if not connection.has_responded or time.monotonic() - heard > _LONGEST_OUTAGE_S:
                    raise
                state = f"out of reach ({error})"
                show(None)
            else:
                if job.has_ended:
                    return job
                heard, state = time.monotonic(), f"{job.status}, at {job.progress_percent}%"
                show(job)
            if (left_s := deadline - time.monotonic()) <= 0:
                raise WaitTimeoutError(
                    f"after {timeout_s:g} s, job {job_id} is {state}; wait again, or cancel it"
                )
            time.sleep(min(pause_s, left_s))
            pause_s = min(1.5 * pause_s, _LONGEST_PAUSE_S)


@contextmanager
def _bar(is_shown: bool) -> Iterator[_Show]:
    if not is_shown:
        yield lambda _: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.BarColumn(), bars.TaskProgressColumn(), bars.TextColumn("{task.description}"))
    console = Console(stderr=True, highlight=False)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=100)

        def show(job: Job | None) -> None:
            if job is None:
                bar.update(task, description="waiting for the service", refresh=True)
            else:
                done = job.progress_percent
                bar.update(task, completed=done, description=_summary(job), refresh=True)

        yield show


def _summary(job: Job) -> str:
    counts = job.counts
    parts = [f"{counts.successful + counts.skipped + counts.failed:,} of {counts.total:,} items"]
    if counts.failed:
        parts.append(f"{counts.failed:,} failed")
    if job.bytes_per_second:
        parts.append(f"{format_bytes(round(job.bytes_per_second))}/s")
    if job.seconds_remaining is not None:
        parts.append(f"{timedelta(seconds=round(job.seconds_remaining))} left")
    return ", ".join(parts)
