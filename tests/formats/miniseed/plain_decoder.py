"""A slow decoder that follows docs/format-miniseed.md, and shares no code with ours."""

import struct

import numpy as np
import zstandard

from tests.formats.miniseed.builder import PACKINGS, WIDTHS, crc32c

SCATTERED = 1
EMPTY = 8


def sections(payload):
    """The table of stretches, the side data and the coded samples."""
    table_bytes, side_bytes = struct.unpack_from("<II", payload)
    end = 8 + table_bytes
    table = zstandard.decompress(payload[8:end]) if table_bytes else b""
    return table, payload[end : end + side_bytes], payload[end + side_bytes :]


def scatter(data, offset, file):
    (count,) = struct.unpack_from("<I", data)
    numbers, at = struct.unpack_from(f"<{2 * count}I", data, 4), 4 + 8 * count
    for skip, length in zip(numbers[:count], numbers[count:], strict=True):
        offset += skip
        file[offset : offset + length] = data[at : at + length]
        offset, at = offset + length, at + length


def unpacked_runs(packed):
    planes = zstandard.decompress(packed)
    count, runs, first, offset = len(planes) // 16, [], 0, 0
    for row in range(count):
        samples, step = struct.unpack("<qq", planes[row::count])
        runs.append([first, samples, offset := offset + step])
        first += samples
    return runs


def rebuild(side, samples):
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
            flip_steim(body, own, previous, choices[(at + offset) // 4 :], encoding, order)
        if record[:3] == b"MS\x03":
            flip(record, 7, crc32c(record[:28] + bytes(4) + record[32:]), "little")
        data, done = data + record, done + held
    return data


def read_header(record):
    """The offset of its data, its number of samples, its encoding and its data's byte order."""
    if record[:3] == b"MS\x03":
        offset = 40 + record[33] + int.from_bytes(record[34:36], "little")
        order = "little" if record[15] in WIDTHS else "big"
        return offset, int.from_bytes(record[24:28], "little"), record[15], order
    year, day = struct.unpack_from(">HH", record, 20)
    order = ">" if 1900 <= year <= 2100 and 1 <= day <= 366 else "<"
    (count,) = struct.unpack_from(f"{order}H", record, 30)
    offset, at = struct.unpack_from(f"{order}HH", record, 44)
    while (link := struct.unpack_from(f"{order}HH", record, at))[0] != 1000:
        at = link[1]
    return offset, count, record[at + 4], "big" if record[at + 5] else "little"


def flip(data, place, value, order, width=4):
    where = slice(place * width, (place + 1) * width)
    data[where] = (int.from_bytes(data[where], order) ^ value % 256**width).to_bytes(width, order)


def flip_steim(body, samples, previous, choices, encoding, order):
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
