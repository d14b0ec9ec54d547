"""Sums the power spectra of overlapping windows, which is most of what sound levels cost.

A C kernel does it in under half of the time that NumPy or SciPy take, since it gives only the sum.
A length with a large prime factor, which no usual sample rate has, is left to NumPy.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hydrovault.codecs import _spectra

WINDOWS_AT_ONCE = 8
"""The kernel takes as long for fewer."""

_RADICES = (4, 2, *range(3, 62, 2))

Reals = NDArray[np.float64]


class PowerSums:
    """Adds windows of one length to sums that the caller keeps. Threads may share it."""

    def __init__(self, taper: Reals, hop: int) -> None:
        self._taper, self._hop = taper, hop
        self._radices = _radices_of(length := len(taper))
        tables, places = [np.zeros(0, complex)], np.zeros(1, np.intp)
        for radix in self._radices:
            turns = np.outer(np.arange(length // radix), np.arange(1, radix)).ravel() / length
            tables.append(np.exp(-2j * np.pi * np.append(np.arange(radix) / radix, turns)))
            length //= radix
            places = np.add.outer(np.arange(radix) * length, places).ravel()
        self._table = np.concatenate(tables)
        self._places = places if self._radices else np.arange(length)
        """Where each frequency lies among the sums."""

    def add(self, samples: Reals, sums: Reals) -> None:
        """Takes every whole window of some samples. `sums` is as long as a window."""
        if self._radices:
            _spectra.add_power(samples, self._hop, self._taper, self._radices, self._table, sums)
            return
        windows = sliding_window_view(samples, len(self._taper))[:: self._hop]
        sums += np.square(np.abs(np.fft.fft(windows * self._taper))).sum(axis=0)

    def one_sided(self, sums: Reals) -> Reals:
        """Gives the sums from 0 Hz to half of the rate, each with that of its negative."""
        ordered = sums[self._places]
        folded, count = ordered[: len(ordered) // 2 + 1], (len(ordered) - 1) // 2
        folded[1 : count + 1] += ordered[: -count - 1 : -1]
        return folded


def _radices_of(length: int) -> bytes:
    """Gives factors that the kernel knows, or none if a length has others."""
    radices = []
    for radix in _RADICES:
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return bytes(radices) if length == 1 else b""
