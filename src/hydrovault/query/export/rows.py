"""Files whose samples lie at known places, so that any part can be written alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

from hydrovault.formats.base import Samples
from hydrovault.query.export.download import Chunks, Download

ReadRows = Callable[[range], Iterator[Samples]]


@dataclass(frozen=True)
class RowFile:
    """A header, then rows of equal size, each with one sample of every channel."""

    media_type: str
    suffix: str
    header: bytes
    row_bytes: int
    row_count: int
    encode: Callable[[Samples], memoryview]
    trailer: bytes = b""

    @property
    def size(self) -> int:
        return len(self.header) + self.row_count * self.row_bytes + len(self.trailer)

    def whole(self, blocks: Iterator[Samples]) -> Download:
        chunks: Chunks = chain([self.header], map(self.encode, blocks), [self.trailer])
        return Download(self.media_type, self.suffix, self.size, chunks)

    def part(self, read: ReadRows, wanted: range) -> Chunks:
        """Some of the file's bytes, from only the rows that they touch."""
        yield self.header[wanted.start : wanted.stop]
        start = max(0, wanted.start - len(self.header))
        stop = min(wanted.stop - len(self.header), self.row_count * self.row_bytes)
        if start < stop:
            rows = range(start // self.row_bytes, -(-stop // self.row_bytes))
            position = rows.start * self.row_bytes
            for data in map(self.encode, read(rows)):
                yield data[max(0, start - position) : stop - position]
                position += len(data)
        trailer_at = self.size - len(self.trailer)
        yield self.trailer[max(0, wanted.start - trailer_at) : max(0, wanted.stop - trailer_at)]
