"""The spectral probability density of Merchant and others (2013), with its percentiles.

Every minute's levels are counted into a histogram, so memory does not grow with the range.
"""

from dataclasses import dataclass
from math import ceil, floor
from statistics import median

import numpy as np
from numpy.typing import NDArray

from hydrovault.errors import InvalidRequestError, NotFoundError
from hydrovault.products.levels.calibrated import CalibratedRange, LevelsOptions
from hydrovault.products.pictures.axes import Axis
from hydrovault.products.pictures.options import PercentilesOptions, Scale
from hydrovault.products.pictures.png import Curve, Grid, Plot, draw_png
from hydrovault.query.export.download import Chunks, Download
from hydrovault.query.ranges import RangeResponse, Ranges
from hydrovault.query.request import Query
from hydrovault.text import counted
from hydrovault.times import format_time

PERCENTILES = 1, 5, 50, 95, 99

# The histogram reaches from this far below full scale. Digital silence falls in its first bin.
_DEPTH_DB, _BINS, _BINS_PER_DB = 260, 3200, 10
_SMOOTHED_DB = 1
_MARGIN_DB, _WIDEST_DB = 3, 140
_BATCH_MINUTES = 360


def draw_percentiles(ranges: Ranges, query: Query) -> RangeResponse:
    """Gives a query's percentile plot. No level is read until the first chunk is asked for."""
    look = PercentilesOptions.parse(query.picture)
    asked = LevelsOptions(channel=look.channel, unit=look.unit)
    levels = CalibratedRange.of(ranges, query.stream, query.wanted, asked)
    source, column_edges_hz = levels.source, _column_edges_hz(look, levels.bands.edges_hz[-1])
    title = f"{source.stream}, channel {look.channel}"

    def chunks() -> Chunks:
        plot = _plot(Distribution.of(levels, column_edges_hz), levels, look, column_edges_hz, query)
        yield draw_png(plot, look.size, title, source.lossy, look.inks)

    return RangeResponse(
        Download("image/png", ".png", None, chunks()),
        source.lossy,
        levels.etag((title, query.wanted, look)),
        levels.gauge.warnings,
        plot_area=str(look.size.plot),
        unit=levels.unit,
    )


@dataclass(frozen=True, eq=False)
class Distribution:
    """How often each level occurs in each column, among the bands that the column shows."""

    below: NDArray[np.int32]
    """For each column, and each edge of a bin: how many levels lie below that."""
    lowest_db: float
    mean_db: NDArray[np.float64]
    """The level of the mean power."""
    minutes: int

    @classmethod
    def of(cls, levels: CalibratedRange, edges_hz: NDArray[np.float64]) -> "Distribution":
        # Neighbouring columns that show the same band share a histogram.
        middles_hz = (edges_hz[1:] + edges_hz[:-1]) / 2
        shown = np.searchsorted(levels.bands.edges_hz, middles_hz) - 1
        own, columns = np.unique(shown, return_inverse=True)
        centres_hz = levels.bands.centres_hz
        first, stop = np.searchsorted(centres_hz, edges_hz[[0, -1]])
        bands = np.arange(min(first, own[0]), max(stop, own[-1] + 1))
        groups = np.searchsorted((own[1:] + own[:-1]) / 2, bands)

        full_scales = [median(each.levels_db) for _, each in levels.gauge.stretches]
        lowest_db = floor(median(full_scales or [0])) - _DEPTH_DB
        counts = np.zeros((len(own), _BINS + 1), np.int32)
        power, minutes = np.zeros(len(bands)), 0
        for day in levels.days():
            heard = day.psd_db[day.effort_s > 0, bands[0] : bands[-1] + 1]
            minutes += len(heard)
            for at in range(0, len(heard), _BATCH_MINUTES):
                batch = heard[at : at + _BATCH_MINUTES]
                bins = np.clip((batch - lowest_db) * _BINS_PER_DB, 0, _BINS - 1)
                places = (bins + groups * (_BINS + 1.0) + 1)[~np.isnan(batch)].astype(np.intp)
                np.add.at(counts.reshape(-1), places, np.int32(1))
                power += np.nansum(np.exp(batch * np.log(10) / 10), axis=0)
        below = np.cumsum(counts, axis=1, out=counts)
        with np.errstate(divide="ignore", invalid="ignore"):
            mean_db = 10 * np.log10(np.bincount(groups, power) / below[:, -1])
        return cls(below[columns], lowest_db, mean_db[columns], minutes)

    def percentile_db(self, percent: float) -> NDArray[np.float64]:
        """NaN for a column without levels, and minus infinity for silence."""
        totals = self.below[:, -1]
        bins = (self.below[:, 1:] < totals[:, None] * (percent / 100)).sum(axis=1)
        found_db = np.where(bins > 0, self.lowest_db + (bins + 0.5) / _BINS_PER_DB, -np.inf)
        return np.where(totals > 0, found_db, np.nan)

    def density(self, levels_db: NDArray[np.float64], width_db: float) -> Grid:
        """The share of a column's levels in each decibel around these, or NaN for none."""
        half = max(1, round(width_db / 2 * _BINS_PER_DB))
        middles = np.rint((levels_db - self.lowest_db) * _BINS_PER_DB).astype(np.intp)
        low, high = (np.clip(middles + step, 1, _BINS) for step in (-half, half))
        counts = (self.below[:, high] - self.below[:, low]).T.astype(np.float32)
        counts[counts == 0] = np.nan
        counts /= np.maximum(self.below[:, -1], 1) * (2 * half / _BINS_PER_DB)
        return np.asarray(counts, np.float32)


