"""Runs `compress`, `decompress` and `verify`, and sums them up."""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

from hydrovault.archive import timeline
from hydrovault.archive.manifest import manifest_lines
from hydrovault.cli import terminal
from hydrovault.cli.job_warnings import JobWarnings
from hydrovault.errors import InvalidRequestError
from hydrovault.settings import JobSettings, load_settings
from hydrovault.stores import is_local, select, user_folder, user_location
from hydrovault.stores.keys import folder_of
from hydrovault.text import counted, format_bytes
from hydrovault.warning_kinds import WarningKind, counts_in_words, kinds_of
from hydrovault.workers import bag
from hydrovault.workers.choosing import Tally
from hydrovault.workers.listing import list_items
from hydrovault.workers.model import Item, Job, Operation, Options
from hydrovault.workers.recording import recording
from hydrovault.workers.results import ItemResult, Outcome
from hydrovault.workers.review import REVIEWED_OPERATIONS, JobReview
from hydrovault.workers.run import choose_engine, run_job

_VERBS = {
    Operation.COMPRESS: ("Compressing", "compressed"),
    Operation.LINK: ("Linking", "linked"),
    Operation.DECOMPRESS: ("Restoring", "restored"),
    Operation.VERIFY: ("Verifying", "verified"),
    Operation.CHECK: ("Checking", "would come back exactly"),
    Operation.REPAIR: ("Repairing", "repaired"),
    Operation.RM: ("Removing", "removed"),
    Operation.RETIME: ("Retiming", "corrected"),
    Operation.LEVELS: ("Computing levels", "computed"),
}

_SKIPPED = {Operation.LEVELS: "current", Operation.REPAIR: "intact", Operation.RETIME: "unchanged"}

_ALREADY = {Operation.RETIME: "unchanged", Operation.DECOMPRESS: "already restored"}

_SIZES = {
    Operation.LINK: "{bytes_in} with {bytes_out} of links",
    Operation.VERIFY: "{bytes_out} stored in {bytes_in}",
    Operation.CHECK: "{bytes_in} from {bytes_out}",
    Operation.REPAIR: "{bytes_out} written",
    Operation.RM: "{bytes_in} freed",
    Operation.LEVELS: "{bytes_out} of levels from {bytes_in} of samples",
}


@dataclass(frozen=True)
class JobCommand:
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
        confirm: Callable[[Job, list[Item]], None] = lambda job, items: None,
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
        confirm(job, items)
        if job.writes_archives and target and target.endswith(".hva"):
            terminal.warn(f"DST is a folder, so the archives go inside {target}/")

        summary = _Summary(job, tally, keeps_items=self.as_json)
        for warning in tally.warnings:  # Now, while there is time to stop.
            terminal.warn(warning)
            summary.warnings.add_own(warning, is_told=True)
        total_bytes = sum(item.size for item in items)
        with (
            _printed_at_the_end(summary.warnings),
            recording(job, lambda: sorted(summary.manifest, key=_path)) as recorder,
            terminal.progress(_VERBS[operation][0], total_bytes) as on_progress,
            closing(choose_engine(job, items, settings.cluster)) as engine,
            closing(run_job(job, items, engine, on_progress)) as results,
        ):
            for result in chain(days.failures if days else (), results):
                _tell(result)
                if options.dry_run and not self.as_json:
                    _preview(job, result)
                summary.add(result)
                recorder.add(result.all_records())
            for warning in (*timeline.overlap_warnings(summary.spans), *summary.review.warnings()):
                summary.warnings.add_own(warning)
            if job.writes_bag:
                summary.finish_bag()
        summary.manifest_key = recorder.manifest_key or summary.bagged.manifest_key
        if days:
            summary.bytes_out += days.finish()
        if self.as_json:
            terminal.say_json(summary.as_json())
        else:
            for line in summary.as_lines():
                terminal.say(line)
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
            named = user_location(target, settings)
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


