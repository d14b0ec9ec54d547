"""Water column: beams of 8-bit samples, under a two-dimensional least-squares predictor.

It extends the difference from the previous beam of Martí's thesis (chapter 6) to six more
neighbours, and codes what remains in contexts of local roughness and slope.
"""

from dataclasses import dataclass

import numpy as np

from hydrovault.codecs import _sonar
from hydrovault.codecs.sonar.model import Model
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.runs import Ints, Units

_TAPS = 6
_MOST_WORK = 8


@dataclass(frozen=True)
class Image(Model):
    """The model for beams as the rows of an image. Phases are `circular`; amplitudes are not."""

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
        image = self.circular, units.starts, units.counts, units.frame
        _sonar.fit_image(*image, weights := np.empty(_TAPS, np.int16))
        out.number(self.circular)
        out.signed(weights.tolist())
        out.blob(_sonar.encode_image(weights, *image))

    @staticmethod
    def decode(source: Reader, units: Units) -> None:
        require(units.unit_bytes == 1, "an image's samples are not bytes")
        circular = bool(source.number(1))
        weights = np.array(source.signed(_TAPS, 16), np.int16)
        done = _sonar.decode_image(
            source.blob(), weights, circular, units.starts, units.counts, units.frame
        )
        require(done, "an image is damaged")
