"""The states of jobs and items, and every change of a job's. No I/O: callers lock and save.

job:   accepted -> running -> successful | failed
       accepted, running -> dismissed            by a cancel
       failed, dismissed -> accepted             by a retry

item:  accepted -> running -> successful | skipped | failed
       running -> accepted                       when its lease is lost or given back
       accepted, running -> dismissed            with its job
       failed, dismissed -> accepted             with its job
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Protocol

from hydrovault.errors import ConflictError
from hydrovault.text import printable
from hydrovault.warning_kinds import kind_of, kinds_of

MAX_ATTEMPTS = 6
"""An item that is cut short this often fails, since it may be what brings the others down."""

SHARED_ATTEMPTS = 3
"""After these an item is a suspect. Suspects run one at a time, which clears the innocent."""

MAX_JOB_WARNINGS = 100


class JobStatus(StrEnum):
    """The states of OGC API Processes."""

    ACCEPTED = "accepted"
    RUNNING = "running"
    SUCCESSFUL = "successful"
    FAILED = "failed"
    DISMISSED = "dismissed"


class ItemStatus(StrEnum):
    """How far an item of a job has come."""

    ACCEPTED = "accepted"
    RUNNING = "running"
    SUCCESSFUL = "successful"
    SKIPPED = "skipped"
    FAILED = "failed"
    DISMISSED = "dismissed"


ACTIVE_JOBS = (JobStatus.ACCEPTED, JobStatus.RUNNING)
OPEN_ITEMS = (ItemStatus.ACCEPTED, ItemStatus.RUNNING)
RETRIED_ITEMS = (ItemStatus.FAILED, ItemStatus.DISMISSED)


@dataclass(frozen=True)
class Counts:
    """How many of a job's items there are, and how those have ended."""

    total: int
    successful: int
    skipped: int
    failed: int


class JobRecord(Protocol):
    """What is kept of a job's progress. The numbers are sums over its items."""

    status: str
    error: str | None
    started_ns: int | None
    finished_ns: int | None
    is_listed: bool
    total: int
    successful: int
    skipped: int
    failed: int
    total_bytes: int
    settled_bytes: int
    settled_at_start_bytes: int
    bytes_in: int
    bytes_out: int
    warned_items: dict[str, Any]
    warnings: list[Any]


def add_items(job: JobRecord, count: int, size: int, *, are_last: bool) -> None:
    job.total += count
    job.total_bytes += size
    job.is_listed = are_last


def start(job: JobRecord, now_ns: int) -> None:
    """Notes that an item has been leased."""
    job.status, job.started_ns = JobStatus.RUNNING, job.started_ns or now_ns


def end_item(job: JobRecord, status: ItemStatus, size: int, bytes_in: int, bytes_out: int) -> None:
    job.settled_bytes += size
    if status is ItemStatus.FAILED:
        job.failed += 1
    elif status is ItemStatus.SKIPPED:
        job.skipped += 1
    else:
        job.successful += 1
        job.bytes_in += bytes_in
        job.bytes_out += bytes_out


def warn_of_item(job: JobRecord, warnings: Sequence[str], earlier_kinds: str) -> str:
    """Counts an item's warnings in place of its last run's. Returns their kinds, to be kept."""
    kinds = kinds_of(warnings)
    if kinds or earlier_kinds:
        counts = Counter(job.warned_items) + Counter(set(kinds))
        job.warned_items = dict(counts - Counter(set(earlier_kinds.split())))
    return f" {' '.join(kinds)} " if kinds else ""


def note_warnings(job: JobRecord, warnings: Iterable[str]) -> None:
    """Notes warnings that belong to no single item, each once."""
    noted = {text: kind for kind, text in job.warnings}
    noted |= {printable(warning): kind_of(warning).value for warning in warnings}
    job.warnings = [[kind, text] for text, kind in noted.items()][:MAX_JOB_WARNINGS]


def note_error(job: JobRecord, error: str) -> None:
    """Notes a failure that is no item's. The listing stops, and listed items still run."""
    job.error = job.error or error


def can_finish(job: JobRecord) -> bool:
    """Whether an active job's listing has ended, well or badly, and every item has a result."""
    is_worked_off = job.total == job.successful + job.skipped + job.failed
    return job.status in ACTIVE_JOBS and is_worked_off and (job.is_listed or bool(job.error))


def finish(job: JobRecord, now_ns: int) -> None:
    job.status = JobStatus.FAILED if job.failed or job.error else JobStatus.SUCCESSFUL
    job.finished_ns = now_ns


def cancel(job: JobRecord, now_ns: int) -> None:
    if job.status in (JobStatus.SUCCESSFUL, JobStatus.FAILED):
        raise ConflictError(f"the job has ended as {job.status}, so there is nothing to cancel")
    job.status, job.finished_ns = JobStatus.DISMISSED, job.finished_ns or now_ns


def retry(job: JobRecord, failed_bytes: int) -> None:
    """Reopens a job, whose failed items have that size together."""
    if job.status not in (JobStatus.FAILED, JobStatus.DISMISSED):
        raise ConflictError(
            f"the job is {job.status}; only a failed or dismissed job can be retried"
        )
    job.status, job.failed = JobStatus.ACCEPTED, 0
    job.settled_at_start_bytes = job.settled_bytes = job.settled_bytes - failed_bytes
    job.error = job.started_ns = job.finished_ns = None
    job.warnings = []


def percent_done(status: JobStatus, done_bytes: int, total_bytes: int) -> int:
    if status in (JobStatus.SUCCESSFUL, JobStatus.FAILED):
        return 100
    return min(99, 100 * done_bytes // max(1, total_bytes))
