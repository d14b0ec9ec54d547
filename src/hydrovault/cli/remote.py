"""The `jobs` commands and their flags. They drive a running service over HTTP."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from hydrovault.cli.flags import (
    Codec,
    CodecOptions,
    DryRun,
    Json,
    Metadata,
    Overwrite,
    Pattern,
    Salvage,
    StreamId,
    Timezone,
    pairs,
)

if TYPE_CHECKING:
    from hydrovault.cli.remote_run import Remote

app = typer.Typer(help="Submit and follow the jobs of a running service.", no_args_is_help=True)

_LOCAL_SERVICE = "http://127.0.0.1:8000"

Url = Annotated[
    str, typer.Option("--url", envvar="HYDROVAULT_URL", metavar="URL", help="The service.")
]
Token = Annotated[
    str | None,
    typer.Option(
        "--token",
        envvar="HYDROVAULT_TOKEN",
        metavar="TOKEN",
        help="Other users of this machine can see a flag, so prefer the variable.",
    ),
]
JobId = Annotated[str, typer.Argument(metavar="ID", help="As `jobs list` shows it.")]
Wait = Annotated[bool, typer.Option("--wait", help="Wait for the job to end.")]
Timeout = Annotated[
    float | None, typer.Option(min=0, metavar="SECONDS", help="Stop waiting. The job goes on.")
]
JobStatus = Literal["accepted", "running", "successful", "failed", "dismissed"]
ItemStatus = Literal["accepted", "running", "successful", "skipped", "failed", "dismissed"]


@app.command()
def submit(
    operation: Annotated[
        Literal["compress", "decompress", "verify", "index"],
        typer.Argument(metavar="OPERATION", help="compress, decompress, verify or index."),
    ],
    source: Annotated[str, typer.Argument(metavar="SRC", help="STORE or STORE:PREFIX.")],
    target: Annotated[
        str | None, typer.Argument(metavar="DST", help="The same, for compress and decompress.")
    ] = None,
    codec: Codec = "auto",
    option: CodecOptions = None,
    stream: StreamId = None,
    timezone: Timezone = None,
    pattern: Pattern = None,
    metadata: Metadata = None,
    overwrite: Overwrite = False,
    salvage: Salvage = False,
    dry_run: DryRun = False,
    idempotency_key: Annotated[
        str | None, typer.Option(metavar="KEY", help="The same key again gives the same job.")
    ] = None,
    wait: Wait = False,
    url: Url = _LOCAL_SERVICE,
    token: Token = None,
    as_json: Json = False,
) -> None:
    """Start a job, and print its id."""
    with _connected(url, token, as_json) as remote:
        job = remote.client.submit(
            operation,
            source,
            target,
            codec=codec,
            codec_options=pairs(option, "--option"),
            stream=stream,
            timezone=timezone,
            pattern=pattern,
            metadata=pairs(metadata, "--metadata"),
            overwrite=overwrite,
            salvage=salvage,
            dry_run=dry_run,
            idempotency_key=idempotency_key,
        )
        remote.started(job, wait)


@app.command("list")
def list_jobs(
    status: Annotated[JobStatus | None, typer.Option(help="Only these.")] = None,
    limit: Annotated[int | None, typer.Option(min=1, metavar="N", help="Default: all.")] = None,
    url: Url = _LOCAL_SERVICE,
    token: Token = None,
    as_json: Json = False,
) -> None:
    """List jobs, newest first."""
    with _connected(url, token, as_json) as remote:
        remote.list_jobs(status, limit)


@app.command()
def show(job: JobId, url: Url = _LOCAL_SERVICE, token: Token = None, as_json: Json = False) -> None:
    """Show a job as it is now."""
    with _connected(url, token, as_json) as remote:
        remote.show(remote.client.job(job))


@app.command()
def wait(
    job: JobId,
    timeout: Timeout = None,
    url: Url = _LOCAL_SERVICE,
    token: Token = None,
    as_json: Json = False,
) -> None:
    """Wait for a job to end. Exits with 0 only if it was successful."""
    with _connected(url, token, as_json) as remote:
        remote.wait(job, timeout)


@app.command()
def cancel(
    job: JobId, url: Url = _LOCAL_SERVICE, token: Token = None, as_json: Json = False
) -> None:
    """Stop a job. What it has published stays."""
    with _connected(url, token, as_json) as remote:
        remote.show(remote.client.cancel(job))


@app.command()
def retry(
    job: JobId,
    wait: Wait = False,
    url: Url = _LOCAL_SERVICE,
    token: Token = None,
    as_json: Json = False,
) -> None:
    """Run a job's failed and dismissed items again."""
    with _connected(url, token, as_json) as remote:
        remote.started(remote.client.retry(job), wait)


@app.command()
def items(
    job: JobId,
    status: Annotated[ItemStatus | None, typer.Option(help="Only these.")] = None,
    url: Url = _LOCAL_SERVICE,
    token: Token = None,
    as_json: Json = False,
) -> None:
    """List each item's result, warnings and error."""
    with _connected(url, token, as_json) as remote:
        remote.list_items(job, status)


@app.command()
def manifest(job: JobId, url: Url = _LOCAL_SERVICE, token: Token = None) -> None:
    """Print the SHA-256 of each file, for `sha256sum -c`."""
    with _connected(url, token, as_json=False) as remote:
        remote.manifest(job)


@contextmanager
def _connected(url: str, token: str | None, as_json: bool) -> Iterator["Remote"]:
    from hydrovault.cli.remote_run import Remote
    from hydrovault.client import Client

    with Client(url, token) as client:
        yield Remote(client, as_json)
