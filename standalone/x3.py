"""Rebuilds the chunks of `.x3a` and `.sud` files, step by step from format-papers.md."""

import struct
from binascii import crc_hqx
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import zstandard

from standalone.common import Table, bits, to_bytes, zigzag


def sections(payload: bytes) -> Iterator[bytes]:
    while payload:
        end = 4 + int.from_bytes(payload[:4], "little")
        yield payload[4:end]
        payload = payload[end:]


def table(layout: str, data: bytes, count: int) -> tuple[list[tuple[Any, ...]], bytes]:
    """The rows, and the bytes that follow them."""
    end = count * struct.calcsize(layout)
    return [struct.unpack(layout, data[row:end:count]) for row in range(count)], data[end:]


def rebuild(side: bytes, samples: Table, marks: int, rate: int, is_sud: bool) -> bytes:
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
            payload = encode(own, block, orders, thresholds, inside)
        elif not kept_bytes:
            payload = np.asarray(own, ">i2").tobytes()
        seconds = (seconds + seconds_step) % 2**32
        micros += previous_count * 10**6 // rate - 10**6 * seconds_step + micros_error - 0x8080
        fields = stream, samples.shape[1], count, len(payload), seconds, micros % 2**32
        data += header(fields, crc_hqx(payload, 0xFFFF) ^ errors[0], errors[1], is_sud) + payload
        row, previous_count = row + count, count
    return swapped(data) if is_sud else data


def header(fields: tuple[int, ...], crc: int, header_crc_error: int, is_sud: bool) -> bytes:
    stream, _, count, size, *time = fields
    if is_sud:
        covered, last = struct.pack(">4H2IH", 0xA952, stream, size, count, *time, crc), b""
    else:
        covered, last = struct.pack(">H2B2H2I", 0x7833, *fields), crc.to_bytes(2)
    return covered + (crc_hqx(covered, 0xFFFF) ^ header_crc_error).to_bytes(2) + last


def swapped(data: bytes) -> bytes:
    return np.frombuffer(data, np.uint16).byteswap().tobytes()


def encode(
    samples: Table,
    block: int = 20,
    orders: Sequence[int] = (0, 1, 3),
    thresholds: Sequence[int] = (3, 8, 20),
    escapes: Mapping[int, int] | None = None,
    width: int = 16,
) -> bytes:
    """Encodes samples by Table II of Johnson, Partan and Hurst (2013).

    `escapes` maps a row to the length of the escaped round that starts there.
    """
    rows, escapes = samples.tolist(), escapes or {}
    fields, at = [bits(value, width) for value in rows[0]], 1
    while at < len(rows):
        count = escapes.get(at, block)
        if at in escapes:
            fields += ["000000", bits(count - 1, 6)]
        if escapes.get(at) == 1:
            fields += ["001111", *(bits(value, 16) for value in rows[at])]
        else:
            for values in zip(*rows[at - 1 : at + count], strict=True):
                fields += _block(values, orders, thresholds, width)
        at += count
    text = "".join(fields)
    return to_bytes(text + "0" * (-len(text) % 16))


def _block(
    values: Sequence[int], orders: Sequence[int], thresholds: Sequence[int], width: int
) -> list[str]:
    differences = [now - before for before, now in pairwise(values)]
    peak = max(map(abs, differences))
    for code, (order, threshold) in enumerate(zip(orders, thresholds, strict=True), 1):
        if peak <= threshold:
            codes = map(zigzag, differences)
            return [bits(code, 2), *("0" * (u >> order) + "1" + bits(u, order) for u in codes)]
    exponent, header_width = peak.bit_length(), 6 if width <= 16 else 7
    if exponent < width - 1:
        return [bits(exponent, header_width), *(bits(d, exponent + 1) for d in differences)]
    return [bits(width - 1, header_width), *(bits(value, width) for value in values[1:])]
