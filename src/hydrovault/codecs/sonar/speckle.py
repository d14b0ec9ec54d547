"""Linear 16-bit amplitudes, whose noise is in proportion to them: an image of their logarithms.

A sample's *grade* is its five highest bits and their place, so there are sixteen to an octave. The
grades go under the image model. The bits below them are noise, and are kept as they are.
"""

from dataclasses import dataclass, replace

import numpy as np

from hydrovault.codecs.sonar.image import Image
from hydrovault.codecs.sonar.model import Model
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.runs import Bytes, Ints, Units, offsets, peek, toggle

_OCTAVE, _GRADES = 16, 208
_FLOOR = -128
_TRIAL_SAMPLES = 1 << 16
_MOST_SAMPLES = 1 << 22  # Each takes some forty bytes while it is coded.
_WORD_BYTES = 4

# For each grade, the number of bits below it and its lowest sample.
_LOW_BITS = (np.arange(_GRADES) // _OCTAVE - 1).clip(0)
_LOWEST = np.arange(_GRADES) - _OCTAVE * _LOW_BITS << _LOW_BITS
_GRADE_OF = np.repeat(np.arange(_GRADES, dtype=np.int16), 1 << _LOW_BITS)


@dataclass(frozen=True)
class Speckle(Model):
    """Each run is a ping or a beam of unsigned samples."""

    id = 8
    fewest_units = Image.fewest_units

    @property
    def unit_bytes(self) -> int:
        return 2

    @staticmethod
    def suits(counts: Ints) -> bool:
        return bool(counts.sum() <= _MOST_SAMPLES) and Image.suits(counts)

    def encode(self, out: Writer, units: Units) -> None:
        samples = units.joined().view(">u2" if units.big_endian else "<u2")
        peak, grades = int(samples.max()), _GRADE_OF[samples]
        # The image is a negative, so that its cheap floor takes the samples that were clipped.
        is_peak = samples == peak
        image = np.where(is_peak, _FLOOR, _FLOOR + 1 + _GRADE_OF[peak] - grades).astype(np.int8)
        out.number(peak)
        Image().encode(out, _as_image(image.view(np.uint8), units))
        grades[is_peak] = 0
        widths = _LOW_BITS[grades]
        places, size = offsets(widths), -(-int(widths.sum()) // 8)
        lows, packed = samples & (1 << widths) - 1, np.zeros(size + _WORD_BYTES, np.uint8)
        toggle(packed, places >> 3, _WORD_BYTES, False, lows << (places & 7))
        out.blob(packed[:size].tobytes())

    @staticmethod
    def decode(source: Reader, units: Units) -> None:
        require(units.unit_bytes == 2, "speckle has samples of another width")
        peak, image = source.number(0xFFFF), np.empty(units.total, np.int8)
        Image.decode(source, _as_image(image.view(np.uint8), units))
        is_peak = image == _FLOOR
        grades = np.where(is_peak, 0, _FLOOR + 1 + _GRADE_OF[peak] - image.astype(np.int16))
        require(grades.min() >= 0, "a sample has no grade")
        widths, blob = _LOW_BITS[grades], source.blob()
        require(len(blob) == -(-int(widths.sum()) // 8), "low bits do not fit their samples")
        places, packed = offsets(widths), np.frombuffer(bytes(blob) + bytes(_WORD_BYTES), np.uint8)
        lows = peek(packed, places >> 3, "u4", False) >> (places & 7) & (1 << widths) - 1
        samples = np.where(is_peak, peak, _LOWEST[grades] + lows)
        units.fill(samples.astype(">u2" if units.big_endian else "<u2"))


def speckle_or(other: Model, units: Units) -> Model:
    """Whichever codes the first runs smaller. Samples may be signed, smooth or coarsely stepped."""
    runs = int(np.searchsorted(units.counts.cumsum(), _TRIAL_SAMPLES)) + 1
    trial = replace(units, starts=units.starts[:runs], counts=units.counts[:runs])
    if units.unit_bytes != 2 or trial.total < Speckle.fewest_units:
        return other
    if not (Speckle.suits(trial.counts) and Speckle.suits(units.counts)):
        return other

    def coded_bytes(model: Model) -> int:
        model.encode(out := Writer(), trial)
        return len(out.finish())

    return min(other, Speckle(), key=coded_bytes)


def _as_image(grades: Bytes, units: Units) -> Units:
    return Units(grades, False, offsets(units.counts), units.counts, 1)
