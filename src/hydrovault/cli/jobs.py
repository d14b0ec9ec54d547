"""The `jobs` commands and their flags. They drive a running service over HTTP."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from hydrovault.cli import flags
from hydrovault.cli.preservation import ask
from hydrovault.text import printable
from hydrovault.warning_kinds import ANY_KIND, WarningKind

if TYPE_CHECKING:
    from hydrovault.cli.jobs_client import Remote

_OPERATIONS = (
    "compress",
    "decompress",
    "verify",
    "index",
    "check",
    "repair",
    "rm",
    "retime",
    "link",
    "levels",
)
_STATUSES = ("accepted", "running", "successful", "failed", "dismissed")

_service = flags.together(
    click.option(
        "--url",
        default="http://127.0.0.1:8000",
        show_default=True,
        envvar="HYDROVAULT_URL",
        show_envvar=True,
        metavar="URL",
        help="The service.",
    ),
    click.option(
        "--token",
        envvar="HYDROVAULT_TOKEN",
        show_envvar=True,
        metavar="TOKEN",
        help="Other users of this machine can see a flag, so prefer the variable.",
    ),
)
_job = click.argument("job", metavar="ID")
_wait = click.option("--wait", is_flag=True, help="Wait for the job to end.")


@click.group()
def jobs() -> None:
    """Submit and follow the jobs of a running service."""


@jobs.command()
@click.argument("operation", type=click.Choice(_OPERATIONS), metavar="OPERATION")
@click.argument("source", metavar="SRC")
@click.argument("target", metavar="[DST]", required=False)
@flags.compression
@flags.patterns
@flags.min_age
@flags.times
@flags.level_channels
@flags.overwrite
@flags.salvage
@flags.bag
@flags.copies
@flags.removal
@click.option("--idempotency-key", metavar="KEY", help="The same key again gives the same job.")
@_wait
@_service
@flags.as_json
def submit(
    wait: bool, yes: bool, url: str, token: str | None, as_json: bool, **request: Any
) -> None:
    """Start a job, and print its id.

    OPERATION is compress, link, decompress or check, or without DST, verify, index, repair,
    rm, retime or levels. SRC, DST and COPY are STORE or STORE:PREFIX.
    """
    if request["operation"] == "rm" and not yes:
        what = "Accept the loss of all that is missing" if request["missing_only"] else "Delete all"
        ask(f"{what} at {printable(request['source'])}?")
    with _connected(url, token, as_json) as remote:
        remote.started(remote.client.submit(**request), wait)


@jobs.command("list")
@click.option("--status", type=click.Choice(_STATUSES), help="Only these.")
@click.option("--limit", type=click.IntRange(min=1), metavar="N", help="Default: all.")
@_service
@flags.as_json
def list_jobs(status: str | None, limit: int | None, **service: Any) -> None:
    """List jobs, newest first."""
    with _connected(**service) as remote:
        remote.list_jobs(status, limit)


@jobs.command()
@_job
@_service
@flags.as_json
def show(job: str, **service: Any) -> None:
    """Show a job as it is now."""
    with _connected(**service) as remote:
        remote.show(remote.client.job(job))


@jobs.command()
@_job
@click.option(
    "--timeout",
    type=click.FloatRange(min=0),
    metavar="SECONDS",
    help="Stop waiting. The job goes on.",
)
@_service
@flags.as_json
def wait(job: str, timeout: float | None, **service: Any) -> None:
    """Wait for a job to end. Exits with 0 only if it was successful."""
    with _connected(**service) as remote:
        remote.wait(job, timeout)


@jobs.command()
@_job
@_service
@flags.as_json
def cancel(job: str, **service: Any) -> None:
    """Stop a job. What it has published stays."""
    with _connected(**service) as remote:
        remote.show(remote.client.cancel(job))


@jobs.command()
@_job
@_wait
@_service
@flags.as_json
def retry(job: str, wait: bool, **service: Any) -> None:
    """Run a job's failed and dismissed items again."""
    with _connected(**service) as remote:
        remote.started(remote.client.retry(job), wait)


@jobs.command()
@_job
@click.option("--status", type=click.Choice([*_STATUSES, "skipped"]), help="Only these.")
@click.option(
    "--warning",
    type=click.Choice([*map(str, WarningKind), ANY_KIND]),
    help="Only those with a warning of this kind.",
)
@_service
@flags.as_json
def items(job: str, status: str | None, warning: str | None, **service: Any) -> None:
    """List each item's result, warnings and error."""
    with _connected(**service) as remote:
        remote.list_items(job, status, warning)


@jobs.command()
@_job
@_service
def manifest(job: str, **service: Any) -> None:
    """Print the SHA-256 of each file, for `sha256sum -c`."""
    with _connected(**service) as remote:
        remote.manifest(job)


@contextmanager
def _connected(url: str, token: str | None, as_json: bool = False) -> Iterator["Remote"]:
    from hydrovault.cli.jobs_client import Remote
    from hydrovault.sdk.remote import Client

    with Client(url, token) as client:
        yield Remote(client, as_json)
