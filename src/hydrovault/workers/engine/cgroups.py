"""The processor time that Linux allows a container. Dask reads it too, but is slow to import."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

# The files that give a quota and its period, in cgroups 2 and in cgroups 1.
_QUOTA_FILES = ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")


@cache
def quota_cores(root: Path = Path("/")) -> int | None:
    """The tightest quota on this process, rounded up to whole cores. None if there is none."""
    quotas = []
    for folder in _groups(root):
        for names in _QUOTA_FILES:
            with suppress(OSError, ValueError):  # There is no such file, or it says "max".
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0:
                    quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


def _groups(root: Path) -> Iterator[Path]:
    """The process's group and those above it. In a container the topmost is its own."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
                for each in (group, *group.parents):
                    yield root / "sys/fs/cgroup" / controllers / each
