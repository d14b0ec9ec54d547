"""A file that is made while it is sent."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice


@dataclass(frozen=True)
class Download:
    media_type: str
    suffix: str
    size: int | None
    chunks: Iterator[bytes | bytearray | memoryview]

    def started(self) -> "Download":
        """The same, with a header and the first data made, so that early failures raise now."""
        return replace(self, chunks=chain(list(islice(self.chunks, 2)), self.chunks))
