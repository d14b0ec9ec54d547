"""Decodes codec 1 and the blob, section by section from format-audio.md."""

import functools
import io
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from operator import mul
from typing import Any

import numpy as np
import xxhash
import zstandard

from standalone.audio_codes import Coder, Coding, Shape, decode_codes
from standalone.common import SampleType, Table, expect, unzigzag, wrap

MAX_TAPS = 64


@dataclass
class Plan:
    """How a channel is predicted: from which channels at which lags, and with what in a block."""

    sources: list[tuple[int, int]]
    predictors: list[tuple[int, int, list[list[int]]]]
    lead_in: list[int]


@dataclass
class Channel:
    """A channel's values, which are filled in later if they are predicted."""

    base: int
    step: int
    values: list[int]
    predicted: tuple[Plan, Coding] | None = None


def unpack(layout: str, stream: io.BytesIO) -> tuple[Any, ...]:
    return struct.unpack(layout, stream.read(struct.calcsize(layout)))


class Fields:
    def __init__(self, data: bytes) -> None:
        self.data, self.position = data, 0

    def bits(self, count: int) -> int:
        word = int.from_bytes(self.data[self.position // 8 : self.position // 8 + 9], "little")
        self.position += count
        return word >> (self.position - count) % 8 & (1 << count) - 1

    def count(self, order: int) -> int:
        width = order
        while not self.bits(1):
            width += 1
        return (1 << width) + self.bits(width) - (1 << order)

    def signed(self, order: int) -> int:
        return unzigzag(self.count(order))


def decode_blob(blob: bytes) -> Table:
    expect(xxhash.xxh3_64_digest(blob[:-8]) == blob[-8:], "its checksum is wrong")
    stream = io.BytesIO(blob[:-8])
    magic, version, dtype, channels, frame_bits, length = unpack("<3sB3sHBQ", stream)
    expect((magic, version) == (b"HVC", 1), "it is no blob of version 1")
    table = np.empty((length, channels or 1), dtype.decode())
    for start in range(0, length, 1 << frame_bits):
        for first in range(0, table.shape[1], 16):
            frame = table[start : start + (1 << frame_bits), first : first + 16]
            codec, size = unpack("<BI", stream)
            expect(codec == 1, "a frame has another codec")
            frame[...] = decode_payload(
                stream.read(size), table.dtype.newbyteorder("<"), *frame.shape
            )
    return table if channels else table[:, 0]


def decode_payload(payload: bytes, dtype: SampleType, length: int, channels: int) -> Table:
    if payload[0] == 0:
        return np.frombuffer(payload[1:], dtype).reshape(length, channels)
    expect(payload[0] <= 2, "a payload is of no known kind")
    decode = decode_integers if payload[0] == 1 else decode_floats
    patterns = decode(payload[1:], dtype, length, channels)
    patterns = [[pattern % 256**dtype.itemsize for pattern in channel] for channel in patterns]
    return np.array(patterns, f"<u{dtype.itemsize}").view(dtype).T


def decode_integers(data: bytes, dtype: SampleType, length: int, channels: int) -> list[list[int]]:
    fields = Fields(data)
    short_lane_blocks, low_bits = 1 + fields.bits(4), fields.bits(5)
    blocks = -(-length // 256)
    rows = 256 * max(-(-blocks // 16), short_lane_blocks)
    frame = Shape(length, blocks, rows, -(-length // rows), low_bits)
    described = [read_channel(fields, frame, index) for index in range(channels)]
    if predicted := [(each, *each.predicted) for each in described if each.predicted]:
        coder = Coder(data[-(-fields.position // 8) :], frame.lanes)
        for channel, plan, coding in predicted:
            codes = decode_codes(coder, coding, frame)
            channel.values = list(restore_values(plan, described, frame, codes))
        expect(set(coder.symbol_states + coder.plain_states) == {65536}, "a state ends wrongly")
        expect(not coder.stream.read(), "words are left over")
    middle = 1 << 8 * dtype.itemsize - 1 if dtype.kind == "u" else 0
    return [[middle + each.base + each.step * value for value in each.values] for each in described]


def read_channel(fields: Fields, frame: Shape, index: int) -> Channel:
    channel = Channel(base=fields.signed(8), step=fields.count(1), values=[])
    if channel.step == 0:
        channel.values = [0] * frame.length
    elif fields.bits(1):
        width = 1 + fields.bits(5)
        depth = fields.bits(width)
        channel.values = [wrap(fields.bits(width) - depth) for _ in range(frame.length)]
    else:
        channel.predicted = read_plan(fields, frame, index), read_coding(fields, frame)
    return channel


def read_plan(fields: Fields, frame: Shape, index: int) -> Plan:
    sources = [(index, 1)] + [(fields.bits(4), fields.signed(3)) for _ in range(fields.bits(3))]
    predictors: list[tuple[int, int, list[list[int]]]] = []
    while len(predictors) < frame.blocks:
        blocks, shift, zeros = 1 + fields.count(2), fields.bits(5), fields.count(1)
        bias = fields.signed(2) << zeros
        predictors += [(shift, bias, [read_coefficients(fields, shift) for _ in sources])] * blocks
    width = fields.bits(6)
    lead_in = [unzigzag(fields.bits(width)) for _ in range(frame.lanes)]
    return Plan(sources, predictors, lead_in)


def read_coefficients(fields: Fields, shift: int) -> list[int]:
    if not (taps := fields.count(4)):
        return []
    precisions = [fields.count(3)] * taps
    for tap in reversed(range(fields.count(0))):
        precisions[tap] = precisions[tap + 1] + fields.count(0)
    typical, coefficients = 1 << min(shift - 1, 15), []
    for precision in precisions:
        unit = shift - precision
        coefficients.append(fields.signed((typical >> unit).bit_length()) << unit)
        typical = typical + abs(coefficients[-1]) >> 1
    return coefficients


def read_coding(fields: Fields, frame: Shape) -> Coding:
    widths = {"shape": 4, "fast_rate": 3, "slow_rate": 4, "fast_share": 3, "fraction_bits": 4}
    coding = Coding(**{name: fields.bits(width) for name, width in widths.items()}, starts=[])
    coding.starts.append(fields.bits(6))
    while len(coding.starts) < frame.lanes:
        coding.starts.append(coding.starts[-1] + fields.signed(0))
    return coding


@functools.lru_cache(4096)
def halves(value: int, low_bits: int) -> tuple[int, int]:
    if low_bits == 0:
        return 0, wrap(value, 16)
    middle = 1 << low_bits - 1
    value = min(value, (1 << 15 + low_bits) - middle - 1)
    return wrap(value + middle >> low_bits, 16), (value + middle) % (1 << low_bits) - middle


class Past:
    """The halves of the values that a prediction reads, with a margin of `outside` around them."""

    def __init__(self, values: list[int], lag: int, outside: int, low_bits: int) -> None:
        margin = [outside] * (MAX_TAPS + abs(lag) + 1)
        pairs = [halves(value, low_bits) for value in (*margin, *values, *margin)]
        self.highs, self.lows = map(list, zip(*pairs, strict=True))
        self.origin = len(margin) - lag


def restore_values(
    plan: Plan, channels: list[Channel], frame: Shape, codes: list[int]
) -> Iterator[int]:
    low_bits = frame.low_bits
    others = [Past(channels[index].values, lag, 0, low_bits) for index, lag in plan.sources[1:]]
    for time, code in enumerate(codes):
        shift, bias, filters = plan.predictors[time // 256]
        lane, row = divmod(time, frame.rows)
        if row == 0:
            own = Past([0] * frame.rows, 1, plan.lead_in[lane], low_bits)
            own.origin -= time
        upper = lower = 0
        for past, coefficients in zip((own, *others), filters, strict=True):
            taps = slice(past.origin + time, past.origin + time - len(coefficients), -1)
            upper += sum(map(mul, coefficients, past.highs[taps])) if low_bits else 0
            lower += sum(map(mul, coefficients, past.lows[taps]))
        upper = wrap(upper) << low_bits
        lower = wrap(lower + upper % (1 << shift) + (bias % 16 << shift >> 4))
        prediction = (bias >> 4) + (upper >> shift) + (lower >> shift)
        yield (value := wrap(prediction - unzigzag(code ^ lower >> shift - 1 & 1)))
        at = own.origin + time + 1
        own.highs[at], own.lows[at] = halves(value, low_bits)


def decode_floats(
    data: bytes,
    dtype: SampleType,
    length: int,
    channels: int,
    decode_last: Callable[[bytes, SampleType, int, int], Table] = decode_payload,
) -> list[list[int]]:
    stream = io.BytesIO(data)
    entries = [unpack("<QhBII", stream) for _ in range(channels)]
    packed = stream.read(*unpack("<I", stream))
    whole = iter(
        np.frombuffer(packed and zstandard.decompress(packed), f"<u{dtype.itemsize}").tolist()
    )
    plain = [Fields(stream.read(plain_bytes)) for *_, plain_bytes, _ in entries]
    integers = decode_last(stream.read(), np.dtype("<i4"), length, channels).T.tolist()
    return [
        [float_pattern(each, dtype, fields, *entry[:3]) if each else next(whole) for each in column]
        for column, fields, entry in zip(integers, plain, entries, strict=True)
    ]


def float_pattern(
    integer: int, dtype: SampleType, fields: Fields, mantissa: int, exponent: int, bits: int
) -> int:
    precision, bias = (24, 127) if dtype.itemsize == 4 else (53, 1023)
    if mantissa:
        width = (abs(integer) * mantissa).bit_length()
        significand = round(Fraction(abs(integer) * mantissa, 1 << width - precision))
        exponent += width - 64
        rest = fields.bits(bits) - (1 << bits >> 1)
    else:
        width = abs(integer).bit_length()
        significand = abs(integer) << precision >> width
        exponent += width - 1
        rest = fields.bits(max(bits - width, 0)) << precision - bits
    sign = (integer < 0) << 8 * dtype.itemsize - 1
    return sign + (exponent + bias - 1 << precision - 1) + significand + rest
