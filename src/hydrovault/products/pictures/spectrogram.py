"""A spectrogram: each column is Welch's estimate of the power spectral density in its time.

A short range is drawn from every sample, so that no click is missed. A long one is drawn from
the stored sound levels. Where there are none it is drawn from short excerpts at evenly spread
places, and each column shows the nearest.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, log2

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hydrovault.archive.timeline import Span
from hydrovault.codecs.samples import GROUP_CHANNELS
from hydrovault.errors import InvalidRequestError, NotFoundError
from hydrovault.formats.base import Samples
from hydrovault.formats.model import SampleType, Signal
from hydrovault.products.levels.overview import Overview
from hydrovault.products.pictures.axes import Axis
from hydrovault.products.pictures.columns import MAX_PLACES, READERS, Columns, evenly, nearest
from hydrovault.products.pictures.from_levels import levels_in_rows, note_on, suits_levels
from hydrovault.products.pictures.options import FFT_SIZES, Scale, SpectrogramOptions
from hydrovault.products.pictures.png import Grid, Plot
from hydrovault.query.audio_plan import at_first_drift, heard_signal, plan_audio
from hydrovault.query.audio_read import Excerpts, OpenArchive
from hydrovault.query.calibration import Gauge
from hydrovault.query.etags import span_sources
from hydrovault.query.request import TimeRange
from hydrovault.query.streams import lanes_within, no_data
from hydrovault.query.timelines import Timeline
from hydrovault.stores.prefetch import map_ahead
from hydrovault.text import counted
from hydrovault.times import SECOND_NS

# A range is drawn from every sample if that costs no more than these.
_TRANSFORMED_SAMPLES = 1 << 25
_DECODED_BYTES = 256 << 20

_EXCERPT_SAMPLES = 1 << 15
_BATCH_SAMPLES = 1 << 20
_LOG_DECADES, _MOST_LOG_DECADES = 3, 6
_FEWEST_WINDOWS = 16


@dataclass(frozen=True)
class _Piece:
    """Samples of one channel of one span."""

    span: Span
    signal: Signal
    channel: int
    numbers: range

    def around_its_middle(self, count: int) -> "_Piece":
        """That many samples, or all of its span's."""
        span = self.span
        held = list(span.tags.values())[self.channel] if span.tags else span.sample_count
        count = min(count, held)
        first = self.numbers.start + (len(self.numbers) - count) // 2
        first = min(max(first, span.first_sample), span.first_sample + held - count)
        return replace(self, numbers=range(first, first + count))


