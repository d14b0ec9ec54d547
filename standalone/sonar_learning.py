"""The learned coder, by format-sonar-learned.md. Python's floats are its doubles."""

import struct
from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate
from math import floor

import numpy as np

from standalone.common import wrap

EDGES = [3, 6, 10, 14, 18, 23, 28, 35, 43, 54, 70, 99, 160, 384, 768]
EDGES = [*(-edge for edge in reversed(EDGES)), 0, *EDGES]
DENSITIES = [-44, -34, -20, -10, -3, 2, 6, 9, 12, 14, 16, 17, 18, 19, 20]
DENSITIES = [*DENSITIES, *reversed(DENSITIES), 12, 12]
FLOAT_BIAS = 896 << 23


def bits_of(x: float) -> int:
    return int.from_bytes(struct.pack("<d", x), "little")


def double_of(bits: int) -> float:
    return float(struct.unpack("<d", bits.to_bytes(8, "little"))[0])


def binade(x: float) -> float:
    return double_of(bits_of(x) & 0x7FF << 52)


def hold(x: float, low: float, high: float) -> float:
    return min(x if x > low else low, high)


def turn(x: float) -> float:
    return x - 256 * floor(x / 256 + 0.5)


def level_of(key: int, floats: bool) -> float:
    if not floats or not key:
        return float(key)
    return double_of(abs(key) + FLOAT_BIAS << 29) * (1 if key > 0 else -1)


def key_from(level: float, floats: bool) -> int:
    if not floats or not level:
        return floor(level)
    if level < 0:
        return -max((bits_of(-level) >> 29) - FLOAT_BIAS, 0)
    return max((bits_of(level) - 1 >> 29) + 1 - FLOAT_BIAS, 1)


def at(run: list[float], row: int) -> float:
    return run[min(max(row, 0), len(run) - 1)]


class RangeDecoder:
    def __init__(self, data: bytes) -> None:
        self.data, self.used, self.range = data + bytes(7), 7, 1 << 56
        self.code = int.from_bytes(self.data[:7], "big")

    def slot(self, total: int) -> int:
        self.range //= total
        return self.code // self.range

    def keep(self, first: int, count: int) -> None:
        self.code, self.range = self.code - first * self.range, count * self.range
        while self.range < 1 << 48:
            self.code, self.range = 256 * self.code + self.data[self.used], 256 * self.range
            self.used += 1

    def even(self, total: int) -> int:
        self.keep(number := self.slot(total), 1)
        return number

    def distance(self) -> int:
        least = 1 << self.even(33)
        return least + self.even(least)


