"""A column under the learned coder, which adapts to the values as it goes. See kernels/sonar."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import _sonar
from hydrovault.codecs.sonar.columns import read_counts, write_counts
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.predictors import Rows, Values
from hydrovault.codecs.sonar.runs import Ints, Series, offsets, spread

Levels: TypeAlias = NDArray[np.float64]

MAX_TAPS = 15
MAX_GUIDES = 4
MAX_VALUES = 1 << 22

OWN, TREND, FIRST_GUIDE = range(3)
"""The trend is a running mean of each row, over the runs before."""

_BEHIND = 8


class Track(NamedTuple):
    """Neighbouring values that help to predict one. Each is a *tap*."""

    guide: int
    """Whose values: OWN, TREND, or a guide's, counting from FIRST_GUIDE."""
    lag: int
    """How many runs back."""
    first: int
    """The first of them, in rows after the one to predict."""
    taps: int
    as_steps: bool = False
    """Whether each counts by its step from the row before, and not by its level."""


class Pace(NamedTuple):
    """How closely least squares follow the values. Each is the exponent of a power of two."""

    stride: int
    """They look at one value in so many."""
    interval: int
    """They are solved after so many values."""
    memory: int
    """They remember about so many intervals."""


@dataclass(frozen=True)
class Guide:
    """An earlier column of the frame, laid beside the one that it helps to predict."""

    back: int
    """How many known columns lie between the two."""
    runs: Ints
    """For each run, the guide's run that goes with it."""
    gain: int = 0
    """The power of two that brings its steps to the size of the column's."""

    def levels(self, known: Sequence[Series], counts: Ints) -> Levels:
        """One for each row. A run that is too short repeats its last."""
        series = known[-1 - self.back]
        starts = offsets(series.counts)[self.runs]
        lasts = np.repeat(starts + series.counts[self.runs] - 1, counts)
        values = series.values[np.minimum(spread(starts, counts, 1), lasts)]
        return levels_of(values, series.floats) * 2.0**self.gain


@dataclass(frozen=True)
class Recipe:
    """All that the learned coder is told of a column."""

    floats: bool
    circular: bool
    """Whether the values are angles, of 256 steps to the turn."""
    has_floor: bool
    """Whether the lowest value is far more common than those near it."""
    has_repeats: bool
    """Whether a value often repeats the one before, though others differ widely."""
    lowest: int
    highest: int
    first: int
    first_error: int
    """About how far off a prediction will be, as the exponent of a power of two."""
    pace: Pace
    tracks: tuple[Track, ...]
    guides: tuple[Guide, ...]

    def write(self, out: Writer) -> None:
        out.number(self.floats | self.circular << 1 | self.has_floor << 2 | self.has_repeats << 3)
        out.signed([self.lowest, self.highest, self.first, self.first_error])
        out.number(self.pace.stride << 8 | self.pace.interval << 4 | self.pace.memory)
        out.number(len(self.tracks) << 3 | len(self.guides))
        for guide in self.guides:
            out.number(guide.back)
            out.signed([guide.gain])
            write_counts(out, guide.runs - np.arange(len(guide.runs)))
        for track in self.tracks:
            out.number(track.lag << 4 | track.guide << 1 | track.as_steps)
            out.number(track.first + _BEHIND << 3 | track.taps - 1)

    @staticmethod
    def read(source: Reader, rows: Rows, known: Sequence[Series]) -> "Recipe":
        flags = source.number(15)
        floats, circular, has_floor, has_repeats = (bool(flags >> bit & 1) for bit in range(4))
        (lowest, highest, first), (first_error,) = source.signed(3, 32), source.signed(1, 8)
        require(lowest < highest, "a learned column has no range")
        is_angle = (flags, lowest, highest) == (2, -128, 127)
        require(is_angle or not circular, "a circular column holds no angles")
        pace = source.number(0xFFF)
        track_count, guide_count = divmod(source.number(MAX_TAPS << 3 | 7), 8)
        require(guide_count <= MAX_GUIDES, "a learned column has too many guides")
        guides = tuple(_read_guide(source, rows, known) for _ in range(guide_count))
        tracks = tuple(_read_track(source, guide_count) for _ in range(track_count))
        require(sum(each.taps for each in tracks) <= MAX_TAPS, "a column has too many taps")
        return Recipe(
            floats, circular, has_floor, has_repeats, lowest, highest, first, first_error,
            Pace(pace >> 8, pace >> 4 & 15, pace & 15), tracks, guides,
        )  # fmt: skip

    def guide_levels(self, rows: Rows, known: Sequence[Series]) -> Levels:
        """A row for each guide."""
        levels = np.empty((len(self.guides), rows.total))
        for row, guide in zip(levels, self.guides, strict=True):
            row[:] = guide.levels(known, rows.counts)
        return levels

    def encode(self, values: Values, rows: Rows, guides: Levels) -> bytes:
        return _sonar.encode_learned(
            self._settings(rows), self._taps(), rows.counts, guides, values
        )

    def decode(self, payload: memoryview, rows: Rows, guides: Levels) -> Values:
        values = np.empty(rows.total, np.int32)
        arguments = self._settings(rows), self._taps(), rows.counts, guides
        require(_sonar.decode_learned(payload, *arguments, values), "a learned column is damaged")
        return values

    def _settings(self, rows: Rows) -> tuple[int, ...]:
        flags = self.floats, self.circular, self.has_floor, self.has_repeats
        return (
            *flags,
            self.lowest,
            self.highest,
            self.first,
            self.first_error,
            rows.period,
            *self.pace,
        )

    def _taps(self) -> Values:
        taps = [
            (track.guide, track.lag, track.first + index, track.as_steps)
            for track in self.tracks
            for index in range(track.taps)
        ]
        return np.array(taps, np.int32)


def levels_of(values: Values, floats: bool) -> Levels:
    """The numbers that values stand for. A float's value is its rank among all floats."""
    if not floats:
        return values.astype(np.float64)
    sizes = np.abs(values.astype(np.int64)) + (1023 - 127 << 23) << 52 - 23
    return np.asarray(sizes.view(np.float64) * np.sign(values))


def _read_guide(source: Reader, rows: Rows, known: Sequence[Series]) -> Guide:
    back, (gain,) = source.number(len(known) - 1), source.signed(1, 8)
    own, theirs = len(rows.counts), len(known[-1 - back].counts)
    runs = read_counts(source, own, -own, theirs) + np.arange(own)
    require(runs.min() >= 0 and runs.max() < theirs, "a guide has no such run")
    return Guide(back, runs, gain)


def _read_track(source: Reader, guide_count: int) -> Track:
    whose, where = source.number(MAX_VALUES), source.number(127)
    track = Track(
        whose >> 1 & 7, whose >> 4, (where >> 3) - _BEHIND, (where & 7) + 1, bool(whose & 1)
    )
    require(track.guide < FIRST_GUIDE + guide_count, "a track has no guide")
    is_behind = track.guide == OWN and track.first + track.taps < 0
    require(
        track.guide >= FIRST_GUIDE or track.lag or is_behind,
        "a track looks at what is not yet decoded",
    )
    return track
