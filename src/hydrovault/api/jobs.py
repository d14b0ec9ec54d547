"""The routes under /v1/jobs."""

from typing import Annotated, Literal

from fastapi import APIRouter, Body, Header, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field

from hydrovault.api.common import (
    PAGE_ITEMS,
    Cursor,
    Limit,
    Listing,
    Name,
    TheService,
    Time,
    listing,
    optional_time,
)
from hydrovault.api.download_schema import binary
from hydrovault.api.downloads import send
from hydrovault.api.files import Source
from hydrovault.api.policies import decodes_nothing
from hydrovault.query.export import Download
from hydrovault.service.queue.jobs import ItemState, JobState
from hydrovault.service.queue.states import Counts, ItemStatus, JobStatus
from hydrovault.service.requests import JobRequest
from hydrovault.times import format_time
from hydrovault.warning_kinds import ANY_KIND, WarningKind

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

JobId = Annotated[str, Path(description="The `id` that the job was given.")]

_ONLY_THIS_STATUS = Query(description="Only those in this state.")
_ONLY_THIS_WARNING = Query(description=f"Only those with a warning of this kind, or `{ANY_KIND}`.")
_KINDS = f"The kind of each warning: {', '.join(WarningKind)}. More may be added."
_KEY = Header(min_length=1, max_length=255, description="Makes it safe to send the request again.")
_RAW, _ARCHIVE = {"store": "raw", "prefix": "2024/"}, {"store": "archive", "prefix": "2024/"}
_EXAMPLES = {
    "Archive a folder": {"operation": "compress", "source": _RAW, "target": _ARCHIVE},
    "Preview, with names in local time": {
        "operation": "compress",
        "source": _RAW,
        "target": _ARCHIVE,
        "options": {"dry_run": True, "timezone": "America/Halifax"},
    },
    "Restore": {"operation": "decompress", "source": _ARCHIVE, "target": {"store": "restored"}},
    "Correct names that were in local time": {
        "operation": "retime",
        "source": _ARCHIVE,
        "options": {"timezone": "America/Halifax"},
    },
    "Store sound levels": {"operation": "levels", "source": _ARCHIVE},
    "Look for damage and loss": {"operation": "verify", "source": _ARCHIVE},
    "Prove that originals come back": {"operation": "check", "source": _RAW, "target": _ARCHIVE},
}
_REQUEST = Body(
    openapi_examples={
        f"example{number}": {"summary": summary, "value": value}
        for number, (summary, value) in enumerate(_EXAMPLES.items(), 1)
    }
)


class Job(JobRequest):
    """A request, and how far it has come."""

    # Unlike a request, a response may gain fields, and its schema must not say otherwise.
    model_config = ConfigDict(extra="ignore")

    id: str
    status: JobStatus = Field(description="`failed` if any item failed. The rest are then done.")
    progress: int = Field(description="Percent of the bytes listed so far.")
    bytes_per_second: float | None = Field(description="Of the source, since the job started.")
    seconds_remaining: float | None = Field(description="At that rate, once all is listed.")
    counts: Counts = Field(description="Items. `total` grows while the source is listed.")
    bytes_in: int = Field(description="Read by the successful items.")
    bytes_out: int = Field(
        description="Written by the successful items. In a dry run, an estimate."
    )
    error: str | None = Field(
        description="Why the source could not be listed. Items have their own."
    )
    manifest: Name | None = Field(description="The manifest's key in the target store.")
    dropped: int = Field(
        description="Missing archives that an `index` job left out of the catalog."
    )
    left_out: int = Field(description="Files that the options left out. They were not looked at.")
    compared: str | None = Field(description="What was and was not compared for skipped items.")
    created: Time
    started: Time | None
    finished: Time | None
    warnings: list[str] = Field(description="Those of no single item. Items have their own.")
    warning_kinds: list[str] = Field(description=_KINDS)
    warning_counts: dict[str, int] = Field(
        description="For each kind, the items with such a warning, and the job's own warnings."
    )


