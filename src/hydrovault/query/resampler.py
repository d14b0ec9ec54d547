"""Changes the rate of a signal, a block at a time.

Output sample `k` lies at input position `k * step` and is a function of the input around there
alone. So it has the same bits whichever range or block it is computed in.

The filters are Kaiser-windowed sincs. Cheap ones first lower the rate by whole factors, to between
two and four times the target. A sharp one then takes the last step, which may be any fraction.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from math import ceil, floor, pi

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.float64]

STOPBAND_DB = 100
PASSBAND = 0.9
"""The share of the lower of the two Nyquist frequencies that stays flat."""

_MAX_FACTOR = 64
# A step with more phases than this takes the nearest, which errs by less than -80 dB.
_MAX_PHASES = 8192
_BLOCK_SAMPLES = 1 << 18
_SHORT_PERIOD = 1024
_COPIED_WINDOWS = 64


@dataclass(frozen=True)
class _Stage:
    step: Fraction
    """Input samples for each output sample."""
    flat_to: float
    closed_from: float
    """The edges of the filter, in cycles for each input sample."""

    @property
    def reach(self) -> int:
        """The taps on each side, by Kaiser's formula."""
        return ceil((STOPBAND_DB - 8) / (2.285 * 4 * pi * (self.closed_from - self.flat_to))) + 1

    def inputs_of(self, outputs: range) -> range:
        first, last = (floor(number * self.step) for number in (outputs[0], outputs[-1]))
        return range(first - self.reach, last + self.reach + 1)

    def run(self, blocks: Iterator[Floats], outputs: range) -> Iterator[Floats]:
        """`blocks` are of shape (channels, n), and hold exactly the inputs of `outputs`."""
        held = None
        for block in blocks:
            held = block if held is None else np.concatenate([held, block], axis=1)
            first_held = self.inputs_of(outputs).start
            ready_to = ceil((first_held + held.shape[1] - self.reach) / self.step)
            if ready := range(outputs.start, min(outputs.stop, ready_to)):
                step = max(1, _BLOCK_SAMPLES // len(held))
                for at in range(0, len(ready), step):
                    yield self._filtered(held, first_held, ready[at : at + step])
                if not (outputs := outputs[len(ready) :]):
                    return
                held = held[:, self.inputs_of(outputs).start - first_held :]

    def _filtered(self, held: Floats, first_held: int, outputs: range) -> Floats:
        """One dot product for each sample. A matrix product would round by the block's shape."""
        stride, period = self.step.as_integer_ratio()
        taps = _taps(self)
        windows = sliding_window_view(held, taps.shape[1], axis=1)
        filtered = np.empty((len(held), len(outputs)))
        is_periodic = period <= _SHORT_PERIOD

        # In Python's integers, since a sample's number times an odd rate can pass 64 bits.
        places = np.array(outputs[:period] if is_periodic else outputs, object) * stride
        starts = (places // period - self.reach - first_held).astype(np.intp)
        phases = ((places % period * 2 * (len(taps) - 1) + period) // (2 * period)).astype(np.intp)
        if is_periodic:
            # Every `period`th sample has the same taps, and their windows need no copying.
            for offset, (start, phase) in enumerate(zip(starts, phases, strict=True)):
                alike = filtered[:, offset::period]
                np.vecdot(windows[:, start::stride][:, : alike.shape[1]], taps[phase], out=alike)
        else:
            for at in range(0, len(outputs), _COPIED_WINDOWS):
                some = slice(at, at + _COPIED_WINDOWS)
                chosen = np.ascontiguousarray(windows[:, starts[some]])
                np.vecdot(chosen, taps[phases[some]], out=filtered[:, some])
        return filtered


@lru_cache(maxsize=8)
def _taps(stage: _Stage) -> Floats:
    """A row for each position between two input samples, both of those included."""
    phases = np.linspace(0, 1, min(stage.step.denominator, _MAX_PHASES) + 1)
    distance = np.arange(-stage.reach, stage.reach + 1) - phases[:, None]
    inside = np.clip(1 - (distance / stage.reach) ** 2, 0, None)
    window = np.i0(0.1102 * (STOPBAND_DB - 8.7) * np.sqrt(inside)) * (inside > 0)
    taps: Floats = np.sinc((stage.flat_to + stage.closed_from) * distance) * window
    taps /= taps.sum(axis=1, keepdims=True)
    return taps


class Resampler:
    """The chain of filters for one ratio of two rates."""

    def __init__(self, step: Fraction) -> None:
        """`step` is the old rate over the new."""
        self._stages = []
        while (factor := min(floor(step / 2), _MAX_FACTOR)) >= 2:
            # What folds over outside the final band does no harm: the last filter removes it.
            nyquist = float(1 / (2 * step))
            self._stages.append(_Stage(Fraction(factor), nyquist, 1 / factor - nyquist))
            step /= factor
        nyquist = float(1 / (2 * max(step, Fraction(1))))
        self._stages.append(_Stage(step, PASSBAND * nyquist, nyquist))

    def inputs_of(self, outputs: range) -> range:
        for stage in reversed(self._stages):
            outputs = stage.inputs_of(outputs)
        return outputs

    def run(self, blocks: Iterator[Floats], outputs: range) -> Iterator[Floats]:
        """`blocks` are of shape (channels, n), and hold exactly the inputs of `outputs`."""
        made = [outputs]
        for stage in reversed(self._stages[1:]):
            made.insert(0, stage.inputs_of(made[0]))
        for stage, numbers in zip(self._stages, made, strict=True):
            blocks = stage.run(blocks, numbers)
        return blocks
