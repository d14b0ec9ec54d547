"""One multibeam ping's water column, seen from astern and to scale."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hydrovault.errors import NotFoundError
from hydrovault.formats.sonar.datagrams import Arrays
from hydrovault.products.pictures.axes import Axis
from hydrovault.products.pictures.columns import nearest
from hydrovault.products.pictures.options import EchogramOptions
from hydrovault.products.pictures.png import Grid, Plot
from hydrovault.products.pictures.traces import sample_spacings_m, times_of
from hydrovault.query.pings import Pings
from hydrovault.text import counted
from hydrovault.times import format_time

_SEARCHED_FRAMES = 8
_SEARCHED_TIMES = 32
_MARGIN = 1.03


@dataclass(frozen=True)
class _Beams:
    """In the order of their angles, which are positive to starboard."""

    angles_rad: NDArray[np.float64]
    spacings_m: NDArray[np.float64]
    first_samples: NDArray[np.int64]
    counts: NDArray[np.int64]
    offsets: NDArray[np.int64]
    amplitudes_db: Grid

    @classmethod
    def of(cls, arrays: Arrays) -> "_Beams":
        # Kongsberg's angles are positive to port.
        angles_rad = -np.radians(arrays["beam_angle_deg"].astype(np.float64))
        spacings_m = np.repeat(sample_spacings_m(arrays), arrays["fan_beam_count"])
        counts = arrays["beam_sample_count"].astype(np.int64)
        usable = np.flatnonzero((np.abs(angles_rad) < np.pi) & (spacings_m > 0) & (counts > 0))
        order = usable[np.argsort(angles_rad[usable])]
        firsts, offsets = arrays["beam_first_sample"].astype(np.int64), np.cumsum(counts) - counts
        return cls(
            angles_rad[order],
            spacings_m[order],
            firsts[order],
            counts[order],
            offsets[order],
            arrays["amplitude_db"],
        )

    def levels_db(self, across_m: NDArray[np.float64], down_m: float) -> Grid:
        angles_rad = np.arctan2(across_m, down_m)
        beams = nearest(self.angles_rad, angles_rad)
        numbers = np.hypot(across_m, down_m) / self.spacings_m[beams] - self.first_samples[beams]
        is_inside = (angles_rad >= self.angles_rad[0]) & (angles_rad <= self.angles_rad[-1])
        is_inside &= (numbers >= 0) & (numbers < self.counts[beams])
        places = self.offsets[beams] + np.where(is_inside, numbers, 0).astype(np.int64)
        return np.where(is_inside, self.amplitudes_db[places], np.nan)


def plot_fan(pings: Pings, options: EchogramOptions) -> Plot:
    time_ns, beams = _first_ping(pings)
    area = options.size.plot
    ranges_m = (beams.first_samples + beams.counts) * beams.spacings_m
    across_m = np.append(ranges_m * np.sin(beams.angles_rad), 0)
    deepest_m = np.abs(ranges_m * np.cos(beams.angles_rad)).max()
    pixel_m = _MARGIN * max(np.ptp(across_m) / area.width, deepest_m / area.height)
    left_m = (across_m.min() + across_m.max() - pixel_m * area.width) / 2

    middles_m = left_m + pixel_m * (np.arange(area.width) + 0.5)
    values = np.array([beams.levels_db(middles_m, pixel_m * (n + 0.5)) for n in range(area.height)])
    return Plot(
        values,
        Axis("Distance to starboard (m)", left_m, left_m + pixel_m * area.width),
        Axis("Depth below the transducer (m)", pixel_m * area.height, 0),
        options.colours("Amplitude (dB)", values),
        f"Ping at {format_time(time_ns)}, {counted(len(beams.counts), 'beam')}, straight rays",
    )


def _first_ping(pings: Pings) -> tuple[int, _Beams]:
    for frame in pings.frames()[:_SEARCHED_FRAMES]:
        times_ns = set(times_of(pings.arrays_of(frame), "fan_time"))
        inside = sorted(t for t in times_ns if pings.start_ns <= t < pings.end_ns)
        for time_ns in inside[:_SEARCHED_TIMES]:
            # A ping is found at the time of its first datagram, and comes whole.
            try:
                arrays = replace(pings, start_ns=time_ns, end_ns=time_ns + 1).arrays()
            except NotFoundError:
                continue
            if "amplitude_db" in arrays and len((beams := _Beams.of(arrays)).counts) > 1:
                return time_ns, beams
    raise NotFoundError(
        "the range does not start with a ping of multibeam water column; ask for the view time, "
        "a longer range, or a stream that ends in .kmwcd, .wcd or .s7k"
    )
