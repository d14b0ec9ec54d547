"""Turns the times on chunks into runs, telling gaps from a clock's jitter and drift.

A chunk's lead is its time less that of the samples before it. Jitter scatters the lead and drift
tilts it, but only lost samples raise it at one step and for good. So there is a gap where every
lead that follows is clearly above every lead that came before, among the near neighbours.
"""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hydrovault.formats.base import Warn
from hydrovault.formats.model import Run
from hydrovault.formats.runs import MAX_GAPS
from hydrovault.times import SECOND_NS

_NEIGHBOURS = 16
_SECOND_US = 1_000_000
# A clock that counts milliseconds shows its drift as steps of one.
_TICK_TOLERANCE_US = 2000
# The tolerance as a share of a chunk's duration: above any drift, and at most PAMGuard's.
_LEAST_SHARE, _MOST_SHARE = 0.001, 0.04


@dataclass(frozen=True)
class _Gap:
    next_sample: int
    next_time_ns: int
    length_ns: int


class Clock:
    """Takes a file's chunks in order, and holds only the latest."""

    def __init__(self, rate_hz: Fraction, warn: Warn) -> None:
        self.start_ns: int | None = None
        self._period_ns = SECOND_NS / rate_hz
        self._warn = warn
        self._samples = self._times_us = np.empty(0, np.int64)
        self._judged = 1
        self._gaps: list[_Gap] = []

    def add(self, first_samples: NDArray[np.int64], times_us: NDArray[np.int64]) -> None:
        if self.start_ns is None and len(times_us):
            elapsed_ns = floor(int(first_samples[0]) * self._period_ns)
            self.start_ns = 1000 * int(times_us[0]) - elapsed_ns
        self._samples = np.concatenate([self._samples, first_samples])
        self._times_us = np.concatenate([self._times_us, times_us])
        self._judge(len(self._samples) - _NEIGHBOURS)

    def runs(self, sample_count: int) -> tuple[Run, ...]:
        self._judge(len(self._samples))
        runs, first, offset_ns = [], 0, 0
        for gap in self._gaps:
            runs.append(Run(gap.next_sample - first, offset_ns, first))
            end_ns = offset_ns + ceil((gap.next_sample - first) * self._period_ns)
            stated_ns = gap.next_time_ns - (self.start_ns or 0)
            # Drift can carry a long run past the next one's stated start. It must hide nothing.
            overlaps = stated_ns < end_ns + self._period_ns
            first, offset_ns = gap.next_sample, end_ns + gap.length_ns if overlaps else stated_ns
        return (*runs, Run(sample_count - first, offset_ns, first))

    def _judge(self, stop: int) -> None:
        """Decides, for each chunk up to `stop`, whether a gap comes before it."""
        if stop <= self._judged:
            return
        elapsed_us = (self._samples - self._samples[0]) * float(self._period_ns / 1000)
        leads = (self._times_us - self._times_us[0]) - elapsed_us
        chunks = np.arange(self._judged, stop)
        windows = sliding_window_view(np.pad(leads, _NEIGHBOURS, "edge"), _NEIGHBOURS)
        before, after = windows[chunks], windows[chunks + _NEIGHBOURS]
        tolerance = self._tolerance_us(np.diff(leads), np.diff(elapsed_us))[chunks - 1]

        rises = after.min(axis=1) - before.max(axis=1)
        for chunk, rise_us in zip(chunks[rises > tolerance], rises[rises > tolerance], strict=True):
            sample, time_us = int(self._samples[chunk]), int(self._times_us[chunk])
            self._note(_Gap(sample, 1000 * time_us, round(1000 * rise_us)))
        if (before.min(axis=1) - after.max(axis=1) > tolerance).any():
            self._warn("the chunks' times step back; the samples are served as if they did not")

        done = max(0, stop - _NEIGHBOURS)
        self._samples, self._times_us = self._samples[done:], self._times_us[done:]
        self._judged = stop - done

    def _tolerance_us(
        self, steps_us: NDArray[np.float64], durations_us: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        # Gaps only ever lengthen a step, so the short steps measure the jitter.
        jitter_us = -float(np.quantile(steps_us, 0.1, method="higher"))
        counts_seconds = jitter_us > 1 and not (self._times_us % _SECOND_US).any()
        half_sample_us = float(self._period_ns / 2000)
        least_us = _SECOND_US if counts_seconds else max(2 * jitter_us, half_sample_us, 2)
        usual = np.clip(_TICK_TOLERANCE_US, _LEAST_SHARE * durations_us, _MOST_SHARE * durations_us)
        return np.asarray(np.maximum(usual, least_us))

    def _note(self, gap: _Gap) -> None:
        if len(self._gaps) < MAX_GAPS:
            self._gaps.append(gap)
        else:
            self._warn("there are too many gaps to index, so the later audio is served too early")
