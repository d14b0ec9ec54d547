"""What a gzip file unpacks to, as a source that can be read at any offset."""

from bisect import bisect_right
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import xxhash

from hydrovault.errors import DamagedDataError
from hydrovault.formats.base import Source
from hydrovault.formats.gzip.segments import Segment

_MOST_WINDOWS = 256
# More than any format reads ahead of the frames that it gives.
_KEPT_BYTES = 24 << 20


@dataclass
class SegmentIndex:
    """A file's segments, and the histories from which some of them can be unpacked."""

    segments: list[Segment] = field(default_factory=list)
    windows: dict[int, bytes] = field(default_factory=dict)
    stride: int = 1
    """Which segments have their window. It grows with the file, as the index goes to each task."""

    def add(self, segment: Segment, unpacked: bytes) -> None:
        if len(self.segments) % self.stride == 0:
            self.windows[len(self.segments)] = unpacked[: segment.history]
        self.segments.append(segment)
        if len(self.windows) > _MOST_WINDOWS:
            self.stride *= 2
            self.windows = {n: each for n, each in self.windows.items() if n % self.stride == 0}

    @property
    def content_bytes(self) -> int:
        return self.segments[-1].content_stop if self.segments else 0


# The segments last unpacked from each source. They go when it does, and are never pickled.
_kept: WeakKeyDictionary[Source, dict[int, bytes]] = WeakKeyDictionary()


class Content:
    """What a gzip file unpacks to, as a source. Each read gives what the first walk found."""

    def __init__(self, source: Source, index: SegmentIndex) -> None:
        self.index = index
        self._source = source
        self._kept = _kept.setdefault(source, {})

    @property
    def size(self) -> int:
        return self.index.content_bytes

    def read(self, offset: int, length: int) -> bytes:
        segments, stop, chunks = self.index.segments, min(offset + length, self.size), []
        while offset < stop:
            number = bisect_right(segments, offset, key=lambda segment: segment.content_stop)
            origin = segments[number].content_start - segments[number].history
            chunks.append(memoryview(self.unpacked(number))[offset - origin : stop - origin])
            offset += len(chunks[-1])
        return b"".join(chunks)

    def unpacked(self, number: int) -> bytes:
        """A segment's history and content."""
        first = number
        while first not in self._kept and first not in self.index.windows:
            first -= 1
        data = self._kept.get(first)
        if data is None:
            data = self._unpack(first, self.index.windows[first])
        self.keep(first, data)
        for later in range(first + 1, number + 1):
            self.keep(later, data := self._unpack(later, data))
        return data

    def keep(self, number: int, unpacked: bytes) -> None:
        self._kept.pop(number, None)
        self._kept[number] = unpacked
        while len(self._kept) > 2 and sum(map(len, self._kept.values())) > _KEPT_BYTES:
            del self._kept[next(iter(self._kept))]

    def forget(self) -> None:
        """Frees what is kept unpacked, for a caller that holds on to many sources."""
        self._kept.clear()

    def _unpack(self, number: int, window: bytes) -> bytes:
        segment = self.index.segments[number]
        unpacked = segment.unpacked(self._source, window)
        if xxhash.xxh3_64_intdigest(unpacked) != segment.checksum:
            raise DamagedDataError("it unpacks to other bytes than before")
        return unpacked
