"""Rebuilds FLAC frames from their samples and their encoder's choices, by format-flac.md."""

import functools
from collections import defaultdict
from collections.abc import Hashable, Iterator
from operator import mul

from standalone.common import Table, bits, expect, to_bytes, zigzag

FIXED: tuple[list[int], ...] = ([], [1], [2, -1], [3, -3, 1], [4, -6, 4, -1])
BLOCK_SIZES = [0, 192, 576, 1152, 2304, 4608, 0, 0, *(256 << n for n in range(8))]


@functools.cache
def _crc_of_byte(byte: int, polynomial: int, width: int) -> int:
    value = byte << width - 8
    for _ in range(8):
        value = (value << 1 ^ polynomial * (value >> width - 1)) % (1 << width)
    return value


def crc(data: bytes, polynomial: int, width: int) -> bytes:
    value = 0
    for byte in data:
        value = (value << 8) % (1 << width) ^ _crc_of_byte(
            value >> width - 8 ^ byte, polynomial, width
        )
    return value.to_bytes(width // 8, "big")


def coded_number(number: int, size: int = 0) -> str:
    size = max(size, next(n for n in range(1, 8) if number < 2 ** (5 * n + 1 if n > 1 else 7)))
    if size == 1:
        return bits(number, 8)
    digits = bits(number, 5 * size + 1)
    tail = "".join("10" + digits[at : at + 6] for at in range(7 - size, len(digits), 6))
    return "1" * size + "0" + digits[: 7 - size] + tail


def stereo(samples: Table, depth: int, channel_code: int) -> list[tuple[list[int], int]]:
    """Each subframe's samples and width."""
    columns = samples.T.tolist()
    if channel_code < 8:
        return [(column, depth) for column in columns]
    left, right = columns
    side = ([a - b for a, b in zip(left, right, strict=True)], depth + 1)
    mid = ([a + b >> 1 for a, b in zip(left, right, strict=True)], depth)
    return {8: [(left, depth), side], 9: [side, (right, depth)], 10: [mid, side]}[channel_code]


class Decoder:
    def __init__(self, choices: bytes) -> None:
        self.low, self.high, self.code = 0, 2**32 - 1, int.from_bytes(choices[:4])
        self.rest = iter(choices[4:])
        self.contexts: dict[Hashable, tuple[int, int]] = defaultdict(lambda: (0, 0))
        self.last: dict[Hashable, int] = defaultdict(int)

    def decide(self, chance: int) -> int:
        middle = self.low + ((self.high - self.low) * chance >> 16)
        bit = self.code <= middle
        self.low, self.high = (self.low, middle) if bit else (middle + 1, self.high)
        while self.low >> 24 == self.high >> 24:
            self.low, self.high = (self.low << 8) % 2**32, (self.high << 8 | 255) % 2**32
            self.code = (self.code << 8 | next(self.rest)) % 2**32
        return bit

    def raw(self, count: int) -> int:
        return sum(self.decide(32768) << place for place in reversed(range(count)))

    def bit(self, context: Hashable) -> int:
        lean, seen = self.contexts[context]
        bit = self.decide(32768 + lean)
        lean += int(((32767 if bit else -32767) - lean) / (seen + 2))
        self.contexts[context] = lean, min(seen + 1, 254)
        return bit

    def tree(self, name: Hashable, count: int) -> int:
        node, raw_count = 1, max(count - 6, 0)
        for _ in range(count - raw_count):
            node = 2 * node + self.bit((name, node))
        return (node << raw_count | self.raw(raw_count)) % (1 << count)

    def unless(self, name: Hashable, expected: int, count: int) -> int:
        return expected if self.bit((name, "expected")) else self.tree(name, count)

    def field(self, name: Hashable, count: int) -> int:
        if count == 0:
            return 0
        self.last[name] = self.unless(name, self.last[name] % 2**count, count)
        return self.last[name]


def rebuild(choices: bytes, samples: Table, depth: int) -> bytes:
    decoder, data = Decoder(choices), b""
    number = size = 0
    while len(samples):
        frame, number, size, channel_code = _header(decoder, number, size)
        text = ""
        for channel, (column, width) in enumerate(stereo(samples[:size], depth, channel_code)):
            text += _subframe(decoder, "side" if width > depth else channel, column, width)
        frame += to_bytes(text + bits(decoder.field("padding", 7), -len(text) % 8))
        data += frame + crc(frame, 0x8005, 16)
        samples = samples[size:]
    expect(next(decoder.rest, None) is None, "choices are left over")
    return data


def _header(decoder: Decoder, number: int, size: int) -> tuple[bytes, int, int, int]:
    widths = {"is_variable": 1, "size": 4, "rate": 4, "channel": 4, "depth": 3}
    codes = {name: decoder.field(name, width) for name, width in widths.items()}
    text = "111111111111100" + "".join(bits(codes[name], widths[name]) for name in widths) + "0"
    step = decoder.field("step", 2)
    number = number + 1 if step == 0 else number + size if step == 1 else decoder.raw(36)
    text += coded_number(number, len(coded_number(number)) // 8 + decoder.field("surplus", 3))
    size_bits = {6: 8, 7: 16}.get(codes["size"], 0)
    rate_bits = {12: 8, 13: 16, 14: 16}.get(codes["rate"], 0)
    size_field = decoder.field("size_field", size_bits)
    text += bits(size_field, size_bits) + bits(decoder.field("rate_field", rate_bits), rate_bits)
    size = size_field + 1 if size_bits else BLOCK_SIZES[codes["size"]]
    return to_bytes(text) + crc(to_bytes(text), 0x07, 8), number, size, codes["channel"]


def _subframe(decoder: Decoder, channel: int | str, samples: list[int], width: int) -> str:
    kind, wasted = decoder.field(("type", channel), 6), decoder.field(("wasted", channel), 6)
    samples = [value >> wasted for value in samples]
    order = kind - 31 if kind >= 32 else kind - 8 if kind >= 8 else len(samples) if kind else 1
    text = bits(kind, 7) + ("1" + bits(1, wasted) if wasted else "0")
    text += "".join(bits(value, width - wasted) for value in samples[:order])
    if kind < 8:
        return text
    if kind < 32:
        shift, coefficients = 0, FIXED[order]
    else:
        precision = decoder.field(("precision", channel), 4)
        shift = decoder.field(("shift", channel), 4)
        coefficients = list(_coefficients(decoder, channel, order, shift))
        text += bits(precision - 1, 4) + bits(shift, 5)
        text += "".join(bits(value, precision) for value in coefficients)
    oldest_first = coefficients[::-1]
    residuals = [
        samples[at] - (sum(map(mul, oldest_first, samples[at - order : at])) >> shift)
        for at in range(order, len(samples))
    ]
    return text + _partitions(decoder, channel, residuals, order)


def _coefficients(decoder: Decoder, channel: int | str, order: int, shift: int) -> Iterator[int]:
    context = 0
    for index in range(order):
        mean = decoder.last["mean", channel, index]
        length = decoder.tree(("error_length", context), 5)
        error = length and 2 ** (length - 1) + decoder.raw(length - 1)
        coefficient = (mean >> 15 - shift) + (-(error + 1) // 2 if error % 2 else error // 2)
        scaled = coefficient << 15 - shift
        decoder.last["mean", channel, index] = mean + (scaled - mean >> 1) if mean else scaled
        context = min(length + 1, 17)
        yield coefficient


def _partitions(decoder: Decoder, channel: int | str, residuals: list[int], order: int) -> str:
    wide = decoder.field(("wide", channel), 1)
    partition_order = decoder.field(("partition_order", channel), 4)
    text = bits(wide, 2) + bits(partition_order, 4)
    length = order + len(residuals) >> partition_order
    for index in range(2**partition_order):
        part = residuals[max(index * length - order, 0) : (index + 1) * length - order]
        level = 4 * sum(map(abs, part)) // max(len(part), 1)
        guess = (level // 4).bit_length()
        context = guess and 1 + (level >> guess - 1) % 4
        parameter = (guess + decoder.unless(("parameter", context), 0, 6)) % 64
        if parameter >= 32:
            text += "1" * (4 + wide) + bits(parameter - 32, 5)
            text += "".join(bits(value, parameter - 32) for value in part)
        else:
            codes = map(zigzag, part)
            text += bits(parameter, 4 + wide)
            text += "".join("0" * (c >> parameter) + "1" + bits(c, parameter) for c in codes)
    return text
