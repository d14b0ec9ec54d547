"""An object in a store, as a format reads it."""

from dataclasses import dataclass, field

import xxhash

from hydrovault.errors import StoreError
from hydrovault.stores.base import Store
from hydrovault.stores.model import Entry

_READ_AHEAD_BYTES = 64 << 10
_FINGERPRINT_BYTES = 16 << 10


@dataclass
class StoredSource:
    """A source file. It holds one window, so that a format's small reads share a request."""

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

    def fingerprint(self) -> int | None:
        """A hash of a little of the object. None where the ETag does the same without a read."""
        if self.entry.etag:
            return None
        offsets = (0, self.size // 2, max(0, self.size - _FINGERPRINT_BYTES))
        return xxhash.xxh32_intdigest(b"".join(self.read(at, _FINGERPRINT_BYTES) for at in offsets))

    def check_unchanged(self) -> None:
        if self.store.stat(self.entry.key) != self.entry:
            raise self.changed()

    def changed(self) -> StoreError:
        return self.store.changed(self.entry.key)
