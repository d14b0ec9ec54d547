"""Walks through a gzip file (RFC 1952), and cuts it between blocks into segments."""

import re
import struct
import zlib
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace

import xxhash

from hydrovault.codecs.deflate import WINDOW_BYTES, Ending, inflate
from hydrovault.formats.base import KeptWholeError, Source, Warn
from hydrovault.text import format_bytes

SEGMENT_BYTES = 2 << 20
"""A segment ends with the block that brings its bytes, packed or unpacked, up to this."""

MAX_BLOCK_BYTES = 16 << 20
MAX_HEADER_BYTES = 128 << 10

CUT_OFF = "this gzip file is cut off or damaged; all of it is kept, and what unpacks is served"
WRONG_CRC = (
    "this gzip file fails its own checksum; all of it is kept, and what unpacks is served, "
    "but some of that may be wrong, so look for another copy"
)
TRAILING = "this gzip file ends with bytes that are not gzip; they are kept but not served"

_READ_BYTES = 8 << 20
# Room for a trailer and the next header, or for the most that a block can be cut short by.
_MARGIN_BYTES = 2 * MAX_HEADER_BYTES

# Tapes and block devices pad members with zeros.
_HEADER = re.compile(rb"\0*+\x1f\x8b\x08([\0-\x1f]).{6}", re.DOTALL)
_HAS_CRC, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 2, 4, 8, 16
_TRAILER = struct.Struct("<II")


@dataclass(frozen=True)
class Segment:
    """Whole deflate blocks with the headers and trailers among them, and what they unpack to."""

    start: int
    stop: int
    """Its last block may end up to seven bits into this byte, which is the next segment's."""
    blocks: bytes
    """For each member that it has blocks of: their first and stop bit from `start`, as int64."""
    content_start: int
    content_stop: int
    history: int
    """How many bytes of the content before it are in reach of its matches."""
    checksum: int
    """Of its history and content."""

    @property
    def member_count(self) -> int:
        return len(self.blocks) // 16

    def packed(self, source: Source) -> bytes:
        last_bit = array("q", self.blocks[-8:])[0]
        return source.read(self.start, max(self.stop - self.start, -(-last_bit // 8)))

    def unpacked(self, source: Source, window: bytes) -> bytes:
        """Its history, which is the end of `window`, and then its content."""
        room = memoryview(bytearray(self.history + self.content_stop - self.content_start))
        room[: self.history] = window[len(window) - self.history :]
        data, bits, floor, size = self.packed(source), array("q", self.blocks), 0, self.history
        for start_bit, stop_bit in zip(bits[::2], bits[1::2], strict=True):
            *_, made = inflate(data, start_bit, room[floor:], size - floor, len(room) + 1, stop_bit)
            floor = size = floor + made
        return bytes(room)


def header_stop(data: bytes, start: int) -> int | None:
    """Where the blocks begin of the member at `start`. None if no member is there."""
    limit = min(len(data), start + MAX_HEADER_BYTES)
    if not (match := _HEADER.match(data, start, limit)):
        return None
    flags, stop = match[1][0], match.end()
    if flags & _HAS_EXTRA:
        stop += 2 + int.from_bytes(data[stop : stop + 2], "little")
    for flag in _HAS_NAME, _HAS_COMMENT:
        if flags & flag and not (stop := data.find(b"\0", stop, limit) + 1):
            return None
    stop += 2 if flags & _HAS_CRC else 0
    return stop if stop <= limit else None


@dataclass
class _Place:
    """Where a walk stands: always at a block, unless it is over."""

    start: int
    bit: int
    """Counted from `start`."""
    window: bytes = b""
    content_bytes: int = 0
    member_crc: int = 0
    member_bytes: int = 0
    is_over: bool = False


def walk(source: Source, first_block: int, warn: Warn) -> Iterator[tuple[Segment, bytes]]:
    """Gives each segment with its history and content, as far as the file unpacks."""
    place, data = _Place(0, 8 * first_block), b""
    while not place.is_over:
        for spare_bytes in SEGMENT_BYTES, MAX_BLOCK_BYTES:
            most_bytes = SEGMENT_BYTES + spare_bytes + _MARGIN_BYTES
            if len(data) < most_bytes:
                more_bytes = max(most_bytes - len(data), _READ_BYTES)
                data += source.read(place.start + len(data), more_bytes)
            following, has_more = replace(place), place.start + len(data) < source.size
            if found := _next_segment(data, has_more, following, most_bytes, warn):
                break
        else:
            raise KeptWholeError(f"a block of it is over {format_bytes(MAX_BLOCK_BYTES)}")
        if following.start > place.start:
            yield found
        place, data = following, data[following.start - place.start :]


def _next_segment(
    data: bytes, has_more: bool, place: _Place, most_bytes: int, warn: Warn
) -> tuple[Segment, bytes] | None:
    """Moves `place` past one segment. None if that needs more than `most_bytes` either way."""
    history, blocks = len(place.window), array("q")
    room = memoryview(bytearray(history + most_bytes))
    room[:history] = place.window
    floor, size, enough_bytes, enough_bits = 0, history, history + SEGMENT_BYTES, 8 * SEGMENT_BYTES
    while not (place.is_over or (blocks and (size >= enough_bytes or place.bit >= enough_bits))):
        ending, stop_bit, made = inflate(
            data, place.bit, room[floor:], size - floor, enough_bytes - floor, enough_bits
        )
        if ending is Ending.OUT_OF_ROOM or (has_more and stop_bit // 8 + _MARGIN_BYTES > len(data)):
            return None
        blocks.extend((place.bit, stop_bit))
        place.member_crc = zlib.crc32(room[size : floor + made], place.member_crc)
        place.member_bytes += floor + made - size
        place.bit, size = stop_bit, floor + made
        if ending is not Ending.PAUSED:
            _end_member(data, place, ending, warn)
            floor = size

    unpacked = bytes(room[:size])
    start, content_start = place.start, place.content_bytes
    place.start, place.bit = divmod(8 * start + place.bit, 8)
    place.content_bytes += size - history
    place.window = unpacked[max(floor, size - WINDOW_BYTES) :]
    ranges = start, place.start, blocks.tobytes(), content_start, place.content_bytes
    return Segment(*ranges, history, xxhash.xxh3_64_intdigest(unpacked)), unpacked


def _end_member(data: bytes, place: _Place, ending: Ending, warn: Warn) -> None:
    """Moves `place` to the next member's first block, or else to the end of what is gzip."""
    stop, following = -(-place.bit // 8), None
    if ending is Ending.BROKEN or stop + _TRAILER.size > len(data):
        warn(CUT_OFF)
    else:
        if _TRAILER.unpack_from(data, stop) != (place.member_crc, place.member_bytes % 2**32):
            warn(WRONG_CRC)
        following = header_stop(data, stop := stop + _TRAILER.size)
        if following is None and (rest := data[stop:].lstrip(b"\0")):
            warn(CUT_OFF if b"\x1f\x8b".startswith(rest[:2]) else TRAILING)
    place.bit, place.is_over = 8 * (following or stop), following is None
    place.member_crc = place.member_bytes = 0
