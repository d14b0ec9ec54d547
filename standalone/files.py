"""Turns an archive on disk into files. None gets its name before its SHA-256 has been checked."""

import mmap
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO

from standalone import container, members
from standalone.common import ArchiveError, expect
from standalone.container import Map

_AGE = b"age-encryption.org/"


@dataclass(frozen=True)
class Restorer:
    """Writes below `target` and nowhere else, and never replaces a file."""

    target: Path
    age_key: Path | None = None
    pool: Executor | None = None

    def restore(self, archive: Path, folder: Path) -> Iterator[tuple[str, str]]:
        """Restores into `folder` of the target, and gives each member's outcome with its path."""
        folder = self.target / folder
        if not folder.resolve().is_relative_to(self.target.resolve()):
            raise ArchiveError(f"{folder} leads out of the target; choose another target")
        contents = container.read(self._opened(archive))
        described = contents.description["members"]
        paths = [folder / _name_of(member) for member in described]
        is_there = [_holds(path, member) for path, member in zip(paths, described, strict=True)]
        if all(is_there):
            yield from (("already there", str(path)) for path in paths)
            return

        folder.mkdir(parents=True, exist_ok=True)
        _allow_open_files(len(paths))
        with TemporaryDirectory(prefix=".hydrovault-", dir=folder) as scratch:
            made = [Path(scratch, str(number)) for number in range(len(paths) + 1)]
            with ExitStack() as stack:
                *files, spare = (stack.enter_context(each.open("x+b")) for each in made)
                members.restore(contents, files, spare, self.pool)
                for file in files:
                    file.flush()
                    os.fsync(file.fileno())
            taken = []
            for member, file_path, path in zip(described, made, paths, strict=False):
                if not os.path.lexists(path):
                    yield _publish(member, file_path, path)
                elif _holds(path, member | {"sha256": _sha256(file_path)}):
                    yield "already there", str(path)
                else:
                    taken.append(path)
        if taken:
            raise ArchiveError(f"{taken[0]} exists and is a different file; choose another target")

    def _opened(self, path: Path) -> mmap.mmap:
        if not path.is_file():
            raise ArchiveError("it is not a file")
        with path.open("rb") as file:
            if file.read(len(_AGE)) != _AGE:
                return _mapped(file)
        if self.age_key is None:
            raise ArchiveError("it is encrypted; give its key with --age-key FILE")
        if not (age := shutil.which("age")):
            raise ArchiveError("it is encrypted; install the program age, from age-encryption.org")
        self.target.mkdir(parents=True, exist_ok=True)
        with path.open("rb") as file, TemporaryFile(dir=self.target) as plain:
            command = [age, "--decrypt", "--identity", str(self.age_key.absolute())]
            ran = subprocess.run(command, stdin=file, stdout=plain, stderr=subprocess.PIPE)
            if ran.returncode:
                reason = ran.stderr.decode(errors="replace").partition("\n")[0]
                raise ArchiveError(f"it cannot be decrypted with {self.age_key} ({reason})")
            return _mapped(plain)


def _mapped(file: IO[bytes]) -> mmap.mmap:
    expect(os.fstat(file.fileno()).st_size, "it is empty")
    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _name_of(member: Map) -> str:
    name = os.fsdecode(member["name"])
    if name in ("", "..") or Path(name).name != name or "\0" in name:
        raise ArchiveError(
            f"its member {name[:200]!r} would be written outside its folder; "
            "Hydrovault writes no such name, so do not trust this archive"
        )
    stem, suffix = os.path.splitext(name)
    return f"{stem}.lossy{suffix}" if member.get("lossy") else name


def _sha256(path: Path) -> bytes:
    with path.open("rb") as file:
        return members.sha256(file)


def _holds(path: Path, member: Map) -> bool:
    is_alike = path.is_file() and path.stat().st_size == member["size"]
    return bool(is_alike and _sha256(path) == member["sha256"])


def _publish(member: Map, made: Path, path: Path) -> tuple[str, str]:
    if (mtime_ns := member.get("mtime")) is not None:
        os.utime(made, ns=(mtime_ns, mtime_ns))
    made.rename(path)
    if bound := member.get("lossy"):
        return "lossy", f"{path} is not the original, which this archive does not hold ({bound})"
    return "restored", str(path)


def _allow_open_files(count: int) -> None:
    """An array can have more members than a process may have open by default."""
    if sys.platform != "win32":
        import resource

        allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= allowed < count + 200:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (count + 200, most))
