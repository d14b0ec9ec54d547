"""`beam` and `beam-2019`: water column less the beam before it, under the adaptive coder.

Martí, section 6.2.2. The equations are in kernels/sonar/beams.c, and the layout is model 4 of
docs/internals/format-sonar.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise

import numpy as np

from hydrovault.codecs import _sonar
from hydrovault.codecs.papers import entropy
from hydrovault.codecs.papers.settings import Coder
from hydrovault.codecs.sonar.columns import read_counts, write_counts
from hydrovault.codecs.sonar.model import StagedModel, Stages
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.predictors import Values
from hydrovault.codecs.sonar.runs import Ints, Units, offsets, signed_type

_BATCH_SAMPLES = 1 << 16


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
    """The model for water column in fans. Each run is a beam; each fan is predicted alone."""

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

    def encode(self, out: Writer, units: Units) -> None:
        out.number(self.rule)
        out.number(self.loss)
        out.number(len(self.beam_counts))
        write_counts(out, self.beam_counts)
        for _, errors in self._predicted(units):
            out.blob(entropy.encode(errors, Coder.ADAPTIVE))

    @staticmethod
    def decode(source: Reader, units: Units) -> None:
        unit_bytes, counts = units.unit_bytes, units.counts
        require(unit_bytes <= 2, "a beam's samples are too wide")
        rule = BeamRule(source.number(len(BeamRule) - 1))
        loss = source.number(8 * unit_bytes - 1)
        fans = source.number(len(counts))
        require(fans, "beams belong to no fan")
        beam_counts = read_counts(source, fans, 1, len(counts))
        require(beam_counts.sum() == len(counts), "fans do not add up to their beams")
        samples = np.empty(units.total, signed_type(unit_bytes, units.big_endian))
        for batch in _batches(beam_counts, counts):
            errors = entropy.decode(source.blob(), len(samples[batch.place]), Coder.ADAPTIVE)
            kept, bits = np.empty_like(errors), 8 * unit_bytes - loss
            _sonar.restore_beams(rule, bits, batch.beam_counts, batch.counts, errors, kept)
            # A sample that lost bits takes the middle of the values that it may have had.
            samples[batch.place] = (kept << loss) + error_bound(loss) if loss else kept
        units.fill(samples)

    def stages(self, units: Units) -> Stages:
        samples, errors = zip(*self._predicted(units), strict=True)
        coded_bytes = sum(len(entropy.encode(each, Coder.ADAPTIVE)) for each in errors)
        return Stages(np.concatenate(samples), np.concatenate(errors), coded_bytes)

    def _predicted(self, units: Units) -> Iterator[tuple[Values, Values]]:
        """Each batch's samples and errors. The loss is in the samples, so that it cannot add up."""
        samples = units.joined().view(signed_type(self.sample_bytes, units.big_endian))
        for batch in _batches(self.beam_counts, units.counts):
            kept = samples[batch.place].astype(np.int32)
            if self.loss:
                kept >>= self.loss
            errors, bits = np.empty_like(kept), 8 * self.sample_bytes - self.loss
            _sonar.predict_beams(self.rule, bits, batch.beam_counts, batch.counts, kept, errors)
            yield kept, errors


def error_bound(loss: int) -> int:
    """How far a sample may move, in its own steps."""
    return (1 << loss) >> 1


@dataclass(frozen=True)
class _Batch:
    beam_counts: Ints
    counts: Ints
    place: slice
    """Among all the samples."""


def _batches(beam_counts: Ints, counts: Ints) -> Iterator[_Batch]:
    """Whole fans, few enough to stay in the cache once their samples are widened."""
    first_beams = np.append(offsets(beam_counts), len(counts))
    first_samples = np.append(offsets(counts), counts.sum())[first_beams]
    openers = np.flatnonzero(np.diff(first_samples[:-1] // _BATCH_SAMPLES, prepend=-1))
    for first, end in pairwise([*openers.tolist(), len(beam_counts)]):
        yield _Batch(
            beam_counts[first:end],
            counts[first_beams[first] : first_beams[end]],
            slice(first_samples[first], first_samples[end]),
        )
