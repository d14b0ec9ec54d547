"""The two ends of an archive, around its frames. The layout is in docs/internals/format.md.

description | frame ... | description | index | trailer
"""

import struct
from dataclasses import dataclass, replace

from hydrovault.archive.description import Description
from hydrovault.archive.frames import HEADER_BYTES, checksum
from hydrovault.archive.index import FrameIndex
from hydrovault.archive.records import pack_description, unpack_description
from hydrovault.errors import DamagedDataError, NewerVersionError
from hydrovault.stores import Bytes

SUFFIX = ".hva"
LOSSY_SUFFIX = ".lossy.hva"
VERSION = 1
LINK_VERSION = 2
"""That of links alone, which release 1.0 must not take for archives."""
MAGIC = b"\x89HVA"
MAX_DESCRIPTION_BYTES = 16 << 20

_INDEX_KEY = b"\x89HVI"
_TRAILER_KEY = b"\x89HVT"

# A block is a key, a number, the length of its body, the body, and a checksum of all that.
_BLOCK_HEAD = struct.Struct("<4sII")
_BLOCK_OVERHEAD = _BLOCK_HEAD.size + 8

_TRAILER = struct.Struct("<QQ4s")
TRAILER_BYTES = _TRAILER.size


@dataclass(frozen=True)
class Tail:
    """What an archive's end holds: its description and the index of its frames."""

    description: Description
    index: FrameIndex
    header_bytes: int


def header(description: Description) -> bytes:
    """Makes everything before the first frame."""
    version = LINK_VERSION if description.link else VERSION
    return block(MAGIC, version, pack_description(description))


def tail(description: Description, index: FrameIndex) -> bytes:
    """Everything after the last frame."""
    front = header(description)
    offset = len(front) + index.stored_bytes
    blocks = front + block(_INDEX_KEY, len(index), index.pack())
    return blocks + _TRAILER.pack(offset, offset + len(blocks) + TRAILER_BYTES, _TRAILER_KEY)


def tail_offset(trailer: Bytes, archive_bytes: int) -> int:
    """Reads from an archive's trailer where its tail starts."""
    if len(trailer) == TRAILER_BYTES:
        offset, stated_bytes, key = _TRAILER.unpack(trailer)
        if key == _TRAILER_KEY and stated_bytes == archive_bytes and offset < archive_bytes:
            return int(offset)
    raise DamagedDataError("the trailer is missing or damaged")


def header_bytes(start: Bytes) -> int:
    """The size of the description that begins with `start`."""
    return block_bytes(start, MAGIC, "description")


def block_bytes(start: Bytes, key: bytes, what: str) -> int:
    if len(start) >= _BLOCK_HEAD.size:
        found_key, _, body_bytes = _BLOCK_HEAD.unpack_from(start)
        if found_key == key and body_bytes <= MAX_DESCRIPTION_BYTES:
            return int(body_bytes + _BLOCK_OVERHEAD)
    raise DamagedDataError(f"the {what} is missing or damaged")


def parse_header(data: Bytes) -> Description:
    version, body = open_block(data[: header_bytes(data)], MAGIC, "description")
    if version in (VERSION, LINK_VERSION):
        description = unpack_description(body)
        if version == VERSION:
            return replace(description, link=None) if description.link else description
        if description.link:
            return description
    raise NewerVersionError(f"format version {version}")


def parse_tail(data: Bytes, offset: int) -> Tail:
    if tail_offset(data[-TRAILER_BYTES:], offset + len(data)) != offset:
        raise DamagedDataError("the trailer is damaged")
    description, front_bytes = parse_header(data), header_bytes(data)
    frame_count, body = open_block(data[front_bytes:-TRAILER_BYTES], _INDEX_KEY, "index")
    if frame_count * HEADER_BYTES <= offset:
        index = FrameIndex.unpack(body, frame_count, front_bytes)
        if front_bytes + index.stored_bytes == offset:
            return Tail(description, index, front_bytes)
    raise DamagedDataError("the index does not fit the frames")


def block(key: bytes, number: int, body: bytes) -> bytes:
    """Seals a body under a key, with a number whose meaning depends on that key."""
    checked = _BLOCK_HEAD.pack(key, number, len(body)) + body
    return checked + checksum(checked).to_bytes(8, "little")


def open_block(data: Bytes, key: bytes, what: str) -> tuple[int, Bytes]:
    """Checks a block, and gives its number and its body. `what` names it in an error."""
    if len(data) >= _BLOCK_OVERHEAD:
        found_key, number, body_bytes = _BLOCK_HEAD.unpack_from(data)
        is_whole = (found_key, body_bytes) == (key, len(data) - _BLOCK_OVERHEAD)
        if is_whole and checksum(data[:-8]) == int.from_bytes(data[-8:], "little"):
            return number, data[_BLOCK_HEAD.size : -8]
    raise DamagedDataError(f"the {what} is damaged")
