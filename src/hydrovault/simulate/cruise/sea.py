"""What the simulated sonars see: a rolling seabed, a layer of fish, and speckle."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hydrovault.times import SECOND_NS

Array: TypeAlias = NDArray[Any]

SOUND_SPEED_M_S = 1500.0
LATITUDE_DEG, LONGITUDE_DEG, HEADING_DEG = 59.4, 10.5, 40.0
SEABED_SAMPLES = 4
"""Of the seabed image, for each beam."""

_SWATH_DEG = 65
_BEAM_BLUR, _PULSE_BLUR = 10, 3
_SHIP_M_PER_PING = 0.8


@dataclass(frozen=True)
class Line:
    """One straight survey line."""

    start_ns: int = 1_717_243_200 * SECOND_NS  # Noon on 1 June 2024.
    pings: int = 8
    interval_ns: int = SECOND_NS // 2
    first_ping: int = 0
    beams: int = 64
    samples: int = 200
    """From the transducer straight down to the seabed. Outer beams are longer."""
    depth_m: float = 40.0
    serial: int = 1001
    seed: int = 0

    @property
    def end_ns(self) -> int:
        return self.start_ns + self.pings * self.interval_ns

    @property
    def sample_rate_hz(self) -> float:
        return self.samples * SOUND_SPEED_M_S / (2 * self.depth_m)

    def __iter__(self) -> Iterator["Ping"]:
        for index in range(self.pings):
            yield Ping(self, self.first_ping + index, self.start_ns + index * self.interval_ns)


@dataclass(frozen=True)
class Swath:
    """One value for each beam."""

    angle_deg: Array
    range_m: Array
    reflectivity_db: Array
    quality: Array

    @property
    def two_way_time_s(self) -> Array:
        return np.asarray(2 * self.range_m / SOUND_SPEED_M_S)

    @property
    def xyz_m(self) -> tuple[Array, Array, Array]:
        angle = np.radians(self.angle_deg)
        return 0.02 * self.range_m, -self.range_m * np.sin(angle), self.range_m * np.cos(angle)


@dataclass(frozen=True)
class Ping:
    """The same ping always gives the same values."""

    line: Line
    number: int
    time_ns: int

    def swath(self) -> Swath:
        random, beams = self._random(0), self.line.beams
        angle_deg = np.linspace(_SWATH_DEG, -_SWATH_DEG, beams) + 0.3 * np.sin(self.number / 3)
        across_m = self.line.depth_m * np.tan(np.radians(angle_deg))
        relief = 0.04 * np.sin(across_m / 17 + self.number * _SHIP_M_PER_PING / 23)
        depth_m = self.line.depth_m * (1 + relief + 2e-4 * random.standard_normal(beams))
        slant = np.cos(np.radians(angle_deg))
        reflectivity_db = -18 + 20 * np.log10(slant) + 2 * random.standard_normal(beams)
        return Swath(angle_deg, depth_m / slant, reflectivity_db, random.gamma(6, 0.05, beams))

    def seabed_image(self) -> Array:
        """In tenths of a decibel."""
        level_db = np.repeat(self.swath().reflectivity_db, SEABED_SAMPLES)
        speckle = _speckle(self._random(1), (1, len(level_db)))[0]
        return np.asarray(np.rint(10 * level_db + 200 * np.log10(np.abs(speckle))), np.int16)

    def bottom_samples(self) -> Array:
        return np.asarray(np.rint(self.swath().two_way_time_s * self.line.sample_rate_hz), np.int64)

    def water_column(self) -> list[tuple[Array, Array]]:
        """For each beam, amplitudes in half decibels and phases in degrees."""
        bottoms = self.bottom_samples()
        counts = (bottoms * 1.1).astype(np.int64) // 2 * 2
        field = self._field(self._random(2), bottoms, int(counts.max()))
        amplitudes = np.rint(40 * np.log10(np.abs(field))).clip(-128, 127).astype(np.int8)
        phases_deg = np.angle(field, deg=True)
        return [(amplitudes[beam, :n], phases_deg[beam, :n]) for beam, n in enumerate(counts)]

    def echo(self, channel: int, sectors: int = 4) -> Array:
        """What the sectors of a split-beam transducer receive: complex, by sample and sector."""
        bottoms = np.full(sectors, self.line.samples)
        return self._field(self._random(3 + channel), bottoms, self.line.samples * 3 // 2).T

    def attitude(self, readings: int) -> Iterator[tuple[int, float, float, float]]:
        """Until the next ping: nanoseconds, roll and pitch in degrees, and heave in metres."""
        for index in range(readings):
            swell = self.number + index / readings
            time_ns = self.time_ns + index * self.line.interval_ns // readings
            yield time_ns, 3 * np.sin(swell / 3), np.sin(swell / 2), 0.4 * np.sin(swell / 2.5)

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.line.seed, self.number, purpose])

    def _field(self, random: np.random.Generator, bottoms: Array, samples: int) -> Array:
        way = np.arange(samples) / bottoms[:, None]
        fish = np.exp(-(((way - 0.55 - 0.1 * np.sin(self.number / 7)) / 0.05) ** 2))
        level_db = -55 + 8 * way + 18 * fish + 45 * np.exp(-(((way - 1) / 0.02) ** 2))
        return np.asarray(10 ** (level_db / 20) * _speckle(random, way.shape))


def _speckle(random: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Complex Gaussian noise, blurred by the beams' overlap and the pulse's length."""
    pairs = random.standard_normal((shape[0] + _BEAM_BLUR, shape[1] + _PULSE_BLUR, 2))
    noise: Array = pairs.view(np.complex128)[..., 0]
    for _ in range(_BEAM_BLUR):
        noise = noise[1:] + noise[:-1]
    for _ in range(_PULSE_BLUR):
        noise = noise[:, 1:] + noise[:, :-1]
    return np.asarray(noise / np.sqrt(np.mean(np.abs(noise) ** 2)))
