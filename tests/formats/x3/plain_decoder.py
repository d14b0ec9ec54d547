"""Rebuilds the chunks of `.x3a` and `.sud` files, step by step from docs/format-papers.md."""

import struct
from binascii import crc_hqx
from itertools import accumulate

import numpy as np
import zstandard

from tests.codecs.papers import x3_reference
from tests.formats.x3.builders import swapped


def sections(payload):
    while payload:
        end = 4 + int.from_bytes(payload[:4], "little")
        yield payload[4:end]
        payload = payload[end:]


def table(layout, data, count):
    """The rows, and the bytes that follow them."""
    end = count * struct.calcsize(layout)
    return [struct.unpack(layout, data[row:end:count]) for row in range(count)], data[end:]


def rebuild(side, samples, marks, rate, is_sud):
    stream, *thresholds, chunk_count, escape_count, _ = struct.unpack_from("<4H3I", side)
    chunks, rest = table("<IHHIIHH", zstandard.decompress(side[20:]), chunk_count)
    steps, kept = table("<IB", rest, escape_count)
    rows = accumulate(step for step, _ in steps)
    escapes = {row: length for row, (_, length) in zip(rows, steps, strict=True)}
    block, orders = marks % 1024, [marks >> 10 + 2 * code & 3 for code in range(3)]

    data, row, seconds, micros, previous_count = b"", 0, 0, 0, 0
    for other, kept_bytes, count, seconds_step, micros_error, *errors in chunks:
        data, payload, kept = data + kept[:other], kept[other:][:kept_bytes], kept[other:]
        own, kept = samples[row : row + count], kept[kept_bytes:]
        if not kept_bytes and block:
            inside = {at - row: length for at, length in escapes.items()}
            payload = x3_reference.frame(own, block, orders, thresholds, inside)
        elif not kept_bytes:
            payload = np.asarray(own, ">i2").tobytes()
        seconds = (seconds + seconds_step) % 2**32
        micros += previous_count * 10**6 // rate - 10**6 * seconds_step + micros_error - 0x8080
        fields = stream, samples.shape[1], count, len(payload), seconds, micros % 2**32
        data += header(fields, crc_hqx(payload, 0xFFFF) ^ errors[0], errors[1], is_sud) + payload
        row, previous_count = row + count, count
    return swapped(data) if is_sud else data


def header(fields, crc, header_crc_error, is_sud):
    stream, _, count, size, *time = fields
    if is_sud:
        covered, last = struct.pack(">4H2IH", 0xA952, stream, size, count, *time, crc), b""
    else:
        covered, last = struct.pack(">H2B2H2I", 0x7833, *fields), crc.to_bytes(2)
    return covered + (crc_hqx(covered, 0xFFFF) ^ header_crc_error).to_bytes(2) + last
