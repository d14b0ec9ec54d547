"""A folder as a store. Nothing outside the folder can be reached through it."""

import errno
import os
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import cached_property
from itertools import accumulate

from hydrovault.errors import HydrovaultError, InvalidRequestError, NotFoundError, StoreError
from hydrovault.stores.base import Store
from hydrovault.stores.drafts import Draft
from hydrovault.stores.keys import (
    check_key,
    draft_key,
    folder_of,
    is_temporary,
    name_of,
    parts_folder,
)
from hydrovault.stores.model import Bytes, Entry, Receipt, Upload


class LocalStore(Store):
    """A store in a folder.

    Files have no ETags. The parts of an upload are hidden files beside the one they make.
    """

    request_bytes = 2 << 20  # A request costs little, and small ones stay in the cache.
    max_parts = 1_000_000

    @cached_property
    def _root(self) -> str:
        return os.path.join(os.path.realpath(self.spec.url), "")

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

    def children(self, folder: str, after: str = "") -> Iterator[Entry]:
        for key in (key for key in reversed(self._children(folder)) if key > after):
            try:
                if entry := Entry(key) if key.endswith("/") else self._listed(key, folder):
                    yield entry
            except HydrovaultError as error:
                yield Entry(key, problem=str(error))

    def _children(self, folder: str, name_prefix: str = "") -> list[str]:
        """Keys in falling order. Folders end in `/`, so that they sort as their contents do."""
        path = self._folder_path(folder)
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

    def write_in_place(
        self, key: str, chunks: Iterable[Bytes], front: Callable[[], bytes], *, overwrite: bool
    ) -> None:
        """As `write`, but `front` is called after the last chunk, and replaces the first bytes."""
        self._check_writable(key)
        with self._drafting(key, overwrite, None) as draft:
            draft.write(chunks)
            draft.replace_front(front())

    def _put(
        self, key: str, chunks: Iterable[Bytes], overwrite: bool, mtime_ns: int | None
    ) -> None:
        with self._drafting(key, overwrite, mtime_ns) as draft:
            draft.write(chunks)

    def _join(
        self, upload: Upload, parts: Sequence[Receipt], overwrite: bool, mtime_ns: int | None
    ) -> None:
        with self._drafting(upload.key, overwrite, mtime_ns) as draft:
            for part in parts:
                key = self._part_key(upload, part.token)
                with self._errors("joined", key), open(self._path(key), "rb") as file:
                    if draft.append(file) != part.size:
                        raise self.changed(key)
        self.abort_upload(upload)

    def _confirm(self, sent: Entry, overwrite: bool) -> Entry:
        """Trusts the file system, which reports a write that falls short."""
        with suppress(OSError):
            return Entry(sent.key, sent.size, os.stat(self._root + sent.key).st_mtime_ns)
        return sent

    @contextmanager
    def _drafting(self, key: str, overwrite: bool, mtime_ns: int | None) -> Iterator[Draft]:
        """Gives a new file, and publishes it unless the block raises."""
        folder = self._folder_path(folder_of(key))
        durable = not is_temporary(key)
        try:
            with closing(Draft(folder, lambda: self._path(draft_key(key)), durable)) as draft:
                yield draft
                if not draft.publish(os.path.join(folder, name_of(key)), overwrite, mtime_ns):
                    raise self._taken(key)
        except OSError as error:
            raise self._failed("written", key, error) from error

    def _delete(self, key: str) -> None:
        # Only the folder is resolved, so that a symbolic link goes, and not what it leads to.
        folder = self._folder_path(folder_of(key))
        with suppress(NotFoundError), self._errors("deleted", key):
            os.unlink(os.path.join(folder, name_of(key)))

    def remove_parts(self, key: str, attempt: str = "") -> None:
        super().remove_parts(key, attempt)
        with suppress(OSError):  # Another attempt may still have parts there.
            os.rmdir(self._path(parts_folder(key).removesuffix("/")))

    def _folder_path(self, folder: str) -> str:
        return self._path(folder.removesuffix("/")) if folder else self._root

    def _path(self, key: str) -> str:
        check_key(key)
        steps = accumulate(key.split("/"), "{}/{}".format)
        if not any(os.path.islink(self._root + step) for step in steps):
            return self._root + key  # Resolving it would look at all the root's folders again.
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
