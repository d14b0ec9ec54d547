"""The chunks of `.x3a` and `.sud` files: a 20-byte header, then a payload.

Johnson, Partan and Hurst call them frames (section III.B). Here a frame is the archive's own.
"""

import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.papers.x3 import crc16
from hydrovault.errors import DamagedDataError

HEADER_BYTES = 20
MAX_CHUNK_BYTES = HEADER_BYTES + 0xFFFF
METADATA_STREAM = 0

Headers = NDArray[np.void]
Offsets = NDArray[np.int64]


@dataclass(frozen=True)
class Container:
    """How one kind of file lays out its chunks."""

    name: str
    first_chunk: int
    key: int
    header: np.dtype[np.void]
    guarded_bytes: int
    """How much of a header its CRC covers."""
    size_format: str
    """For `struct`, to read the payload's size from a header as it lies in the file."""
    is_swapped: bool
    """Whether the file is little-endian 16-bit words, of what is otherwise big-endian."""

    @property
    def stored_key(self) -> bytes:
        return self.key.to_bytes(2, "little" if self.is_swapped else "big")

    def swapped(self, data: bytes | memoryview) -> bytes:
        """Between the order of bytes in the file and the order in which they are read."""
        return (
            np.frombuffer(data, np.uint16).byteswap().tobytes() if self.is_swapped else bytes(data)
        )

    def headers_at(self, data: bytes | memoryview, offsets: Offsets) -> Headers:
        places = np.arange(HEADER_BYTES) ^ int(self.is_swapped)
        rows = np.frombuffer(data, np.uint8)[offsets[:, np.newaxis] + places]
        return rows.view(self.header)[:, 0]

    def new_headers(self, count: int, stream: int, channels: int) -> Headers:
        headers = np.zeros(count, self.header)
        headers["key"], headers["stream"] = self.key, stream
        if self.states_channels:
            headers["channels"] = channels
        return headers

    def header_crcs(self, headers: Headers) -> NDArray[np.uint16]:
        return crc16(headers.tobytes(), HEADER_BYTES * np.arange(len(headers)), self.guarded_bytes)

    @property
    def states_channels(self) -> bool:
        return "channels" in (self.header.names or ())


def _header(**fields: int) -> np.dtype[np.void]:
    return np.dtype([(name, f">u{size}") for name, size in fields.items()])


X3A_MAGIC = b"X3ARCHIV"

X3A = Container(
    name=".x3a",
    first_chunk=len(X3A_MAGIC),
    key=0x7833,
    header=_header(
        key=2, stream=1, channels=1, count=2, size=2, seconds=4, micros=4, header_crc=2, crc=2
    ),
    guarded_bytes=16,
    size_format=">6xH",
    is_swapped=False,
)

SUD = Container(
    name=".sud",
    first_chunk=30,
    key=0xA952,
    header=_header(key=2, stream=2, size=2, count=2, seconds=4, micros=4, crc=2, header_crc=2),
    guarded_bytes=18,
    size_format="<4xH",
    is_swapped=True,
)


@dataclass(frozen=True)
class Chunks:
    """Chunks that lie whole in some bytes of a file."""

    offsets: Offsets
    headers: Headers

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, chosen: NDArray[np.bool_] | slice) -> "Chunks":
        return Chunks(self.offsets[chosen], self.headers[chosen])

    @property
    def payload_starts(self) -> Offsets:
        return self.offsets + HEADER_BYTES

    @property
    def sizes(self) -> Offsets:
        return self.headers["size"].astype(np.int64)

    @property
    def stops(self) -> Offsets:
        return self.payload_starts + self.sizes

    @property
    def counts(self) -> Offsets:
        """Samples of each channel."""
        return self.headers["count"].astype(np.int64)

    def is_audio(self, stream: int, channels: int) -> NDArray[np.bool_]:
        """A count that the payload cannot hold at one bit a sample must allocate nothing."""
        plausible = (self.counts > 0) & (self.counts * channels <= 8 * self.sizes)
        if "channels" in (self.headers.dtype.names or ()):
            plausible &= self.headers["channels"] == channels
        return np.asarray(plausible & (self.headers["stream"] == stream))


def adjoining_chunks(container: Container, data: bytes | memoryview) -> Chunks:
    """The chunks of a frame, which holds nothing else."""
    offsets, position = [], 0
    while position + HEADER_BYTES <= len(data):
        offsets.append(position)
        position += HEADER_BYTES + struct.unpack_from(container.size_format, data, position)[0]
    if position != len(data) or not offsets or (container.is_swapped and position % 2):
        raise DamagedDataError(f"a frame is not whole {container.name} chunks")
    table = np.array(offsets, np.int64)
    return Chunks(table, container.headers_at(data, table))
