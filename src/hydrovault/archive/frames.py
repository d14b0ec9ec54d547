"""A frame: a checksummed header and its payload. The layout is in docs/internals/format.md."""

import struct
from dataclasses import dataclass, fields
from operator import attrgetter

import numpy as np
import xxhash

from hydrovault.codecs.choice import CodecId
from hydrovault.errors import DamagedDataError, NewerVersionError
from hydrovault.formats.model import Extent, FrameKind
from hydrovault.stores import Bytes

SYNC = b"\x89HVF"

# The fields between the sync key and the header's checksum. The index is a table of these.
ROW = np.dtype(
    [
        ("kind", "u1"),
        ("source_offset", "<u8"),
        ("source_bytes", "<u4"),
        ("member", "<u2"),
        ("track", "<u2"),
        ("marks", "<u2"),
        ("first_channel", "<u2"),
        ("channel_count", "<u2"),
        ("first_sample", "<u8"),
        ("count", "<u4"),
        ("first_ns", "<i8"),
        ("last_ns", "<i8"),
        ("codec", "u1"),
        ("payload_bytes", "<u4"),
        ("payload_checksum", "<u8"),
    ]
)
_ROW = struct.Struct("<BQIHHHHHQIqqBIQ")
_extent_fields = attrgetter(*(field.name for field in fields(Extent)))
_CHECKED_BYTES = len(SYNC) + ROW.itemsize
HEADER_BYTES = _CHECKED_BYTES + 4


@dataclass(frozen=True, slots=True)
class Frame:
    """A frame's header, and its place in the archive."""

    extent: Extent
    codec: int
    payload_bytes: int
    payload_checksum: int
    offset: int

    @classmethod
    def from_row(cls, row: Bytes, offset: int) -> "Frame":
        kind, *extent, codec, payload_bytes, payload_checksum = _ROW.unpack(row)
        return cls(
            Extent(known_kind(kind), *extent), codec, payload_bytes, payload_checksum, offset
        )

    @property
    def stop(self) -> int:
        return self.offset + HEADER_BYTES + self.payload_bytes

    def row(self) -> bytes:
        coding = (self.codec, self.payload_bytes, self.payload_checksum)
        return _ROW.pack(*_extent_fields(self.extent), *coding)

    def header(self, archive_id: int) -> bytes:
        checked = SYNC + self.row()
        return checked + _header_checksum(checked, archive_id)

    def holds(self, payload: Bytes) -> bool:
        if self.codec == CodecId.LINK:  # It has no payload, and its checksum is its source's.
            return len(payload) == self.payload_bytes == 0
        return len(payload) == self.payload_bytes and checksum(payload) == self.payload_checksum


@dataclass(frozen=True)
class StoredFrame:
    """A frame as it was read from its archive, before its payload is checked."""

    frame: Frame
    header: memoryview
    payload: memoryview

    def checked_payload(self) -> memoryview:
        if not self.frame.holds(self.payload):
            is_short = len(self.payload) < self.frame.payload_bytes
            raise DamagedDataError("it is cut off" if is_short else "its checksum fails")
        return self.payload


def known_kind(number: int) -> FrameKind:
    try:
        return FrameKind(number)
    except ValueError:
        raise NewerVersionError(f"frame kind {number}") from None


def checksum(data: Bytes, seed: int = 0) -> int:
    return xxhash.xxh3_64_intdigest(data, seed)


def _header_checksum(checked: Bytes, archive_id: int) -> bytes:
    # The seed keeps a scan from taking the frames of an archive stored inside this one.
    return checksum(checked, archive_id).to_bytes(8, "little")[:4]


def seal(extent: Extent, codec: int, payload: bytes, archive_id: int) -> bytes:
    """A whole frame, as it is stored."""
    return Frame(extent, codec, len(payload), checksum(payload), 0).header(archive_id) + payload


def row_of(sealed: bytes) -> bytes:
    return sealed[len(SYNC) : _CHECKED_BYTES]


def parse_header(data: Bytes, archive_id: int, offset: int) -> Frame | None:
    """Reads the header that `data` starts with. Gives None if there is no intact one."""
    checked = data[:_CHECKED_BYTES]
    if data[_CHECKED_BYTES:HEADER_BYTES] != _header_checksum(checked, archive_id):
        return None
    return Frame.from_row(checked[len(SYNC) :], offset)
