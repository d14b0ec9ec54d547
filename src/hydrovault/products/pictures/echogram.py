"""An echogram against time: a column shows a ping, and its rows are range or distance across."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from hydrovault.errors import InvalidRequestError, NotFoundError
from hydrovault.formats.sonar.identity import channel_order
from hydrovault.products.pictures.axes import Axis
from hydrovault.products.pictures.columns import (
    MAX_PLACES,
    READERS,
    Columns,
    evenly,
    nearest,
)
from hydrovault.products.pictures.fan import plot_fan
from hydrovault.products.pictures.options import EchogramOptions, View
from hydrovault.products.pictures.png import Grid, Plot
from hydrovault.products.pictures.traces import BEAM_TOLERANCE_DEG, Kind, Trace, traces_of
from hydrovault.query.audio_read import OpenArchive
from hydrovault.query.pings import PingFrame, Pings
from hydrovault.stores.prefetch import affordable_threads, map_ahead
from hydrovault.text import counted
from hydrovault.times import SECOND_NS

_MAX_FILES = 100
_DECODED_BYTES = 128 << 20
# Traces take several times the bytes of their frames. Past this, frames are read twice instead.
_KEPT_BYTES = 8 << 20
# What a frame takes while it is turned into traces, for each of its bytes.
_WORKING_BYTES = 6
# Values further apart than this many of their usual steps have a gap between them.
_GAP_STEPS = 4
_POWERS = Kind.POWER, Kind.COMPLEX
_SLOWEST_PINGS_NS = 30 * SECOND_NS
_OF_ECHOSOUNDERS = "frequency_hz", "spreading"
# The middle of a sweep may lie this far from its transducer's nominal frequency.
_FREQUENCY_RATIO = 1.25


def plot_echogram(
    columns: Columns,
    options: EchogramOptions,
    refuse: Callable[..., None],
    open_archive: OpenArchive,
) -> Plot:
    """Plots a range. `refuse` is told what is drawn, and the options that do nothing for it."""
    wanted, is_fan = columns.wanted, options.view is View.FAN
    spans = columns.spans[:_MAX_FILES] if is_fan else evenly(columns.spans, _MAX_FILES)
    pings = Pings.of(spans, wanted.start_ns, wanted.end_ns, options.instrument, open_archive)
    if is_fan:
        refuse("a fan, which shows every beam", "angle", "channel", *_OF_ECHOSOUNDERS)
        return plot_fan(pings, options)

    if (suffix := pings.format.suffix(pings.recordings[0].track)) in (".bot", ".out", ".idx"):
        raise InvalidRequestError(
            f"{suffix} files hold no echoes to draw; ask for the stream that ends in .raw"
        )
    frames = pings.frames()
    largest_bytes = max((frame.extent.source_bytes for frame in frames), default=1)
    chosen = evenly(frames, min(MAX_PLACES, max(2, _DECODED_BYTES // largest_bytes)))
    is_sampled = len(chosen) < len(frames) or len(spans) < len(columns.spans)

    reader = _Reader(pings, chosen, options.angle)
    traces, note = _of_one_series(reader.traces(), options, refuse)
    shown = _nearest_traces(columns, traces) if is_sampled else _current_traces(columns, traces)
    if not shown:
        raise _nothing_to_draw(options)
    if is_sampled:
        sampled = f"Sampled at {counted(len(chosen), 'place')}"
        # A narrow picture must keep its channel.
        note = f"{note}. {sampled}" if traces[0].channel else f"{sampled}. {note}"
    return _plot(columns, {n: traces[at] for n, at in shown.items()}, reader, options, note)


@dataclass(frozen=True)
class _Reader:
    """Reads frames in bounded memory: once to see what they hold, and again for what is shown."""

    pings: Pings
    frames: list[PingFrame]
    angle_deg: float

    def traces(self) -> list[Trace]:
        """All that the frames hold, as outlines if that is much. Soundings are small, and whole."""
        is_much = sum(frame.extent.source_bytes for frame in self.frames) > _KEPT_BYTES
        return [
            trace.outline(frame, number) if is_much and trace.kind is not Kind.SOUNDINGS else trace
            for frame, traces in self._read(range(len(self.frames)))
            for number, trace in enumerate(traces)
        ]

    def whole(self, shown: Mapping[int, Trace]) -> Iterator[tuple[list[int], Trace]]:
        """Each trace that is shown, with its values, and the columns that show it."""
        outlined: dict[int, dict[int, list[int]]] = defaultdict(dict)
        for _, same in groupby(shown, lambda column: id(shown[column])):
            trace = shown[(columns := list(same))[0]]
            if trace.origin is None:
                yield columns, trace
            else:
                outlined[trace.origin[0]][trace.origin[1]] = columns
        for frame, traces in self._read(outlined):
            yield from ((columns, traces[number]) for number, columns in outlined[frame].items())

    def _read(self, numbers: Iterable[int]) -> Iterator[tuple[int, list[Trace]]]:
        def read(number: int) -> tuple[int, list[Trace]]:
            return number, traces_of(self.pings.arrays_of(self.frames[number]), self.angle_deg)

        largest = max((frame.extent.source_bytes for frame in self.frames), default=1)
        return map_ahead(read, numbers, affordable_threads(READERS, _WORKING_BYTES * largest))


def _nothing_to_draw(options: EchogramOptions) -> NotFoundError:
    beam = f"a beam within {BEAM_TOLERANCE_DEG} degrees of {options.angle:g}"
    return NotFoundError(
        f"the range has no ping with echoes, soundings or {beam}; try a longer range"
    )


def _of_one_series(
    traces: list[Trace], options: EchogramOptions, refuse: Callable[..., None]
) -> tuple[list[Trace], str]:
    """One trace for each ping, in time order, and what they are."""
    if not traces:
        raise _nothing_to_draw(options)
    # Water column files may repeat their soundings.
    traces = [trace for trace in traces if trace.kind is not Kind.SOUNDINGS] or traces
    names = sorted({trace.channel for trace in traces}, key=channel_order)
    # A channel's frequency can change, and its last holds.
    known_hz = {t.channel: t.frequency_hz for t in traces if t.frequency_hz > 0}
    name = names[number := _channel_number(names, known_hz, options)]
    own = [trace for trace in traces if trace.channel == name]
    ((kind, _),) = Counter(trace.kind for trace in own).most_common(1)
    if kind is Kind.SOUNDINGS:
        refuse("soundings, which are drawn by their depths", "angle", "min_db", "max_db")
    elif kind is not Kind.WATER_COLUMN:
        refuse("an echosounder, which has one beam", "angle")
    if kind not in _POWERS:
        refuse("anything but an echosounder's raw power", "spreading")
    if not known_hz:
        refuse("pings that state no channel's frequency", "frequency_hz")
    series: list[Trace] = []
    for trace in sorted((t for t in own if t.kind is kind), key=lambda trace: trace.time_ns):
        if series and _share_a_ping(series[-1], trace):
            trace = _joined(series.pop(), trace, options.angle)
        series.append(trace)
    notes = {
        Kind.WATER_COLUMN: f"The beam nearest {options.angle:g} degrees, uncalibrated",
        # The console looks for the first two words, to hide the controls that do not apply.
        Kind.SOUNDINGS: "Valid soundings, as the sonar gave them",
    }
    frequency = f"{_kilohertz(known_hz[name])}, channel" if name in known_hz else "Channel"
    named = "" if name.isdecimal() and name in known_hz else f", named {name}"
    return series, notes.get(kind, f"{frequency} {number} (of {len(names)}){named}, uncalibrated")


def _channel_number(
    names: list[str], known_hz: Mapping[str, float], options: EchogramOptions
) -> int:
    if (wanted_hz := options.frequency_hz) is None or not known_hz:
        if options.channel >= len(names):
            raise InvalidRequestError(
                f"there is no channel {options.channel}; choose from 0 to {len(names) - 1}"
            )
        return options.channel
    ratios = {name: max(hz / wanted_hz, wanted_hz / hz) for name, hz in known_hz.items()}
    # Of two channels with one frequency, `channel` picks one.
    chosen = names[options.channel] if options.channel < len(names) else None
    best = min(ratios, key=lambda name: (ratios[name], name != chosen, channel_order(name)))
    if ratios[best] > _FREQUENCY_RATIO:
        held = ", ".join(f"{hz:g}" for hz in sorted({*known_hz.values()}))
        raise NotFoundError(f"the range has no pings near {wanted_hz:g} Hz; choose from {held}")
    return names.index(best)


def _kilohertz(hz: float) -> str:
    return f"{hz / 1000:.4g} kHz"


def _share_a_ping(one: Trace, other: Trace) -> bool:
    is_counted = one.ping is not None and one.ping == other.ping
    return is_counted and other.time_ns - one.time_ns <= SECOND_NS


def _joined(first: Trace, second: Trace, angle_deg: float) -> Trace:
    """Of two heads or datagrams: all their soundings, or the better beam."""
    if first.kind is not Kind.SOUNDINGS:
        better = min(first, second, key=lambda trace: abs(trace.angle_deg - angle_deg))
        return replace(better, time_ns=first.time_ns)
    order = np.argsort(places := np.concatenate([first.places, second.places]))
    values = np.concatenate([first.values, second.values])
    return replace(first, places=places[order], values=values[order])


def _current_traces(columns: Columns, traces: list[Trace]) -> dict[int, int]:
    """A ping lasts until the next, unless that is long in coming."""
    starts = np.array([columns.position(trace.time_ns) for trace in traces])
    if len(traces) == 1:
        return {n: 0 for n, spans in enumerate(columns.reaching) if spans and n + 1 > starts[0]}
    steps = np.diff(starts)
    # Not the median, since a dual swath's pings come in close pairs.
    slowest = columns.position(columns.wanted.start_ns + _SLOWEST_PINGS_NS)
    usual = min(float(np.percentile(steps, 75, method="nearest")), slowest)
    # The steps on both sides count too, since the ping rate follows the depth.
    around = np.pad(steps, (1, 2))
    allowed = _GAP_STEPS * np.clip(np.minimum(around[:-2], around[2:]), usual, slowest)
    steps = np.append(steps, np.inf)
    ends = starts + np.where(steps <= allowed, steps, usual)
    latest = np.searchsorted(starts, np.arange(1, len(columns) + 1)) - 1
    return {n: at for n, at in enumerate(latest.tolist()) if at >= 0 and ends[at] >= n}


def _nearest_traces(columns: Columns, traces: list[Trace]) -> dict[int, int]:
    starts = np.array([columns.position(trace.time_ns) for trace in traces])
    closest = nearest(starts, np.arange(len(columns)) + 0.5).tolist()
    return {n: closest[n] for n, spans in enumerate(columns.reaching) if spans}


def _plot(
    columns: Columns, shown: dict[int, Trace], reader: _Reader, options: EchogramOptions, note: str
) -> Plot:
    kind = next(iter(shown.values())).kind
    place_label, value_label = kind.value
    # HAC's levels have their correction already, where they are meant to.
    spreading_db = options.spreading_db if kind in _POWERS else 0
    if has_metres := all(trace.spacing_m > 0 for trace in shown.values()):
        place_label = "Range (m)"
        value_label = f"Power + {spreading_db:g} log R (dB)" if spreading_db else value_label

    def placed(trace: Trace) -> Trace:
        return trace.in_metres(spreading_db) if has_metres else trace

    ends = np.array([placed(trace.outline(0, 0)).places for trace in shown.values()], float)
    first = min(0, float(ends[:, 0].min()))
    last = max(first + 1, float(ends[:, 1].max()))
    values = np.full((options.size.plot.height, len(columns)), np.nan, np.float32)
    edges = np.linspace(first, last, len(values) + 1)
    for numbers, trace in reader.whole(shown):
        values[:, numbers] = _rows(placed(trace), edges)[:, None]

    if kind is Kind.SOUNDINGS:
        shallow_m, deep_m = np.percentile(
            np.concatenate([t.values for t in shown.values()]), [1, 99]
        )
        colours = Axis(value_label, max(float(deep_m), float(shallow_m) + 0.1), float(shallow_m))
    else:
        # The transmitted pulse and the seabed would leave few colours for the water.
        colours = options.colours(value_label, values, top_percent=97)
    return Plot(values, columns.axis, Axis(place_label, last, first), colours, note)


def _rows(trace: Trace, edges: NDArray[np.float64]) -> Grid:
    """A row is the mean of the values in it, or else the nearest one that is close enough."""
    middles = (edges[1:] + edges[:-1]) / 2
    closest = nearest(trace.places, middles)
    reach = _GAP_STEPS / 2 * np.median(np.diff(trace.places))
    lone = np.where(np.abs(trace.places[closest] - middles) <= reach, trace.values[closest], np.nan)

    firsts, is_level = np.searchsorted(trace.places, edges), trace.kind is not Kind.SOUNDINGS
    with np.errstate(all="ignore"):
        # Levels are averaged as powers, so that a thin strong echo stays visible.
        linear = 10 ** (trace.values.astype(np.float64) / 10) if is_level else trace.values
        means = np.add.reduceat(np.append(linear, 0), firsts)[:-1] / np.diff(firsts)
        means = 10 * np.log10(means) if is_level else means
    return np.where(np.diff(firsts) > 0, means, lone).astype(np.float32)
