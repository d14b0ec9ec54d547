"""Private. Sums of a spectrum's density over wider bands: decidecades, or one broad band."""

from dataclasses import dataclass
from math import ceil, floor, log10, sqrt
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hydrovault.errors import InvalidRequestError

# Below this lie a recorder's offset and its high-pass filter.
_USUAL_LOWEST_HZ = 10
_BATCH_ROWS = 256


@dataclass(frozen=True, eq=False)
class BandSums:
    """Wider bands, and how many hertz of each band of a spectrum lie in each."""

    centres_hz: NDArray[np.float64]
    edges_hz: NDArray[np.float64]
    _shared_hz: NDArray[np.float64]

    @classmethod
    def broadband(
        cls, fine_hz: NDArray[np.float64], min_hz: float | None, max_hz: float | None
    ) -> Self:
        """One band, within the edges `fine_hz` of a spectrum's bands."""
        low_hz, high_hz = _within(fine_hz, min_hz, max_hz)
        if not low_hz < high_hz:
            raise _no_band("the band", low_hz, high_hz, fine_hz)
        edges_hz = np.array([low_hz, high_hz])
        # The band at 0 Hz reaches half a hertz below it.
        summed_hz = edges_hz if low_hz else np.array([fine_hz[0], high_hz])
        return cls(np.array([sqrt(low_hz * high_hz)]), edges_hz, _overlaps(fine_hz, summed_hz))

    @classmethod
    def decidecades(
        cls, fine_hz: NDArray[np.float64], min_hz: float | None, max_hz: float | None
    ) -> Self:
        """The bands of ISO 18405 whose centres lie in a range, and which the spectrum fills."""
        low_hz, high_hz = _within(fine_hz, min_hz, max_hz)
        # A band's usual name, such as 63 or 125 Hz, is up to a twentieth of a band off its centre.
        first = ceil(10 * log10(max(low_hz, fine_hz[0], 1)) - 0.05)
        last = floor(min(10 * log10(max(high_hz, 0.1)) + 0.05, 10 * log10(fine_hz[-1]) - 0.5))
        first = max(first, ceil(10 * log10(max(fine_hz[0], 0.5)) + 0.5))
        if last < first:
            raise _no_band("the range of decidecades", low_hz, high_hz, fine_hz)
        edges_hz = 10 ** ((np.arange(first, last + 2) - 0.5) / 10)
        return cls(10 ** (np.arange(first, last + 1) / 10), edges_hz, _overlaps(fine_hz, edges_hz))

    def of(self, psd_db: NDArray[np.float32]) -> NDArray[np.float32]:
        """The level in each band, for each row. It is NaN if any part of the band is."""
        sums = np.empty((len(psd_db), len(self.centres_hz)), np.float32)
        for band, shared_hz in enumerate(self._shared_hz):
            (used,) = np.nonzero(shared_hz)
            own = slice(used[0], used[-1] + 1)
            for at in range(0, len(psd_db), _BATCH_ROWS):
                rows = slice(at, at + _BATCH_ROWS)
                density = 10 ** (psd_db[rows, own].astype(np.float64) / 10)
                with np.errstate(divide="ignore", invalid="ignore"):
                    sums[rows, band] = 10 * np.log10(density @ shared_hz[own])
        return sums


def unit_of_sums(density_unit: str) -> str:
    return density_unit.removesuffix("/Hz")


def _within(
    fine_hz: NDArray[np.float64], min_hz: float | None, max_hz: float | None
) -> tuple[float, float]:
    low_hz = _USUAL_LOWEST_HZ if min_hz is None else min_hz
    high_hz = np.inf if max_hz is None else max_hz
    if np.isnan([low_hz, high_hz]).any():
        raise InvalidRequestError("min_hz or max_hz is NaN; give a number of hertz")
    return float(np.clip(low_hz, max(fine_hz[0], 0), fine_hz[-1])), float(min(high_hz, fine_hz[-1]))


def _overlaps(fine_hz: NDArray[np.float64], wide_hz: NDArray[np.float64]) -> NDArray[np.float64]:
    tops, bottoms = (
        np.minimum.outer(wide_hz[1:], fine_hz[1:]),
        np.maximum.outer(wide_hz[:-1], fine_hz[:-1]),
    )
    return np.asarray(np.maximum(tops - bottoms, 0))


def _no_band(
    what: str, low_hz: float, high_hz: float, fine_hz: NDArray[np.float64]
) -> InvalidRequestError:
    return InvalidRequestError(
        f"{what} from {low_hz:g} to {high_hz:g} Hz is empty; give min_hz below max_hz, both from "
        f"{max(fine_hz[0], 0):g} to {fine_hz[-1]:g}"
    )
