"""Complex echo samples: linear prediction along each sector's floats, sixteen bits at a time."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import _sonar, plain
from hydrovault.codecs.sonar.columns import read_counts, write_counts
from hydrovault.codecs.sonar.model import Model
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.predictors import Weights
from hydrovault.codecs.sonar.residuals import read_residuals, write_residuals
from hydrovault.codecs.sonar.runs import Ints, Units

_Halves: TypeAlias = NDArray[np.uint16]

_TAPS = 32
_BLOCK = 32
_LANES = 16
_PHASES = 4
_WEIGHT_BITS = 11
_SAMPLE_WINDOWS = 1024


class _Form(IntEnum):
    """What the 16-bit halves of the data are. These numbers are stored, so they never change."""

    FLOAT16 = 0
    FLOAT32 = 1
    """The high half is a float of its own. The low half is noise."""
    TWIN = 2
    """Float32 whose low half also reads as a float, of similar size. EK80 files have these."""

    @property
    def pair_bytes(self) -> int:
        return 4 if self is _Form.FLOAT16 else 8

    @property
    def fraction_bits(self) -> int:
        return 10 if self is _Form.FLOAT16 else 7


@dataclass(frozen=True)
class Wave(Model):
    """A unit is one sample: for each sector, two little-endian floats of `float_bytes`."""

    sectors: int
    float_bytes: int

    id = 2
    fewest_units = 256

    @property
    def unit_bytes(self) -> int:
        return 2 * self.sectors * self.float_bytes

    def encode(self, out: Writer, units: Units) -> None:
        pairs = units.joined().view(f"u{2 * self.float_bytes}").reshape(-1, self.sectors)
        halves = pairs.T.ravel().view(np.uint16)
        form = _Form.FLOAT16 if self.float_bytes == 2 else _float32_form(halves)
        out.number(form)
        if form is _Form.FLOAT32:
            out.blob(plain.compress(halves[0::2].tobytes()))
            halves = halves[1::2].copy()
        _write_floats(out, halves, form)

    @staticmethod
    def decode(source: Reader, units: Units) -> None:
        form = _Form(source.number(max(_Form)))
        require(units.unit_bytes % form.pair_bytes == 0, "a sample is not whole sectors")
        halves = np.empty(units.total * units.unit_bytes // 2, np.uint16)
        if form is _Form.FLOAT32:
            halves[0::2] = np.frombuffer(plain.decompress(source.blob(), len(halves)), np.uint16)
            halves[1::2] = _read_floats(source, len(halves) // 2, form)
        else:
            halves = _read_floats(source, len(halves), form)
        units.fill(halves.view(f"u{form.pair_bytes}").reshape(-1, units.total).T.ravel())


def _float32_form(halves: _Halves) -> _Form:
    at = 2 * _scattered(_SAMPLE_WINDOWS, len(halves) // 2)
    low, high = (halves[at + half].astype(np.int32) >> 7 & 0xFF for half in (0, 1))
    return _Form.TWIN if np.mean(np.abs(low - high) < 8) > 0.75 else _Form.FLOAT32


def _write_floats(out: Writer, floats: _Halves, form: _Form) -> None:
    weights = _fit(floats, form)
    floats = np.concatenate([floats, np.zeros(_padded(len(floats)) - len(floats), np.uint16)])
    scales = np.empty(len(floats) // _BLOCK, np.int32)
    residuals = np.empty(len(floats), np.int32)
    rest = _sonar.split_wave(weights, form.fraction_bits, floats, scales, residuals)
    write_residuals(out, weights.astype(np.int32))
    write_counts(out, scales.astype(np.int64))
    write_residuals(out, residuals)
    out.blob(rest)


def _read_floats(source: Reader, count: int, form: _Form) -> _Halves:
    weights = read_residuals(source, _PHASES * _TAPS).astype(np.int16)
    floats = np.empty(_padded(count), np.uint16)
    scales = read_counts(source, len(floats) // _BLOCK, 1, 255).astype(np.int32)
    residuals = read_residuals(source, len(floats))
    done = _sonar.join_wave(source.blob(), weights, form.fraction_bits, scales, residuals, floats)
    require(done, "a wave is damaged")
    return floats[:count]


def _padded(count: int) -> int:
    """Every lane takes whole blocks."""
    return count + -count % (_LANES * _BLOCK)


def _fit(floats: _Halves, form: _Form) -> Weights:
    """One filter for each position modulo `_PHASES`, since real and imaginary parts alternate."""
    span = _TAPS + _PHASES
    places = (len(floats) - span) // _PHASES
    firsts = _PHASES * _scattered(min(_SAMPLE_WINDOWS, places), places)
    windows = _as_numbers(floats[firsts + np.arange(span)[:, None]], form)
    # An echo's tail is a million times weaker than its head, and takes as many bits.
    windows /= np.abs(windows).max(axis=0) + 1e-300
    weights = np.empty((_PHASES, _TAPS), np.int16)
    for phase in range(_PHASES):
        _sonar.fit(windows[phase : phase + _TAPS + 1], _WEIGHT_BITS, weights[phase])
    return weights.ravel()


def _scattered(count: int, total: int) -> Ints:
    """Rising positions below `total`, spaced so as not to fall in step with any period."""
    steps = np.arange(count)
    return np.asarray((steps + steps * 0.6180339887 % 1) * (total / max(count, 1)), np.int64)


def _as_numbers(floats: _Halves, form: _Form) -> NDArray[Any]:
    """The floats' values up to a common factor, with infinities and NaNs as large numbers."""
    exponent = np.maximum((floats & 0x7FFF).astype(np.int32) >> form.fraction_bits, 1)
    significand = (floats & 0x7FFF) - (exponent - 1 << form.fraction_bits)
    return np.asarray(np.ldexp(np.where(floats >> 15, -significand, significand), exponent))
