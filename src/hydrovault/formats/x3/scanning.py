"""Finds the chunks of a file, a window at a time, and picks up again after damage."""

import struct
from binascii import crc_hqx
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrovault.formats.base import Source, Warn
from hydrovault.formats.x3.chunks import (
    HEADER_BYTES,
    MAX_CHUNK_BYTES,
    METADATA_STREAM,
    Chunks,
    Container,
)

WINDOW_BYTES = 4 << 20


@dataclass(frozen=True)
class Window:
    """A range of a file that is in memory, and the chunks found in it."""

    container: Container
    start: int
    data: bytes
    chunks: Chunks
    """Their offsets count from `start`."""

    def payloads(self, chunks: Chunks) -> Iterator[bytes]:
        for start, stop in zip(chunks.payload_starts, chunks.stops, strict=True):
            yield self.container.swapped(self.data[start:stop])

    def text(self) -> bytes:
        return b"".join(
            self.payloads(self.chunks[self.chunks.headers["stream"] == METADATA_STREAM])
        )


def scan(source: Source, container: Container, warn: Warn) -> Iterator[Window]:
    """Windows that hold at least one chunk, in file order."""
    position = last_stop = container.first_chunk
    while position < source.size:
        data = source.read(position, WINDOW_BYTES)
        is_last = len(data) < WINDOW_BYTES or position + len(data) == source.size
        # Leaves room to see the whole of a chunk, and the key that follows it.
        limit = len(data) if is_last else len(data) - MAX_CHUNK_BYTES - HEADER_BYTES
        found, used = _find_chunks(container, data, limit)
        if found:
            offsets = np.array(found, np.int64)
            chunks = Chunks(offsets, container.headers_at(data, offsets))
            if position + found[0] != last_stop or (offsets[1:] != chunks.stops[:-1]).any():
                warn(
                    "some bytes between the chunks are no chunk; they are kept, "
                    "but any audio in them is not served"
                )
            last_stop = position + int(chunks.stops[-1])
            yield Window(container, position, data, chunks)
        position = source.size if is_last else position + used
    # Recorders fill the rest of a block of flash memory.
    if source.read(last_stop, MAX_CHUNK_BYTES).strip(b"\0\xff"):
        warn("the file does not end with a whole chunk; the rest is kept but not served")


def _find_chunks(container: Container, data: bytes, limit: int) -> tuple[list[int], int]:
    """The chunks that start before `limit`, and where to go on.

    Some writers get every header's CRC wrong. So the next key vouches for a chunk, and CRCs are
    asked only where there is none.
    """
    key, size_at = container.stored_key, struct.Struct(container.size_format).unpack_from
    offsets: list[int] = []
    start = expected = 0
    while 0 <= (start := data.find(key, start)) < min(limit, len(data) - HEADER_BYTES + 1):
        (size,) = size_at(data, start)
        stop = start + HEADER_BYTES + size
        fits = stop <= len(data) and not (container.is_swapped and size % 2)
        if fits and (
            data.startswith(key, stop)
            or stop == len(data)
            or _has_right_crc(container, memoryview(data)[start:stop], start == expected)
        ):
            offsets.append(start)
            start = expected = stop
        else:
            start += 1
    return offsets, max(limit, expected)


def _has_right_crc(container: Container, chunk: memoryview, is_expected: bool) -> bool:
    """Checking the payload of every stray key would take quadratic time."""
    header = container.swapped(chunk[:HEADER_BYTES])
    stated = np.frombuffer(header, container.header)[0]
    if stated["header_crc"] == crc_hqx(header[: container.guarded_bytes], 0xFFFF):
        return True
    return is_expected and bool(
        stated["crc"] == crc_hqx(container.swapped(chunk[HEADER_BYTES:]), 0xFFFF)
    )
