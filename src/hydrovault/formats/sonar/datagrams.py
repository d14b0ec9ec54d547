"""Many datagrams in one buffer, whose fields are read for all of them at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.sonar.runs import Bytes, Chain, Ints, Mask, Walk, gather, peek, toggle

Arrays: TypeAlias = dict[str, NDArray[Any]]
Buffer: TypeAlias = bytes | memoryview


@dataclass(frozen=True)
class Datagrams:
    """Datagrams in one buffer, each given by where it starts and stops."""

    data: Bytes
    big_endian: bool
    starts: Ints
    stops: Ints

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: Mask | Ints | slice) -> Self:
        return type(self)(self.data, self.big_endian, self.starts[which], self.stops[which])

    def __iter__(self) -> Iterator[memoryview]:
        view = self.data.data
        return (view[a:b] for a, b in zip(self.starts.tolist(), self.stops.tolist(), strict=True))

    @property
    def sizes(self) -> Ints:
        return self.stops - self.starts

    def holding(self, positions: Ints) -> Ints:
        """The number of the datagram that each of these bytes of the buffer lies in."""
        return np.searchsorted(self.starts, positions, "right") - 1

    def at(self, positions: Ints, code: str) -> NDArray[Any]:
        """The values of NumPy type `code` at these bytes of the buffer. Integers come as int64.

        A position outside the buffer gives some other value, so that a parser can follow a
        datagram's counts first and ask afterwards whether they fit.
        """
        return peek(self.data, positions, code, self.big_endian)

    def toggle(self, positions: Ints, width_bytes: int, values: Ints) -> None:
        toggle(self.data, positions, width_bytes, self.big_endian, values)

    def field(self, offset: int, code: str) -> NDArray[Any]:
        """The value at `offset` in each datagram."""
        return self.at(self.starts + offset, code)

    def samples(self, starts: Ints, counts: Ints, code: str) -> NDArray[Any]:
        """Runs of `counts` values, end to end."""
        dtype = np.dtype((">" if self.big_endian else "<") + code)
        return gather(self.data, starts, counts * dtype.itemsize).view(dtype).astype(code)

    def mixed_samples(self, starts: Ints, counts: Ints, codes: NDArray[np.str_]) -> NDArray[Any]:
        """The same where each run has its own type. The result has one that holds them all."""
        present = np.unique(codes).tolist()
        if len(present) < 2:
            return self.samples(starts, counts, *(present or ["u1"]))
        values = np.empty(counts.sum(), np.result_type(*present))
        for code in present:
            own = codes == code
            values[np.repeat(own, counts)] = self.samples(starts[own], counts[own], code)
        return values

    def walk(self, chain: Chain, starts: Ints, counts: Ints) -> Walk:
        """Follows a chain of `counts` items in each datagram, as far as they fit."""
        return chain.walk(self.data, self.big_endian, starts, self.stops, counts)


def groups(keys: NDArray[Any], most: int = 64) -> Iterator[tuple[int, Mask]]:
    """The commonest keys, each with where it occurs. The limit bounds the work on wild input."""
    if len(keys) and keys.min() == keys.max():
        yield int(keys[0]), np.ones(len(keys), np.bool_)
        return
    distinct, counts = np.unique(keys, return_counts=True)
    for key in distinct[np.argsort(-counts, kind="stable")[:most]].tolist():
        yield key, keys == key


def joined(parts: Sequence[Arrays]) -> Arrays:
    """The arrays of several parts, end to end by name."""
    if len(parts) == 1:
        return parts[0]
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: np.concatenate([part[name] for part in parts if name in part]) for name in names}


def scaled(values: NDArray[Any], unit: float | NDArray[Any]) -> NDArray[np.float32]:
    """Whole numbers of `unit`, as floats."""
    return np.asarray(values * unit, np.float32)


def within(values: NDArray[Any], low: float, high: float) -> NDArray[Any]:
    """The values, with NaN for those outside the limits, by which a sonar says "not available"."""
    with np.errstate(invalid="ignore"):
        return np.where((values >= low) & (values <= high), values, np.nan)


def sound_speeds(values_m_s: NDArray[Any]) -> NDArray[Any]:
    return within(values_m_s, 100, 3000)


def positive(values: NDArray[Any]) -> NDArray[Any]:
    """Rates, frequencies or intervals, with NaN where there is none."""
    return within(values, 1e-9, 1e9)


def means(values: NDArray[Any], counts: Ints) -> NDArray[np.float32]:
    """The mean of each run of `counts` values, or NaN for an empty one."""
    sums = np.bincount(np.repeat(np.arange(len(counts)), counts), values, len(counts))
    return np.asarray(sums / np.where(counts > 0, counts, np.nan), np.float32)
