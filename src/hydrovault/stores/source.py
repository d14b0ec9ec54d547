"""An object in a store, as a format reads it."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from itertools import islice
from typing import TypeVar

import xxhash

from hydrovault.errors import StoreError
from hydrovault.stores.base import Store
from hydrovault.stores.model import Entry
from hydrovault.stores.prefetch import READ_AHEAD_BYTES, fetch_ahead

_T = TypeVar("_T")
_Result = TypeVar("_Result")

_LEAST_READ_BYTES = 64 << 10
_FINGERPRINT_BYTES = 16 << 10


class StoredSource:
    """One version of a source file. It holds a window, so that small reads share a request."""

    def __init__(self, store: Store, entry: Entry) -> None:
        self.store = store
        self.entry = store.measured(entry)
        self.was_read = False
        """Whether the store has given any bytes of this version."""
        self._window = 0, b""

    @property
    def size(self) -> int:
        return self.entry.size

    def read(self, offset: int, length: int) -> bytes:
        held, wanted = self._window_with(offset, length)
        return held[wanted]

    def view(self, offset: int, length: int) -> memoryview:
        """As `read`, with no copy. It keeps the whole window in memory."""
        held, wanted = self._window_with(offset, length)
        return memoryview(held)[wanted]

    def _window_with(self, offset: int, length: int) -> tuple[bytes, slice]:
        offset = min(offset, self.size)
        stop = min(offset + length, self.size)
        start, held = self._window
        if offset < start or stop > start + len(held):
            # A format that scans the whole file gets several requests' worth at a time.
            is_long = min(length, len(held)) >= self.store.request_bytes
            is_scan = self.store.is_remote and is_long and start <= offset <= start + len(held)
            least = READ_AHEAD_BYTES if is_scan else _LEAST_READ_BYTES
            start, held = offset, b""  # Or two windows would be held at once.
            held = self.load(offset, min(max(stop, offset + least), self.size))
        return held, slice(offset - start, stop - start)

    def load(self, start: int, stop: int) -> bytes:
        """Reads a range, and keeps it as the window."""
        if (data := self.held(range(start, stop))) is None:
            self.hold(0, b"")
            (data,) = read_ranges([(self, range(start, stop))])
            self.hold(start, data)
        return data

    def hold(self, start: int, data: bytes) -> None:
        """Takes as its window bytes that were read elsewhere."""
        self._window = start, data

    def held(self, wanted: range) -> bytes | None:
        start, data = self._window
        return data if (start, len(data)) == (wanted.start, len(wanted)) else None

    def fetch(self, wanted: range) -> bytes:
        """Reads a range in one request, which fails if the object has another ETag by now."""
        data = self.store.read(self.entry.key, wanted.start, len(wanted), etag=self.entry.etag)
        self.was_read = True
        return data

    def stream(self, ranges: Iterable[range], ahead_bytes: int) -> Iterator[tuple[range, bytes]]:
        """Gives the bytes of `ranges` a request at a time, each with the range that it is from."""
        step = self.store.request_bytes
        requests = (
            (whole, whole[at : at + step]) for whole in ranges for at in range(0, len(whole), step)
        )
        return fetch_ahead(
            lambda request: (request[0], self.fetch(request[1])),
            requests,
            lambda request: len(request[1]),
            ahead_bytes if self.store.is_remote else 0,
        )

    def side_by_side(
        self, look: Callable[["StoredSource", _T], _Result], places: Iterable[_T]
    ) -> list[_Result]:
        """Looks at many places at once if the store is remote, each through a window of its own."""
        if not self.store.is_remote or self.held(range(self.size)) is not None:
            return [look(self, place) for place in places]

        def alone(place: _T) -> _Result:
            return look(StoredSource(self.store, self.entry), place)

        return list(fetch_ahead(alone, places, lambda _: 1 << 20))

    def fingerprint(self) -> int | None:
        """A hash of a little of the object. None where the ETag does the same without a read."""
        if self.entry.etag:
            return None
        offsets = (0, self.size // 2, max(0, self.size - _FINGERPRINT_BYTES))
        return xxhash.xxh32_intdigest(b"".join(self.read(at, _FINGERPRINT_BYTES) for at in offsets))

    def check_unchanged(self) -> None:
        """Raises if what was read may be of two versions. With an ETag, the reads saw to it."""
        if not (self.entry.etag and self.size) and self.store.stat(self.entry.key) != self.entry:
            raise self.changed()

    def changed(self) -> StoreError:
        return self.store.changed(self.entry.key)


def read_ranges(wanted: Iterable[tuple[StoredSource, range]]) -> Generator[bytes, None, None]:
    """Gives ranges of the sources of one store. Remote ones are read ahead, in several requests."""
    ranges = [(source, each, source.held(each)) for source, each in wanted]
    cuts = [[] if held is not None else _cut(source, each) for source, each, held in ranges]
    requests = (
        (source, cut) for (source, _, _), own in zip(ranges, cuts, strict=True) for cut in own
    )
    ahead_bytes = READ_AHEAD_BYTES if ranges and ranges[0][0].store.is_remote else 0
    arriving = fetch_ahead(lambda r: r[0].fetch(r[1]), requests, lambda r: len(r[1]), ahead_bytes)
    with closing(arriving):
        for (_, _, held), own in zip(ranges, cuts, strict=True):
            yield b"".join(islice(arriving, len(own))) if held is None else held


def _cut(source: StoredSource, wanted: range) -> list[range]:
    """Cuts a range into even requests, of up to twice the store's usual size."""
    count = max(1, round(len(wanted) / source.store.request_bytes - 0.25))
    step = max(1, -(-len(wanted) // count) if source.store.is_remote else len(wanted))
    return [wanted[at : at + step] for at in range(0, len(wanted), step)]
