"""Finds miniSEED records, and takes them apart into samples and side data, and back.

The samples determine nearly every bit of a record but its header. The *residue* is the records with
those bits flipped, so it holds the headers and otherwise zeros, unless the writer did something
unusual. The work is done in kernels/miniseed. docs/internals/format-miniseed.md has the layout.
"""

import struct
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hydrovault.codecs import _miniseed, plain
from hydrovault.errors import DamagedDataError

MAX_RECORD_BYTES = 1 << 24
MAX_RECORD_SAMPLES = 1 << 22

RECORD = np.dtype(
    [
        ("offset", "i8"),
        ("start_ns", "i8"),
        ("rate", "f8"),
        ("size", "u4"),
        ("count", "u4"),
        ("data_offset", "u4"),
        ("precision_ns", "u4"),
        ("rate_factor", "i2"),
        ("rate_multiplier", "i2"),
        ("id_offset", "u1"),
        ("id_bytes", "u1"),
        ("version", "u1"),
        ("encoding", "u1"),
        ("is_big", "u1"),
        ("state", "u1"),
    ],
    align=True,
)
"""What a header says: the `Record` of kernels/miniseed/header.h."""

_LEAST_RECORD_BYTES = 40
_TABLE_ROWS = 1 << 14
_MOST_HEAD_BYTES = 128
_WORD_BYTES = 4
_SIDE = struct.Struct("<IBIII")  # records, bytes of each head, and the three sections' sizes
_HEADS_LEVEL = 12

_Bytes = bytes | memoryview


class State(IntEnum):
    """What a record holds."""

    INTACT = 0
    FAILS_CHECK = 1
    """Its samples decode, but disagree with its CRC or with its stated last sample."""
    UNDECODABLE = 2
    UNKNOWN_ENCODING = 3
    NO_SAMPLES = 4


def is_header(data: _Bytes) -> bool:
    return _miniseed.is_header(data)


def find_records(data: _Bytes, before: int) -> tuple[NDArray[Any], int]:
    """The whole records that start before an offset, and where a later search goes on.

    The time is linear in the data, whatever lies between the records.
    """
    tables, position = [np.empty(0, RECORD)], 0
    while position < before:
        table = np.empty(min(_TABLE_ROWS, 1 + before // _LEAST_RECORD_BYTES), RECORD)
        count, passed = _miniseed.find_records(
            memoryview(data)[position:], before - position, table
        )
        table["offset"][:count] += position
        tables.append(table[:count])
        position += passed
    return np.concatenate(tables), position


def samples_of(records: _Bytes, dtype: DTypeLike, count: int) -> NDArray[Any]:
    """The `count` samples of adjoining records, as a column."""
    return _split(records, dtype, count)[0]


def split(records: _Bytes, dtype: DTypeLike, count: int) -> tuple[NDArray[Any], bytes]:
    """The samples of adjoining records, and the side data that `join` needs."""
    samples, residue, choices = _split(records, dtype, count)
    table, _ = find_records(records, len(records))
    head_bytes = min(int(table["data_offset"].min()), _MOST_HEAD_BYTES)
    places = _head_places(table["size"], head_bytes)
    heads = np.hstack([table["size"].astype("<u4")[:, None].view(np.uint8), residue[places]])
    residue[places] = 0
    steps = np.diff(heads, axis=0, prepend=np.uint8(0))
    sections = [
        plain.compress(steps.T.tobytes(), _HEADS_LEVEL),
        plain.compress(residue.data),
        plain.compress(choices.data),
    ]
    return samples, b"".join([_SIDE.pack(len(table), head_bytes, *map(len, sections)), *sections])


def join(side: _Bytes, samples: NDArray[Any], size: int) -> memoryview:
    """The `size` bytes that `split` took apart."""
    if len(side) < _SIDE.size:
        raise _misfit()
    count, head_bytes, *lengths = _SIDE.unpack_from(side)
    _, first, second, end = np.cumsum([_SIDE.size, *lengths]).tolist()
    if end != len(side) or not 0 < count * max(head_bytes, _LEAST_RECORD_BYTES) <= size:
        raise _misfit()
    planes = plain.decompress(side[_SIDE.size : first], count * (_WORD_BYTES + head_bytes))
    heads = np.cumsum(np.frombuffer(planes, np.uint8).reshape(-1, count), 1, np.uint8).T
    sizes = np.ascontiguousarray(heads[:, :_WORD_BYTES]).view("<u4").ravel()
    if sizes.sum(dtype=np.int64) != size or sizes.min() < head_bytes:
        raise _misfit()
    data = np.frombuffer(plain.decompress(side[first:second], size), np.uint8).copy()
    data[_head_places(sizes, head_bytes)] = heads[:, _WORD_BYTES:]
    choices = plain.decompress(side[second:], size // _WORD_BYTES)
    if not _miniseed.join(data, choices, np.require(samples, None, ["C", "A"]), samples.itemsize):
        raise _misfit()
    return data.data


def _split(
    records: _Bytes, dtype: DTypeLike, count: int
) -> tuple[NDArray[Any], NDArray[np.uint8], NDArray[np.uint8]]:
    samples, residue = np.empty((count, 1), dtype), np.frombuffer(records, np.uint8).copy()
    choices = np.zeros(len(residue) // _WORD_BYTES, np.uint8)
    if not _miniseed.split(residue, choices, samples, samples.itemsize):
        raise DamagedDataError("a frame's miniSEED records do not hold the samples that it states")
    return samples, residue, choices


def _head_places(sizes: NDArray[Any], head_bytes: int) -> Any:
    offsets = (np.cumsum(sizes, dtype=np.int64) - sizes).astype(np.int32)
    return offsets[:, np.newaxis] + np.arange(head_bytes, dtype=np.int32)


def _misfit() -> DamagedDataError:
    return DamagedDataError("miniSEED records cannot be rebuilt from their payload")
