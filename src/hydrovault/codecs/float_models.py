"""Guesses how a channel of floats was made. A wrong guess costs bytes, never correctness.

Most floats in recordings are a converter's integers times a constant: 2^-15, 1/32767, or a
calibration. Once that step is found they cost what the integers would. Any others are cut into
leading bits, which can be predicted, and trailing bits, which are noise.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import _audio

_PROBE_LENGTH = 4096
_CORRECTION_BITS = 2  # enough for a value that was rounded twice
_LEADING_BITS = range(12, 27)  # more would be beyond what the predictor resolves
_OUTLIER_OCTAVES = 12


class FloatModel(NamedTuple):
    """A step of mantissa * 2^(exponent - 63), or without a mantissa a cut at 2^exponent.

    `bits` is the width of the correction to a multiple of the step, or the precision of a cut.
    """

    mantissa: int
    exponent: int
    bits: int


def likely_models(channel: NDArray[Any]) -> Iterator[FloatModel]:
    """The best first. The last is always a cut."""
    values = _probe(channel)
    # Extreme values overflow here, and merely give guesses that miss.
    with np.errstate(all="ignore"):
        steps = list(_likely_steps(values)) if len(values) else []
    for bits in (0, _CORRECTION_BITS):
        fits = [(_misses(values, model := _stepped(step, bits)), model) for step in steps]
        if fits and (best := min(fits, key=lambda fit: fit[0]))[0] <= len(values) // 256:
            yield best[1]
            break
    yield _cut(channel, values)


def _probe(channel: NDArray[Any]) -> NDArray[Any]:
    """A few of the finite values other than zero, sorted."""
    values = channel[:: len(channel) // _PROBE_LENGTH | 1]
    values = values[np.isfinite(values)]
    return np.sort(values[values != 0])


def _likely_steps(values: NDArray[Any]) -> Iterator[Fraction]:
    wide = values.astype(np.float64)
    unit = _lowest_bit(wide)
    gaps = np.diff(wide)
    gaps = gaps[gaps > 0]
    if len(gaps) and gaps.min() > 2 * unit and (step := _estimate_step(wide, gaps)):
        yield from _steps_near(step, values.dtype)
    if np.abs(wide).max() / unit <= 2.0 ** min(_precision(values.dtype), 31):
        yield Fraction(unit)


def _lowest_bit(values: NDArray[np.float64]) -> float:
    """The largest power of two that divides every value."""
    fractions, exponents = np.frexp(values)
    significands = (fractions * 2.0**53).astype(np.int64)
    return float(np.ldexp((significands & -significands).astype(np.float64), exponents - 53).min())


def _estimate_step(values: NDArray[np.float64], gaps: NDArray[np.float64]) -> float | None:
    """Each estimate is good enough to count the steps in longer distances, which give the next."""
    step = gaps.min()
    sizes = np.abs(values)
    if not sizes.max() / step < 2**31:
        return None
    for distances, reach in (
        (gaps, 4),
        (gaps, 64),
        (sizes, 2**8),
        (sizes, 2**13),
        (sizes, 2**18),
        (sizes, 2**31),
    ):
        near = distances[distances < reach * step]
        if total := np.rint(near / step).sum():
            step = near.sum() / total
    counts = np.rint(sizes / step)
    is_lattice = np.abs(sizes / step - counts).mean() < 0.1
    return float(step) if is_lattice and 0 < step < math.inf else None


def _steps_near(step: float, dtype: np.dtype[Any]) -> Iterator[Fraction]:
    """What a program may have multiplied or divided by, to within an estimate's error."""
    if 2**-40 < step < 1:
        yield Fraction(1, round(1 / step))
    nearest = dtype.type(step)
    for offset in (0, -1, 1, -2, 2):
        if 0 < (neighbour := float(nearest + offset * np.spacing(nearest))) < math.inf:
            yield Fraction(neighbour)
    yield Fraction(step)


def _stepped(step: Fraction, bits: int) -> FloatModel:
    exponent = math.frexp(step)[1] - 1
    return FloatModel(round(step * Fraction(2) ** (63 - exponent)), exponent, bits)


def _misses(values: NDArray[Any], model: FloatModel) -> int:
    _, whole = _audio.split_floats(values, model, np.empty(len(values), np.int32))
    return len(whole) // values.itemsize


def _cut(channel: NDArray[Any], values: NDArray[Any]) -> FloatModel:
    """Keeps the leading bits of the largest value, unless that is far beyond the usual ones."""
    patterns = channel.view(f"u{channel.itemsize}")
    precision = _precision(channel.dtype)
    used = int(np.bitwise_or.reduce(patterns)) | 1 << (precision - 1)
    precision -= (used & -used).bit_length() - 1
    sizes = np.abs(channel[np.isfinite(channel)])
    top = math.frexp(sizes.max(initial=0))[1]
    if len(values):
        usual = np.sort(np.abs(values))[len(values) * 9 // 10]
        top = min(top, math.frexp(usual)[1] + _OUTLIER_OCTAVES)
    return FloatModel(0, top - min(max(precision, _LEADING_BITS[0]), _LEADING_BITS[-1]), precision)


def _precision(dtype: np.dtype[Any]) -> int:
    return int(np.finfo(dtype).nmant) + 1
