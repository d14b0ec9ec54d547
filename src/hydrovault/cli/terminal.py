"""What the commands print. Results go to standard output, all else to standard error."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from hydrovault.text import printable

FAILED = 1
WRONG_CALL = 2
INTERRUPTED = 130


def say(line: str = "") -> None:
    print(printable(line))


def say_json(result: object) -> None:
    print(json.dumps(result, indent=2))


def note(line: str) -> None:
    print(printable(line), file=sys.stderr)


def warn(message: str) -> None:
    note(f"warning: {message}")


class WarningHandler(logging.Handler):
    """Prints what lower layers log as a command's own warnings."""

    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def complain(message: object) -> None:
    note(f"error: {message}")


def wait_until_stopped() -> None:
    """Returns on Ctrl-C or SIGTERM, having flushed what a caller may be waiting to read."""
    with suppress(KeyboardInterrupt):
        sys.stdout.flush()
        while True:
            time.sleep(1)  # `signal.pause` would miss a signal that reaches another thread.


@contextmanager
def progress(label: str, total_bytes: int | None) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal. Gives the function that is told how many bytes are done."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.DownloadColumn(),
        bars.TransferSpeedColumn(),
        bars.TimeRemainingColumn(),
    )
    console = Console(stderr=True, highlight=False, markup=False)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total_bytes)
        yield lambda done_bytes: bar.update(task, completed=done_bytes)
