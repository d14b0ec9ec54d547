"""A source in a store, as a format reads it."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import xxhash

from hydrovault.archive.stores import Entry, Store
from hydrovault.errors import StoreError
from hydrovault.workers.tasks import checkpoint

_READ_AHEAD_BYTES = 64 << 10
_GLIMPSE_BYTES = 16 << 10


@dataclass
class StoredSource:
    """Holds one window of the object, so that a format's small reads share a request."""

    store: Store
    entry: Entry
    _start: int = 0
    _window: bytes = field(default=b"", repr=False)

    @property
    def size(self) -> int:
        return self.entry.size

    def read(self, offset: int, length: int) -> bytes:
        offset = min(offset, self.size)
        stop = min(offset + length, self.size)
        if offset < self._start or stop > self._start + len(self._window):
            self.load(offset, min(max(stop, offset + _READ_AHEAD_BYTES), self.size))
        return self._window[offset - self._start : stop - self._start]

    def load(self, start: int, stop: int) -> bytes:
        if (start, stop - start) != (self._start, len(self._window)):
            self._window = b""  # Or two windows would be held at once.
            self._start, self._window = start, self.store.read(self.entry.key, start, stop - start)
        return self._window

    def glimpse(self) -> int | None:
        """None where the ETag does the same without a read."""
        if self.entry.etag:
            return None
        offsets = (0, self.size // 2, max(0, self.size - _GLIMPSE_BYTES))
        return xxhash.xxh32_intdigest(b"".join(self.read(at, _GLIMPSE_BYTES) for at in offsets))

    def check_unchanged(self) -> None:
        if self.store.stat(self.entry.key) != self.entry:
            raise self.changed()

    def changed(self) -> StoreError:
        return self.store.changed(self.entry.key)


@dataclass(frozen=True)
class Digests:
    sha256: bytes
    of_ranges: dict[range, int]
    """A quick hash of each range, to prove that the parts read the same bytes."""


def stream(store: Store, key: str, wanted: range) -> Iterator[bytes]:
    for start in wanted[:: store.request_bytes]:
        checkpoint()
        yield store.read(key, start, min(store.request_bytes, wanted.stop - start))


def digest(store: Store, key: str, ranges: list[range]) -> Digests:
    """Hashes an object that `ranges` cover in order."""
    whole = hashlib.sha256()
    of_ranges = {}
    for wanted in ranges:
        quick = xxhash.xxh3_64()
        for chunk in stream(store, key, wanted):
            whole.update(chunk)
            quick.update(chunk)
        of_ranges[wanted] = quick.intdigest()
    return Digests(whole.digest(), of_ranges)


def has_content(store: Store, entry: Entry, size: int, sha256: bytes) -> bool:
    return entry.size == size and digest(store, entry.key, [range(size)]).sha256 == sha256
