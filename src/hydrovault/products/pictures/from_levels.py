"""A long spectrogram's values, from the stored sound levels of all of its minutes."""

import numpy as np
from numpy.typing import NDArray

from hydrovault.products.levels.bands import Slivers, bands_for
from hydrovault.products.levels.overview import Overview
from hydrovault.products.levels.table import MINUTE_NS, NO_DATA, Statistic, Table, density_of
from hydrovault.products.pictures.options import SpectrogramOptions
from hydrovault.products.pictures.png import Grid
from hydrovault.query.request import TimeRange

# Below these, excerpts show more detail than minutes and bands of 1 Hz do.
_SHORTEST_NS = 360 * MINUTE_NS
_NARROWEST_HZ = 10

# So many columns stay in the processor's cache.
_COLUMNS_AT_ONCE = 32


def suits_levels(wanted: TimeRange, options: SpectrogramOptions, band_hz: float) -> bool:
    is_long = wanted.end_ns - wanted.start_ns >= _SHORTEST_NS
    return is_long and options.fft is None and band_hz >= _NARROWEST_HZ


def note_on(statistic: Statistic) -> str:
    what = "the loudest minute" if statistic is Statistic.MAX else "the mean"
    return f"From one-minute levels: {what} of each column"


def levels_in_rows(overview: Overview, rate_hz: float, edges_hz: NDArray[np.float64]) -> Grid:
    """Gives each column from its lowest row up. A row is the mean density between its edges."""
    bands = bands_for(rate_hz)
    codes = Table.joined([overview.table()], len(bands)).codes
    slivers = Slivers(bands.edges_hz, edges_hz)
    levels = np.empty((len(codes), len(edges_hz) - 1), np.float32)
    with np.errstate(divide="ignore", invalid="ignore"):
        for first in range(0, len(codes), _COLUMNS_AT_ONCE):
            own = codes[first : first + _COLUMNS_AT_ONCE]
            mean = slivers.integral(density_of(own)) / slivers.integral(own != NO_DATA)
            levels[first : first + _COLUMNS_AT_ONCE] = 10 * np.log10(mean)
    return levels
