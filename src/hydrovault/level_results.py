"""Sound levels as the reading calls give them. They are public as part of `results`."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from hydrovault.band_sums import BandSums, unit_of_sums

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, kw_only=True, eq=False)
class _ByMinuteAndBand:
    times: NDArray[np.datetime64]
    """The start of each minute. Those without data are there too, with NaN for their levels."""
    frequencies_hz: NDArray[np.float64]
    """The centre of each band."""
    edges_hz: NDArray[np.float64]
    """One more than there are bands."""
    effort_s: NDArray[np.float32]
    """The seconds of sound that each minute's levels come from."""
    unit: str
    lossy: str | None

    def _dataset(self, name: str, levels_db: NDArray[np.float32]) -> "xarray.Dataset":
        if find_spec("xarray") is None:
            raise ModuleNotFoundError(
                "to_xarray needs xarray; install Hydrovault with its extra `xarray`", name="xarray"
            )
        import xarray

        return xarray.Dataset(
            {
                name: (("time", "frequency"), levels_db, {"units": self.unit, "unit": self.unit}),
                "effort": ("time", self.effort_s, {"units": "seconds"}),
            },
            {"time": self.times, "frequency": ("frequency", self.frequencies_hz, {"units": "Hz"})},
            {"lossy": self.lossy} if self.lossy else {},
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class BandLevels(_ByMinuteAndBand):
    """The sound level of each minute in wide bands, in `dB re 1 µPa²` or `dBFS`."""

    level_db: NDArray[np.float32]
    """Of shape (minutes, bands)."""

    def to_xarray(self) -> "xarray.Dataset":
        """The variables `level` and `effort`, on `time` and `frequency`."""
        return self._dataset("level", self.level_db)


@dataclass(frozen=True, kw_only=True, eq=False)
class Levels(_ByMinuteAndBand):
    """The hybrid millidecade spectrum of each minute, in `dB re 1 µPa²/Hz` or `dBFS/Hz`."""

    psd_db: NDArray[np.float32]
    """Of shape (minutes, bands)."""

    def broadband(self, min_hz: float | None = None, max_hz: float | None = None) -> BandLevels:
        """The level in one band, which is from 10 Hz to the top unless its ends are given."""
        return self._summed(BandSums.broadband(self.edges_hz, min_hz, max_hz))

    def decidecades(self, min_hz: float | None = None, max_hz: float | None = None) -> BandLevels:
        """The levels in the decidecade (third-octave) bands whose centres lie in a range."""
        return self._summed(BandSums.decidecades(self.edges_hz, min_hz, max_hz))

    def to_xarray(self) -> "xarray.Dataset":
        """The variables `psd` and `effort`, on `time` and `frequency`."""
        return self._dataset("psd", self.psd_db)

    def _summed(self, sums: BandSums) -> BandLevels:
        return BandLevels(
            times=self.times,
            frequencies_hz=sums.centres_hz,
            edges_hz=sums.edges_hz,
            level_db=sums.of(self.psd_db),
            effort_s=self.effort_s,
            unit=unit_of_sums(self.unit),
            lossy=self.lossy,
        )
