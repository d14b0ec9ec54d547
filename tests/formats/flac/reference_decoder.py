"""Rebuilds FLAC frames from their choices by docs/format-flac.md, so that neither can drift."""

from collections import defaultdict

from tests.formats.flac.builder import FIXED, bits, coded_number, crc, stereo, to_bytes

BLOCK_SIZES = [0, 192, 576, 1152, 2304, 4608, 0, 0, *(256 << n for n in range(8))]


class Decoder:
    def __init__(self, choices):
        self.low, self.high, self.code = 0, 2**32 - 1, int.from_bytes(choices[:4])
        self.rest = iter(choices[4:])
        self.contexts, self.last = defaultdict(lambda: (0, 0)), defaultdict(int)

    def decide(self, chance):
        middle = self.low + ((self.high - self.low) * chance >> 16)
        bit = self.code <= middle
        self.low, self.high = (self.low, middle) if bit else (middle + 1, self.high)
        while self.low >> 24 == self.high >> 24:
            self.low, self.high = (self.low << 8) % 2**32, (self.high << 8 | 255) % 2**32
            self.code = (self.code << 8 | next(self.rest)) % 2**32
        return bit

    def raw(self, count):
        return sum(self.decide(32768) << place for place in reversed(range(count)))

    def bit(self, context):
        lean, seen = self.contexts[context]
        bit = self.decide(32768 + lean)
        lean += int(((32767 if bit else -32767) - lean) / (seen + 2))
        self.contexts[context] = lean, min(seen + 1, 254)
        return bit

    def tree(self, name, count):
        node, raw_count = 1, max(count - 6, 0)
        for _ in range(count - raw_count):
            node = 2 * node + self.bit((name, node))
        return (node << raw_count | self.raw(raw_count)) % 2**count

    def unless(self, name, expected, count):
        return expected if self.bit((name, "expected")) else self.tree(name, count)

    def field(self, name, count):
        if count == 0:
            return 0
        self.last[name] = self.unless(name, self.last[name] % 2**count, count)
        return self.last[name]


def rebuild(choices, samples, depth):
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
    assert next(decoder.rest, None) is None
    return data


def _header(decoder, number, size):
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


def _subframe(decoder, channel, samples, width):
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
    residuals = [
        samples[at] - (sum(c * samples[at - 1 - n] for n, c in enumerate(coefficients)) >> shift)
        for at in range(order, len(samples))
    ]
    return text + _partitions(decoder, channel, residuals, order)


def _coefficients(decoder, channel, order, shift):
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


def _partitions(decoder, channel, residuals, order):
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
            codes = (2 * value if value >= 0 else -2 * value - 1 for value in part)
            text += bits(parameter, 4 + wide)
            text += "".join("0" * (c >> parameter) + "1" + bits(c, parameter) for c in codes)
    return text
