"""The content of a gzipped member, read alongside the frames that pack it again."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from hydrovault.archive.index import FrameIndex
from hydrovault.archive.reader import Archive
from hydrovault.formats.gzip import content_range
from hydrovault.formats.model import MAX_FRAME_BYTES, Extent
from hydrovault.stores import Bytes


def unpacked(archive: Archive) -> Archive:
    """The archive as it would be if the content had been archived, and not its gzip file."""
    if not archive.is_gzipped:
        return archive
    member = archive.description.members[0]
    members = (replace(member, size=member.content_size, unpacked_size=None),)
    description = replace(archive.description, members=members)
    return replace(archive, description=description, index=archive.index.of_content())


def packed_range(archive: Archive, content: range) -> range:
    """The bytes of the gzip file that cannot be rebuilt without these of its content."""
    rows = archive.index.of_gzip().rows
    first = rows["first_sample"].astype(np.int64)
    rows = rows[(first - rows["marks"] < content.stop) & (first + rows["count"] > content.start)]
    if not len(rows):
        return range(archive.description.members[0].size)
    stops = rows["source_offset"] + rows["source_bytes"]
    return range(int(rows["source_offset"].min()), int(stops.max()))


class ContentWindow:
    """Gives each of some `GZIP` frames in turn its content, from one pass over that."""

    def __init__(
        self, frames: FrameIndex, content_size: int, read: Callable[[range], Iterator[Bytes]]
    ) -> None:
        stops = frames.rows["first_sample"] + frames.rows["count"]
        self._stop = min(int(stops.max(initial=0)), content_size)
        self._read = read
        self._chunks: Iterator[Bytes] | None = None
        self._start, self._held = 0, bytearray()

    def content_of(self, extent: Extent) -> bytes:
        """Gives a frame's content. It is empty for an impossible range, so that decoding fails."""
        wanted = content_range(extent)
        if not (0 <= wanted.start < wanted.stop <= self._stop and len(wanted) <= MAX_FRAME_BYTES):
            return b""
        if self._chunks is None or not 0 <= wanted.start - self._start <= len(self._held):
            self._chunks = self._read(range(wanted.start, self._stop))
            self._held.clear()
        del self._held[: max(0, wanted.start - self._start)]
        self._start = wanted.start
        while len(self._held) < len(wanted):
            self._held += next(self._chunks)
        return bytes(memoryview(self._held)[: len(wanted)])
