"""Finds an archive's description and frames, by format.md."""

import os
import struct
from mmap import mmap
from typing import Any, NamedTuple

import msgpack
import zstandard
from xxhash import xxh3_64_intdigest as checksum

from standalone.common import ArchiveError, DamageError, NewerError, expect

ROW = "BQIHHHHHQIqqBIQ"
HEADER_BYTES = 72
DESCRIPTION, FRAME, INDEX, TRAILER = b"\x89HVA", b"\x89HVF", b"\x89HVI", b"\x89HVT"

Archive = bytes | mmap
Map = dict[str, Any]


class Frame(NamedTuple):
    """A frame's header."""

    kind: int
    offset: int
    size: int
    member: int
    track: int
    marks: int
    first_channel: int
    channels: int
    first_sample: int
    length: int
    earliest: int
    latest: int
    codec: int
    payload_bytes: int
    checksum: int


class Contents(NamedTuple):
    """An archive's description, and each frame with its payload."""

    description: Map
    frames: list[tuple[Frame, memoryview]]


def read(archive: Archive) -> Contents:
    try:
        return by_index(archive)
    except DamageError:
        return by_scanning(archive)


def read_block(archive: Archive, at: int, key: bytes) -> tuple[int, bytes, int]:
    """Gives a block's number, its body and where it ends."""
    found, number, size = struct.unpack("<4sII", archive[at : at + 12].ljust(12))
    end = at + 12 + size
    expect(found == key and end < len(archive), "a block is missing")
    expected = struct.pack("<Q", checksum(memoryview(archive)[at:end]))
    expect(archive[end : end + 8] == expected, "a block's checksum is wrong")
    return number, archive[at + 12 : end], end + 8


def read_description(archive: Archive, at: int) -> tuple[Map, int]:
    version, body, end = read_block(archive, at, DESCRIPTION)
    description = msgpack.unpackb(body) if version <= 2 else {}
    if link := description.get("link"):
        folder = link.get("folder", "")
        raise ArchiveError(
            "it is a link, which holds no data, but only makes files searchable where they lie; "
            f"copy those from {os.fsdecode(folder)}"
        )
    if version != 1:
        raise NewerError(f"the format version {version}")
    return description, end


def by_index(archive: Archive) -> Contents:
    second, size, key = struct.unpack("<QQ4s", archive[-20:].ljust(20))
    expect((size, key) == (len(archive), TRAILER), "its trailer is missing")
    description, end = read_description(archive, second)
    count, body, _ = read_block(archive, end, INDEX)
    transposed = zstandard.decompress(body) if count else b""
    unsigned = ROW.upper()
    moduli = [256 ** struct.calcsize(f"<{code}") for code in unsigned]
    fields, at, frames = [0] * len(ROW), end - second, []
    for row in range(count):
        steps = struct.unpack(f"<{unsigned}", transposed[row::count])
        fields = [(a + b) % modulus for a, b, modulus in zip(fields, steps, moduli, strict=True)]
        frame = Frame(*struct.unpack(f"<{ROW}", struct.pack(f"<{unsigned}", *fields)))
        at += HEADER_BYTES + frame.payload_bytes
        frames.append((frame, memoryview(archive)[at - frame.payload_bytes : at]))
    expect(at == second, "its index does not fit its frames")
    return Contents(description, frames)


def by_scanning(archive: Archive) -> Contents:
    try:
        description, at = read_description(archive, 0)
    except DamageError:
        description, at = read_description(archive, max(archive.rfind(DESCRIPTION, 0), 0))[0], 0
    frames = []
    while (at := archive.find(FRAME, at)) >= 0:
        header = archive[at : at + HEADER_BYTES]
        if header[68:] != struct.pack("<Q", checksum(header[:68], description["id"]))[:4]:
            at += 1
            continue
        frame = Frame(*struct.unpack(f"<{ROW}", header[4:68]))
        at += HEADER_BYTES + frame.payload_bytes
        frames.append((frame, memoryview(archive)[at - frame.payload_bytes : at]))
    return Contents(description, frames)
