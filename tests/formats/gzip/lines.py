"""The recordings that the tests pack."""

from functools import cache

import numpy as np

from hydrovault.query.request import Query, TimeRange
from hydrovault.simulate import cruise
from hydrovault.simulate.sound import ambient, quantise
from tests.support.vault import joined
from tests.support.wavs import wav

NAME = "rec_20240101_000000.wav.gz"


@cache
def line(pings=12, beams=40):
    return b"".join(cruise.all_file(cruise.Line(pings=pings, beams=beams)))


@cache
def sound(count=80_000):
    """Samples at 8 kHz, and their WAV."""
    samples = np.resize(quantise(ambient(80_000, seed=3)), (count, 1))
    return samples, wav(samples)


def all_pings(vault):
    tree, ranges = vault.ranges()
    ever = TimeRange.parse("2000-01-01T00:00:00Z", "2100-01-01T00:00:00Z")
    return joined(ranges.pings(Query(tree.choose(None), ever, "pings", "native")).download)
