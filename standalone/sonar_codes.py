"""Reads the numbers, codes and columns that the sonar models are made of, by format-sonar.md."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import TypeVar

import zstandard

from standalone.common import unzigzag, wrap

Sliced = TypeVar("Sliced", bytes, list[int], list[list[int]])


def below(value: int, *bounds: int) -> int:
    return sum(bound < value for bound in bounds)


def cut(values: Sliced, sizes: list[int]) -> list[Sliced]:
    return [values[stop - size : stop] for size, stop in zip(sizes, accumulate(sizes), strict=True)]


class Bits:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def u(self, count: int) -> int:
        word = int.from_bytes(self.data[self.at // 8 : self.at // 8 + 8], "little") >> self.at % 8
        self.at += count
        return word % (1 << count)

    def golomb(self, order: int) -> int:
        zeros = 0
        while not self.u(1):
            zeros += 1
        return (1 << zeros + order) + self.u(zeros + order) - (1 << order)

    def number(self) -> int:
        byte = self.u(8)
        return byte if byte < 128 else byte - 128 + (self.number() << 7)

    def signed(self, count: int) -> list[int]:
        return [unzigzag(self.number()) for _ in range(count)]

    def blob(self) -> bytes:
        size = self.number()
        self.at += 8 * size
        return self.data[self.at // 8 - size : self.at // 8]

    def zstd(self) -> bytes:
        return zstandard.decompress(self.blob())


class Rans:
    def __init__(self, bits: Bits, contexts: int, states: int) -> None:
        self.bits, self.slots = bits, 2048 << bits.u(1)
        self.tables = [self.table(bits) for _ in range(contexts)]
        bits.u(-bits.at % 8)
        self.states = [bits.u(32) for _ in range(states)]

    def table(self, bits: Bits) -> list[tuple[int, int, int]]:
        roots = [0]
        slots: list[tuple[int, int, int]] = []
        while len(roots) <= 256:
            roots.append(roots[-1] + unzigzag(bits.golomb(0)))
            roots += [] if roots[-1] else [0] * bits.golomb(0)
        squares = {symbol: root * root for symbol, root in enumerate(roots[1:]) if root}
        spare, total = self.slots - len(squares), sum(squares.values())
        for k, (symbol, q) in enumerate(zip(squares, accumulate(squares.values()), strict=True), 1):
            size = k + q * spare // total - len(slots)
            slots += [(symbol, len(slots), size)] * size
        return slots or [(0, 0, self.slots)] * self.slots

    def symbol(self, state: int, context: int) -> int:
        high, slot = divmod(self.states[state], self.slots)
        symbol, first, size = self.tables[context][slot]
        self.refill(state, size * high + slot - first)
        return symbol

    def raw(self, state: int, count: int) -> int:
        high, value = divmod(self.states[state], 1 << count)
        self.refill(state, high)
        return value

    def refill(self, state: int, x: int) -> None:
        self.states[state] = x if x >= 32768 else 65536 * x + self.bits.u(16)


def residuals(source: Bits, n: int) -> list[int]:
    if (listed := source.number() - 1) < 0:
        return [unzigzag(code) for code in codes(source, n)]
    values, place = [0] * n, -1
    for gap, code in zip(codes(source, listed), codes(source, listed), strict=True):
        place += gap + 1
        values[place] = unzigzag(code)
    return values


def codes(source: Bits, n: int) -> list[int]:
    return list((few_codes if n <= 400 else many_codes)(Bits(source.blob()), n))


def few_codes(bits: Bits, n: int) -> Iterator[int]:
    level = bits.u(8)
    for _ in range(n):
        yield (code := bits.golomb(min(max((level + 1) // 4 - 1, 0), 31)))
        level = (3 * level + 1) // 4 + code.bit_length()


def many_codes(bits: Bits, n: int) -> list[int]:
    lanes = 16 if n < 8192 else 32 if n < 32768 else 64
    passes = bits.u(2)
    bounds = [bits.u(8) for _ in range(bits.u(4))]
    rans, levels, steps = Rans(bits, len(bounds) + 1, lanes), [0] * lanes, []
    for _ in range(-(-n // lanes)):
        grades = [min(level, (level >> 2) + 48) for level in levels]
        symbols = [rans.symbol(j, below(grades[j], *bounds)) for j in range(lanes)]
        levels = [(3 * level >> 2) + y for level, y in zip(levels, symbols, strict=True)]
        low = [max((y >> 2) % 32, 1) - 1 for y in symbols]
        row = [y - 4 * m << m for y, m in zip(symbols, low, strict=True)]
        for shift in (0, 15)[:passes]:
            for j in range(lanes):
                row[j] |= rans.raw(j, min(max(low[j] - shift, 0), 15)) << shift
        steps.append(row)
    return [row[j] for j in range(lanes) for row in steps][:n]


def predictor(source: Bits, bits: int, lags: list[int]) -> Callable[[list[int], int], int]:
    rule = source.number()
    weights = source.signed(4) if rule == 5 else ()

    def predict(values: list[int], i: int) -> int:
        def x(back: int) -> int:
            return values[i - back] if back <= i else 0

        lag = lags[i]
        if rule < 5:
            return (0, x(1), 2 * x(1) - x(2), x(lag), x(1) + x(lag) - x(lag + 1))[rule]
        steps = [x(back) - x(1) for back in (2, 3, lag, lag + 1)]
        steps = [wrap(step, 8) for step in steps] if bits == 8 else steps
        return x(1) + (2048 + sum(map(int.__mul__, weights, steps)) >> 12)

    return predict


def add_guides(side: Bits, errors: list[int], guide_errors: list[list[int]]) -> None:
    def weight() -> int:
        length = side.u(5)
        return length and unzigzag((1 << length - 1) + side.u(length - 1))

    for block in range(0, len(errors) - 31, 32):
        if side.u(1):
            shift, weights = side.u(5), (weight(), weight())
            for i in range(block, block + 32):
                total = sum(w * guide[i] for w, guide in zip(weights, guide_errors, strict=False))
                errors[i] += total + (1 << shift >> 1) >> shift


def column(source: Bits, bits: int, lags: list[int], guides: Sequence[list[int]] = ()) -> list[int]:
    n, method = len(lags), source.number()
    if method == 0:
        return source.signed(1) * n
    if method == 3:
        gaps = map(unzigzag, codes(source, source.number()))
        entries, bits = [wrap(x, 32) for x in accumulate(gaps)], 32
    predict, errors = predictor(source, bits, lags), residuals(source, n)
    values: list[int] = []
    if method == 2:
        guide_errors = [[wrap(g[i] - predict(g, i), bits) for i in range(n)] for g in guides]
        add_guides(Bits(source.blob()), errors, guide_errors)
    for i, error in enumerate(errors):
        values.append(wrap(error + predict(values, i), bits))
    return [entries[rank] for rank in values] if method == 3 else values


def counts(source: Bits, n: int) -> list[int]:
    return column(source, 32, [1] * n)
