"""The predictors of a column, and the choice among them from a sample of its rows."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import _sonar
from hydrovault.codecs.sonar.runs import Ints, offsets

Values: TypeAlias = NDArray[np.int32]
Weights: TypeAlias = NDArray[np.int16]

TAPS = 4


class Rule(IntEnum):
    """What a value is expected to be. These numbers are stored, so they never change."""

    NOTHING = 0
    DELTA = 1
    """The value before."""
    SECOND = 2
    """The line through the two values before."""
    ABOVE = 3
    """The same row of the previous matching ping."""
    PLANE = 4
    """The value before, changed as it changed in that ping."""
    FITTED = 5
    """A weighted sum of three values before and two of that ping."""


class Rows:
    """How a column falls into runs, such as pings. Runs `period` apart are alike."""

    def __init__(self, counts: Ints, period: int = 1) -> None:
        self.counts, self.period = counts, period
        self.total = int(counts.sum())
        self.lags = np.ones(len(counts), np.int64)
        """For each run, how many rows back the matching run begins."""
        if len(counts) > period:
            starts = offsets(counts)
            self.lags[period:] = starts[period:] - starts[:-period]


@dataclass(frozen=True)
class Predictor:
    rule: Rule
    weights: Weights = field(default_factory=lambda: np.zeros(TAPS, np.int16))

    def residuals(self, values: Values, bits: int, rows: Rows) -> Values:
        residuals = np.empty_like(values)
        _sonar.predict(self.rule, self.weights, bits, rows.counts, rows.lags, values, residuals)
        return residuals

    def restore(self, residuals: Values, bits: int, rows: Rows, values: Values) -> None:
        _sonar.restore(self.rule, self.weights, bits, rows.counts, rows.lags, residuals, values)


def choose_predictor(values: Values, bits: int, rows: Rows) -> tuple[Predictor, float]:
    """The cheapest predictor, and about how many bits a value then takes."""
    weights = np.zeros(TAPS, np.int16)
    rule, cost_bits = _sonar.choose(bits, rows.counts, rows.lags, values, weights)
    return Predictor(Rule(rule), weights), cost_bits