def _column_edges_hz(look: PercentilesOptions, nyquist_hz: float) -> NDArray[np.float64]:
    high_hz = nyquist_hz if look.max_hz is None else min(look.max_hz, nyquist_hz)
    is_log = look.scale is Scale.LOG
    low_hz = look.min_hz or (min(10, high_hz / 20) if is_log else 0)
    if not high_hz > 1.01 * low_hz or high_hz < nyquist_hz / 1e6:
        raise InvalidRequestError(
            f"the band from {low_hz:g} to {high_hz:g} Hz is empty or too narrow; give min_hz "
            f"below max_hz, both from 0 to {nyquist_hz:g}"
        )
    if is_log:
        return np.geomspace(max(low_hz, high_hz / 1e7), high_hz, look.size.plot.width + 1)
    return np.linspace(low_hz, high_hz, look.size.plot.width + 1)


def _plot(
    found: Distribution,
    levels: CalibratedRange,
    look: PercentilesOptions,
    edges_hz: NDArray[np.float64],
    query: Query,
) -> Plot:
    if not found.minutes:
        raise NotFoundError("no minute of the range has a second of sound; try a longer range")
    lines = {f"{percent}%": found.percentile_db(percent) for percent in PERCENTILES}
    lines["mean"] = found.mean_db
    up = _level_axis(np.concatenate([*lines.values()]), found, look, f"Level ({levels.unit})")
    span_db, rows = up.last - up.first, look.size.plot.height
    middles_db = up.last - (np.arange(rows) + 0.5) * span_db / rows
    values = found.density(middles_db, max(_SMOOTHED_DB, span_db / rows))
    known = values[np.isfinite(values)]
    colours = Axis("Share in each dB", 0, float(np.percentile(known, 99)) if len(known) else 1)
    curves = tuple(
        Curve(label, np.clip((db - up.first) / span_db, -1, 2).astype(np.float32), label == "mean")
        for label, db in lines.items()
    )
    low_hz, high_hz = map(float, edges_hz[[0, -1]])
    across = Axis("Frequency (Hz)", low_hz, high_hz, look.scale is Scale.LOG)
    start, end = (format_time(ns) for ns in (query.wanted.start_ns, query.wanted.end_ns))
    return Plot(
        values,
        across,
        up,
        colours,
        f"{counted(found.minutes, 'minute')} from {start} to {end}",
        curves,
    )


def _level_axis(
    lines_db: NDArray[np.float64], found: Distribution, look: PercentilesOptions, label: str
) -> Axis:
    """An end that is not given leaves room for the curves."""
    known = lines_db[np.isfinite(lines_db)]
    low, high = (known.min(), known.max()) if len(known) else (found.lowest_db + _DEPTH_DB,) * 2
    high = ceil(high + _MARGIN_DB) if look.max_db is None else look.max_db
    if look.min_db is None:
        return Axis(label, min(max(floor(low - _MARGIN_DB), high - _WIDEST_DB), high - 1), high)
    return Axis(label, look.min_db, max(high, look.min_db + 1))
