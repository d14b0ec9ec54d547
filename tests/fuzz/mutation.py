"""Seeded damage of the kinds that upset parsers, and a watch on what they allocate."""

import tracemalloc
from contextlib import contextmanager

from hydrovault.formats.model import MAX_FRAME_BYTES

# A frame may state this much, and a decoder may hold a few copies of it.
MAX_ALLOCATED_BYTES = 4 * MAX_FRAME_BYTES


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 4])):
        # Headers are short and decide the most, so half of the damage falls near the start.
        reach = len(data) if chance.random() < 0.5 else min(len(data), 128)
        at = chance.randrange(reach + 1)
        chance.choice(_HARMS)(data, at, chance)
    return bytes(data)


def _flip_bit(data, at, chance):
    if at < len(data):
        data[at] ^= 1 << chance.randrange(8)


def _write_extreme(data, at, chance):
    width = chance.choice([1, 2, 4, 8])
    top = 256**width
    value = chance.choice([0, 1, top // 2 - 1, top // 2, top - 1, chance.randrange(top)])
    data[at : at + width] = value.to_bytes(width, chance.choice(["little", "big"]))


def _splice(data, at, chance):
    start = chance.randrange(len(data) + 1)
    data[at : at + chance.choice([0, 1, 16, 200])] = data[start:][: chance.choice([0, 3, 200])]


def _cut(data, at, _):
    del data[at:]


_HARMS = [_flip_bit] * 4 + [_write_extreme] * 5 + [_splice] * 2 + [_cut]


@contextmanager
def allocating_at_most(limit_bytes=MAX_ALLOCATED_BYTES):
    """Counts what Python and NumPy ask for, touched or not. libFuzzer watches the kernels' own."""
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] <= limit_bytes
    finally:
        tracemalloc.stop()