class Item(BaseModel):
    """A job's work on one archive or, for `levels`, on one day of a stream."""

    source: Name = Field(description="The key in the job's source store, or `STREAM/DATE`.")
    target: Name | None = Field(description="The key in the job's target store.")
    status: ItemStatus = Field(description="`skipped` if the target already holds the same.")
    bytes_in: int
    bytes_out: int
    warnings: list[str]
    warning_kinds: list[str] = Field(description=_KINDS)
    error: str | None
    damage: list[str] = Field(description="Each damaged frame, with its bytes and times.")
    files: list[Source] = Field(description="Each file's format, stream and time.")


@router.post("", status_code=201)
@decodes_nothing
def submit_job(
    service: TheService,
    body: Annotated[JobRequest, _REQUEST],
    request: Request,
    response: Response,
    idempotency_key: Annotated[str | None, _KEY] = None,
) -> Job:
    """Starts a job. The same `Idempotency-Key` again gives the same job."""
    job = service.jobs.submit(body, idempotency_key)
    response.headers["Location"] = request.url_for("get_job", job_id=job.id).path
    return _job(job)


@router.get("")
@decodes_nothing
def list_jobs(
    service: TheService,
    status: Annotated[JobStatus | None, _ONLY_THIS_STATUS] = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_ITEMS,
) -> Listing[Job]:
    """Every job, newest first."""
    return listing(service.jobs.newest_first(status, cursor, limit), _job)


@router.get("/{job_id}")
@decodes_nothing
def get_job(service: TheService, job_id: JobId) -> Job:
    """A job's state, progress, counts and bytes."""
    return _job(service.jobs.get(job_id))


@router.get("/{job_id}/items")
@decodes_nothing
def list_items(
    service: TheService,
    job_id: JobId,
    status: Annotated[ItemStatus | None, _ONLY_THIS_STATUS] = None,
    warning: Annotated[WarningKind | Literal["any"] | None, _ONLY_THIS_WARNING] = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_ITEMS,
) -> Listing[Item]:
    """Each item's result, warnings and error, in the order of their keys."""
    return listing(service.jobs.items(job_id, status, cursor, limit, warning), _item)


@router.get("/{job_id}/manifest", **binary("A line for each file.", "text/plain"))
@decodes_nothing
def get_manifest(service: TheService, job_id: JobId) -> StreamingResponse:
    """The SHA-256 of each file of an ended job. Run `sha256sum -c` on it in the restore folder."""
    manifest = Download("text/plain", ".sha256", None, service.jobs.manifest(job_id))
    return send(manifest, f"{job_id}.sha256", {})


@router.delete("/{job_id}")
@decodes_nothing
def cancel_job(service: TheService, job_id: JobId) -> Job:
    """Stops the job. What it has published stays."""
    return _job(service.jobs.cancel(job_id))


@router.post("/{job_id}/retry")
@decodes_nothing
def retry_job(service: TheService, job_id: JobId) -> Job:
    """Runs the failed and dismissed items again."""
    return _job(service.jobs.retry(job_id))


def _job(job: JobState) -> Job:
    return Job(
        **dict(job.request),
        id=job.id,
        status=job.status,
        progress=job.progress,
        bytes_per_second=job.bytes_per_second,
        seconds_remaining=job.seconds_remaining,
        counts=job.counts,
        bytes_in=job.bytes_in,
        bytes_out=job.bytes_out,
        error=job.error,
        manifest=job.manifest_key,
        dropped=job.dropped,
        left_out=job.left_out,
        compared=job.request.operation.skip_basis if job.counts.skipped else None,
        created=format_time(job.created_ns),
        started=optional_time(job.started_ns),
        finished=optional_time(job.finished_ns),
        warnings=job.warnings,
        warning_kinds=job.warning_kinds,
        warning_counts=job.warning_counts,
    )


def _item(item: ItemState) -> Item:
    return Item(
        source=item.source_key,
        target=item.target_key,
        status=item.status,
        bytes_in=item.bytes_in,
        bytes_out=item.bytes_out,
        warnings=item.warnings,
        warning_kinds=item.warning_kinds,
        error=item.error,
        damage=item.damage,
        files=[Source(**file) for file in item.files],
    )
