"""Computes the levels of some minutes from a stream's archives. Jobs and requests share this.

A minute's pieces are joined end to end, whatever files or gaps lie between them. If the sample
rate changes within a minute, only the rate that lasts longest is analysed.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby
from math import ceil

from hydrovault.archive.timeline import Span
from hydrovault.formats.base import Samples
from hydrovault.formats.model import SampleType
from hydrovault.products.levels.bands import bands_for
from hydrovault.products.levels.table import MINUTE_NS, Table, codes_of
from hydrovault.products.levels.welch import Welch, window_length
from hydrovault.query.audio_plan import AudioPlan, Feed, plan_channel
from hydrovault.query.audio_read import OpenArchive, read_audio
from hydrovault.query.timelines import StreamInfo

OnSamples = Callable[[int], None]
"""Is told the bytes of samples that have just been analysed."""


def compute_levels(
    spans: Sequence[Span],
    info: StreamInfo,
    minutes: range,
    channels: Sequence[int],
    open_archive: OpenArchive,
    on_samples: OnSamples = lambda _: None,
) -> dict[int, Table]:
    """Gives each channel's levels. Minutes count from 1970, and `spans` must cover them."""
    start_ns, end_ns = minutes.start * MINUTE_NS, minutes.stop * MINUTE_NS
    inside = [span for span in spans if span.start_ns < end_ns and span.end_ns > start_ns]
    # Channels that lie in the same places are decoded together.
    alike: dict[object, dict[int, list[AudioPlan]]] = defaultdict(dict)
    for channel in channels:
        plans = list(plan_channel(inside, info, start_ns, end_ns, channel))
        alike[tuple(_places(plans))][channel] = plans
    tables: dict[int, Table] = {}
    for group in alike.values():
        plans = list(map(_side_by_side, zip(*group.values(), strict=True)))
        found = _analyse(plans, minutes, len(group), open_archive, on_samples)
        tables.update(zip(group, found, strict=True))
    return tables


def _places(plans: Sequence[AudioPlan]) -> Iterator[object]:
    for segment in (segment for plan in plans for segment in plan.segments):
        (feed,) = segment.feeds
        yield segment.exact_start_ns, segment.count, feed.span, feed.first_sample


def _side_by_side(plans: Sequence[AudioPlan]) -> AudioPlan:
    """Makes one plan of those of single channels that lie in the same places."""
    columns, segments = tuple(range(len(plans))), []
    for alike in zip(*(plan.segments for plan in plans), strict=True):
        first, channels = alike[0].feeds[0], tuple(each.feeds[0].channels[0] for each in alike)
        feed = Feed(first.span, first.first_sample, channels, columns)
        segments.append(replace(alike[0], feeds=(feed,)))
    return replace(
        plans[0],
        signal=replace(plans[0].signal, channels=len(plans)),
        channels=tuple(plan.channels[0] for plan in plans),
        segments=tuple(segments),
    )


@dataclass(frozen=True)
class _Piece:
    """The next rows of some plans, which lie in one minute and one segment."""

    minute: int
    count: int
    rate_hz: Fraction
    kind: SampleType


def _pieces(plans: Sequence[AudioPlan]) -> Iterator[_Piece]:
    for plan in plans:
        for segment in plan.segments:
            start_ns, row = segment.exact_start_ns, 0
            while row < segment.count:
                minute = (start_ns + row * plan.period_ns) // MINUTE_NS
                stop = min(
                    segment.count, ceil(((minute + 1) * MINUTE_NS - start_ns) / plan.period_ns)
                )
                yield _Piece(minute, stop - row, plan.signal.rate_hz, plan.signal.sample_type)
                row = stop


def _longest_rate(pieces: Sequence[_Piece]) -> Fraction | None:
    """Gives the rate at which a minute is analysed, or None if it has too little for a window."""
    counts: dict[Fraction, int] = defaultdict(int)
    for piece in pieces:
        counts[piece.rate_hz] += piece.count
    usable = (rate_hz for rate_hz, count in counts.items() if count >= window_length(rate_hz))
    return max(usable, key=lambda rate_hz: (counts[rate_hz] / rate_hz, rate_hz), default=None)


class _Rows:
    """Hands out decoded rows in any numbers."""

    def __init__(self, plans: Sequence[AudioPlan], open_archive: OpenArchive) -> None:
        self._blocks = (block for plan in plans for block in read_audio(plan, open_archive))
        self._rest: Samples | None = None

    def take(self, count: int) -> Iterator[Samples]:
        while count:
            block = next(self._blocks) if self._rest is None else self._rest
            block, self._rest = block[:count], block[count:] if len(block) > count else None
            count -= len(block)
            yield block


def _analyse(
    plans: Sequence[AudioPlan],
    minutes: range,
    channel_count: int,
    open_archive: OpenArchive,
    on_samples: OnSamples,
) -> list[Table]:
    bands = max((len(bands_for(plan.signal.rate_hz)) for plan in plans), default=0)
    tables = [Table.empty(len(minutes), bands) for _ in range(channel_count)]
    rows, sums, summed_rate_hz = _Rows(plans, open_archive), [], None
    for minute, group in groupby(_pieces(plans), lambda piece: piece.minute):
        rate_hz = _longest_rate(pieces := list(group))
        if rate_hz is not None and rate_hz != summed_rate_hz:
            sums, summed_rate_hz = [Welch(rate_hz) for _ in tables], rate_hz
        for piece in pieces:
            for block in rows.take(piece.count):
                if piece.rate_hz == rate_hz:
                    for welch, samples in zip(sums, block.T, strict=True):
                        welch.add(samples, piece.kind)
                on_samples(block.size * piece.kind.width_bytes)
        for welch, table in zip(sums, tables, strict=False):
            if found := welch.finish():
                density, table.effort_s[minute - minutes.start] = found
                table.codes[minute - minutes.start, : len(density)] = codes_of(density)
    return tables
