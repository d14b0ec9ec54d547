"""Runs `compress`, `decompress` and `verify`, and sums them up."""

import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import typer

from hydrovault.archive import timeline
from hydrovault.archive.stores import user_folder, user_location
from hydrovault.cli import console
from hydrovault.service.settings import load_settings
from hydrovault.text import counted, format_bytes
from hydrovault.workers.direct import choose_engine, run_job
from hydrovault.workers.jobs import ItemResult, Job, Operation, Options, Outcome
from hydrovault.workers.listing import list_items

_VERBS = {
    Operation.COMPRESS: ("Compressing", "compressed"),
    Operation.DECOMPRESS: ("Restoring", "restored"),
    Operation.VERIFY: ("Verifying", "verified"),
}


@dataclass(frozen=True)
class JobCommand:
    workers: int | None
    scheduler: str | None
    config: Path | None
    as_json: bool

    def run(self, operation: Operation, source: str, target: str | None, options: Options) -> None:
        settings = load_settings(self.config, workers=self.workers, scheduler=self.scheduler)
        role = settings.instance_role
        folder = None if target is None else user_folder(target, role)
        job = Job(operation, user_location(source, role), folder, options)
        items = list(list_items(job))

        summary = _Summary(job, keeps_items=self.as_json)
        total_bytes = sum(item.source.size for item in items)
        with (
            console.progress(_VERBS[operation][0], total_bytes) as on_progress,
            closing(choose_engine(items, settings.workers, settings.scheduler)) as engine,
            closing(run_job(job, items, engine, on_progress)) as results,
        ):
            for result in results:
                _tell(job, result)
                summary.add(result)
        overlaps = list(timeline.overlap_warnings(summary.spans))
        for warning in overlaps:
            console.warn(warning)
        if self.as_json:
            console.say_json(summary.as_json() | {"warnings": overlaps})
        else:
            console.say(summary.as_line())
        if summary.outcomes[Outcome.FAILED]:
            raise typer.Exit(console.FAILED)


def _tell(job: Job, result: ItemResult) -> None:
    for warning in result.warnings:
        console.warn(f"{job.source.store.describe(result.item.source.key)}: {warning}")
    if result.error:
        console.complain(result.error)
    for line in result.damage:
        console.note(f"  {line}")


@dataclass
class _Summary:
    job: Job
    keeps_items: bool
    started: float = field(default_factory=time.monotonic)
    outcomes: Counter[Outcome] = field(default_factory=Counter)
    bytes_in: int = 0
    bytes_out: int = 0
    spans: list[timeline.Span] = field(default_factory=list)
    results: list[ItemResult] = field(default_factory=list)

    def add(self, result: ItemResult) -> None:
        self.outcomes[result.outcome] += 1
        if result.outcome is Outcome.SUCCESSFUL:
            self.bytes_in += result.bytes_in
            self.bytes_out += result.bytes_out
        if result.archive:
            self.spans += timeline.spans_of(result.archive.ref, result.archive.description)
        if self.keeps_items:
            self.results.append(result)

    def as_line(self) -> str:
        seconds, operation = time.monotonic() - self.started, self.job.operation
        noun = "archive" if operation is Operation.VERIFY else "file"
        line = f"{counted(self.outcomes[Outcome.SUCCESSFUL], noun)} {_VERBS[operation][1]}"
        if self.outcomes[Outcome.SUCCESSFUL]:
            line += f", {format_bytes(self.bytes_in)} to {format_bytes(self.bytes_out)}"
            if operation is Operation.COMPRESS and self.bytes_in > self.bytes_out:
                line += f" ({1 - self.bytes_out / self.bytes_in:.1%} saved)"
            line += f", in {seconds:.1f} s"
        if skipped := self.outcomes[Outcome.SKIPPED]:
            line += f"; {skipped:,} skipped as already done"
        if failed := self.outcomes[Outcome.FAILED]:
            line += f"; {failed:,} failed"
        return f"{line}."

    def as_json(self) -> dict[str, object]:
        counts = {outcome.value: self.outcomes[outcome] for outcome in Outcome}
        return {
            "operation": self.job.operation,
            "status": Outcome.FAILED if self.outcomes[Outcome.FAILED] else Outcome.SUCCESSFUL,
            "counts": {"total": self.outcomes.total(), **counts},
            "bytes_in": self.bytes_in,
            "bytes_out": self.bytes_out,
            "seconds": round(time.monotonic() - self.started, 3),
            "items": [
                self._item(result)
                for result in sorted(self.results, key=lambda result: result.item.source.key)
            ],
        }

    def _item(self, result: ItemResult) -> dict[str, object]:
        return {
            "source": self.job.source.store.locate(result.item.source.key),
            "target": result.target_key and self.job.destination.store.locate(result.target_key),
            "status": result.outcome,
            "bytes_in": result.bytes_in,
            "bytes_out": result.bytes_out,
            "warnings": result.warnings,
            "error": result.error,
            "damage": result.damage,
        }
