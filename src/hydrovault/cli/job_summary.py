"""Sums up a job that a command runs, in words or as JSON."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from hydrovault.archive import timeline
from hydrovault.archive.expectations import member_names
from hydrovault.archive.manifest import manifest_lines
from hydrovault.cli import terminal
from hydrovault.cli.job_warnings import JobWarnings
from hydrovault.stores.keys import folder_of
from hydrovault.text import counted, format_bytes
from hydrovault.warning_kinds import WarningKind, counts_in_words, kinds_of
from hydrovault.workers import bag
from hydrovault.workers.choosing import Tally
from hydrovault.workers.model import Job, Operation
from hydrovault.workers.results import ItemResult, Outcome
from hydrovault.workers.review import REVIEWED_OPERATIONS, JobReview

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


@dataclass
class JobSummary:
    """What a job's results come to, gathered as they arrive."""

    job: Job
    tally: Tally
    as_json: bool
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
    def activity(self) -> str:
        """The label of the progress bar."""
        return _VERBS[self.job.operation][0]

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
        if self.job.operation is Operation.RM:
            members = sum(len(member_names(record)) for record in result.records)
        self.files[result.outcome] += 1 if result.outcome is Outcome.FAILED else members or 1
        self.linked += sum(
            len(each.description.members) for each in result.archives if each.description.link
        )
        if self.as_json:
            self.results.append(result)

    def say(self) -> None:
        if self.as_json:
            terminal.say_json(self._json())
        else:
            for line in self._lines():
                terminal.say(line)

    def _lines(self) -> Iterator[str]:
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

    def _json(self) -> dict[str, object]:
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


def preview(job: Job, result: ItemResult) -> None:
    """Prints what a dry run would do with each file of an item."""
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
