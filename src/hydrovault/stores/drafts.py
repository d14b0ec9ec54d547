"""A local file that nobody sees until it is whole, and the quickest ways to fill it."""

import errno
import os
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import BinaryIO, TypeVar

from hydrovault.stores.model import Bytes

_T = TypeVar("_T")

_NO_HARD_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS)
_WRITE_BEHIND_BYTES = 2 << 20
_FOLDER_TRIES = 5


class Draft:
    """A new file in `folder`. Where it can, it has no name, so that a crash leaves nothing.

    `hidden_path` gives a name for where it needs one. Only a `durable` draft is sent to the disk.
    """

    def __init__(self, folder: str, hidden_path: Callable[[], str], durable: bool) -> None:
        self._hidden_path, self._durable = hidden_path, durable
        self._path: str | None = None
        self._flushed = 0
        self._file: BinaryIO
        os.makedirs(folder, exist_ok=True)
        try:
            os.stat("/proc/self/fd")
            self._file = os.fdopen(os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb")
        except (OSError, AttributeError):  # Only Linux can, and not on every file system.
            self._path = hidden_path()
            self._file = _in_its_folder(self._path, lambda path: open(path, "xb"))  # noqa: SIM115

    def write(self, chunks: Iterable[Bytes]) -> None:
        for chunk in chunks:
            self._file.write(chunk)
            self._flush_behind()

    def append(self, source: BinaryIO) -> int:
        """Copies a file, in the kernel as far as that works, and gives its size."""
        self._file.flush()
        start, copied = self._file.tell(), 0
        with suppress(OSError, AttributeError):
            descriptors = source.fileno(), self._file.fileno()
            while count := os.copy_file_range(*descriptors, 1 << 30, copied, start + copied):
                copied += count
        source.seek(copied)
        self._file.seek(start + copied)
        shutil.copyfileobj(source, self._file)
        self._flush_behind()
        return self._file.tell() - start

    def replace_front(self, data: bytes) -> None:
        """Writes over the first bytes. Nothing may be added afterwards."""
        self._file.seek(0)
        self._file.write(data)

    def publish(self, path: str, overwrite: bool, mtime_ns: int | None) -> bool:
        """Gives the file its name, and says whether that was free or might be replaced."""
        self._file.flush()
        if mtime_ns is not None:
            os.utime(self._file.fileno(), ns=(mtime_ns, mtime_ns))
        if self._durable:
            os.fsync(self._file.fileno())
        if self._path:
            self._file.close()  # A network file system reports a failed write here.
        try:
            _in_its_folder(path, self._link)  # Unlike a rename, this fails if the name is taken.
        except OSError as error:
            is_taken = os.path.lexists(path)
            if is_taken and not overwrite:
                return False
            if not is_taken and error.errno not in (errno.EEXIST, *_NO_HARD_LINKS):
                raise
            if not self._path:
                _in_its_folder(hidden := self._hidden_path(), self._link)
                self._path = hidden
            os.replace(self._path, path)
        if self._durable:
            _sync_folder(os.path.dirname(path))
        return True

    def close(self) -> None:
        with suppress(OSError):  # What was published has been flushed already.
            self._file.close()
        if self._path:
            with suppress(OSError):
                os.unlink(self._path)
            if self._durable:
                with suppress(OSError):  # Another writer may have parts there.
                    os.rmdir(os.path.dirname(self._path))

    def _link(self, path: str) -> None:
        if self._path:
            return os.link(self._path, path)
        descriptors = os.open("/proc/self/fd", os.O_RDONLY)
        try:
            return os.link(str(self._file.fileno()), path, src_dir_fd=descriptors)
        finally:
            os.close(descriptors)

    def _flush_behind(self) -> None:
        """Starts the disk on each stretch while the next is made, so that `fsync` waits little."""
        if self._durable and self._file.tell() - self._flushed >= _WRITE_BEHIND_BYTES:
            self._file.flush()
            with suppress(OSError, AttributeError):  # On Linux this starts the writing.
                os.posix_fadvise(self._file.fileno(), self._flushed, 0, os.POSIX_FADV_DONTNEED)
            self._flushed = self._file.tell()


def _in_its_folder(path: str, create: Callable[[str], _T]) -> _T:
    """Makes the folder as needed. While it is empty, another writer may remove it again."""
    for _ in range(_FOLDER_TRIES):
        with suppress(FileNotFoundError):
            return create(path)
        with suppress(FileExistsError):
            os.makedirs(os.path.dirname(path))
    return create(path)


def _sync_folder(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with suppress(OSError):  # Some network file systems cannot sync a folder.
            os.fsync(descriptor)
    finally:
        os.close(descriptor)
