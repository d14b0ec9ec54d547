"""Shows the original files of a tree of archives in a folder, through FUSE."""

import errno
import itertools
import logging
import os
import signal
import stat
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydrovault.errors import ConflictError, HydrovaultError, InvalidRequestError, StoreError
from hydrovault.sdk.local.originals import Folder, Node, Original, Originals
from hydrovault.sdk.seekable import SeekableFile
from hydrovault.stores import Location, is_local

_log = logging.getLogger("hydrovault.mount")

# Programs take it as the size to read at once, and each read is a call into Python.
_BLOCK_BYTES = 1 << 20


def mount(location: Location, folder: Path, on_ready: Callable[[], None]) -> None:
    """Serves until the folder is unmounted, or the process is asked to stop."""
    fuse = _fuse()
    (originals := Originals(location)).check()
    _prepare(folder, location)
    operations = _Operations(originals, on_ready)
    # Without this, libfuse 3.14 complains of its own default.
    threads = {"max_idle_threads": 10} if fuse.fuse_version_major >= 3 else {}
    # libfuse unmounts on a signal only if nobody else handles it.
    previous = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    try:
        fuse.FUSE(operations, str(folder), foreground=True, ro=True, fsname="hydrovault", **threads)
    except RuntimeError:  # It also tells of the signal that has ended a good mount.
        if not operations.has_started:
            raise StoreError(
                f"{folder} cannot be mounted; check that /dev/fuse exists, that you may use it, "
                "and that the folder is yours"
            ) from None
    finally:
        signal.signal(signal.SIGTERM, previous)


def _fuse() -> Any:
    try:
        import mfusepy
    except ModuleNotFoundError:
        raise InvalidRequestError(
            "mount needs its library; install Hydrovault's extra `mount`"
        ) from None
    except OSError:
        raise InvalidRequestError(
            "mount needs FUSE; install your system's package fuse3, or macFUSE"
        ) from None
    return mfusepy


def _prepare(folder: Path, location: Location) -> None:
    url = location.store.locate(location.prefix)
    if is_local(url) and Path(os.path.realpath(folder)).is_relative_to(os.path.realpath(url)):
        raise InvalidRequestError(f"{folder} lies among the archives; mount them somewhere else")
    try:
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
        if any(folder.iterdir()) or os.path.ismount(folder):
            raise InvalidRequestError(
                f"{folder} holds files or a mount, which would be hidden; choose an empty folder"
            )
    except OSError as error:
        raise InvalidRequestError(
            f"{folder} cannot be used ({error.strerror}); choose an empty folder, or free one "
            "that an earlier mount has left with fusermount3 -u"
        ) from None


@dataclass
class _Handle:
    path: str
    original: Original
    file: SeekableFile
    lock: threading.Lock = field(default_factory=threading.Lock)


class _Operations:
    """What FUSE calls, from several threads. It refuses all that would write by itself."""

    use_ns = True

    def __init__(self, originals: Originals, on_ready: Callable[[], None]) -> None:
        self.has_started = False
        self._originals = originals
        self._on_ready = on_ready
        self._handles: dict[int, _Handle] = {}
        self._numbers = itertools.count(1)
        self._started_ns = time.time_ns()
        self._last_failure = ""

    def init(self, _root: str) -> None:
        self.has_started = True
        self._on_ready()

    def getattr(self, path: str, _handle: int | None = None) -> dict[str, int]:
        with self._failures():
            # An open file keeps its size. If it shrank, the kernel would end it early.
            held = (each.original for each in list(self._handles.values()) if each.path == path)
            node = next(held, None) or self._originals.find(path[1:])
            if isinstance(node, HydrovaultError):
                raise node.with_traceback(None)
        member = node.member if isinstance(node, Original) else None
        size, mtime_ns = (member.size, member.mtime_ns) if member else (0, None)
        times = ("st_atime", "st_mtime", "st_ctime")
        return {
            "st_mode": _mode(node),
            "st_nlink": 1,
            "st_uid": os.getuid(),
            "st_gid": os.getgid(),
            "st_size": size,
            "st_blocks": -(-size // 512),
            "st_blksize": _BLOCK_BYTES,
            **dict.fromkeys(times, self._started_ns if mtime_ns is None else mtime_ns),
        }

    def readdir(self, path: str, _handle: int) -> list[tuple[str, int, int]]:
        with self._failures():
            nodes = {".": Folder(), "..": Folder(), **self._originals.children(path[1:])}
        return [(name, _mode(node), 0) for name, node in nodes.items()]

    def open(self, path: str, _flags: int) -> int:
        with self._failures():
            original = self._originals.file(path[1:])
            file = SeekableFile(path, original.member.size, self._originals.blocks(original))
        self._handles[number := next(self._numbers)] = _Handle(path, original, file)
        return number

    def read(self, _path: str, size: int, offset: int, number: int) -> bytes:
        """Gives all that is asked for, or fails. The kernel takes less for the end of the file."""
        with self._failures(), (handle := self._handles[number]).lock:
            handle.file.seek(offset)
            return handle.file.read(size)

    def release(self, _path: str, number: int) -> None:
        self._handles.pop(number).file.close()

    @contextmanager
    def _failures(self) -> Iterator[None]:
        """A program can be told only a number, so the cause goes to the log."""
        try:
            yield
        except HydrovaultError as error:
            if isinstance(error, ConflictError):  # An archive may have been replaced.
                self._originals.forget()
            if str(error) != self._last_failure:  # The kernel tries each read again.
                self._last_failure = str(error)
                _log.warning("%s", error)
            raise OSError(errno.EIO, str(error)) from None


def _mode(node: Node) -> int:
    return stat.S_IFDIR | 0o555 if isinstance(node, Folder) else stat.S_IFREG | 0o444
