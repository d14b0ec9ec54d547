"""A file that is made while it is sent."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

Chunks = Iterator[bytes | bytearray | memoryview]


@dataclass(frozen=True)
class Download:
    """A file that is made as it is read, for a response or for a command."""

    media_type: str
    suffix: str
    size: int | None
    chunks: Chunks
    part: Callable[[range], Chunks] | None = None
    """Makes some of the bytes without the rest, where the format allows that."""

    def started(self) -> "Download":
        """The same, with a header and the first data made, so that early failures raise now."""
        return replace(self, chunks=chain(list(islice(self.chunks, 2)), self.chunks))

    def cut(self, wanted: range) -> "Download":
        assert self.part is not None
        return Download(self.media_type, self.suffix, len(wanted), self.part(wanted))