class Spectrogram:
    """One channel's picture of a range."""

    def __init__(self, timeline: Timeline, wanted: TimeRange, options: SpectrogramOptions) -> None:
        """Checks the options, and fetches any stored levels. It opens no archive."""
        info, channel, count = timeline.info, options.channel, options.size.plot.width
        self._info, self._options = info, options
        if not (lanes := [lane for lane in lanes_within(timeline, wanted) if lane.signal]):
            raise no_data(timeline, wanted.start_ns, wanted.end_ns, "audio")
        signals = list(filter(None, map(info.signal_of, lanes)))
        if channel not in range(channels := max(signal.channels for signal in signals)):
            raise InvalidRequestError(
                f"there is no channel {channel}; choose from 0 to {channels - 1}"
            )
        self.lossy = min((lane.lossy for lane in lanes if lane.lossy), default=None)
        self._rate_hz = float(max(signal.rate_hz for signal in signals))
        low_hz, high_hz = _band(options, self._rate_hz / 2)
        spacing = np.geomspace if options.scale is Scale.LOG else np.linspace
        self._edges_hz = spacing(low_hz, high_hz, options.size.plot.height + 1)
        self.gauge = Gauge.of(timeline, channel, wanted, options.unit)

        self._overview = None
        if is_long := suits_levels(wanted, options, high_hz - low_hz):
            self._overview = Overview(timeline, wanted, channel, count, options.statistic) or None
        sampled = self._overview.lacking if self._overview else range(count)
        self._columns = Columns.some(timeline, wanted, count, "audio", sampled)
        self._fft = options.fft or self._fitting_fft()
        origins = {"levels": self._overview, "excerpts": self._columns.spans}
        self.drawn_from = ", ".join(filter(origins.get, origins)) if is_long else "samples"

    def sources(self) -> Iterator[object]:
        """Names all that it is drawn from, for an `ETag`."""
        yield from (self._rate_hz, self.lossy, self.gauge, *span_sources(self._columns.spans))
        yield from self._overview.sources() if self._overview else ()

    def plot(self, open_archive: OpenArchive) -> Plot:
        count, notes = len(self._columns), []
        levels = np.full((count, len(self._edges_hz) - 1), np.nan, np.float32)
        if self._overview:
            levels = levels_in_rows(self._overview, self._rate_hz, self._edges_hz)
            notes.append(note_on(self._options.statistic))
        empty = np.flatnonzero(np.isnan(levels).all(axis=1)).tolist()
        if pieces := {n: own for n in empty if (own := self._pieces(n))}:
            levels[list(pieces)], note = self._from_samples(pieces, open_archive)
            notes.append("Columns that have none yet are sampled" if notes else note)
        if not notes:
            raise NotFoundError(
                f"channel {self._options.channel} has no data in the range; choose another"
            )
        middles_hz = (self._edges_hz[1:] + self._edges_hz[:-1]) / 2
        self.gauge.apply(levels, self._columns.edges_ns, middles_hz)
        values = np.ascontiguousarray(levels.T[::-1])
        colours = self._options.colours(f"Level ({self.gauge.unit})", values)
        return Plot(values, self._columns.axis, self._frequency_axis(), colours, ". ".join(notes))

    def _from_samples(
        self, pieces: dict[int, list[_Piece]], open_archive: OpenArchive
    ) -> tuple[Grid, str]:
        """Some columns, and a note on how they were found."""
        levels_of = partial(self._levels_db, Excerpts(open_archive))
        note = f"Hann window of {self._fft:,} samples"
        if self._can_afford([piece for own in pieces.values() for piece in own]):
            return np.array([levels_of(own) for own in pieces.values()]), note
        places = evenly(list(pieces), MAX_PLACES)
        sampled = list(map_ahead(levels_of, ([_excerpt(pieces[n])] for n in places), READERS))
        levels = np.array(sampled)[nearest(np.array(places), np.array(list(pieces)))]
        return levels, f"Sampled at {counted(len(places), 'place')}. {note}"

    def _fitting_fft(self) -> int:
        """About one bin for each row, unless the range is too short to show any change then."""
        if self._overview:  # Beside levels, a tone must be spread over the same 1 Hz.
            return min(max(round(self._rate_hz), FFT_SIZES[0]), FFT_SIZES[-1])
        edges_hz, wanted = self._edges_hz, self._columns.wanted
        row_hz = np.diff(edges_hz)[len(edges_hz) // 4]
        samples = (wanted.end_ns - wanted.start_ns) / SECOND_NS * self._rate_hz
        size = 2 ** round(log2(min(self._rate_hz / row_hz, samples / _FEWEST_WINDOWS)))
        return int(min(max(size, FFT_SIZES[0]), FFT_SIZES[-1]))

    def _pieces(self, column: int) -> list[_Piece]:
        info, spans, channel = self._info, self._columns.reaching[column], self._options.channel
        start_ns, end_ns = self._columns.times_ns(column)
        signal = heard_signal(spans, info, start_ns, end_ns)
        if signal is None or channel >= signal.channels:
            return []
        # A column may be narrower than a sample. It then shows the one before.
        start_ns = min(start_ns, end_ns - ceil(info.period_ns(signal)))
        alike = [span for span in spans if info.signal_of(span) == signal]
        plan = plan_audio(
            at_first_drift(alike, start_ns, end_ns), info, start_ns, end_ns, [channel]
        )
        return [
            _Piece(f.span, signal, f.channels[0], range(f.first_sample, f.first_sample + s.count))
            for s in (plan.segments if plan else ())
            for f in s.feeds
        ]

    def _can_afford(self, pieces: list[_Piece]) -> bool:
        def decoded_bytes(piece: _Piece) -> int:
            channels = min(piece.signal.channels, GROUP_CHANNELS)
            return len(piece.numbers) * channels * piece.signal.sample_type.width_bytes

        return (
            self._columns.has_every_span
            and len(self._columns.spans) <= MAX_PLACES
            and sum(len(piece.numbers) + self._fft for piece in pieces) <= _TRANSFORMED_SAMPLES
            and sum(map(decoded_bytes, pieces)) <= _DECODED_BYTES
        )

    def _levels_db(self, excerpts: Excerpts, pieces: list[_Piece]) -> Grid:
        """One column, from its lowest row up."""
        signal, densities = pieces[0].signal, []
        for piece in pieces:
            # The windows' middles then cover the piece, and their tapered ends lie outside it.
            count = max(self._fft, len(piece.numbers) + self._fft // 2)
            numbers = piece.around_its_middle(count).numbers
            samples = excerpts.read(piece.span, piece.channel, numbers)
            densities.append(_density(samples, signal, self._fft))
        density = np.average(densities, axis=0, weights=[len(piece.numbers) for piece in pieces])

        # A row is the mean of the bins whose middles it holds, or else the nearest bin.
        edges = self._edges_hz * self._fft / float(signal.rate_hz)
        middles = (edges[1:] + edges[:-1]) / 2
        firsts = np.minimum(np.ceil(edges), len(density)).astype(np.intp)
        counts, sums = np.diff(firsts), np.add.reduceat(np.append(density, 0), firsts)[:-1]
        closest = density[np.minimum(np.rint(middles), len(density) - 1).astype(np.intp)]
        with np.errstate(divide="ignore"):
            levels = 10 * np.log10(np.where(counts > 0, sums / np.maximum(counts, 1), closest))
        return np.where(middles <= self._fft / 2, levels, np.nan).astype(np.float32)

    def _frequency_axis(self) -> Axis:
        low_hz, high_hz = float(self._edges_hz[0]), float(self._edges_hz[-1])
        unit, unit_hz = ("kHz", 1000) if high_hz > 5000 else ("Hz", 1)
        is_log = self._options.scale is Scale.LOG
        return Axis(f"Frequency ({unit})", low_hz / unit_hz, high_hz / unit_hz, is_log)


def _band(options: SpectrogramOptions, nyquist_hz: float) -> tuple[float, float]:
    high_hz = nyquist_hz if options.max_hz is None else min(options.max_hz, nyquist_hz)
    is_log = options.scale is Scale.LOG
    low_hz = options.min_hz or (high_hz / 10**_LOG_DECADES if is_log else 0)
    if high_hz - low_hz < (narrowest_hz := nyquist_hz / FFT_SIZES[-1]):
        raise InvalidRequestError(
            f"the band from {low_hz:g} to {high_hz:g} Hz is empty or under {narrowest_hz:.2g} Hz "
            f"wide; give min_hz below max_hz, both from 0 to {nyquist_hz:g}"
        )
    return max(low_hz, high_hz / 10**_MOST_LOG_DECADES) if is_log else low_hz, high_hz


def _excerpt(pieces: list[_Piece]) -> _Piece:
    longest = max(pieces, key=lambda piece: len(piece.numbers))
    return longest.around_its_middle(min(len(longest.numbers), _EXCERPT_SAMPLES))


def _density(samples: Samples, signal: Signal, fft: int) -> NDArray[np.float64]:
    """One-sided, in full scale squared for each hertz. Windows overlap by half or more."""
    length = min(fft, len(samples))
    taper = np.hanning(length + 2)[1:-1]
    count = ceil(2 * (len(samples) - length) / length) + 1
    starts = np.linspace(0, len(samples) - length, count).astype(np.intp)
    windows = sliding_window_view(_in_full_scales(samples, signal.sample_type), length)
    power = np.zeros(fft // 2 + 1)
    for batch in np.array_split(starts, ceil(count * fft / _BATCH_SAMPLES)):
        chosen = windows[batch]
        spectra = np.fft.rfft((chosen - chosen.mean(axis=1, keepdims=True)) * taper, fft)
        power += (spectra.real**2 + spectra.imag**2).sum(axis=0)
    power *= 2 / (count * float(signal.rate_hz) * np.sum(taper**2))
    return power


def _in_full_scales(samples: Samples, kind: SampleType) -> NDArray[np.float64]:
    if kind.dtype.kind != "f":
        return np.asarray(samples / 2.0 ** (8 * kind.width_bytes - 1), np.float64)
    # The limit keeps the squares of wild values finite.
    return np.clip(np.nan_to_num(samples).astype(np.float64), -1e30, 1e30)
