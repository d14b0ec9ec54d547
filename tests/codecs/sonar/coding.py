"""Takes runs of units through one model."""

from dataclasses import replace

import numpy as np

from hydrovault.codecs.sonar.payload import Reader, Writer
from hydrovault.codecs.sonar.runs import Units, offsets

FILLER = 0x55


def end_to_end(model, data, counts, big_endian=False):
    return Units(data, big_endian, offsets(counts * model.unit_bytes), counts, model.unit_bytes)


def units_of(model, runs):
    data = np.frombuffer(b"".join(run.tobytes() for run in runs), np.uint8)
    return end_to_end(model, data, np.array([run.nbytes // model.unit_bytes for run in runs]))


def encoded(model, units):
    model.encode(out := Writer(), replace(units, known=[]))
    return out.finish()


def decoded(model, payload, units):
    """The frame that the payload fills, when its runs lie as those of `units` do."""
    frame = np.full_like(units.frame, FILLER)
    model.decode(source := Reader(payload), replace(units, frame=frame, known=[]))
    source.finish()
    return frame
