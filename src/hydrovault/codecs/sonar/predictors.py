"""The predictors of a column, and the choice among them from a sample of its rows."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import _sonar
from hydrovault.codecs.sonar.runs import Ints, offsets

Values: TypeAlias = NDArray[np.int32]
Weights: TypeAlias = NDArray[np.int16]

TAPS = 8
_WEIGHT_BITS = 12
_SAMPLE_ROWS = 512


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
    """A weighted sum of seven values before and two of that ping."""


# DELTA to PLANE as weights of FITTED, one in each column.
_FIXED_WEIGHTS = np.array(
    [[0] * TAPS, [-1, 0, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0, 1, 0], [0, 0, 0, 0, 0, 0, 1, -1]],
    np.float64,
).T


@dataclass(frozen=True)
class Rows:
    """How a column falls into runs, such as pings. Runs `period` apart are alike."""

    counts: Ints
    period: int = 1

    @cached_property
    def total(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def lags(self) -> Ints:
        """For each run, how many rows back the matching run begins."""
        starts = offsets(self.counts)
        lags = np.ones_like(starts)
        lags[self.period :] = starts[self.period :] - starts[: -self.period]
        return lags

    @cached_property
    def sample(self) -> Ints:
        """Some rows, then the row before each, then the rows that the weights apply to."""
        rows = scattered(min(_SAMPLE_ROWS, self.total), self.total)
        above = rows - self.lags[np.searchsorted(np.cumsum(self.counts), rows, side="right")]
        return np.maximum(np.vstack([rows - np.arange(TAPS)[:, None], above, above - 1]), 0)


def scattered(count: int, total: int) -> Ints:
    """Rising positions below `total`, spaced so as not to fall in step with any period."""
    steps = np.arange(count)
    return ((steps + steps * 0.6180339887 % 1) * (total / count)).astype(np.int64)


def fit(terms: NDArray[Any], target: NDArray[Any], fraction_bits: int) -> Weights:
    """Least-squares weights for the rows of `terms`, in fixed point."""
    gram = (terms @ terms.T).astype(np.float64)
    gram += np.eye(len(gram)) * (1e-7 * gram.trace() + 1e-9)
    weights = np.linalg.solve(gram, terms @ target) * (1 << fraction_bits)
    return np.asarray(np.rint(weights).clip(-32767, 32767), np.int16)


@dataclass(frozen=True)
class Predictor:
    rule: Rule
    weights: Weights = field(default_factory=lambda: np.zeros(TAPS, np.int16))

    def residuals(self, values: Values, bits: int, rows: Rows) -> Values:
        residuals = np.empty_like(values)
        _sonar.predict(self.rule, self.weights, bits, rows.counts, rows.lags, values, residuals)
        return residuals

    def restore(self, residuals: Values, bits: int, rows: Rows) -> Values:
        values = np.empty_like(residuals)
        _sonar.restore(self.rule, self.weights, bits, rows.counts, rows.lags, residuals, values)
        return values


def choose_predictor(values: Values, bits: int, rows: Rows) -> tuple[Predictor, float]:
    """The cheapest predictor, and about how many bits a value then takes."""
    sample = values[rows.sample]
    unused = 32 - bits
    steps = ((sample - sample[1]) << unused >> unused).astype(np.float64)
    target, terms = steps[0], steps[2:]
    errors = np.vstack([sample[0], target - _FIXED_WEIGHTS.T @ terms])
    costs = np.log2(1 + 2 * np.abs(errors)).mean(axis=1)
    rule = Rule(costs.argmin())
    best, cost = Predictor(rule), float(costs[rule])
    if cost < 1:
        return best, cost

    # Rows with an outlier among their values would otherwise decide the fit.
    trust = 1 / (2**cost + np.abs(errors[rule]) + np.abs(terms).max(axis=0) / 4)
    weights = fit(terms * trust, target * trust, _WEIGHT_BITS)
    error = np.rint(target - weights / (1 << _WEIGHT_BITS) @ terms)
    # The margin pays for the weights, for having fitted the sample itself, and for slower decoding.
    fitted_cost = float(np.log2(1 + 2 * np.abs(error)).mean()) + 0.03 + 16 * TAPS / rows.total
    return (Predictor(Rule.FITTED, weights), fitted_cost) if fitted_cost < cost else (best, cost)
