"""Runs a command's job to its end, with no service."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, fields, replace
from itertools import chain
from pathlib import Path
from typing import Any

from hydrovault.archive import timeline
from hydrovault.cli import terminal
from hydrovault.cli.job_summary import JobSummary, preview
from hydrovault.cli.job_warnings import JobWarnings
from hydrovault.errors import InvalidRequestError
from hydrovault.settings import JobSettings, load_settings
from hydrovault.stores import is_local, select, user_folder, user_location
from hydrovault.workers.choosing import Tally
from hydrovault.workers.listing import list_items
from hydrovault.workers.model import Item, Job, Operation, Options
from hydrovault.workers.recording import recording
from hydrovault.workers.results import ItemResult
from hydrovault.workers.run import choose_engine, run_job

Confirm = Callable[[Job, list[Item]], None]
"""Is shown a job's items before any is touched, and raises to stop the job."""


def run_command(
    operation: str,
    source: str,
    target: str | None = None,
    *,
    copies: Sequence[str] = (),
    confirm: Confirm | None = None,
    **given: Any,
) -> None:
    """Runs a job from a command's flags, each of which is a field of `JobCommand` or `Options`."""
    own = {each.name: given.pop(each.name) for each in fields(JobCommand) if each.name in given}
    JobCommand(**own).run(Operation(operation), source, target, Options(**given), copies, confirm)


@dataclass(frozen=True)
class JobCommand:
    """Where and how a job runs: the flags that are not among its options."""

    workers: int | None
    scheduler: str | None
    anonymous: bool
    config: Path | None
    as_json: bool
    age_key: Path | None
    age_recipients: Sequence[str] = ()

    def run(
        self,
        operation: Operation,
        source: str,
        target: str | None,
        options: Options,
        copies: Sequence[str] = (),
        confirm: Confirm | None = None,
    ) -> None:
        settings = load_settings(
            JobSettings, self.config, workers=self.workers, scheduler=self.scheduler
        )
        job = self._job(settings, operation, source, target, options, copies)
        tally, days = Tally(), None
        if operation is Operation.LEVELS:
            from hydrovault.workers.levels import TreeWork  # Other jobs start sooner without it.

            days = TreeWork(job)
        items = days.items if days else list(list_items(job, tally=tally))
        if confirm:
            confirm(job, items)
        if job.writes_archives and target and target.endswith(".hva"):
            terminal.warn(f"DST is a folder, so the archives go inside {target}/")

        summary = JobSummary(job, tally, as_json=self.as_json)
        for warning in tally.warnings:  # Now, while there is time to stop.
            terminal.warn(warning)
            summary.warnings.add_own(warning, is_told=True)
        total_bytes = sum(item.size for item in items)
        with (
            _printed_at_the_end(summary.warnings),
            recording(job, lambda: sorted(summary.manifest, key=_path)) as recorder,
            terminal.progress(summary.activity, total_bytes) as on_progress,
            closing(choose_engine(job, items, settings.cluster)) as engine,
            closing(run_job(job, items, engine, on_progress)) as results,
        ):
            for result in chain(days.failures if days else (), results):
                _tell(result)
                if options.dry_run and not self.as_json:
                    preview(job, result)
                summary.add(result)
                recorder.add(result.all_records())
            for warning in (*timeline.overlap_warnings(summary.spans), *summary.review.warnings()):
                summary.warnings.add_own(warning)
            if job.writes_bag:
                summary.finish_bag()
        summary.manifest_key = recorder.manifest_key or summary.bagged.manifest_key
        if days:
            summary.bytes_out += days.finish()
        summary.say()
        if summary.has_failed:
            raise SystemExit(terminal.FAILED)

    def _job(
        self,
        settings: JobSettings,
        operation: Operation,
        source: str,
        target: str | None,
        options: Options,
        copies: Sequence[str],
    ) -> Job:
        folder = None if target is None else user_folder(target, settings)
        if target and operation is Operation.CHECK:
            # As in the compress that it checks, an SRC in a bucket is the public one of the two.
            is_public = self.anonymous and is_local(user_location(source, settings).store.url)
            named = user_location(target, settings, is_public)
            folder = replace(named, prefix=select(named).folder)  # It may be one archive.
        elif folder and is_local(folder.store.url) and os.path.isfile(folder.store.url):
            raise InvalidRequestError(
                f"{target} is a file, but DST is a folder; for several files, name their folder "
                "as SRC and choose among them with --include"
            )
        # A repair writes to its source, and so reads only its copies anonymously.
        origin = user_location(source, settings, self.anonymous and not copies)
        others = (user_location(each, settings, self.anonymous) for each in copies)
        # The key is the archives'. Originals stay as they are.
        if folder and operation.reads_sources:
            folder = folder.encrypted(self.age_key, self.age_recipients)
        else:
            origin = origin.encrypted(self.age_key, self.age_recipients)
        encrypted = tuple(each.encrypted(self.age_key) for each in others)
        return Job(operation, origin, folder, options, copies=encrypted)


@contextmanager
def _printed_at_the_end(warnings: JobWarnings) -> Iterator[None]:
    """Prints the warnings once their counts are known, also if the job is interrupted."""
    try:
        yield
    finally:
        for line in warnings.lines():
            terminal.warn(line)


def _tell(result: ItemResult) -> None:
    if result.error:
        terminal.complain(result.error)
    for line in result.damage:
        terminal.note(f"  {line}")


def _path(manifest_line: bytes) -> bytes:
    return manifest_line.partition(b"  ")[2]
