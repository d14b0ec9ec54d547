"""What Hydrovault needs from a place that holds objects."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from hydrovault.errors import ConflictError, NotFoundError, StoreError
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores.keys import is_temporary, parts_folder, temporary_prefix

Bytes = bytes | bytearray | memoryview


class StoreUnavailableError(StoreError):
    """The store did not answer. The same call may succeed later."""


@dataclass(frozen=True)
class Entry:
    """An object as it was when it was looked at."""

    key: str
    size: int = 0
    mtime_ns: int | None = None
    etag: str | None = None
    problem: str | None = None
    """Why something that a listing met cannot be read."""


class Store(ABC):
    request_bytes = 32 << 20
    """How much to read at once from an object that is read through."""

    def __init__(self, spec: StoreSpec) -> None:
        self.spec = spec

    @abstractmethod
    def stat(self, key: str) -> Entry:
        """Raises `NotFoundError` unless `key` is an object."""

    @abstractmethod
    def walk(self, prefix: str, after: str = "", *, deep: bool = True) -> Iterator[Entry]:
        """The objects whose keys start with `prefix` and sort after `after`, in order, lazily.

        Unless `deep`, those in folders below the prefix's are left out.
        """

    @abstractmethod
    def _write(
        self, key: str, chunks: Iterable[Bytes], overwrite: bool, mtime_ns: int | None
    ) -> None: ...

    @abstractmethod
    def _delete(self, key: str) -> None: ...

    @abstractmethod
    def _read(self, key: str, offset: int, length: int) -> bytes: ...

    def write(
        self, key: str, chunks: Iterable[Bytes], *, overwrite: bool, mtime_ns: int | None = None
    ) -> None:
        """Publishes all of `chunks` at once or, if anything raises, nothing at all."""
        self._check_writable(key)
        self._write(key, chunks, overwrite, mtime_ns)

    def delete(self, key: str) -> None:
        """Does nothing if there is no such object."""
        self._check_writable(key)
        self._delete(key)

    def read(self, key: str, offset: int, length: int) -> bytes:
        """Exactly `length` bytes, in one request."""
        data = self._read(key, offset, length) if length else b""
        if len(data) != length:
            raise self.changed(key)
        return data

    def look_up(self, keys: Sequence[str]) -> dict[str, Entry]:
        """An object and those of its companions that exist. Their keys start with its key."""
        if (first := self.find(keys[0])) is None:
            return {}
        return {entry.key: entry for entry in (first, *map(self.find, keys[1:])) if entry}

    def find(self, key: str) -> Entry | None:
        with suppress(NotFoundError):
            return self.stat(key)
        return None

    def remove_parts(self, key: str, attempt: str = "") -> None:
        """Those of one attempt to write `key`, or of all."""
        self._remove_temporaries(parts_folder(key) + attempt)

    def sweep(self, key: str) -> None:
        """Removes all that a process which died while writing `key` can have left."""
        self._remove_temporaries(temporary_prefix(key))
        self.remove_parts(key)

    def _remove_temporaries(self, prefix: str) -> None:
        for entry in list(self.walk(prefix)):
            if is_temporary(entry.key):
                self.delete(entry.key)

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
        cause = getattr(error, "strerror", None) or error
        remedy = (
            "check its permissions" if isinstance(error, PermissionError) else "check the store"
        )
        return StoreError(
            f"{self.spec.describe(key)} cannot be {action} ({cause}); {remedy} and try again"
        )
