"""A time range at another sample rate.

The new samples lie at multiples of their period since 1970, and the filter reads past the ends of
the range. So adjacent ranges join to the bit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil, floor

import numpy as np

from hydrovault.errors import InvalidRequestError
from hydrovault.formats.base import Samples
from hydrovault.formats.model import SampleType, Signal
from hydrovault.query.audio_plan import AudioPlan, Segment
from hydrovault.query.audio_read import OpenArchive, read_audio, silence
from hydrovault.query.resampler import Floats, Resampler

PLAYABLE_HZ = 8000
"""Browsers refuse slow recordings, so those alone may be raised, up to here."""


def check_rate(rate_hz: int, signal: Signal) -> None:
    highest_hz = max(floor(signal.rate_hz), PLAYABLE_HZ)
    if not 1 <= rate_hz <= highest_hz:
        raise InvalidRequestError(
            f"rate {rate_hz} cannot be made from {signal}; give a whole number of hertz from 1 to "
            f"{highest_hz}, or none for the samples as they were recorded"
        )


@dataclass(frozen=True)
class RateChange:
    """A change from a recording's sample rate to another."""

    rate_hz: int
    old_period_ns: Fraction
    step: Fraction
    """The old rate over the new."""

    @property
    def period_ns(self) -> Fraction:
        return self.old_period_ns * self.step

    @property
    def margin_ns(self) -> int:
        """How far the filter reads to each side, with room for rounding."""
        reach = len(Resampler(self.step).inputs_of(range(1)))
        return ceil((reach // 2 + self.step + 4) * self.old_period_ns)


@dataclass(frozen=True)
class _Run:
    """New samples whose old ones are all equally far from their rows in the source's plan."""

    numbers: range
    shift: int | None
    """None where the filter would see nothing but a gap."""


class Resampled:
    """A range at a new rate. Only its data and the edges of its gaps are filtered."""

    def __init__(self, source: AudioPlan, change: RateChange, start_ns: int, end_ns: int) -> None:
        """`source` reaches the change's margin past both ends of the range."""
        self._source = source
        self._resampler = Resampler(change.step)
        self._runs: list[_Run] = []
        period_ns = change.period_ns
        self._numbers = numbers = range(ceil(start_ns / period_ns), ceil(end_ns / period_ns))

        segments, edge = [], ceil(change.margin_ns / period_ns) + 1
        firsts = [ceil(segment.exact_start_ns / period_ns) for segment in source.segments]
        for segment, row, first, stop in zip(
            source.segments, source.first_rows, firsts, [*firsts[1:], numbers.stop], strict=False
        ):
            if own := range(max(first, numbers.start), min(stop, numbers.stop)):
                segments.append(Segment.at(own.start * period_ns, len(own), segment.feeds))
                place = floor(segment.exact_start_ns / change.old_period_ns + Fraction(1, 2))
                silent = range(0) if segment.feeds else range(first + edge, stop - edge)
                self._add_runs(own, silent, place - row)

        signal = replace(source.signal, rate_hz=Fraction(change.rate_hz))
        first_ns = floor(numbers.start * period_ns)
        self.plan = AudioPlan(signal, source.channels, tuple(segments), first_ns, period_ns)
        """Describes the new samples. Its feeds only tell where they come from: use `read`."""

    def _add_runs(self, numbers: range, silent: range, shift: int) -> None:
        low, high = max(numbers.start, silent.start), min(numbers.stop, silent.stop)
        if low >= high:
            low = high = numbers.stop
        self._add_run(range(numbers.start, low), shift)
        self._add_run(range(low, high), None)
        self._add_run(range(high, numbers.stop), shift)

    def _add_run(self, numbers: range, shift: int | None) -> None:
        if not numbers:
            return
        if self._runs and self._runs[-1].shift == shift:
            numbers = range(self._runs.pop().numbers.start, numbers.stop)
        self._runs.append(_Run(numbers, shift))

    def read(self, rows: range, open_archive: OpenArchive) -> Iterator[Samples]:
        wanted, kind = self._numbers[rows.start : rows.stop], self.plan.signal.sample_type
        for run in self._runs:
            start, stop = max(run.numbers.start, wanted.start), min(run.numbers.stop, wanted.stop)
            outputs = range(start, stop)
            if run.shift is None:
                yield from silence(self.plan.signal, len(outputs))
            elif outputs:
                inputs = self._resampler.inputs_of(outputs)
                old = self._old(inputs.start - run.shift, inputs.stop - run.shift, open_archive)
                yield from (_as_samples(block, kind) for block in self._resampler.run(old, outputs))

    def _old(self, start: int, stop: int, open_archive: OpenArchive) -> Iterator[Floats]:
        source = self._source
        # Each seam may move the rows by half a sample, and many could use up the margin.
        before, after = max(0, -start), max(0, stop - source.sample_count)
        yield np.zeros((source.signal.channels, before))
        for block in read_audio(source, open_archive, range(start + before, stop - after)):
            values = np.array(block.T, np.float64, order="C") - source.signal.sample_type.silence
            # One NaN would spread over the whole length of the filter.
            yield np.nan_to_num(values, False, 0, 0, 0) if block.dtype.kind == "f" else values
        yield np.zeros((source.signal.channels, after))


def _as_samples(block: Floats, kind: SampleType) -> Samples:
    if kind.dtype.kind == "f":
        limit = float(np.finfo(kind.dtype).max)
        return np.clip(block.T, -limit, limit).astype(kind.dtype)
    half = 2 ** (8 * kind.width_bytes - 1)
    return np.asarray(np.clip(np.rint(block.T), -half, half - 1) + kind.silence, kind.dtype)
