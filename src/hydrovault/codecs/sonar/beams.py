"""`beam` and `beam-2019`: water column less the beam before it, under the adaptive coder.

Martí, section 6.2.2. The equations are in kernels/sonar/beams.c, and the layout is model 4 of
docs/format-sonar.md.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hydrovault.codecs import _sonar
from hydrovault.codecs.papers import entropy
from hydrovault.codecs.papers.settings import Coder
from hydrovault.codecs.sonar.columns import read_counts, write_counts
from hydrovault.codecs.sonar.model import StagedModel, Stages
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.predictors import Values
from hydrovault.codecs.sonar.runs import Bytes, Ints, signed_type


class BeamRule(IntEnum):
    """Which samples are predicted from the beam before. These numbers are stored."""

    OVERLAP = 0
    """All that have a neighbour there: the thesis's own stage, equations 6.4 to 6.7."""
    RECTANGLE = 1
    """Those that every beam of the fan has: the stage of 2019, equations 6.1 to 6.4."""
    ALONG = 2
    """None, as for phases: equation 6.6."""


@dataclass(frozen=True)
class Beams(StagedModel):
    """Each run is a beam, and each fan is predicted by itself."""

    rule: BeamRule
    sample_bytes: int
    beam_counts: Ints
    """The beams in each fan."""
    loss: int = 0
    """Low bits that are dropped from each sample."""

    id = 4
    fewest_units = 1

    @property
    def unit_bytes(self) -> int:
        return self.sample_bytes

    def encode(self, out: Writer, data: Bytes, counts: Ints, big_endian: bool) -> None:
        out.number(self.rule)
        out.number(self.loss)
        out.number(len(self.beam_counts))
        write_counts(out, self.beam_counts)
        errors = self._errors(self._kept(data, big_endian), counts)
        out.blob(entropy.encode(errors, Coder.ADAPTIVE))

    @staticmethod
    def decode(source: Reader, unit_bytes: int, counts: Ints, big_endian: bool) -> Bytes:
        require(unit_bytes <= 2, "a beam's samples are too wide")
        rule = BeamRule(source.number(len(BeamRule) - 1))
        loss = source.number(8 * unit_bytes - 1)
        fans = source.number(len(counts))
        require(fans, "beams belong to no fan")
        beam_counts = read_counts(source, fans, 1, len(counts))
        require(beam_counts.sum() == len(counts), "fans do not add up to their beams")
        errors = entropy.decode(source.blob(), int(counts.sum()), Coder.ADAPTIVE)
        samples = np.empty_like(errors)
        _sonar.restore_beams(rule, 8 * unit_bytes - loss, beam_counts, counts, errors, samples)
        if loss:
            samples <<= loss
            samples += error_bound(loss)  # The middle of the values that it may have had.
        return samples.astype(signed_type(unit_bytes, big_endian)).view(np.uint8)

    def stages(self, data: Bytes, counts: Ints, big_endian: bool) -> Stages:
        samples = self._kept(data, big_endian)
        errors = self._errors(samples, counts)
        return Stages(samples, errors, len(entropy.encode(errors, Coder.ADAPTIVE)))

    def _kept(self, data: Bytes, big_endian: bool) -> Values:
        """The loss is in the samples and not in the errors, so that it cannot add up."""
        samples = data.view(signed_type(self.sample_bytes, big_endian))
        return (samples >> self.loss if self.loss else samples).astype(np.int32)

    def _errors(self, samples: Values, counts: Ints) -> Values:
        errors, bits = np.empty_like(samples), 8 * self.sample_bytes - self.loss
        _sonar.predict_beams(self.rule, bits, self.beam_counts, counts, samples, errors)
        return errors


def error_bound(loss: int) -> int:
    """How far a sample may move, in its own steps."""
    return (1 << loss) >> 1
