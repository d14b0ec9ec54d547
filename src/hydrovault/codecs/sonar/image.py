"""Water column: beams of 8-bit samples, under a two-dimensional least-squares predictor.

It extends the difference from the previous beam of Martí's thesis (chapter 6) to six more
neighbours, and codes what remains in contexts of local roughness and slope.
"""

from dataclasses import dataclass

import numpy as np

from hydrovault.codecs import _sonar
from hydrovault.codecs.sonar.model import Model
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.predictors import Weights, fit, scattered
from hydrovault.codecs.sonar.runs import Ints, Units, offsets

# Beams back and samples back: NEIGHBOURS of vector_forecast.h, the sample, and the one beside it.
_STENCIL = np.array([(0, 1), (2, 0), (1, 1), (0, 2), (0, 3), (3, 0), (0, 0), (1, 0)])
_TAPS = len(_STENCIL) - 2
_WEIGHT_BITS = 7
_SAMPLE_POINTS = 4096
_MOST_WORK = 8
_FLOOR = -128


@dataclass(frozen=True)
class Image(Model):
    """Each run is a beam. Phases are `circular`; amplitudes have a floor."""

    circular: bool = False

    id = 1
    fewest_units = 2048

    @property
    def unit_bytes(self) -> int:
        return 1

    @staticmethod
    def suits(counts: Ints) -> bool:
        # Beams are coded sixteen at a time, and the longest of them sets the work and the memory.
        steps = np.maximum.reduceat(counts, np.arange(0, len(counts), 16)) + 15
        return bool(16 * steps.sum() <= _MOST_WORK * counts.sum())

    def encode(self, out: Writer, units: Units) -> None:
        weights = self._fit(units)
        out.number(self.circular)
        out.signed(weights.tolist())
        out.blob(
            _sonar.encode_image(weights, self.circular, units.starts, units.counts, units.frame)
        )

    @staticmethod
    def decode(source: Reader, units: Units) -> None:
        require(units.unit_bytes == 1, "an image's samples are not bytes")
        circular = bool(source.number(1))
        weights = np.array(source.signed(_TAPS, 16), np.int16)
        done = _sonar.decode_image(
            source.blob(), weights, circular, units.starts, units.counts, units.frame
        )
        require(done, "an image is damaged")

    def _fit(self, units: Units) -> Weights:
        firsts = offsets(units.counts)
        points = scattered(_SAMPLE_POINTS, units.total)
        beam = np.searchsorted(firsts, points, side="right") - 1
        beams = np.maximum(beam - _STENCIL[:, :1], 0)
        samples = (points - firsts[beam] - _STENCIL[:, 1:]).clip(0, units.counts.take(beams) - 1)
        values = units.frame.view(np.int8).take(units.starts.take(beams) + samples)
        if not self.circular:
            values = values.compress((values[[0, -2, -1]] > _FLOOR).all(axis=0), axis=1)
        return fit(values[:-1] - values[-1], _WEIGHT_BITS)
