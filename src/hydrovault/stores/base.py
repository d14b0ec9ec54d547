"""What Hydrovault needs from a place that holds objects, and all that such places share."""

import logging
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Protocol, runtime_checkable

from hydrovault.errors import ConflictError, HydrovaultError, NotFoundError, StoreError
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores import writing
from hydrovault.stores.keys import check_key, is_temporary, parts_folder, temporary_prefix
from hydrovault.stores.model import AGE_MAGIC, Bytes, Entry, Receipt, Upload

_log = logging.getLogger("hydrovault.stores")


class StoreUnavailableError(StoreError):
    """The store did not answer. The same call may succeed later."""


class ColdObjectError(StoreError):
    """The object is in a storage class from which it must be restored before it is read."""


class AgeKeyError(StoreError):
    """The key for an encrypted object is missing or wrong. The object itself may well be intact."""


@runtime_checkable
class WritesInPlace(Protocol):
    """A store that can leave room at the start of an object, and fill it in last."""

    def write_in_place(
        self, key: str, chunks: Iterable[Bytes], front: Callable[[], bytes], *, overwrite: bool
    ) -> None:
        """As `write`, but `front` is called after the last chunk, and replaces the first chunk."""


class Store(ABC):
    """Objects under keys. Threads may share a store.

    A kind of store gives the five abstract methods. The parts of its uploads are then temporary
    objects, unless it replaces `_begin`, `_send_part`, `_join` and `_drop_parts` with its own.
    """

    request_bytes = 32 << 20
    """How much to read at once from an object that is read through."""
    part_bytes: int | None = None
    """The size of the parts into which `write` cuts an object. None if `_put` takes a stream."""
    min_part_bytes = 0
    """The least that each part of an upload must hold, except the last."""
    max_parts = 10_000
    is_remote = False
    """Whether requests mostly wait, so that many should be under way at once."""
    lists_from_any_key = False
    """Whether one request gives the keys that follow any key, however many come before it."""
    takes_parts_in_any_order = True
    """Whether tasks may share an upload, and send part 1 last. If not, jobs only use `write`."""

    def __init__(self, spec: StoreSpec) -> None:
        self.spec = spec

    @abstractmethod
    def stat(self, key: str) -> Entry:
        """Looks at an object. Raises `NotFoundError` unless `key` is one."""

    @abstractmethod
    def walk(self, prefix: str, after: str = "", *, deep: bool = True) -> Iterator[Entry]:
        """Lists the objects whose keys start with `prefix` and sort after `after`, in order.

        It is lazy. Unless `deep`, those in folders below the prefix's are left out.
        """

    def children(self, folder: str, after: str = "") -> Iterator[Entry]:
        """Lists one folder's objects and folders, in order. A folder's key ends in `/`.

        It is lazy. A kind of store that can list one level alone replaces it.
        """
        last = after
        for entry in self.walk(folder, after):
            name, slash, _ = entry.key.removeprefix(folder).partition("/")
            if (key := folder + name + slash) != last:
                yield Entry(key) if slash else entry
            last = key

    @abstractmethod
    def _read(self, key: str, offset: int, length: int, etag: str | None) -> bytes: ...

    @abstractmethod
    def _put(
        self, key: str, chunks: Iterable[Bytes], overwrite: bool, mtime_ns: int | None
    ) -> str | None:
        """Publishes an object in one go, and returns its ETag if that is known."""

    @abstractmethod
    def _delete(self, key: str) -> None: ...

    def read(self, key: str, offset: int, length: int, *, etag: str | None = None) -> bytes:
        """Reads exactly `length` bytes in one request, and only from the version `etag`."""
        data = self.read_some(key, offset, length, etag=etag)
        if len(data) != length:
            raise self.changed(key)
        return data

    def read_some(self, key: str, offset: int, length: int, *, etag: str | None = None) -> bytes:
        """As `read`, but the object may end before the range does."""
        return self._read(key, offset, length, etag) if length else b""

    def read_own(self, entry: Entry) -> bytes:
        """Reads all of a small object that Hydrovault wrote, such as a side file."""
        data = self.read(entry.key, 0, self.measured(entry).size)
        self.refuse_encrypted(entry.key, data)
        return data

    def measured(self, entry: Entry) -> Entry:
        """An entry with its exact size. A listing has that, except of others' encrypted objects."""
        return entry

    def refuse_encrypted(self, key: str, start: bytes) -> None:
        """Keeps an object that needs a key from being taken for a damaged one."""
        if start.startswith(AGE_MAGIC):
            raise AgeKeyError(
                f"{self.spec.describe(key)} is encrypted; give its key with --age-key, "
                "or as age_key in Python or the store's settings"
            )

    def look_up(self, keys: Sequence[str]) -> dict[str, Entry]:
        """Finds an object and those of its companions that exist. Their keys start with its key."""
        if (first := self.find(keys[0])) is None:
            return {}
        return {entry.key: entry for entry in (first, *map(self.find, keys[1:])) if entry}

    def find(self, key: str) -> Entry | None:
        with suppress(NotFoundError):
            return self.stat(key)
        return None

    def write(
        self,
        key: str,
        chunks: Iterable[Bytes],
        *,
        overwrite: bool,
        mtime_ns: int | None = None,
        expected_bytes: int = 0,
        behind_bytes: int = writing.WRITE_BEHIND_BYTES,
    ) -> Entry:
        """Publishes all of `chunks` at once or, if anything raises, nothing at all.

        Chunks are not copied, so none may be changed once it is yielded. `expected_bytes`, a rough
        bound, keeps the parts of an object of terabytes as small as they can be. `behind_bytes`
        lowers what may be under way while the next part is filled.
        """
        self._check_writable(key)
        stream = writing.Stream(chunks)
        if self.part_bytes is None:
            etag = self._put(key, stream, overwrite, mtime_ns)
        elif stream.holds_more_than(self.part_bytes):
            upload = self.begin_upload(key)
            try:
                receipts = writing.send_parts(
                    self, upload, stream, self.part_bytes, expected_bytes, behind_bytes
                )
                return self.complete_upload(
                    upload, receipts, overwrite=overwrite, mtime_ns=mtime_ns
                )
            except BaseException:
                self.abort_upload(upload)
                raise
        else:
            etag = self._put(key, stream.take(self.part_bytes), overwrite, mtime_ns)
        return self._confirm(Entry(key, stream.size, etag=etag), overwrite)

    def begin_upload(self, key: str) -> Upload:
        """Starts an object that stays unseen until `complete_upload`."""
        self._check_writable(key)
        return Upload(key, self._begin(key))

    def upload_part(self, upload: Upload, number: int, data: Bytes | Sequence[Bytes]) -> Receipt:
        """Sends one part. Numbers run from 1 to `max_parts`, in any order, and may leave gaps."""
        self._check_writable(upload.key)
        if not 1 <= number <= self.max_parts:
            raise StoreError(
                f"{self.spec.describe(upload.key)} needs more than the {self.max_parts} parts "
                "that its store allows; split the file"
            )
        pieces = list(writing.Stream([data] if isinstance(data, Bytes) else data))
        return Receipt(number, sum(map(len, pieces)), self._send_part(upload, number, pieces))

    def complete_upload(
        self,
        upload: Upload,
        receipts: Iterable[Receipt],
        *,
        overwrite: bool,
        mtime_ns: int | None = None,
    ) -> Entry:
        """Publishes the parts in the order of their numbers. If it raises, abort the upload."""
        self._check_writable(upload.key)
        parts = sorted(receipts, key=lambda receipt: receipt.number)
        parts = parts or [self.upload_part(upload, 1, b"")]
        etag = self._join(upload, parts, overwrite, mtime_ns)
        size = sum(part.size for part in parts)
        return self._confirm(Entry(upload.key, size, etag=etag), overwrite)

    def abort_upload(self, upload: Upload) -> None:
        """Drops the parts that have arrived. It may be called again, and warns if it fails."""
        try:
            self._drop_parts(upload)
        except HydrovaultError as error:
            self._warn_of_leftovers(upload.key, error)

    def delete(self, key: str) -> None:
        """Deletes an object, if there is one."""
        self._check_writable(key)
        self._delete(key)

    def has_parts(self, key: str) -> bool:
        """Says whether any attempt to write `key` is under way, or has left parts behind."""
        return any(self.walk(parts_folder(key)))

    def remove_parts(self, key: str, attempt: str = "") -> None:
        """Removes the parts of one attempt to write `key`, or of all."""
        with self._cleaning_up(key):
            self._remove_temporaries(parts_folder(key) + attempt)

    def sweep(self, key: str) -> None:
        """Removes all that a process which died while writing `key` can have left."""
        with self._cleaning_up(key):
            self._remove_temporaries(temporary_prefix(key))
        self.remove_parts(key)

    def _begin(self, key: str) -> str:
        return secrets.token_hex(8)

    def _send_part(self, upload: Upload, number: int, pieces: Sequence[Bytes]) -> str:
        token = f"{number}-{secrets.token_hex(4)}"
        self._put(self._part_key(upload, token), pieces, True, None)
        return token

    def _join(
        self, upload: Upload, parts: Sequence[Receipt], overwrite: bool, mtime_ns: int | None
    ) -> str | None:
        chunks = (self.read(self._part_key(upload, part.token), 0, part.size) for part in parts)
        etag = self._put(upload.key, chunks, overwrite, mtime_ns)
        self.abort_upload(upload)
        return etag

    def _drop_parts(self, upload: Upload) -> None:
        self.remove_parts(upload.key, upload.id)

    def _part_key(self, upload: Upload, token: str) -> str:
        return f"{parts_folder(upload.key)}{upload.id}-{token}.tmp"

    def _confirm(self, sent: Entry, overwrite: bool) -> Entry:
        """Looks at what was published, since some servers store something else than they get."""
        found = self.find(sent.key)
        if found and found.size == sent.size:
            return found
        if found and overwrite and sent.etag and found.etag != sent.etag:
            return sent  # Another writer has replaced it already.
        state = f"holds {found.size}" if found else "is not there"
        raise StoreError(
            f"{self.spec.describe(sent.key)} was written with {sent.size} bytes, but {state}; "
            "check the store and any proxy before it, then write it again with overwrite"
        )

    def _remove_temporaries(self, prefix: str) -> None:
        for entry in list(self.walk(prefix)):
            if is_temporary(entry.key):
                self.delete(entry.key)

    @contextmanager
    def _cleaning_up(self, key: str) -> Iterator[None]:
        """Makes a refusal to clean up a warning. An outage is raised, as a later try may work."""
        try:
            yield
        except StoreUnavailableError:
            raise
        except StoreError as error:
            self._warn_of_leftovers(key, error)

    def _warn_of_leftovers(self, key: str, error: Exception) -> None:
        _log.warning("unused parts of %s may remain: %s", self.spec.describe(key), error)

    def changed(self, key: str) -> StoreError:
        return StoreError(
            f"{self.spec.describe(key)} changed while it was read; "
            "try again once nothing writes to it"
        )

    def missing(self, key: str) -> NotFoundError:
        return NotFoundError(
            f"{self.spec.describe(key)} does not exist, or has vanished; check the name"
        )

    def _check_writable(self, key: str) -> None:
        check_key(key)
        if self.spec.read_only:
            raise ConflictError(
                f"{self.spec.describe(key)} cannot be changed, because its store is read-only; "
                "change the store's settings"
            )

    def _taken(self, key: str) -> ConflictError:
        return ConflictError(
            f"{self.spec.describe(key)} already exists; choose another target, or ask to overwrite"
        )

    def _failed(self, action: str, key: str, error: Exception) -> StoreError:
        cause = getattr(error, "strerror", None) or self._cause(key, type(error).__name__, error)
        remedy = (
            "check its permissions" if isinstance(error, PermissionError) else "check the store"
        )
        return StoreError(
            f"{self.spec.describe(key)} cannot be {action} ({cause}); {remedy} and try again"
        )

    def _cause(self, key: str, summary: str, detail: object) -> str:
        """Words a failure. `detail` may hold an address, which a named store only logs."""
        full = f"{summary}: {detail}" if str(detail) else summary
        if not self.spec.name:
            return full
        _log.warning("%s, at %s: %s", self.spec.describe(key), self.spec.locate(key), full)
        return summary
