"""Runs other compressors, and times them and us alike: CPU time, the best of several runs."""

import resource
import shutil
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path

REPEATS = 5

# Each writes to standard output, which is thrown away when it is timed. Our codecs compute no MD5,
# so neither does FLAC. The channel map lets it take arrays that are no surround layout.
_FLAC = ("flac", "--channel-map=none", "--totally-silent", "--stdout")
FLAC_ENCODE = (*_FLAC, "-8", "--no-padding", "--no-md5-sum")
FLAC_DECODE = (*_FLAC, "--decode")
WAVPACK_ENCODE = ("wavpack", "-hh", "-q", "-o", "-")


def require(*programs: str) -> None:
    if missing := [program for program in programs if shutil.which(program) is None]:
        raise SystemExit(f"this benchmark runs {' and '.join(missing)}; install and run it again")


def output_of(command: Sequence[str], path: Path) -> bytes:
    return subprocess.run([*command, str(path)], stdout=subprocess.PIPE, check=True).stdout


def run_quietly(command: Sequence[str], path: Path) -> None:
    subprocess.run([*command, str(path)], stdout=subprocess.DEVNULL, check=True)


def best_seconds(rivals: Sequence[Callable[[], object]], repeats: int = REPEATS) -> list[float]:
    """Each one's user and system time. They take turns, so a busy spell slows them all."""
    rounds = [[_duration(work) for work in rivals] for _ in range(repeats)]
    return [min(durations) for durations in zip(*rounds, strict=True)]


def _duration(work: Callable[[], object]) -> float:
    start = _cpu_seconds()
    work()
    return _cpu_seconds() - start


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.thread_time() + children.ru_utime + children.ru_stime
