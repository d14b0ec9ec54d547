"""Operations on many ranges of a buffer at once."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import _sonar

Bytes: TypeAlias = NDArray[np.uint8]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

_SUMMED_BYTES = 256  # So many add up to less than 65536.


def anywhere(data: Bytes, code: str, big_endian: bool) -> NDArray[Any]:
    """A view whose element `i` is the value of NumPy type `code` that begins at byte `i`."""
    dtype = np.dtype((">" if big_endian else "<") + code)
    return np.ndarray(max(len(data) - dtype.itemsize + 1, 0), dtype, data, strides=(1,))


def peek(data: Bytes, positions: Ints, code: str, big_endian: bool) -> NDArray[Any]:
    """The values of NumPy type `code` at these bytes. Integers come as int64."""
    words, width_bytes = np.empty(len(positions), np.int64), int(code[1:])
    _sonar.peek(positions, width_bytes, big_endian, data, words)
    if code[0] == "u":
        return words
    values = words.astype(f"u{width_bytes}").view(code)
    return values.astype(np.int64) if code[0] == "i" else values


def toggle(data: Bytes, positions: Ints, width_bytes: int, big_endian: bool, values: Ints) -> None:
    """XORs `values` into the words at these bytes, which doing it again undoes."""
    _sonar.toggle(positions, width_bytes, big_endian, values, data)


def signed_type(width_bytes: int, big_endian: bool) -> np.dtype[Any]:
    return np.dtype(f"{'>' if big_endian else '<'}i{width_bytes}")


def offsets(sizes: Ints) -> Ints:
    """Where each run begins, when they lie end to end."""
    return np.asarray(sizes.cumsum() - sizes)


def totals(values: Ints, counts: Ints) -> Ints:
    """The sum of each run of `values`."""
    running = np.concatenate([[0], np.cumsum(values)])
    stops = np.cumsum(counts)
    return np.asarray(running[stops] - running[stops - counts])


def spread(starts: Ints, counts: Ints, steps: Ints | int) -> Ints:
    """The position of every item, in runs of `counts` items that lie `steps` apart."""
    each_step = steps if isinstance(steps, int) else np.repeat(steps, counts)
    bases = np.repeat(starts - offsets(counts) * steps, counts)
    return np.asarray(bases + np.arange(len(bases)) * each_step)


def gather(data: Bytes, starts: Ints, sizes: Ints) -> Bytes:
    joined = np.empty(sizes.sum(), np.uint8)
    _sonar.gather(starts, sizes, data, joined)
    return joined


def scatter(joined: Bytes, starts: Ints, sizes: Ints, data: Bytes) -> None:
    _sonar.scatter(starts, sizes, joined, data)


def byte_sums(data: Bytes, starts: Ints, sizes: Ints) -> Ints:
    """The sum of each run's bytes, modulo 65536."""
    sums = np.empty_like(starts)
    _sonar.sums(starts, sizes, data, sums)
    return sums


def long_byte_sums(data: Bytes, starts: Ints, sizes: Ints) -> Ints:
    """The whole sum of each run's bytes."""
    counts = -(-sizes // _SUMMED_BYTES)
    pieces = spread(starts, counts, _SUMMED_BYTES)
    piece_sizes = np.minimum(np.repeat(starts + sizes, counts) - pieces, _SUMMED_BYTES)
    return totals(byte_sums(data, pieces, piece_sizes), counts)


@dataclass(frozen=True)
class Series:
    """The values of one field, in runs of `counts` that begin at `starts` in the frame."""

    values: NDArray[np.int32]
    """In the order of their sizes: a float by its rank, and an unsigned number less its half."""
    floats: bool
    starts: Ints
    counts: Ints


@dataclass(frozen=True)
class Units:
    """Runs of equal units, such as records or samples, where they lie in a frame."""

    frame: Bytes
    big_endian: bool
    starts: Ints
    counts: Ints
    unit_bytes: int
    known: list[Series] = field(default_factory=list)
    """What the frame's learned sections have coded so far. Each of them adds its columns."""

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    @property
    def sizes(self) -> Ints:
        return self.counts * self.unit_bytes

    def joined(self) -> Bytes:
        return gather(self.frame, self.starts, self.sizes)

    def fill(self, joined: NDArray[Any]) -> None:
        scatter(joined.reshape(-1).view(np.uint8), self.starts, self.sizes, self.frame)


@dataclass(frozen=True)
class Walk:
    """What following several chains found."""

    items: Ints
    counts: Ints
    """The items in each chain."""
    ends: Ints
    """Where each chain stopped."""


@dataclass(frozen=True)
class Chain:
    """Items that state their own size: `head_bytes`, plus `unit_bytes` times a count inside."""

    head_bytes: int
    count_offset: int
    count_bytes: int
    unit_bytes: int = 1

    def walk(self, data: Bytes, big_endian: bool, starts: Ints, stops: Ints, most: Ints) -> Walk:
        """Follows a chain from each start, for at most `most` items that end by its stop."""
        smallest = max(self.head_bytes, self.count_offset + self.count_bytes)
        ends = np.minimum(starts, stops)
        counts = np.minimum(most, (stops - ends) // smallest)
        items = np.empty(counts.sum(), np.int64)
        shape = (self.head_bytes, self.count_offset, self.count_bytes, self.unit_bytes, big_endian)
        found = _sonar.walk(data, shape, ends, stops, counts, items)
        return Walk(items[:found], counts, ends)
