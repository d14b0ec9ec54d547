"""The table of an archive's frame headers, and the questions that it answers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.archive.frames import HEADER_BYTES, ROW, Frame, known_kind
from hydrovault.codecs import plain
from hydrovault.formats.model import FrameKind
from hydrovault.stores import Bytes

_FIELDS = ROW.names or ()

# With all fields of one width, a table is a matrix, whose columns NumPy sums in one call.
_WIDE_ROW = np.dtype([(field, "<u8") for field in _FIELDS])


@dataclass(frozen=True)
class FrameIndex:
    """Rows in the archive's order, which for each member is also the order of its bytes."""

    rows: NDArray[Any]
    offsets: NDArray[np.int64]

    @classmethod
    def adjoining(cls, rows: Bytes, first_offset: int) -> "FrameIndex":
        """The index of frames that follow each other without a gap."""
        table = np.frombuffer(rows, ROW)
        sizes = table["payload_bytes"].astype(np.int64) + HEADER_BYTES
        return cls(table, first_offset + np.cumsum(sizes) - sizes)

    @classmethod
    def unpack(cls, packed: Bytes, frame_count: int, first_offset: int) -> "FrameIndex":
        planes = plain.decompress(bytes(packed), frame_count * ROW.itemsize) if frame_count else b""
        table = np.frombuffer(planes, np.uint8).reshape(ROW.itemsize, frame_count).T
        rows = _as_rows(np.cumsum(_as_matrix(table.flatten().view(ROW)), axis=0))
        known_kind(int(rows["kind"].max(initial=0)))
        return cls.adjoining(rows.tobytes(), first_offset)

    def pack(self) -> bytes:
        """Packs differences, byte plane by byte plane, which leaves little but the checksums."""
        if not len(self):
            return b""
        steps = _as_matrix(self.rows)
        steps[1:] -= steps[:-1]
        return plain.compress(_as_rows(steps).view(np.uint8).reshape(len(self), -1).T.tobytes())

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Frame]:
        for row, offset in zip(self.rows, self.offsets, strict=True):
            yield Frame.from_row(row.tobytes(), int(offset))

    @property
    def stored_bytes(self) -> int:
        return int(self.rows["payload_bytes"].sum(dtype=np.int64)) + len(self) * HEADER_BYTES

    def covers(self, source_bytes: int) -> bool:
        """For frames that share no bytes: whether none of a source's is missing."""
        return int(self.rows["source_bytes"].sum(dtype=np.int64)) == source_bytes

    def number(self, frame: Frame) -> int:
        return int(np.searchsorted(self.offsets, frame.offset))

    def of_track(self, track: int) -> "FrameIndex":
        kinds = self.rows["kind"]
        has_track = (kinds != FrameKind.BYTES) & (kinds != FrameKind.GZIP)
        return self.where(has_track & (self.rows["track"] == track))

    def of_content(self) -> "FrameIndex":
        """All frames, but for those that turn a content into its gzip file."""
        return self.where(self.rows["kind"] != FrameKind.GZIP)

    def of_gzip(self) -> "FrameIndex":
        return self.where(self.rows["kind"] == FrameKind.GZIP)

    def holding_samples(self, start: int, stop: int, channels: Sequence[int]) -> "FrameIndex":
        first = self.rows["first_sample"]
        overlaps = (first < stop) & (first + self.rows["count"] > start)
        wanted = np.sort(channels)
        lowest = self.rows["first_channel"].astype(np.int64)
        beyond = lowest + self.rows["channel_count"]
        return self.where(overlaps & (wanted.searchsorted(lowest) < wanted.searchsorted(beyond)))

    def where(self, chosen: NDArray[np.bool_]) -> "FrameIndex":
        return FrameIndex(self.rows[chosen], self.offsets[chosen])


def _as_matrix(rows: NDArray[Any]) -> NDArray[np.uint64]:
    return rows.astype(_WIDE_ROW).view("<u8").reshape(-1, len(_FIELDS))


def _as_rows(matrix: NDArray[np.uint64]) -> NDArray[Any]:
    """Each value wraps around at its field's width."""
    return matrix.reshape(-1).view(_WIDE_ROW).astype(ROW)
