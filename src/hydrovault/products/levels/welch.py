"""Welch's estimate of one minute's spectrum, in bands, from samples that come in any pieces.

The recipe is that of MANTA, pypam and pbp: a periodic Hann window of one second, half of it
overlapping, and no mean removed. Single precision would miss their values by up to 0.02 dB.
"""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hydrovault.formats.base import Samples
from hydrovault.formats.model import SampleType
from hydrovault.products.levels.bands import Slivers, bands_for
from hydrovault.products.levels.power import WINDOWS_AT_ONCE, PowerSums

# A rate below this many hertz gets a window of more than a second.
_SHORTEST_WINDOW = 8

# At low rates, more windows are gathered for each call of the kernel.
_BATCH_SAMPLES = 1 << 17

# It keeps the squares of wild floating-point samples finite.
_WILDEST = 1e30


def window_length(rate_hz: Fraction) -> int:
    return max(_SHORTEST_WINDOW, round(rate_hz))


class _Recipe:
    """All that depends only on the sample rate."""

    def __init__(self, rate_hz: Fraction) -> None:
        self.length = length = window_length(rate_hz)
        self.hop = length - length // 2
        batches = min(max(_BATCH_SAMPLES // length // WINDOWS_AT_ONCE, 1), 16)
        self.batch_samples = (batches * WINDOWS_AT_ONCE - 1) * self.hop + length
        taper = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / length)
        self.power = PowerSums(taper, self.hop)
        self._scale = 1 / (float(rate_hz) * np.sum(taper**2))

        bin_edges_hz = (np.arange(length // 2 + 2) - 0.5) * float(rate_hz) / length
        # Band 0 starts where bin 0 does, which is at -0.5 Hz for any whole rate.
        edges_hz = np.append(bin_edges_hz[0], bands_for(rate_hz).edges_hz[1:])
        self._slivers, self._widths_hz = Slivers(bin_edges_hz, edges_hz), np.diff(edges_hz)

    def in_bands(self, sums: NDArray[np.float64], window_count: int) -> NDArray[np.float64]:
        """Turns the sums of some windows into the one-sided density of each band."""
        power = self._slivers.integral(self.power.one_sided(sums))
        return np.asarray(power * (self._scale / window_count) / self._widths_hz)


_recipe = lru_cache(maxsize=4)(_Recipe)


class Welch:
    """Sums the spectra of one channel. The result does not depend on how the samples are cut."""

    def __init__(self, rate_hz: Fraction) -> None:
        self._rate_hz = rate_hz
        self._recipe = recipe = _recipe(rate_hz)
        self._samples, self._sums = np.empty(recipe.batch_samples), np.zeros(recipe.length)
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
            density = self._recipe.in_bands(self._sums, self._window_count)
            result = density, float(self._sample_count / self._rate_hz)
        self._sums[:] = self._held = self._sample_count = self._window_count = 0
        return result

    def _transform(self) -> None:
        recipe = self._recipe
        if (count := (self._held - recipe.length) // recipe.hop + 1) <= 0:
            return
        recipe.power.add(self._samples[: self._held], self._sums)
        self._window_count += count
        rest = self._samples[count * recipe.hop : self._held]
        self._samples[: len(rest)], self._held = rest, len(rest)
