"""Linear prediction of each sample from the past of its own channel, or of its group of channels.

Burstein and Henkel, sections II.A and II.B; Martí, section 5.3.2. Each block of time has its own
filters. They are fitted in floats and applied in integers, so that any machine undoes them exactly.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import _papers
from hydrovault.codecs.papers import levinson
from hydrovault.codecs.papers.settings import LinearSettings

Ints = NDArray[np.int32]

MAX_SHIFT = 24
_MAX_COEFFICIENT = 2**30
_MEAN_SAMPLES = 2048


@dataclass(frozen=True)
class Predictor:
    block: int
    sample_bits: int
    """Residuals wrap to this width, so they are never wider than the samples."""
    means: Ints
    """[channel]"""
    shifts: Ints
    """[block, channel]: the fraction bits of a filter's coefficients."""
    coefficients: Ints
    """[block, channel, oldest lag first, channel in the group]"""

    def residuals(self, samples: Ints) -> Ints:
        """From samples of shape (n, channels), residuals of shape (channels, n)."""
        out = np.empty(samples.shape[::-1], np.int32)
        _papers.subtract_predictions(samples, *self._arguments(), out)
        return out

    def restore(self, residuals: Ints) -> Ints:
        out = np.empty(residuals.shape[::-1], np.int32)
        _papers.add_predictions(residuals, *self._arguments(), out)
        return out

    def _arguments(self) -> tuple[Ints, tuple[int, int, int], int, Ints, Ints]:
        """Coupled channels have one filter between them."""
        blocks, _, order, group = self.coefficients.shape
        filters = (blocks, len(self.means))
        shifts = np.broadcast_to(self.shifts, filters)
        coefficients = np.broadcast_to(self.coefficients, (*filters, order, group))
        return (
            self.means,
            (order, group, self.block),
            self.sample_bits,
            np.ascontiguousarray(shifts),
            np.ascontiguousarray(coefficients),
        )


def fit(samples: Ints, sample_bits: int, settings: LinearSettings) -> Predictor:
    """The filters for a C-contiguous array of shape (n >= 1, channels <= 16)."""
    stride = len(samples) // _MEAN_SAMPLES | 1
    means = np.rint(samples[::stride].mean(axis=0)).astype(np.int32)
    fitted = np.ascontiguousarray(samples[:, :1]) if settings.coupling else samples
    channels = fitted.shape[1]
    correlations = _correlations(fitted, means[:channels], settings)
    filters, residual_power = levinson.solve(correlations)

    blocks, groups, order, group, _ = filters.shape
    power = np.diagonal(correlations[:, :, 0], axis1=-2, axis2=-1).mean(axis=-1, keepdims=True)
    gain = (power / np.maximum(residual_power, power * 1e-12)).reshape(blocks, groups * group)
    shifts = _shifts(gain[:, :channels], min(settings.block, len(samples)), sample_bits)
    by_channel = filters[:, :, ::-1].swapaxes(2, 3).reshape(blocks, groups * group, order, group)
    scaled = np.ldexp(by_channel[:, :channels], shifts[..., np.newaxis, np.newaxis])
    coefficients = np.rint(scaled).clip(-_MAX_COEFFICIENT, _MAX_COEFFICIENT).astype(np.int32)
    return Predictor(settings.block, sample_bits, means, shifts, coefficients)


def _correlations(samples: Ints, means: Ints, settings: LinearSettings) -> levinson.Floats:
    length, channels = samples.shape
    group = min(settings.group, channels)
    blocks, groups = -(-length // settings.block), -(-channels // group)
    sums = np.zeros((blocks, groups, settings.order + 1, group, group))
    shape = (settings.order, group, settings.block)
    _papers.correlate(samples, means, shape, settings.training, sums)
    # A trace of white noise keeps silence, pure tones and equal channels solvable.
    diagonal = np.arange(group)
    sums[:, :, 0, diagonal, diagonal] *= 1 + 1e-10
    sums[:, :, 0, diagonal, diagonal] += 1
    return sums


def _shifts(gain: levinson.Floats, block: int, sample_bits: int) -> Ints:
    """The precision at which one more bit in each coefficient stops paying for itself.

    Rounding a coefficient adds gain / (12 * 4^shift) of the residual's power to it, in every
    sample of the block.
    """
    shifts = np.ceil(np.log2(block * gain / 12) / 2)
    highest = 16 if sample_bits <= 16 else MAX_SHIFT  # Sums then fit 32 bits, which is faster.
    return np.asarray(shifts.clip(1, highest), np.int32)
