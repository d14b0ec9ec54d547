"""The hybrid millidecade bands of Martin and others (2021), as their erratum has them.

Bands are 1 Hz wide up to 434 Hz, and a thousandth of a decade from there on. Every rate has the
same bands as far as it reaches, except that its last band ends at half of the rate.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from math import ceil, log10
from typing import Any

import numpy as np
from numpy.typing import NDArray

_WHOLE_HERTZ_BANDS = 435
_FIRST_MILLIDECADE = 2638


@dataclass(frozen=True, eq=False)
class Bands:
    """The bands of one sample rate. The arrays are shared, and so cannot be written."""

    edges_hz: NDArray[np.float64]
    """One more than there are bands. The first is -0.5, so that band 0 is 1 Hz wide."""
    centres_hz: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.centres_hz)

    @property
    def widths_hz(self) -> NDArray[np.float64]:
        return np.diff(self.edges_hz)


@lru_cache(maxsize=64)
def bands_for(rate_hz: Fraction | float) -> Bands:
    """Gives the bands up to the one that holds half of a sample rate."""
    top_hz = float(rate_hz) / 2
    whole = np.arange(_WHOLE_HERTZ_BANDS, dtype=np.float64)
    millidecades = np.arange(_FIRST_MILLIDECADE, ceil(1000 * log10(top_hz)) + 1)
    lower_hz = np.concatenate([whole - 0.5, 10 ** (millidecades / 1000)])
    centres_hz = np.concatenate([whole, 10 ** ((millidecades + 0.5) / 1000)])
    # Where half of the rate is itself an edge, as at 2 kHz, no band of no width may follow.
    count = np.searchsorted(lower_hz, top_hz * (1 - 1e-12))
    bands = Bands(np.append(lower_hz[:count], top_hz), np.minimum(centres_hz[:count], top_hz))
    bands.edges_hz.flags.writeable = bands.centres_hz.flags.writeable = False
    return bands


class Slivers:
    """Two divisions of the frequencies, cut at the edges of both.

    The first must reach as far as the second. Differences of a running sum would be simpler, but
    would lose a quiet band beside a loud one.
    """

    def __init__(self, from_hz: NDArray[np.float64], to_hz: NDArray[np.float64]) -> None:
        cuts_hz = np.union1d(from_hz[(from_hz > to_hz[0]) & (from_hz < to_hz[-1])], to_hz)
        self._sources = np.searchsorted(from_hz[:-1], cuts_hz[:-1], "right") - 1
        self._widths_hz = np.diff(cuts_hz)
        self._firsts = np.searchsorted(cuts_hz, to_hz[:-1])

    def integral(self, density: NDArray[Any]) -> NDArray[np.float64]:
        """Integrates a density on the first division, along its last axis, over the second."""
        parts = density.take(self._sources, axis=-1) * self._widths_hz
        return np.add.reduceat(parts, self._firsts, axis=-1)
