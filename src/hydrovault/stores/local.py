"""A folder as a store. Nothing outside the folder can be reached through it."""

import errno
import os
import shutil
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO

from hydrovault.errors import HydrovaultError, InvalidRequestError, NotFoundError, StoreError
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores.base import Store
from hydrovault.stores.keys import (
    check_key,
    draft_key,
    folder_of,
    is_temporary,
    name_of,
    parts_folder,
)
from hydrovault.stores.model import Bytes, Entry, Receipt, Upload

_NO_HARD_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS)
_WRITE_BEHIND_BYTES = 2 << 20


class LocalStore(Store):
    """Files have no ETags. The parts of an upload are hidden files beside the one they make."""

    request_bytes = 2 << 20  # A request costs little, and small ones stay in the cache.
    max_parts = 1_000_000

    def __init__(self, spec: StoreSpec) -> None:
        super().__init__(spec)
        self._root = os.path.join(os.path.realpath(spec.url), "")

    def stat(self, key: str) -> Entry:
        with self._errors("read", key):
            status = os.stat(self._path(key))
        if stat.S_ISDIR(status.st_mode):
            raise self.missing(key)
        if not stat.S_ISREG(status.st_mode):
            raise StoreError(f"{self.spec.describe(key)} is not a regular file; move it elsewhere")
        return Entry(key, status.st_size, status.st_mtime_ns)

    def _read(self, key: str, offset: int, length: int, etag: str | None) -> bytes:
        with self._errors("read", key), open(self._path(key), "rb") as file:
            file.seek(offset)
            return file.read(length)

    def walk(self, prefix: str, after: str = "", *, deep: bool = True) -> Iterator[Entry]:
        top = folder_of(prefix)
        pending = self._children(top, name_of(prefix))
        while pending:
            key = pending.pop()
            try:
                if key.endswith("/"):
                    if deep and (key > after or after.startswith(key)):
                        pending += self._children(key)
                elif key > after and (entry := self._listed(key, top)):
                    yield entry
            except HydrovaultError as error:
                if key > after:
                    yield Entry(key, problem=str(error))

    def _children(self, folder: str, name_prefix: str = "") -> list[str]:
        """Keys in falling order. Folders end in `/`, so that they sort as their contents do."""
        path = self._path(folder.removesuffix("/")) if folder else self._root
        with (
            self._errors("listed", folder),
            suppress(FileNotFoundError, NotADirectoryError),
            os.scandir(path) as children,
        ):
            keys = [
                folder + child.name + ("/" if child.is_dir(follow_symlinks=False) else "")
                for child in children
                if child.name.startswith(name_prefix)
            ]
            return sorted(keys, reverse=True)
        return []

    def _listed(self, key: str, top: str) -> Entry | None:
        if is_temporary(key):
            return self.find(key)
        if not os.path.isdir(path := self._path(key)):
            return self.stat(key)
        if os.path.join(path, "").startswith(self._root + top):
            return None  # The walk meets this link's files under their own names.
        raise StoreError(
            f"{self.spec.describe(key)} is a symbolic link to a folder, which is not followed; "
            "give that folder as a source of its own"
        )

    def _put(
        self, key: str, chunks: Iterable[Bytes], overwrite: bool, mtime_ns: int | None
    ) -> None:
        with self._creating(key, overwrite, mtime_ns) as file:
            _fill(file, chunks, durable=not is_temporary(key))

    def _join(
        self, upload: Upload, parts: Sequence[Receipt], overwrite: bool, mtime_ns: int | None
    ) -> None:
        with self._creating(upload.key, overwrite, mtime_ns) as file:
            for part in parts:
                key, start = self._part_key(upload, part.token), file.tell()
                with self._errors("read", key):
                    source = open(self._path(key), "rb")  # noqa: SIM115
                with source:
                    _append(file, source)
                if file.tell() - start != part.size:
                    raise self.changed(key)
                _start_flushing(file, start)
        self.abort_upload(upload)

    def _confirm(self, sent: Entry, overwrite: bool) -> Entry:
        """Trusts the file system, which reports a write that falls short."""
        return self.find(sent.key) or sent

    @contextmanager
    def _creating(self, key: str, overwrite: bool, mtime_ns: int | None) -> Iterator[BinaryIO]:
        """Gives a new file, and publishes it once it is whole and on the disk."""
        draft = self._path(draft_key(key))
        folder = self._path(folder_of(key)[:-1]) if folder_of(key) else self._root
        durable = not is_temporary(key)
        try:
            os.makedirs(folder, exist_ok=True)
            with _drafting(draft, folder) as file:
                yield file
                file.flush()
                if mtime_ns is not None:
                    os.utime(file.fileno(), ns=(mtime_ns, mtime_ns))
                if durable:
                    os.fsync(file.fileno())
            self._publish(draft, os.path.join(folder, name_of(key)), key, overwrite)
            if durable:
                _sync_folder(folder)
        except OSError as error:
            raise self._failed("written", key, error) from error
        finally:
            with suppress(OSError):
                os.unlink(draft)
                if durable:
                    os.rmdir(os.path.dirname(draft))

    def _publish(self, draft: str, path: str, key: str, overwrite: bool) -> None:
        if not overwrite:
            try:
                # Unlike a rename, a link fails if the name is taken.
                return os.link(draft, path)
            except OSError as error:
                if os.path.lexists(path):
                    raise self._taken(key) from None
                if error.errno not in _NO_HARD_LINKS:
                    raise
        return os.replace(draft, path)

    def _delete(self, key: str) -> None:
        with suppress(NotFoundError), self._errors("deleted", key):
            os.unlink(self._path(key))

    def remove_parts(self, key: str, attempt: str = "") -> None:
        super().remove_parts(key, attempt)
        with suppress(OSError):  # Another attempt may still have parts there.
            os.rmdir(self._path(parts_folder(key).removesuffix("/")))

    def _path(self, key: str) -> str:
        check_key(key)
        path = os.path.realpath(self._root + key)
        if not (os.path.join(path, "").startswith(self._root) or self.spec.trust_links):
            raise InvalidRequestError(
                f"{self.spec.describe(key)} leaves its store through a symbolic link; "
                "name the link's target itself, or copy it in"
            )
        return path

    @contextmanager
    def _errors(self, action: str, key: str) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, NotADirectoryError):
            raise self.missing(key) from None
        except OSError as error:
            if error.errno == errno.ENAMETOOLONG:
                raise self.missing(key) from None
            raise self._failed(action, key, error) from error


