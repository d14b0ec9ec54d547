"""Writes FLAC bit by bit from RFC 9639, with choices that no encoder at hand would make."""

import random
from dataclasses import dataclass, field

import numpy as np

from standalone.common import bits, to_bytes
from standalone.flac import FIXED, coded_number, crc, stereo
from tests.support.wavs import noise

RATE_HZ = 8000
BLOCK = 256

_DEPTH_CODES = {8: 1, 12: 2, 16: 4, 20: 5, 24: 6, 32: 7}


@dataclass(frozen=True)
class Subframe:
    kind: str = "fixed"
    coefficients: list = field(default_factory=lambda: FIXED[1])
    precision: int = 12
    shift: int = 0
    wasted: int = 0
    partition_order: int = 0
    slack: int = 0
    """Added to the Rice parameter that suits a partition."""
    escapes: bool = False

    def bits(self, samples, width):
        samples, width = [value >> self.wasted for value in samples], width - self.wasted
        order = len(self.coefficients)
        code = {"constant": 0, "verbatim": 1, "fixed": 8 + order, "linear": 31 + order}[self.kind]
        text = bits(code, 7) + ("1" + "0" * (self.wasted - 1) + "1" if self.wasted else "0")
        plain = {"constant": 1, "verbatim": len(samples)}.get(self.kind, order)
        text += "".join(bits(value, width) for value in samples[:plain])
        if self.kind == "linear":
            text += bits(self.precision - 1, 4) + bits(self.shift, 5)
            text += "".join(bits(value, self.precision) for value in self.coefficients)
        return text + (self._residual_bits(samples) if code >= 8 else "")

    def _residual_bits(self, samples):
        def residual(at):
            total = sum(c * samples[at - 1 - lag] for lag, c in enumerate(self.coefficients))
            return samples[at] - (total >> self.shift)

        length, order = len(samples) >> self.partition_order, len(self.coefficients)
        parts = [
            [residual(at) for at in range(max(start, order), start + length)]
            for start in range(0, len(samples), length)
        ]
        levels = [(sum(map(abs, part)) // max(len(part), 1)).bit_length() for part in parts]
        parameters = [min(max(level + self.slack, 0), 30) for level in levels]
        size = 5 if max(parameters) > 14 else 4
        text = bits(size - 4, 2) + bits(self.partition_order, 4)
        for part, parameter in zip(parts, parameters, strict=True):
            width = max((abs(value).bit_length() + 1 for value in part if value), default=0)
            if self.escapes and width < 32:
                text += "1" * size + bits(width, 5) + "".join(bits(v, width) for v in part)
            else:
                codes = (2 * value if value >= 0 else -2 * value - 1 for value in part)
                text += bits(parameter, size)
                text += "".join("0" * (c >> parameter) + "1" + bits(c, parameter) for c in codes)
        return text


def frame_header(count, number, channel_code=0, depth=16, rate_hz=RATE_HZ, **oddities):
    size_code, size = (6, bits(count - 1, 8)) if count < 256 else (7, bits(count - 1, 16))
    size_code, size = (8, "") if count == 256 else (size_code, size)
    rate_code, rate = {0: (0, ""), 8000: (4, "")}.get(rate_hz, (13, bits(rate_hz, 16)))
    text = "111111111111100" + bits(oddities.get("variable", False), 1)
    text += bits(size_code, 4) + bits(rate_code, 4) + bits(channel_code, 4)
    text += bits(_DEPTH_CODES.get(depth, 0), 3) + "0"
    header = to_bytes(text + coded_number(number, oddities.get("number_bytes", 0)) + size + rate)
    return header + crc(header, 0x07, 8)


def frame(samples, number, depth=16, subframes=None, channel_code=None, padding=0, **header):
    channel_code = channel_code or samples.shape[1] - 1
    subframes = subframes or [Subframe()] * samples.shape[1]
    channels = zip(subframes, stereo(samples, depth, channel_code), strict=True)
    text = "".join(subframe.bits(*channel) for subframe, channel in channels)
    data = frame_header(len(samples), number, channel_code, depth, **header)
    data += to_bytes(text + bits(padding, -len(text) % 8))
    return data + crc(data, 0x8005, 16)


def frames(samples, first_number=0, **options):
    starts = range(0, len(samples), BLOCK)
    return [frame(samples[at : at + BLOCK], first_number + at // BLOCK, **options) for at in starts]


def header(count, channels=1, depth=16, rate_hz=RATE_HZ, blocks=(), block_size=BLOCK):
    """`blocks` are the types and bodies of further metadata blocks."""
    info = bits(block_size, 16) * 2 + bits(0, 48) + bits(rate_hz, 20) + bits(channels - 1, 3)
    blocks = [(0, to_bytes(info + bits(depth - 1, 5) + bits(count, 36)) + bytes(16)), *blocks]
    return b"fLaC" + b"".join(
        bytes([kind + 0x80 * (place == len(blocks) - 1)]) + len(body).to_bytes(3, "big") + body
        for place, (kind, body) in enumerate(blocks)
    )


def flac(samples, depth=16, blocks=()):
    head = header(*samples.shape, depth, blocks=blocks)
    return head + b"".join(frames(samples, depth=depth))


def comment_block(*comments):
    texts = b"".join(len(text).to_bytes(4, "little") + text for text in comments)
    return 4, bytes(4) + len(comments).to_bytes(4, "little") + texts


def sound(count, channels=1, depth=16, seed=0):
    return noise(count, channels, "int32", seed, bits=depth)


def as_served(samples, depth):
    """As a WAV holds them: at the top of whole bytes, and unsigned in a single one."""
    shifted = samples << -depth % 8
    if depth <= 8:
        return (shifted + 128).astype(np.uint8)
    return shifted.astype(np.int16 if depth <= 16 else np.int32)


def arbitrary_chain(seed):
    """The bytes, samples and depth of a few frames in which every choice is left to chance."""
    chance = random.Random(seed)
    depth = chance.choice([4, 8, 12, 13, 16, 20, 24, 31, 32])
    channels, number = chance.choice([1, 2, 2, 3, 8]), chance.randrange(2 ** chance.randrange(36))
    data, blocks = b"", []
    for _ in range(4):
        count = chance.choice([1, 2, 33, 64, 256, 320])
        code = chance.choice([1, 8, 9, 10]) if channels == 2 else channels - 1
        peak, wasted = 2 ** chance.choice([2, depth - 1]), chance.choice([0, 0, 1, 2])
        block = np.random.default_rng(chance.getrandbits(32)).integers(
            -peak, peak, (count, channels)
        )
        block = (block[[0] * count] if chance.random() < 0.2 else block) >> wasted << wasted
        subframes = [_arbitrary(chance, column) for column, _ in stereo(block, depth, code)]
        oddities = {"number_bytes": chance.randrange(8), "padding": chance.getrandbits(7)}
        data += frame(block, number, depth, subframes, code, variable=True, **oddities)
        number += count
        blocks.append(block)
    return data, np.concatenate(blocks), depth


def _arbitrary(chance, samples):
    count = len(samples)
    wasted = chance.choice([n for n in range(3) if not any(value % 2**n for value in samples)])
    kind = chance.choice(["verbatim", "fixed", "linear", "linear"] + ["constant"] * 2)
    if kind == "constant" and len(set(samples)) > 1:
        kind = "fixed"
    precision, shift = chance.randint(1, 15), 0
    coefficients = FIXED[chance.randint(0, min(count, 4))]
    if kind == "linear":
        limit, shift = 2 ** (precision - 1), chance.randint(precision, 15)
        order = chance.randint(1, min(count, 32))
        coefficients = [chance.randrange(-limit, limit) for _ in range(order)]
    orders = [n for n in range(9) if count % 2**n == 0 and count >> n >= len(coefficients)]
    rice = chance.choice(orders), chance.choice([-6, -1, 0, 0, 3]), chance.random() < 0.25
    return Subframe(kind, coefficients, precision, shift, wasted, *rice)
