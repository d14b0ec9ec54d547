"""The levels of a range in their unit, and in the bands that were asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hydrovault.band_sums import BandSums, unit_of_sums
from hydrovault.errors import InvalidRequestError
from hydrovault.products.levels.bands import Bands
from hydrovault.products.levels.reading import LevelRange, Minutes, read_levels
from hydrovault.products.levels.table import DAY_MINUTES, MINUTE_NS, minutes_of, times_of
from hydrovault.products.options import Frequency, ProductOptions
from hydrovault.query.calibration import Gauge
from hydrovault.query.etags import etag_of
from hydrovault.query.ranges import Ranges
from hydrovault.query.request import Choice, TimeRange, Unit

MAX_DAYS = 366
"""The longest range of which every minute is read for one response."""

_Levels = NDArray[np.float32]


class Banding(Choice):
    """The bands in which levels are given."""

    MILLIDECADE = "millidecade"
    DECIDECADE = "decidecade"
    BROADBAND = "broadband"


class LevelsOptions(ProductOptions):
    """Which levels are given."""

    product: ClassVar[str] = "levels"

    channel: int = Field(0, ge=0, description="Counted from 0.")
    unit: Unit = Field(Unit.AUTO, description="`upa` needs a calibration, and `auto` uses any.")
    bands: Banding = Field(Banding.MILLIDECADE, description="The spectrum, or sums of it.")
    min_hz: Frequency = Field(None, description="Else 0, or 10 for sums.")
    max_hz: Frequency = Field(None, description="Else half of the sample rate.")


@dataclass(frozen=True, eq=False)
class Selection:
    """The bands of a response, and how their levels come from those of the whole spectrum."""

    centres_hz: NDArray[np.float64]
    edges_hz: NDArray[np.float64]
    of: Callable[[_Levels], _Levels]

    @classmethod
    def among(cls, bands: Bands, options: LevelsOptions) -> Self:
        low_hz, high_hz = options.min_hz, options.max_hz
        if options.bands is not Banding.MILLIDECADE:
            is_one = options.bands is Banding.BROADBAND
            make = BandSums.broadband if is_one else BandSums.decidecades
            sums = make(bands.edges_hz, low_hz, high_hz)
            return cls(sums.centres_hz, sums.edges_hz, sums.of)
        first = np.searchsorted(bands.centres_hz, low_hz or 0)
        stop = np.searchsorted(bands.centres_hz, np.inf if high_hz is None else high_hz, "right")
        if stop <= first:
            raise InvalidRequestError(
                "no band has its centre from min_hz to max_hz; give a wider range, "
                f"from 0 to {bands.edges_hz[-1]:g}"
            )
        chosen = slice(first, stop)
        return cls(
            bands.centres_hz[chosen], bands.edges_hz[first : stop + 1], lambda db: db[:, chosen]
        )


@dataclass(frozen=True, eq=False)
class CalibratedRange:
    """One channel's levels as they are given out. Nothing is read until a day is asked for."""

    source: LevelRange
    options: LevelsOptions
    gauge: Gauge
    bands: Selection

    @classmethod
    def of(cls, ranges: Ranges, stream: str, wanted: TimeRange, options: LevelsOptions) -> Self:
        if len(minutes := minutes_of(wanted)) > MAX_DAYS * DAY_MINUTES:
            raise InvalidRequestError(
                f"the range has {len(minutes) / DAY_MINUTES:,.0f} days, over the limit of "
                f"{MAX_DAYS} for reading every minute's levels; ask for it a year at a time"
            )
        source = read_levels(ranges, stream, wanted, options.channel)
        timeline = ranges.timelines.timeline(stream)
        gauge = Gauge.of(timeline, options.channel, times_of(minutes), options.unit)
        return cls(source, options, gauge, Selection.among(source.bands, options))

    @property
    def is_density(self) -> bool:
        return self.options.bands is Banding.MILLIDECADE

    @property
    def unit(self) -> str:
        return self.gauge.unit if self.is_density else unit_of_sums(self.gauge.unit)

    @property
    def warnings(self) -> tuple[str, ...]:
        hz, edges_hz = self.source.bands.centres_hz, self.bands.edges_hz
        used_hz = hz[(hz >= edges_hz[0]) & (hz <= edges_hz[-1])]
        return *self.gauge.warnings, *self.gauge.beyond_curves(used_hz)

    def etag(self, question: object) -> str:
        return etag_of((question, self.options, self.gauge), [self.source.etag])

    def days(self) -> Iterator[Minutes]:
        for day in self.source.days():
            if self.gauge.stretches:
                self.gauge.apply(day.psd_db, edges_ns(day), self.source.bands.centres_hz)
            yield replace(day, psd_db=self.bands.of(day.psd_db))


def edges_ns(day: Minutes) -> NDArray[np.int64]:
    return np.append(day.times_ns, day.times_ns[-1] + MINUTE_NS)