def _warnings_of(job: Job, result: ItemResult) -> list[str]:
    made = result.archives if job.writes_archives else ()
    return [
        *result.warnings,
        *(
            WarningKind.LOSSY.of(f"{each.ref} is lossy ({lossy}), and is left out of the manifest")
            for each in made
            if (lossy := each.description.lossy)
        ),
    ]


def _tell(result: ItemResult) -> None:
    if result.error:
        terminal.complain(result.error)
    for line in result.damage:
        terminal.note(f"  {line}")


def _preview(job: Job, result: ItemResult) -> None:
    folder = folder_of(result.item.relative_key)
    for file in result.files():
        facts = [file["format"], format_bytes(file["size"])]
        if file["stream"] and job.operation is not Operation.DECOMPRESS:  # It read no correction.
            facts += [
                f"stream {', '.join(file['streams'])}",
                f"starts {file['start']} (from the {file['time_origin']})",
            ]
        if file["lossy"]:
            facts.append(f"lossy ({file['lossy']})")
        if result.outcome is Outcome.SKIPPED:
            done = "already linked" if file["linked"] else "already archived"
            facts.append(_ALREADY.get(job.operation, done))
        elif job.operation is Operation.COMPRESS and result.bytes_out < result.bytes_in:
            facts.append(f"saves about {1 - result.bytes_out / result.bytes_in:.0%}")
        terminal.say(f"{folder}{file['name']}: {', '.join(facts)}")


def _path(manifest_line: bytes) -> bytes:
    return manifest_line.partition(b"  ")[2]


