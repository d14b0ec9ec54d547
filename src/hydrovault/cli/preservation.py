"""The commands `verify`, `check`, `repair` and `rm`."""

import sys
from typing import TYPE_CHECKING, Any

import click

from hydrovault.cli import flags, terminal
from hydrovault.errors import InvalidRequestError
from hydrovault.text import counted, format_bytes

if TYPE_CHECKING:
    from hydrovault.workers.model import Item, Job

_SHOWN_ITEMS = 10


@click.command()
@click.argument("archive")
@flags.job
def verify(archive: str, **given: Any) -> None:
    """Decode everything, and name any damage or loss.

    ARCHIVE is an archive or a tree of them: a path or a URL.
    """
    from hydrovault.cli.run_job import run_command

    run_command("verify", archive, **given)


@click.command()
@click.argument("source", metavar="SRC")
@click.argument("archive")
@flags.patterns
@flags.job
def check(source: str, archive: str, **given: Any) -> None:
    """Prove that every original would come back exactly.

    Hashes each file under SRC, and decodes its archive under ARCHIVE. It writes nothing. Run it,
    and see status 0, before deleting originals.
    """
    from hydrovault.cli.run_job import run_command

    run_command("check", source, archive, **given)


@click.command()
@click.argument("archive")
@flags.copies
@flags.job
def repair(archive: str, **given: Any) -> None:
    """Mend damaged and missing archives and side files.

    ARCHIVE is an archive or a tree of them, and each COPY the same place in another copy. Copies
    may be damaged too, and are never changed. Without one, it mends what ARCHIVE holds twice.
    """
    from hydrovault.cli.run_job import run_command

    run_command("repair", archive, **given)


@click.command()
@click.argument("archive")
@flags.removal
@flags.job
def rm(archive: str, yes: bool, **given: Any) -> None:
    """Remove archives for good, or accept their loss.

    ARCHIVE is an archive, a side file, or a whole tree. Side files go with their archive, and
    verify no longer expects any of it.
    """
    from hydrovault.cli.run_job import run_command

    def confirm(job: "Job", items: list["Item"]) -> None:
        if not yes:
            ask(_removal_in_words(job, items))

    run_command("rm", archive, confirm=confirm, **given)


def ask(question: str) -> None:
    """Returns only if the user agrees."""
    print(f"{question} This cannot be undone. [y/N] ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer:
        terminal.note("")
        raise InvalidRequestError("nothing was removed, since no answer came; add --yes")
    if answer.strip().lower() not in ("y", "yes"):
        terminal.note("Nothing was removed.")
        raise SystemExit(terminal.FAILED)


def _removal_in_words(job: "Job", items: list["Item"]) -> str:
    from hydrovault.workers.remove import count_files

    for item in items[:_SHOWN_ITEMS]:
        state = "missing" if item.is_missing else format_bytes(item.size)
        terminal.note(f"  {job.source.store.describe(item.source.key)}  {state}")
    if len(items) > _SHOWN_ITEMS:
        terminal.note(f"  and {len(items) - _SHOWN_ITEMS:,} more")
    present = [item for item in items if not item.is_missing]
    size = format_bytes(sum(item.size for item in present))
    lost = count_files(job, (item for item in items if item.is_missing))
    steps = [f"delete {counted(count_files(job, present), 'file')} of {size}"] if present else []
    steps += [f"accept the loss of {counted(lost, 'file')}"] if lost else []
    question = ", and ".join(steps)
    return f"{question[0].upper()}{question[1:]}?"
