"""Whatever is found to hold samples can be split, and whatever is split is rebuilt exactly."""

import struct
from array import array

from fuzz.calls import MAX_OUTPUT_BYTES, Bytes, Number, Size, attempt, room

_RECORD = struct.Struct("q16xII15xBxB6x")  # offset, size, count, encoding, state
_FLOAT64, _FAILS_CHECK = 5, 1


def is_header(kernels, data: Bytes):
    kernels.is_header(data)


def find_records(kernels, data: Bytes, before: Number, table_bytes: Size):
    table = room(table_bytes // _RECORD.size * _RECORD.size)
    found, resume = attempt(kernels.find_records, data, min(before, len(data)), table)
    end = 0
    for offset, size, count, encoding, state in _RECORD.iter_unpack(table[: found * _RECORD.size]):
        assert end <= offset < offset + size <= resume <= len(data)
        end, width = offset + size, 8 if encoding == _FLOAT64 else 4
        if state <= _FAILS_CHECK and count * width <= MAX_OUTPUT_BYTES:
            assert split(kernels, data[offset:end], 0, count * width, width)


def split(kernels, records: Bytes, _choices: Size, sample_bytes: Size, width: Number):
    data, samples = records[:], room(sample_bytes)
    choices = array("B", [0]) * (len(data) // 4)
    is_split = attempt(kernels.split, data, choices, samples, width)
    if is_split:
        assert kernels.join(data, choices, samples, width)
        assert data == records
    return is_split


def join(kernels, residue: Bytes, choices: Bytes, samples: Bytes, width: Number):
    attempt(kernels.join, residue, choices, samples, width)