@dataclass
class _Summary:
    job: Job
    tally: Tally
    keeps_items: bool
    started: float = field(default_factory=time.monotonic)
    outcomes: Counter[Outcome] = field(default_factory=Counter)
    files: Counter[Outcome] = field(default_factory=Counter)
    bytes_in: int = 0
    bytes_out: int = 0
    linked: int = 0
    spans: list[timeline.Span] = field(default_factory=list)
    results: list[ItemResult] = field(default_factory=list)
    manifest: list[bytes] = field(default_factory=list)
    manifest_key: str | None = None
    warnings: JobWarnings = field(default_factory=JobWarnings)
    review: JobReview = field(default_factory=JobReview)
    payload: list[bag.PayloadFile] = field(default_factory=list)
    bagged: bag.Ending = field(default_factory=bag.Ending)

    @property
    def has_failed(self) -> bool:
        return bool(self.outcomes[Outcome.FAILED] or self.bagged.error)

    def finish_bag(self) -> None:
        self.bagged = bag.finish(self.job, self.payload, has_failures=self.has_failed)
        for warning in self.bagged.warnings:
            self.warnings.add_own(warning)
        if self.bagged.error:
            terminal.complain(self.bagged.error)

    def add(self, result: ItemResult) -> None:
        self.outcomes[result.outcome] += 1
        if warnings := _warnings_of(self.job, result):
            self.warnings.add_item(self.job.source.store.describe(result.item.source.key), warnings)
        if result.outcome is Outcome.SUCCESSFUL:
            self.bytes_in += result.bytes_in
            self.bytes_out += result.bytes_out
        if self.job.operation is Operation.RETIME:
            self.spans += (s for each in result.archives for s in each.spans(self.job.source.base))
        if self.job.operation.makes_archives:
            self.spans += (span for archive in result.archives for span in archive.spans())
        if self.job.operation is Operation.COMPRESS:
            self.manifest += manifest_lines(result.item.relative_key, result.for_manifest())
        if self.job.writes_bag:
            self.payload += bag.payload_of(result.item.relative_key, result.files())
        if self.job.operation in REVIEWED_OPERATIONS:
            self.review.add(result.files())
        members = len(result.members())
        self.files[result.outcome] += 1 if result.outcome is Outcome.FAILED else members or 1
        self.linked += sum(
            len(each.description.members) for each in result.archives if each.description.link
        )
        if self.keeps_items:
            self.results.append(result)

    def as_lines(self) -> Iterator[str]:
        operation, is_dry = self.job.operation, self.job.options.dry_run
        verb = ("would be " if is_dry else "") + _VERBS[operation][1]
        noun = "day" if operation is Operation.LEVELS else "file"
        line = f"{counted(self.files[Outcome.SUCCESSFUL], noun)} {verb}"
        if self.files[Outcome.SUCCESSFUL] and operation is not Operation.RETIME:
            about = "about " if is_dry and operation is not Operation.DECOMPRESS else ""
            line += ", " + _SIZES.get(operation, "{bytes_in} to {bytes_out}").format(
                bytes_in=format_bytes(self.bytes_in), bytes_out=about + format_bytes(self.bytes_out)
            )
            if operation is Operation.COMPRESS and self.bytes_in > self.bytes_out:
                line += f" ({1 - self.bytes_out / self.bytes_in:.1%} saved)"
            line += "" if is_dry else f", in {time.monotonic() - self.started:.1f} s"
        if skipped := self.files[Outcome.SKIPPED]:
            why = _SKIPPED.get(operation, "skipped as already done")
            line += f"; {skipped:,} {why}"
        if failed := self.files[Outcome.FAILED]:
            line += f"; {failed:,} failed"
        if unchosen := self.tally.left_out - self.tally.too_young:
            line += f"; {unchosen:,} left out"
        if young := self.tally.too_young:
            line += f"; {young:,} left for later as too young"
        yield f"{line}."
        yield from self._notes(skipped, unchosen)

    def _notes(self, skipped: int, unchosen: int) -> Iterator[str]:
        operation, is_dry = self.job.operation, self.job.options.dry_run
        if unchosen and operation is Operation.CHECK:
            yield "What was left out was not checked, and may have no archive. Keep it."
        if skipped and operation.skip_basis and not is_dry:
            yield operation.skip_basis
        if self.linked and operation in (Operation.LINK, Operation.VERIFY):
            yield f"Links hold no data: keep {counted(self.linked, 'original')} in place."
        if self.warnings.counts:
            yield f"Warnings: {counts_in_words(self.warnings.counts)}."
        if is_dry:
            yield "Nothing was written."
        if self.bagged.manifest_key:
            yield f"The bag {self.job.destination} is complete."
        elif self.manifest_key:
            yield f"Manifest: {self.job.destination.store.locate(self.manifest_key)}"

    def as_json(self) -> dict[str, object]:
        counts = {outcome.value: self.outcomes[outcome] for outcome in Outcome}
        return {
            "operation": self.job.operation,
            "status": Outcome.FAILED if self.has_failed else Outcome.SUCCESSFUL,
            "counts": {"total": self.outcomes.total(), **counts},
            "left_out": self.tally.left_out,
            "bytes_in": self.bytes_in,
            "bytes_out": self.bytes_out,
            "dry_run": self.job.options.dry_run,
            "manifest": self.manifest_key and self.job.destination.store.locate(self.manifest_key),
            "seconds": round(time.monotonic() - self.started, 3),
            "warnings": self.warnings.own,
            "warning_kinds": kinds_of(self.warnings.own),
            "warning_counts": dict(self.warnings.counts),
            "items": [
                self._item(result)
                for result in sorted(self.results, key=lambda result: result.item.source.key)
            ],
        }

    def _item(self, result: ItemResult) -> dict[str, object]:
        warnings = _warnings_of(self.job, result)
        key, is_day = result.item.source.key, self.job.operation is Operation.LEVELS
        return {
            "source": key if is_day else self.job.source.store.locate(key),
            "target": result.target_key and self.job.destination.store.locate(result.target_key),
            "status": result.outcome,
            "compared": self.job.operation.skip_basis
            if result.outcome is Outcome.SKIPPED
            else None,
            "bytes_in": result.bytes_in,
            "bytes_out": result.bytes_out,
            "warnings": warnings,
            "warning_kinds": kinds_of(warnings),
            "error": result.error,
            "damage": result.damage,
            "files": result.files(),
        }
