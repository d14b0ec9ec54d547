"""What samples and residuals say about a predictor and its entropy coder."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, log10, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# The mean of ln cosh V, for a standard normal V.
_GAUSSIAN_LOG_COSH = 0.374567207491438
_DENSE_SPAN = 1 << 20


@dataclass(frozen=True)
class Distribution:
    """How often each integer occurs."""

    values: Ints
    """In rising order."""
    counts: Ints
    energy: float
    """The sum of squares, each about the mean of its own channel in its own frame."""

    @classmethod
    def of(cls, table: NDArray[Any]) -> "Distribution":
        """Of integers with the shape (n,) or (n, channels), and n at least 1."""
        wide = table.astype(np.int64, order="F")
        energy = float(len(wide) * wide.var(axis=0).sum())
        flat, lowest = wide.ravel("F"), wide.min()
        if wide.max() - lowest >= _DENSE_SPAN:
            values, counts = np.unique(flat, return_counts=True)
            return cls(values, counts, energy)
        counts = np.bincount(flat - lowest)
        return cls(np.flatnonzero(counts) + lowest, counts[counts > 0], energy)

    @classmethod
    def joined(cls, parts: Sequence["Distribution"]) -> "Distribution":
        values, places = np.unique(np.concatenate([p.values for p in parts]), return_inverse=True)
        counts = np.bincount(places, np.concatenate([part.counts for part in parts]))
        return cls(values, counts.astype(np.int64), sum(part.energy for part in parts))

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    @property
    def shares(self) -> Floats:
        return self.counts / self.total

    @property
    def entropy_bits(self) -> float:
        """Martí, equation 2.1."""
        return float(np.sum(self.shares * np.log2(1 / self.shares)))

    @property
    def negentropy(self) -> float | None:
        """Martí, equations 4.1 and 4.2. A constant has none."""
        if len(self.values) == 1:
            return None
        centred = self.values - np.sum(self.shares * self.values)
        standard = centred / sqrt(np.sum(self.shares * centred**2))
        log_cosh = np.logaddexp(standard, -standard) - log(2)  # cosh itself would overflow.
        return (float(np.sum(self.shares * log_cosh)) - _GAUSSIAN_LOG_COSH) ** 2

    def percentile(self, percent: float) -> int:
        rank = np.searchsorted(np.cumsum(self.counts), self.total * percent / 100)
        return int(self.values[rank])


@dataclass(frozen=True)
class Prediction:
    """What a codec's predictor was given, and what it left to the entropy coder."""

    samples: Distribution
    residuals: Distribution
    coded_bytes: int

    @property
    def coded_bits(self) -> float:
        """For each sample."""
        return 8 * self.coded_bytes / self.residuals.total

    @property
    def efficiency(self) -> float:
        """Wu et al., equation 2. A coder that follows a changing level can pass 1."""
        return self.residuals.entropy_bits / self.coded_bits

    @property
    def gain_db(self) -> float | None:
        if not (self.samples.energy and self.residuals.energy):
            return None
        return 10 * log10(self.samples.energy / self.residuals.energy)
