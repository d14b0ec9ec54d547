"""Decodes codecs 3 to 7, step by step from format-papers.md."""

import struct
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from standalone import audio
from standalone.common import SampleType, Table, unzigzag, wrap


def decode_payload(
    payload: bytes, dtype: SampleType, length: int, channels: int, is_x3: bool = False
) -> Table:
    if dtype.kind != "f":
        rows: Table = np.array(
            (x3 if is_x3 else linear)(payload, 8 * dtype.itemsize, length, channels), np.int64
        )
        rows += (dtype.kind == "u") << 8 * dtype.itemsize - 1
        return rows.astype(dtype)
    if payload[0] == 0:
        return np.frombuffer(payload[1:], dtype).reshape(length, channels)
    patterns = audio.decode_floats(payload[1:], dtype, length, channels, decode_payload)
    return np.array(patterns, f"<u{dtype.itemsize}").view(dtype).T


def unfold(code: int) -> int:
    return unzigzag(code % 2**32)


class Bits:
    def __init__(self, data: bytes) -> None:
        self.text, self.at = "".join(format(byte, "08b") for byte in data), 0

    def bits(self, count: int) -> int:
        self.at += count
        return int("0" + self.text[self.at - count : self.at], 2)

    def skips(self, prefix: str) -> bool:
        self.at += len(prefix) * (is_next := self.text.startswith(prefix, self.at))
        return is_next

    def zeros(self) -> int:
        count = self.text.index("1", self.at) - self.at
        self.at += count + 1
        return count

    def rice(self, k: int, limit: int = 24, width: int = 32) -> int:
        return self.bits(width) if self.skips("0" * limit) else (self.zeros() << k) + self.bits(k)

    def exp_golomb(self, k: int) -> int:
        z = self.zeros()
        return (1 << z + k) + self.bits(z + k) - (1 << k)

    def subexponential(self, k: int) -> int:
        z = self.zeros()
        return (1 << k + z - 1) + self.bits(k + z - 1) if z else self.bits(k)

    def golomb(self, i: int) -> int:
        m = i if i < 8 else (8 + i % 8) << (i // 8 - 1)
        if self.skips("0" * 24):
            return self.bits(32)
        q, c = self.zeros(), (m - 1).bit_length()
        short = (1 << c) - m
        if short and int("0" + self.text[self.at : self.at + c - 1], 2) < short:
            return q * m + self.bits(c - 1)
        return q * m + self.bits(c) - short


Coder = Callable[[Bits, int], Iterable[int]]


def universal(read: Callable[[Bits, int], int], parameter_bits: int) -> Coder:
    def partition(source: Bits, count: int) -> list[int]:
        parameter = source.bits(parameter_bits)
        return [unfold(read(source, parameter)) for _ in range(count)]

    return partition


def cascade(source: Bits, count: int) -> Iterator[int]:
    has_negatives, has_zeros = source.bits(1), source.bits(1)
    widths = [source.exp_golomb(0) + 1 for _ in range(source.bits(5))]
    for _ in range(count):
        negative, magnitude = has_negatives and source.bits(1), 0
        for width in widths:
            magnitude += (field := source.bits(width)) or 2**width - 1
            if field:
                break
        yield wrap(-magnitude if negative else magnitude - has_zeros, 32)


def adaptive(source: Bits, total: int) -> Iterator[int]:
    for count in (min(128, total - at) for at in range(0, total, 128)):
        mode = source.bits(2)
        width = source.bits(5) + 1 if mode else 0
        if mode == 3:
            yield from ternary(source, count, width)
        elif mode == 2:
            k, limit = source.bits((width - 1).bit_length()), min(max(width - 1, 7), 24)
            yield from (unfold(source.rice(k, limit, width)) for _ in range(count))
        else:
            yield from (unfold(source.bits(width)) for _ in range(count))


def ternary(source: Bits, count: int, width: int) -> list[int]:
    values: list[int] = []
    outliers = {}
    while len(values) < count:
        if source.skips("111"):
            values += [0] * (5 + source.exp_golomb(2))
        elif source.skips("110"):
            place = len(values) + source.bits(3)
            outliers[place] = unfold(source.bits(width))
        else:
            number = source.bits(10)
            values += [unfold(number // 3**digit % 3) for digit in range(5, -1, -1)]
    return [outliers.get(place, values[place]) for place in range(count)]


CODERS: tuple[Coder, ...] = (
    universal(Bits.golomb, 8),
    universal(Bits.rice, 5),
    universal(Bits.exp_golomb, 5),
    universal(Bits.subexponential, 5),
    cascade,
    adaptive,
)
CASCADE, ADAPTIVE = 4, 5


def values(data: bytes, total: int, coder: int, partition: int = 128) -> list[int]:
    source, counts = Bits(data), (min(partition, total - at) for at in range(0, total, partition))
    return [value for count in counts for value in CODERS[coder](source, count)]


def linear(payload: bytes, sample_bits: int, length: int, channels: int) -> list[list[int]]:
    """Rows of signed samples."""
    fields = struct.unpack_from("<6B3I", payload)
    coder, order, group, coupling, loss, unused, block, partition, size = fields
    own, taps = 1 if coupling else channels, order * group
    filters = -(-length // block) * own
    numbers = values(payload[18 : 18 + size], channels + filters * (1 + taps), ADAPTIVE)
    means, shifts, coefficients = numbers, numbers[channels:], numbers[channels + filters :]
    errors = values(payload[18 + size :], length * channels, coder, partition)

    def d(t: int, s: int) -> int:
        return x[t][s] - means[s] if t >= 0 and s < channels else 0

    x: list[list[int]] = []
    for t in range(length):
        x.append([])
        for c in range(channels):
            entry, first = t // block * own + c % own, c - c % group
            past = (d(t - order + i, first + j) for i in range(order) for j in range(group))
            total = sum(map(int.__mul__, coefficients[entry * taps : (entry + 1) * taps], past))
            prediction = means[c] + ((total + (2 ** shifts[entry] >> 1)) >> shifts[entry])
            x[t].append(wrap(prediction + errors[c * length + t], sample_bits - loss - unused))
    return [[(value << loss + unused) + (2**loss >> 1) for value in row] for row in x]


def x3(payload: bytes, _sample_bits: int, length: int, channels: int) -> list[list[int]]:
    width, block, *orders = struct.unpack_from("<BH3B", payload)
    source = Bits(payload[6:])
    columns = [[wrap(source.bits(width), width)] for _ in range(channels)]
    while left := length - len(columns[-1]):
        for column in columns:
            code = source.bits(2)
            exponent = 0 if code else source.bits(5 if width > 16 else 4)
            for _ in range(min(block, left)):
                if code:
                    step = unfold(source.rice(orders[code - 1], limit=49))
                else:
                    step = wrap(source.bits(exponent + 1), exponent + 1)
                column.append(wrap(step + column[-1] * (exponent < width - 1), width))
    return list(map(list, zip(*columns, strict=True)))
