"""Runs other compressors, and times them and us alike: CPU time, the best of several runs."""

import resource
import shutil
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path

REPEATS = 5

# Each writes to standard output. The channel map lets FLAC take arrays that are no surround layout.
FLAC_ENCODE = ("flac", "-8", "--no-padding", "--channel-map=none", "--totally-silent", "--stdout")
FLAC_DECODE = ("flac", "--decode", "--channel-map=none", "--totally-silent", "--stdout")
WAVPACK_ENCODE = ("wavpack", "-hh", "-q", "-o", "-")


def require(*programs: str) -> None:
    if missing := [program for program in programs if shutil.which(program) is None]:
        raise SystemExit(f"this benchmark runs {' and '.join(missing)}; install and run it again")


def output_of(command: Sequence[str], path: Path) -> bytes:
    return subprocess.run([*command, str(path)], stdout=subprocess.PIPE, check=True).stdout


def command_seconds(command: Sequence[str], path: Path) -> float:
    return best_seconds(
        lambda: subprocess.run([*command, str(path)], stdout=subprocess.DEVNULL, check=True)
    )


def best_seconds(work: Callable[[], object], repeats: int = REPEATS) -> float:
    """User and system time, with that of any child process."""
    durations = []
    for _ in range(repeats):
        start = _cpu_seconds()
        work()
        durations.append(_cpu_seconds() - start)
    return min(durations)


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.thread_time() + children.ru_utime + children.ru_stime
