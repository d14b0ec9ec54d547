"""Runs the `jobs` commands, and prints what the service says."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hydrovault.cli import terminal
from hydrovault.moments import to_text
from hydrovault.results import Item, Job
from hydrovault.sdk.bodies import to_body
from hydrovault.sdk.remote import Client
from hydrovault.text import counted, format_bytes
from hydrovault.warning_kinds import counts_in_words

_SHOWN_FAILURES = 20


@dataclass(frozen=True)
class Remote:
    """A service's client, with the way in which its responses are printed."""

    client: Client
    as_json: bool

    def started(self, job: Job, wait: bool) -> None:
        if wait:
            # Told first, so that whoever stops waiting can find the job again.
            terminal.note(f"Job {job.id} is {job.status}. It goes on if you stop waiting.")
            self.wait(job.id, None)
        elif self.as_json:
            terminal.say_json(to_body(job))
        else:
            terminal.say(job.id)

    def wait(self, job_id: str, timeout_s: float | None) -> None:
        job = self.client.wait(job_id, timeout_s=timeout_s)
        if job.counts.failed:
            for item in islice(self.client.items(job, status="failed"), _SHOWN_FAILURES):
                terminal.complain(item.error)
        if job.counts.failed > _SHOWN_FAILURES:
            terminal.note(f"`hydrovault jobs items {job.id} --status failed` lists them all.")
        self._tell_warnings(job)
        self.show(job)
        if job.status != "successful":
            raise SystemExit(terminal.FAILED)

    def _tell_warnings(self, job: Job) -> None:
        """Prints the first of each kind that items have, with the count of those items."""
        for kind, count in job.warning_counts.items():
            count -= job.warning_kinds.count(kind)
            if count and (item := next(self.client.items(job, warning=kind), None)):
                text = item.warnings[item.warning_kinds.index(kind)]
                listing = f"`hydrovault jobs items {job.id} --warning {kind}` lists them"
                more = f" ({count:,} items have this kind; {listing})" if count > 1 else ""
                terminal.warn(f"{item.source}: {text}{more}")

    def show(self, job: Job) -> None:
        if self.as_json:
            terminal.say_json(to_body(job))
            return
        terminal.say(f"Job {job.id}: {_task(job)}")
        for label, text in _details(job):
            terminal.say(f"  {label:9} {text}")

    def list_jobs(self, status: str | None, limit: int | None) -> None:
        jobs = islice(self.client.jobs(status=status), limit)
        if self.as_json:
            terminal.say_json({"items": list(map(to_body, jobs))})
            return
        for job in jobs:
            state = f"{job.status:10} {job.progress_percent:3}%"
            terminal.say(f"{job.id}  {_to_the_second(job.created)}  {state}  {_task(job)}")

    def list_items(self, job_id: str, status: str | None, warning: str | None) -> None:
        items = self.client.items(job_id, status=status, warning=warning)
        if self.as_json:
            terminal.say_json({"items": list(map(to_body, items))})
            return
        for item in items:
            for line in _item_lines(item):
                terminal.say(line)

    def manifest(self, job_id: str) -> None:
        # As bytes: a file's name need not be text in any encoding.
        sys.stdout.buffer.write(self.client.manifest(job_id))


def _task(job: Job) -> str:
    target = (
        f" {'against' if job.operation == 'check' else 'to'} {job.target}" if job.target else ""
    )
    target += f" from {', '.join(map(str, job.copies))}" if job.copies else ""
    dry = " (dry run)" if job.options.get("dry_run") else ""
    return f"{job.operation} {job.source}{target}{dry}"


def _details(job: Job) -> Iterator[tuple[str, str]]:
    counts = job.counts
    yield "status", job.status if job.has_ended else f"{job.status}, {job.progress_percent}%"
    results = f"{counts.successful:,} successful, {counts.skipped:,} skipped"
    yield "items", f"{counts.total:,}: {results}, {counts.failed:,} failed"
    if job.compared:
        yield "skipped", job.compared
    if job.left_out:
        yield "left out", f"{counted(job.left_out, 'file')}, of which this job says nothing"
    if job.dropped:
        yield "dropped", f"{counted(job.dropped, 'missing archive')} from the catalog"
    if job.bytes_in:
        about = "about " if job.options.get("dry_run") else ""
        sizes = f"{format_bytes(job.bytes_in)} to {about}{format_bytes(job.bytes_out)}"
        if job.operation == "compress" and job.bytes_out < job.bytes_in:
            sizes += f" ({1 - job.bytes_out / job.bytes_in:.1%} saved)"
        yield "bytes", sizes if job.target else format_bytes(job.bytes_in)
    if job.warning_counts:
        yield "warnings", counts_in_words(job.warning_counts)
    yield from (("warning", warning) for warning in job.warnings)
    yield "created", _to_the_second(job.created)
    if job.finished is not None:
        yield "finished", _to_the_second(job.finished)
    if job.manifest:
        yield "manifest", job.manifest
    if job.error:
        yield "error", job.error


def _item_lines(item: Item) -> Iterator[str]:
    facts = [counted(len(item.files), "file")] if len(item.files) > 1 else []
    if item.files and (first := item.files[0]).start is not None:
        facts.append(f"stream {first.stream} from {to_text(first.start)}")
    yield f"{item.status:10}  {item.source}  {', '.join(facts)}".rstrip()
    yield from (f"  warning: {warning}" for warning in item.warnings)
    if item.error:
        yield f"  error: {item.error}"
    yield from (f"    {line}" for line in item.damage)


def _to_the_second(moment: np.datetime64) -> str:
    return to_text(moment.astype("datetime64[s]"))
