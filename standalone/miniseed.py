"""Rebuilds miniSEED records from their samples and side data, by format-miniseed.md."""

import struct
from collections.abc import Iterator

import numpy as np
import zstandard

from standalone.common import Order, Table

SCATTERED = 1
EMPTY = 8
INT16, INT24, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2 = 1, 2, 3, 4, 5, 10, 11
WIDTHS = {INT16: 2, INT24: 3, INT32: 4, FLOAT32: 4, FLOAT64: 8}

# By the number of differences in a word: their bits, the word's code, and its two highest bits.
PACKINGS = {
    STEIM1: {4: (8, 1, 0), 2: (16, 2, 0), 1: (32, 3, 0)},
    STEIM2: {
        7: (4, 3, 2), 6: (5, 3, 1), 5: (6, 3, 0), 4: (8, 1, 0),
        3: (10, 2, 3), 2: (15, 2, 2), 1: (30, 2, 1),
    },
}  # fmt: skip


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc


_CRCS = [_crc_of_byte(byte) for byte in range(256)]


def crc32c(data: bytes | bytearray) -> int:
    crc = 0xFFFFFFFF
    for byte in data:
        crc = crc >> 8 ^ _CRCS[(crc ^ byte) & 255]
    return crc ^ 0xFFFFFFFF


def sections(payload: bytes) -> tuple[bytes, bytes, bytes]:
    """The table of stretches, the side data and the coded samples."""
    table_bytes, side_bytes = struct.unpack_from("<II", payload)
    end = 8 + table_bytes
    table = zstandard.decompress(payload[8:end]) if table_bytes else b""
    return table, payload[end : end + side_bytes], payload[end + side_bytes :]


def scatter(data: bytes, offset: int) -> Iterator[tuple[int, bytes]]:
    """Gives each stretch of a scattered frame with its offset in the file."""
    (count,) = struct.unpack_from("<I", data)
    numbers, at = struct.unpack_from(f"<{2 * count}I", data, 4), 4 + 8 * count
    for skip, length in zip(numbers[:count], numbers[count:], strict=True):
        offset += skip
        yield offset, data[at : at + length]
        offset, at = offset + length, at + length


def unpacked_runs(packed: bytes) -> list[list[int]]:
    planes = zstandard.decompress(packed)
    count, runs, first, offset = len(planes) // 16, [], 0, 0
    for row in range(count):
        samples, step = struct.unpack("<qq", planes[row::count])
        runs.append([first, samples, offset := offset + step])
        first += samples
    return runs


def rebuild(side: bytes, samples: Table) -> bytes:
    """The records, from the side data and a column of samples."""
    count, head_bytes, *sizes = struct.unpack_from("<IBIII", side)
    ends = np.cumsum([17, *sizes])
    planes, residue, choices = (zstandard.decompress(side[ends[n] : ends[n + 1]]) for n in range(3))
    patterns = samples.view(f"<u{samples.itemsize}").ravel().tolist()
    head, data, done = bytes(4 + head_bytes), b"", 0
    for row in range(count):
        head = bytes((a + b) % 256 for a, b in zip(head, planes[row::count], strict=True))
        at, size = len(data), int.from_bytes(head[:4], "little")
        record = bytearray(head[4:] + residue[at + head_bytes : at + size])
        offset, held, encoding, order = read_header(record)
        body, own = memoryview(record)[offset:], patterns[done : done + held]
        if encoding in WIDTHS:
            for place, pattern in enumerate(own):
                flip(body, place, pattern, order, WIDTHS[encoding])
        else:
            previous = patterns[done - 1] if done else 0
            flip_steim(
                body, own, previous, choices[(at + offset) // 4 : (at + size) // 4], encoding, order
            )
        if record[:3] == b"MS\x03":
            flip(record, 7, crc32c(record[:28] + bytes(4) + record[32:]), "little")
        data, done = data + record, done + held
    return data


def read_header(record: bytearray) -> tuple[int, int, int, Order]:
    """The offset of its data, its number of samples, its encoding and its data's byte order."""
    if record[:3] == b"MS\x03":
        offset = 40 + record[33] + int.from_bytes(record[34:36], "little")
        count = int.from_bytes(record[24:28], "little")
        return offset, count, record[15], "little" if record[15] in WIDTHS else "big"
    year, day = struct.unpack_from(">HH", record, 20)
    order = ">" if 1900 <= year <= 2100 and 1 <= day <= 366 else "<"
    (count,) = struct.unpack_from(f"{order}H", record, 30)
    offset, at = struct.unpack_from(f"{order}HH", record, 44)
    while (link := struct.unpack_from(f"{order}HH", record, at))[0] != 1000:
        at = link[1]
    return offset, count, record[at + 4], "big" if record[at + 5] else "little"


def flip(
    data: bytearray | memoryview, place: int, value: int, order: Order, width: int = 4
) -> None:
    where = slice(place * width, (place + 1) * width)
    data[where] = (int.from_bytes(data[where], order) ^ value % 256**width).to_bytes(width, order)


def flip_steim(
    body: memoryview, samples: list[int], previous: int, choices: bytes, encoding: int, order: Order
) -> None:
    stated = int.from_bytes(body[4:8], order)
    steps = [b - a for a, b in zip([previous, *samples], samples, strict=False)]
    steps[0] = stated if choices[1] else steps[0]
    steps = [(step + 2**31) % 2**32 - 2**31 for step in steps]
    flip(body, 1, samples[0] ^ stated, order)
    flip(body, 2, samples[-1], order)
    word = 2
    while steps:
        word += 1
        if word % 16 == 0 or choices[word] == EMPTY:
            continue
        count = choices[word] or max(
            count
            for count, (bits, _, _) in PACKINGS[encoding].items()
            if count <= len(steps) and all(-(2**bits) <= 2 * s < 2**bits for s in steps[:count])
        )
        bits, code, top = PACKINGS[encoding][count]
        value = top << 30
        for place, step in enumerate(steps[:count]):
            is_low_first = order == "little" and bits % 8 == 0
            value |= step % 2**bits << bits * (place if is_low_first else count - 1 - place)
        flip(body, word, value, order)
        flip(body, word - word % 16, code << 30 - 2 * (word % 16), order)
        steps = steps[count:]
