"""Decodes the errors of codec 1's predictions, from "States and words" in format-audio.md."""

import functools
import io
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

Square = tuple[int, int, int]
Slot = tuple[Square | None, int, int]


@dataclass
class Shape:
    """How a frame's samples are dealt into blocks and lanes."""

    length: int
    blocks: int
    rows: int
    lanes: int
    low_bits: int


@dataclass
class Coding:
    """The tables that code a channel's errors, and how their scale follows the signal."""

    shape: int
    fast_rate: int
    slow_rate: int
    fast_share: int
    fraction_bits: int
    starts: list[int]


def weight_of(shape: int, level: int, code: int) -> int:
    if level == 0:
        return int(code == 0)
    squarings, factor = (1, 2, 3, 4, 5, 7)[shape % 6], (39, 139, 340, 741, 1545, 6370)[shape % 6]
    distance, floor = (64 * (code + code % 2), 72) if shape < 6 else (64 * code + 32, 64)
    mean = (9 + 2 * (level % 4) << level // 4) - 8
    spread = factor * (mean**2 + floor**2) >> 6
    density = (spread << 30) // (spread + distance**2)
    for _ in range(squarings):
        density = density**2 >> 30
    return density >> 10


def cover(weights: Sequence[int], x: int, y: int, size: int) -> Iterator[tuple[Square, int, int]]:
    """Each symbol's square, frequency and mass."""
    total = sum(weights) ** 2
    mass = sum(weights[x << size : x + 1 << size]) * sum(weights[y << size : y + 1 << size])
    frequency = (4096 * mass + total // 2) // total
    if size > 3 or (size > 0 and x < 4 and y < 4 and frequency >= 8):
        for i, j in (0, 0), (1, 0), (0, 1), (1, 1):
            yield from cover(weights, 2 * x + i, 2 * y + j, size - 1)
    elif frequency > 0:
        yield (x, y, size), frequency, mass


@functools.cache
def slots_of(shape: int, level: int) -> list[Slot]:
    """For each slot: its square (None for the escape), the frequency, and the slot's rank."""
    weights = [weight_of(shape, level, code) for code in range(128)]
    squares, frequencies, masses = zip(*cover(weights, 0, 0, 5), strict=True)
    total = sum(weights) ** 2
    shares = [*frequencies, 1 + 4096 * (total - sum(masses)) // total]
    shares[0] += 4096 - sum(shares)
    symbols = zip([*squares, None], shares, strict=True)
    return [(square, f, rank) for square, f in symbols for rank in range(f)]


class Coder:
    def __init__(self, data: bytes, lanes: int) -> None:
        self.stream = io.BytesIO(data)
        self.symbol_states: list[int] = list(
            struct.unpack(f"<{lanes}I", self.stream.read(4 * lanes))
        )
        self.plain_states: list[int] = list(
            struct.unpack(f"<{lanes}I", self.stream.read(4 * lanes))
        )

    def refill(self, state: int) -> int:
        return (
            state
            if state >= 65536
            else state << 16 | int(*struct.unpack("<H", self.stream.read(2)))
        )

    def take(self, lane: int, count: int) -> int:
        state = self.plain_states[lane]
        self.plain_states[lane] = self.refill(state >> count)
        return state % (1 << count)

    def symbol(self, lane: int, slots: list[Slot]) -> Square | None:
        symbol, frequency, rank = slots[self.symbol_states[lane] % 4096]
        self.symbol_states[lane] = self.refill(frequency * (self.symbol_states[lane] >> 12) + rank)
        return symbol


class Scale:
    def __init__(self, coding: Coding, start: int) -> None:
        self.coding = coding
        self.fast = self.slow = 2 + start % 2 << start // 2
        self.level = self.level_of_means()

    def level_of_means(self) -> int:
        fraction_bits = self.coding.fraction_bits
        mean = self.slow + (self.fast - self.slow >> self.coding.fast_share)
        mean += max(1 << fraction_bits >> 3, 1)
        octave = mean.bit_length() - 1
        return 4 * (octave - fraction_bits + 2) + (4 * mean >> octave)

    def follow(self, first: int, second: int) -> None:
        fraction_bits = self.coding.fraction_bits
        self.level = self.level_of_means()
        total = min((first + second) % 2**32, (1 << 30 - fraction_bits) - 1)
        target = total + min(total, 1) << fraction_bits
        self.fast += target - self.fast >> self.coding.fast_rate
        self.slow += target - self.slow >> self.coding.slow_rate
        self.slow = max(min(self.slow, 2 * self.fast + (1 << fraction_bits)), self.fast >> 1)


def decode_couples(coder: Coder, shape: int, levels: list[int]) -> list[list[int]]:
    cuts = [max(level - 21, 0) >> 2 for level in levels]
    lanes = range(len(levels))
    squares = [coder.symbol(lane, slots_of(shape, levels[lane] - 4 * cuts[lane])) for lane in lanes]
    widths, couples = [], []
    for lane, square in enumerate(squares):
        widths.append(cuts[lane] + square[2] if square else coder.take(lane, 5) + 1)
        couples.append([(corner << widths[lane]) % 2**32 for corner in (square or (0, 0))[:2]])
    for done in range(0, max(widths), 8):
        for lane in lanes:
            count = min(max(widths[lane] - done, 0), 8)
            high, low = divmod(coder.take(lane, 2 * count), 1 << count)
            couples[lane][0] += low << done
            couples[lane][1] += high << done
    return couples


def decode_codes(coder: Coder, coding: Coding, frame: Shape) -> list[int]:
    codes = [0] * (frame.length + 1)
    for row in range(0, min(frame.rows, frame.length), 2):
        if row in (0, 32):
            scales = [Scale(coding, start) for start in coding.starts]
        times = range(row, frame.length, frame.rows)
        couples = decode_couples(coder, coding.shape, [each.level for each in scales[: len(times)]])
        for lane, time in enumerate(times):
            codes[time : time + 2] = couples[lane]
            scales[lane].follow(*couples[lane])
    return codes[: frame.length]