@contextmanager
def _drafting(path: str, folder: str) -> Iterator[BinaryIO]:
    """A new file. Where it can, it has no name until it is whole, so a crash leaves nothing."""
    with ExitStack() as stack:
        nameless = None
        with suppress(OSError, AttributeError):  # Only Linux can, and not on every file system.
            descriptors = os.open("/proc/self/fd", os.O_RDONLY)
            stack.callback(os.close, descriptors)
            nameless = os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
        if nameless is None:
            os.makedirs(os.path.dirname(path), exist_ok=True)
        with open(path, "xb") if nameless is None else open(nameless, "wb") as file:
            yield file
            if nameless is not None:
                os.makedirs(os.path.dirname(path), exist_ok=True)
                os.link(str(nameless), path, src_dir_fd=descriptors)


def _fill(file: BinaryIO, chunks: Iterable[Bytes], durable: bool) -> None:
    """The disk starts on each stretch while the next is made, so that `fsync` waits little."""
    sent = 0
    for chunk in chunks:
        file.write(chunk)
        if durable and file.tell() - sent >= _WRITE_BEHIND_BYTES:
            _start_flushing(file, sent)
            sent = file.tell()


def _start_flushing(file: BinaryIO, start: int) -> None:
    file.flush()
    with suppress(OSError, AttributeError):  # On Linux this starts the writing.
        os.posix_fadvise(file.fileno(), start, 0, os.POSIX_FADV_DONTNEED)


def _append(file: BinaryIO, source: BinaryIO) -> None:
    """Copies in the kernel where it can, and otherwise, or for what is left, through memory."""
    start, copied = file.tell(), 0
    with suppress(OSError, AttributeError):
        descriptors = source.fileno(), file.fileno()
        while count := os.copy_file_range(*descriptors, 1 << 30, copied, start + copied):
            copied += count
    source.seek(copied)
    file.seek(start + copied)
    shutil.copyfileobj(source, file)


def _sync_folder(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with suppress(OSError):  # Some network file systems cannot sync a folder.
            os.fsync(descriptor)
    finally:
        os.close(descriptor)
