"""Welch's estimate of one minute's spectrum, in bands, from samples that come in any pieces.

The recipe is that of MANTA, pypam and pbp: a periodic Hann window of one second, half of it
overlapping, and no mean removed. Single precision would miss their values by up to 0.02 dB.
"""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hydrovault.formats.base import Samples
from hydrovault.formats.model import SampleType
from hydrovault.products.levels.bands import Slivers, bands_for

# A rate below this many hertz gets a window of more than a second.
_SHORTEST_WINDOW = 8

# NumPy plans its transform anew in each call, and does two windows at once. So a call takes an
# even number of windows, and no more than stay in the processor's cache.
_BATCH_SAMPLES = 1 << 18
_FEWEST_PAIRS, _MOST_PAIRS = 2, 60

# It keeps the squares of wild floating-point samples finite.
_WILDEST = 1e30


def window_length(rate_hz: Fraction) -> int:
    return max(_SHORTEST_WINDOW, round(rate_hz))


class _Recipe:
    """All that depends only on the sample rate."""

    def __init__(self, rate_hz: Fraction) -> None:
        self.length = length = window_length(rate_hz)
        self.hop = length - length // 2
        self.batch = 2 * min(max(_BATCH_SAMPLES // length // 2, _FEWEST_PAIRS), _MOST_PAIRS)
        self.taper = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / length)

        bins = np.arange(length // 2 + 1)
        sides = np.where((bins == 0) | (2 * bins == length), 1, 2)
        self._scale = sides / (float(rate_hz) * np.sum(self.taper**2))
        bin_edges_hz = (np.append(bins, len(bins)) - 0.5) * float(rate_hz) / length
        # Band 0 starts where bin 0 does, which is at -0.5 Hz for any whole rate.
        edges_hz = np.append(bin_edges_hz[0], bands_for(rate_hz).edges_hz[1:])
        self._slivers, self._widths_hz = Slivers(bin_edges_hz, edges_hz), np.diff(edges_hz)

    def in_bands(self, power: NDArray[np.float64]) -> NDArray[np.float64]:
        """Turns the mean squared magnitude of each bin into the one-sided density of each band."""
        return self._slivers.integral(power * self._scale) / self._widths_hz


_recipe = lru_cache(maxsize=4)(_Recipe)


class Welch:
    """Sums the spectra of one channel. The result does not depend on how the samples are cut."""

    def __init__(self, rate_hz: Fraction) -> None:
        self._rate_hz = rate_hz
        self._recipe = recipe = _recipe(rate_hz)
        self._samples = np.empty((recipe.batch - 1) * recipe.hop + recipe.length)
        self._windows = sliding_window_view(self._samples, recipe.length)[:: recipe.hop]
        self._squares = np.zeros(2 * (recipe.length // 2 + 1))
        self._held = self._sample_count = self._window_count = 0

    def add(self, samples: Samples, kind: SampleType) -> None:
        """Takes the next samples. One that is NaN or infinite is a gap, and is left out."""
        scale = 2.0 ** (1 - 8 * kind.width_bytes)
        if kind.dtype.kind == "f":
            samples, scale = np.clip(samples[np.isfinite(samples)], -_WILDEST, _WILDEST), 1.0
        elif kind.silence:
            samples = samples.astype(np.int16) - kind.silence
        self._sample_count += len(samples)
        while len(samples):
            room = self._samples[self._held : self._held + len(samples)]
            np.multiply(samples[: len(room)], scale, out=room, dtype=np.float64)
            samples, self._held = samples[len(room) :], self._held + len(room)
            if self._held == len(self._samples):
                self._transform()

    def finish(self) -> tuple[NDArray[np.float64], float] | None:
        """Gives each band's density and the seconds of sound, and starts again.

        Less than one window gives None, since padding it would analyse zeros.
        """
        self._transform()
        result = None
        if self._window_count:
            power = (self._squares[::2] + self._squares[1::2]) / self._window_count
            result = self._recipe.in_bands(power), float(self._sample_count / self._rate_hz)
        self._squares[:] = self._held = self._sample_count = self._window_count = 0
        return result

    def _transform(self) -> None:
        recipe = self._recipe
        if (count := (self._held - recipe.length) // recipe.hop + 1) <= 0:
            return
        parts = np.fft.rfft(self._windows[:count] * recipe.taper).view(np.float64)
        self._squares += np.einsum("ij,ij->j", parts, parts)
        self._window_count += count
        rest = self._samples[count * recipe.hop : self._held]
        self._samples[: len(rest)], self._held = rest, len(rest)
