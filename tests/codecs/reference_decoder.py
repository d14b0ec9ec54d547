"""A slow decoder for valid audio blobs. It follows docs/format-audio.md and shares no code with
the product, so that the two keep each other honest."""

import functools
import io
import struct
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import xxhash
import zstandard


def wrap(value, bits=32):
    return (value + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


def unzigzag(code):
    return code >> 1 ^ -(code & 1)


def unpack(layout, stream):
    return struct.unpack(layout, stream.read(struct.calcsize(layout)))


class Fields:
    def __init__(self, data):
        self.data, self.position = data, 0

    def bits(self, count):
        word = int.from_bytes(self.data[self.position // 8 : self.position // 8 + 9], "little")
        self.position += count
        return word >> (self.position - count) % 8 & (1 << count) - 1

    def count(self, order):
        width = order
        while not self.bits(1):
            width += 1
        return (1 << width) + self.bits(width) - (1 << order)

    def signed(self, order):
        return unzigzag(self.count(order))


def decode_blob(blob):
    assert xxhash.xxh3_64_digest(blob[:-8]) == blob[-8:]
    stream = io.BytesIO(blob[:-8])
    magic, version, dtype, channels, frame_bits, length = unpack("<3sB3sHBQ", stream)
    assert (magic, version) == (b"HVC", 1)
    table = np.empty((length, channels or 1), dtype.decode())
    for start in range(0, length, 1 << frame_bits):
        for first in range(0, table.shape[1], 16):
            frame = table[start : start + (1 << frame_bits), first : first + 16]
            codec, size = unpack("<BI", stream)
            assert codec == 1
            frame[...] = decode_payload(
                stream.read(size), table.dtype.newbyteorder("<"), *frame.shape
            )
    return table if channels else table[:, 0]


def decode_payload(payload, dtype, length, channels):
    if payload[0] == 0:
        return np.frombuffer(payload[1:], dtype).reshape(length, channels)
    decode = {1: decode_integers, 2: decode_floats}[payload[0]]
    patterns = decode(payload[1:], dtype, length, channels)
    patterns = [[pattern % 256**dtype.itemsize for pattern in channel] for channel in patterns]
    return np.array(patterns, f"<u{dtype.itemsize}").view(dtype).T


def decode_integers(data, dtype, length, channels):
    fields = Fields(data)
    short_lane_blocks, low_bits = 1 + fields.bits(4), fields.bits(5)
    blocks = -(-length // 256)
    rows = 256 * max(-(-blocks // 16), short_lane_blocks)
    frame = SimpleNamespace(
        length=length, blocks=blocks, rows=rows, lanes=-(-length // rows), low_bits=low_bits
    )
    described = [read_channel(fields, frame, index) for index in range(channels)]
    if predicted := [channel for channel in described if channel.plan]:
        coder = Coder(data[-(-fields.position // 8) :], frame.lanes)
        for channel in predicted:
            restore_values(channel, described, frame, decode_codes(coder, channel.coding, frame))
        assert set(coder.symbol_states + coder.plain_states) == {65536}
        assert not coder.stream.read()
    middle = 1 << 8 * dtype.itemsize - 1 if dtype.kind == "u" else 0
    return [[middle + each.base + each.step * value for value in each.values] for each in described]


def read_channel(fields, frame, index):
    channel = SimpleNamespace(base=fields.signed(8), step=fields.count(1), values=[], plan=None)
    if channel.step == 0:
        channel.values = [0] * frame.length
    elif fields.bits(1):
        width = 1 + fields.bits(5)
        depth = fields.bits(width)
        channel.values = [wrap(fields.bits(width) - depth) for _ in range(frame.length)]
    else:
        channel.plan, channel.coding = read_plan(fields, frame, index), read_coding(fields, frame)
    return channel


def read_plan(fields, frame, index):
    sources = [(index, 1)] + [(fields.bits(4), fields.signed(3)) for _ in range(fields.bits(3))]
    predictors = []
    while len(predictors) < frame.blocks:
        blocks, shift, zeros = 1 + fields.count(2), fields.bits(5), fields.count(1)
        bias = fields.signed(2) << zeros
        predictors += [(shift, bias, [read_coefficients(fields, shift) for _ in sources])] * blocks
    width = fields.bits(6)
    lead_in = [unzigzag(fields.bits(width)) for _ in range(frame.lanes)]
    return SimpleNamespace(sources=sources, predictors=predictors, lead_in=lead_in)


def read_coefficients(fields, shift):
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


def read_coding(fields, frame):
    widths = {"shape": 4, "fast_rate": 3, "slow_rate": 4, "fast_share": 3, "fraction_bits": 4}
    coding = SimpleNamespace(**{name: fields.bits(width) for name, width in widths.items()})
    coding.starts = [fields.bits(6)]
    while len(coding.starts) < frame.lanes:
        coding.starts.append(coding.starts[-1] + fields.signed(0))
    return coding


def weight_of(shape, level, code):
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


def cover(weights, x, y, size):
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
def slots_of(shape, level):
    """For each slot: its square (None for the escape), the frequency, and the slot's rank."""
    weights = [weight_of(shape, level, code) for code in range(128)]
    squares, frequencies, masses = zip(*cover(weights, 0, 0, 5), strict=True)
    total = sum(weights) ** 2
    frequencies = [*frequencies, 1 + 4096 * (total - sum(masses)) // total]
    frequencies[0] += 4096 - sum(frequencies)
    symbols = zip([*squares, None], frequencies, strict=True)
    return [(square, f, rank) for square, f in symbols for rank in range(f)]


class Coder:
    def __init__(self, data, lanes):
        self.stream = io.BytesIO(data)
        self.symbol_states = list(unpack(f"<{lanes}I", self.stream))
        self.plain_states = list(unpack(f"<{lanes}I", self.stream))

    def refill(self, state):
        return state if state >= 65536 else state << 16 | unpack("<H", self.stream)[0]

    def take(self, lane, count):
        state = self.plain_states[lane]
        self.plain_states[lane] = self.refill(state >> count)
        return state % (1 << count)

    def symbol(self, lane, slots):
        symbol, frequency, rank = slots[self.symbol_states[lane] % 4096]
        self.symbol_states[lane] = self.refill(frequency * (self.symbol_states[lane] >> 12) + rank)
        return symbol


class Scale:
    def __init__(self, coding, start):
        self.coding = coding
        self.fast = self.slow = 2 + start % 2 << start // 2
        self.level = self.level_of_means()

    def level_of_means(self):
        fraction_bits = self.coding.fraction_bits
        mean = self.slow + (self.fast - self.slow >> self.coding.fast_share)
        mean += max(1 << fraction_bits >> 3, 1)
        octave = mean.bit_length() - 1
        return 4 * (octave - fraction_bits + 2) + (4 * mean >> octave)

    def follow(self, first, second):
        fraction_bits = self.coding.fraction_bits
        self.level = self.level_of_means()
        total = min((first + second) % 2**32, (1 << 30 - fraction_bits) - 1)
        target = total + min(total, 1) << fraction_bits
        self.fast += target - self.fast >> self.coding.fast_rate
        self.slow += target - self.slow >> self.coding.slow_rate
        self.slow = max(min(self.slow, 2 * self.fast + (1 << fraction_bits)), self.fast >> 1)


def decode_couples(coder, shape, levels):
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


def decode_codes(coder, coding, frame):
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


@functools.lru_cache(4096)
def halves(value, low_bits):
    if low_bits == 0:
        return 0, wrap(value, 16)
    middle = 1 << low_bits - 1
    value = min(value, (1 << 15 + low_bits) - middle - 1)
    return wrap(value + middle >> low_bits, 16), (value + middle) % (1 << low_bits) - middle


def restore_values(channel, channels, frame, codes):
    for time, code in enumerate(codes):
        shift, bias, filters = channel.plan.predictors[time // 256]
        lane = time // frame.rows
        upper = lower = 0
        for (index, lag), coefficients in zip(channel.plan.sources, filters, strict=True):
            source = channels[index]
            first, outside = (
                (lane * frame.rows, channel.plan.lead_in[lane]) if source is channel else (0, 0)
            )
            for tap, coefficient in enumerate(coefficients):
                read = time - lag - tap
                value = source.values[read] if first <= read < frame.length else outside
                high, low = halves(value, frame.low_bits)
                upper, lower = upper + coefficient * high, lower + coefficient * low
        upper = wrap(upper) << frame.low_bits
        lower = wrap(lower + upper % (1 << shift) + (bias % 16 << shift >> 4))
        prediction = (bias >> 4) + (upper >> shift) + (lower >> shift)
        channel.values.append(wrap(prediction - unzigzag(code ^ lower >> shift - 1 & 1)))


def decode_floats(data, dtype, length, channels, decode_last=decode_payload):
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


def float_pattern(integer, dtype, fields, mantissa, exponent, bits):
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
