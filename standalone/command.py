"""Restores the original files from an archive, or from every archive below a folder."""

import argparse
import io
import os
import runpy
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path

from standalone.common import ArchiveError
from standalone.files import Restorer


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python standalone", description=__doc__)
    parser.add_argument("archives", type=Path, help="a .hva file, or a folder of them")
    parser.add_argument("target", type=Path, help="the folder for the restored files")
    parser.add_argument("--age-key", type=Path, metavar="FILE", help="for encrypted archives")
    parser.add_argument("--jobs", type=int, metavar="N", help="processes; by default one a core")
    arguments = parser.parse_args(words)
    if not arguments.archives.exists():
        parser.error(f"{arguments.archives} does not exist")
    if arguments.jobs is not None and arguments.jobs < 1:
        parser.error("--jobs must be at least 1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)

    counts: Counter[str] = Counter()

    def fail(path: object, cause: object) -> None:
        print(f"failed: {path}: {cause}", file=sys.stderr)
        counts["failed"] += 1

    found = list(_find(arguments.archives))
    if not found:
        parser.error(f"{arguments.archives} holds no archives, whose names end in .hva")
    with nullcontext() if arguments.jobs == 1 else _processes(arguments.jobs) as pool:
        restorer = Restorer(arguments.target, arguments.age_key, pool)
        for each in found:
            if isinstance(each, OSError):
                fail(each.filename, each.strerror)
                continue
            root = arguments.archives if each != arguments.archives else each.parent
            try:
                for outcome, remark in restorer.restore(each, each.parent.relative_to(root)):
                    print(f"{outcome}: {remark}")
                    counts[outcome] += 1
            except (ArchiveError, OSError) as error:
                fail(each, error)
            except Exception as error:  # The decoders trust what has passed its checksum.
                fail(each, f"it does not follow the format ({error!r}); use another copy")
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.items()))
    return 1 if counts["failed"] else 0


def _find(path: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path | OSError]:
    """Gives the archives at or below a path, and the error of each folder that cannot be read."""
    try:
        if not path.is_dir():
            yield from [path] if path.suffix == ".hva" or not above else []
        elif (real := path.resolve()) not in above:  # A symbolic link can lead back up.
            for name in sorted(os.listdir(path)):
                if not name.startswith(".hydrovault-"):
                    yield from _find(path / name, above | {real})
    except OSError as error:
        yield error


def _processes(count: int | None) -> Executor:
    # Where a process starts afresh, it finds this folder's modules as the first one did.
    start = str(Path(__file__).with_name("__main__.py"))
    return ProcessPoolExecutor(count, initializer=runpy.run_path, initargs=(start,))