class Network:
    def __init__(self) -> None:
        randoms = accumulate(range(384), lambda r, _: wrap(1664525 * r + 1013904223), initial=1)
        self.v, self.w = np.array([*randoms][1:]).reshape(24, 16) >> 5, np.zeros((16, 32), np.int64)
        self.w[0] = np.array(DENSITIES) << 24
        self.answers = 0
        self.inputs, self.hidden, self.errors = (np.zeros((16, n), np.int64) for n in (24, 16, 32))

    def decode_bucket(self, coder: RangeDecoder, inputs: list[int], widths: list[int]) -> int:
        hidden = (np.array(inputs) @ (self.v >> 16) >> 12).clip(0, 2047)
        hidden[0] = 1024
        logarithms = {
            bucket: (output >> 12)
            + 256 * (width.bit_length() - 1)
            + (512 * width >> width.bit_length())
            for bucket, output in enumerate((hidden @ (self.w >> 16)).tolist())
            if (width := widths[bucket])
        }
        slots, top = [0] * 32, max(logarithms.values())
        for bucket, logarithm in logarithms.items():
            whole, fraction = divmod(max(logarithm - top + 4096, 0), 256)
            slots[bucket] = 256 + fraction << whole >> 8
        ends = list(accumulate(slots))
        bucket = bisect_right(ends, coder.slot(ends[-1]))
        coder.keep(ends[bucket] - slots[bucket], slots[bucket])

        errors = -(np.array(slots) * (2**31 // ends[-1]) + 65536 >> 17)
        errors[bucket] += 16384
        lesson, place = divmod(self.answers, 16)
        self.inputs[place], self.hidden[place], self.errors[place] = inputs, hidden, errors
        if place == 15 and (lesson < 8192 or lesson % 4 == 0):
            self.learn(min((lesson >> 7).bit_length() // 2, 3))
        self.answers += 1
        return bucket

    def learn(self, shift: int) -> None:
        blame = (self.errors @ (self.w >> 16).T + 4096 >> 13).clip(-16384, 16384)
        for weights, steps, places in (
            (self.w, self.hidden.T @ self.errors, shift),
            (self.v, self.inputs.T @ (blame * (self.hidden > 0)), max(shift - 2, 0)),
        ):
            weights[:] = (weights + (steps + (1 << places >> 1) >> places)).clip(-(2**30), 2**30)


class LeastSquares:
    def __init__(self, taps: int) -> None:
        self.taps, self.sums, self.weights = taps, np.zeros((taps, taps + 1)), [0.0] * taps

    def predict(self, features: list[float]) -> float:
        p = [w * f for w, f in zip(self.weights, features, strict=True)] + [0.0] * 16
        s = [p[k] + p[k + 8] for k in range(8)]
        return ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]))

    def observe(self, terms: list[float], weight: float) -> None:
        self.sums += np.outer(weight * np.array(terms[:-1]), terms)

    def solve(self, kept: float) -> None:
        rows, taps = self.sums.copy(), range(self.taps)
        rows[taps, taps] = rows[taps, taps] * (1 + 2.0**-40) + 1 / 16
        self.sums = self.sums * kept + 2.0**-100
        with np.errstate(all="ignore"):
            for k in taps:
                rows[k + 1 :] -= np.outer(rows[k, k + 1 : -1] * (1 / rows[k, k]), rows[k])
            for k in reversed(taps):
                rest = rows[k, -1]
                for later in reversed(taps[k + 1 :]):
                    rest -= rows[k, later] * self.weights[later]
                self.weights[k] = float(rest * (1 / rows[k, k]))


@dataclass(frozen=True)
class Recipe:
    floats: bool
    circular: bool
    floor: bool
    repeats: bool
    lowest: int
    highest: int
    first: int
    first_error: float
    stride: int
    interval: int
    memory: int
    period: int
    taps: list[tuple[int, int, int, int]]


class Learner:
    def __init__(self, recipe: Recipe, guides: list[list[list[float]]], blob: bytes) -> None:
        self.recipe, self.coder, self.network = recipe, RangeDecoder(blob), Network()
        self.fit, self.quick, self.slow = LeastSquares(len(recipe.taps)), *[recipe.first_error] * 2
        self.low, self.high = (level_of(x, recipe.floats) for x in (recipe.lowest, recipe.highest))
        self.values: list[int] = []
        self.levels: list[list[float]] = []
        self.trends: list[list[float]] = []
        self.errors: list[list[float]] = []
        self.columns = [self.levels, self.trends, *guides]

    def back(self, column: list[list[float]], lag: int) -> list[float]:
        run = len(self.levels) - 1
        return column[run - lag] if lag <= run else column[run - 1] if run else [0.0]

    def decode_run(self, count: int) -> None:
        r, run = self.recipe, len(self.levels)
        for column in self.levels, self.trends, self.errors:
            column.append([0.0] * count)
        trends, errors = self.back(self.trends, r.period), self.back(self.errors, r.period)
        before = self.back(self.levels, r.period)[0] if run else level_of(r.first, r.floats)
        self.levels[run][0], error, fading = before, 0.0, max(1 / (run // r.period + 1), 1 / 16)
        is_level = [not as_step and (run > 0 or not lag) for _, lag, _, as_step in r.taps]
        for row in range(count):
            features = []
            for (whose, lag, offset, as_step), flag in zip(r.taps, is_level, strict=True):
                seen = self.back(self.columns[whose], lag)
                base = at(seen, row + offset - 1) if as_step else flag * before
                feature = at(seen, row + offset) - base
                features.append(turn(feature) if r.circular and whose < 2 else feature)
            rise = self.fit.predict(features)
            expected = before + hold(rise, -128, 128)
            expected = expected if r.circular else hold(before + rise, self.low, self.high)
            step = max(binade(expected), 2.0**-127) * 2.0**-23 if r.floats else 1.0
            beside = at(errors, row - 1) + at(errors, row + 1) + at(errors, row)
            spread = (
                self.quick / 2 + self.slow / 4 + 3 / 32 * hold(beside, self.quick, 12 * self.quick)
            )
            spread = max(spread, 0 if row else errors[0], step / 16)

            rise = expected - before
            sights = [f - flag * rise for f, flag in zip(features, is_level, strict=True)]
            inputs = self.inputs(sights, rise, error, beside, expected, spread)
            value, is_repeat = self.decode_value(inputs, expected, spread, step)
            level = level_of(value, r.floats)
            error, index = level - expected, len(self.values)
            if row and not is_repeat:
                size = hold(abs(error), step / 64, 8 * spread)
                self.quick += (size - self.quick) * (3 / 16)
                self.slow = min(self.slow + (size - self.slow) / 64, 8 * self.quick)
                if index % r.stride == 0:
                    variance = spread * spread + 0.5 * error * error
                    self.fit.observe([*features, level - before], 1 / variance)
            if (index + 1) % r.interval == 0:
                self.fit.solve(1 - 1 / r.memory)

            self.values.append(wrap(value, 8) if r.circular else value)
            self.levels[run][row] = before = level_of(self.values[-1], r.floats)
            trend, usual = at(trends, row), at(errors, row)
            drift = turn(before - trend) if r.circular else before - trend
            self.trends[run][row] = trend + drift * fading
            self.errors[run][row] = usual + (abs(error) - usual) * max(fading, 0.5)

    def inputs(
        self,
        sights: list[float],
        rise: float,
        error: float,
        beside: float,
        expected: float,
        spread: float,
    ) -> list[int]:
        def unit(x: float) -> int:
            return int(hold(x, -2047, 2047))

        def ratio(other: float) -> int:
            return unit((bits_of(spread) >> 45) - (bits_of(other) >> 45))

        gain, height = 128 / spread, expected - self.low
        return [
            *(unit(sight * gain) for sight in sights),
            *[0] * (16 - len(sights)),
            *(256, unit(rise * gain), unit(error * gain), unit(beside * gain) // 2),
            *(ratio(self.slow), ratio(self.recipe.first_error)),
            int(unit(height * (2048 / (self.high - self.low))) / 2) - 512,
            max(1024 - abs(unit(height * gain)), 0),
        ]

    def decode_value(
        self, inputs: list[int], expected: float, spread: float, step: float
    ) -> tuple[int, bool]:
        r = self.recipe
        least, most = r.lowest + r.floor, r.highest
        if r.circular:
            least, most = floor(expected) - 127, floor(expected) + 128
        cell = max(binade(spread) / 32, step)
        (origin, fraction), scale = (
            divmod(floor(expected / cell * 256), 256),
            int(spread / cell * 16),
        )
        first = min(floor(level_of(least, r.floats) / cell) - origin, 1)
        end = floor(level_of(most, r.floats) / cell) + 1 - origin
        edges = [edge * scale + fraction + 255 >> 8 for edge in EDGES]
        edges = [min(max(x, first), end) for x in (edges[0] - 1, *edges[1:30], edges[30] + 1)]
        widths = [edges[k + 1] - edges[k] for k in range(30)]
        widths += [flag * (scale // 16 + 1) for flag in (r.floor, r.repeats)]
        bucket = self.network.decode_bucket(self.coder, inputs, widths)
        if bucket >= 30:
            previous = self.values[-1] if self.values else r.first
            return (r.lowest, False) if bucket == 30 else (previous, True)
        start, stop = (key_from((origin + edges[bucket + k]) * cell, r.floats) for k in (0, 1))
        start, stop = max(start, least), min(stop, most + 1)
        if bucket == 0:
            return stop - self.coder.distance(), False
        if bucket == 29:
            return start - 1 + self.coder.distance(), False
        return start + self.coder.even(stop - start), False
