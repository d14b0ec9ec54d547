"""The states of jobs and items, and the rules for moving between them. No I/O."""

from dataclasses import dataclass
from enum import StrEnum

from hydrovault.errors import ConflictError


class JobStatus(StrEnum):
    """The states of OGC API Processes."""

    ACCEPTED = "accepted"
    RUNNING = "running"
    SUCCESSFUL = "successful"
    FAILED = "failed"
    DISMISSED = "dismissed"


class ItemStatus(StrEnum):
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
    total: int
    successful: int
    skipped: int
    failed: int

    @property
    def remaining(self) -> int:
        return self.total - self.successful - self.skipped - self.failed


def after_work(status: JobStatus, counts: Counts, *, is_listed: bool, has_error: bool) -> JobStatus:
    """A job ends once its listing has ended, well or badly, and every item has a result."""
    if status not in ACTIVE_JOBS or counts.remaining or not (is_listed or has_error):
        return status
    return JobStatus.FAILED if counts.failed or has_error else JobStatus.SUCCESSFUL


def after_cancel(status: JobStatus) -> JobStatus:
    if status in (JobStatus.SUCCESSFUL, JobStatus.FAILED):
        raise ConflictError(f"the job has ended as {status}, so there is nothing to cancel")
    return JobStatus.DISMISSED


def after_retry(status: JobStatus) -> JobStatus:
    if status not in (JobStatus.FAILED, JobStatus.DISMISSED):
        raise ConflictError(f"the job is {status}; only a failed or dismissed job can be retried")
    return JobStatus.ACCEPTED


def percent_done(status: JobStatus, done_bytes: int, total_bytes: int) -> int:
    if status in (JobStatus.SUCCESSFUL, JobStatus.FAILED):
        return 100
    return min(99, 100 * done_bytes // max(1, total_bytes))
