"""`lp-*`, `mlp-*` and `wave`: a linear predictor, then an entropy coder.

Burstein and Henkel's LP and MLP (their figure 1) and Martí's Wave stage (section 5.3.2) differ
only in their settings. A payload is a header, the predictor under the adaptive coder, and the
residuals under the chosen one. docs/internals/format-papers.md has the layout.
"""

import struct
from dataclasses import dataclass
from math import prod

import numpy as np

from hydrovault.codecs.papers import entropy, prediction
from hydrovault.codecs.papers.prediction import MAX_SHIFT, Ints, Predictor
from hydrovault.codecs.papers.settings import (
    BLOCKS,
    LOSSES,
    ORDERS,
    PARTITIONS,
    Coder,
    LinearSettings,
)
from hydrovault.errors import DamagedDataError, UnsuitableCodecError

# coder, order, group, coupling, loss, unused low bits, block, partition, bytes of the predictor
_HEADER = struct.Struct("<BBBBBBIII")


@dataclass(frozen=True)
class Predicted:
    unused_bits: int
    """Low bits that are zero in every sample, as when a 12-bit converter fills 16-bit words."""
    predictor: Predictor
    residuals: Ints
    """[channel, time]"""


def predict(samples: Ints, sample_bits: int, settings: LinearSettings) -> Predicted:
    if settings.loss >= sample_bits:
        raise UnsuitableCodecError(f"a loss of {settings.loss} bits leaves nothing of the samples")
    # The loss is in the samples and not in the residuals, so that errors cannot add up.
    kept = samples >> settings.loss if settings.loss else samples
    used = int(np.bitwise_or.reduce(kept, axis=None))
    unused_bits = (used & -used).bit_length() - 1 if used else 0
    kept = kept >> unused_bits if unused_bits else kept
    predictor = prediction.fit(kept, sample_bits - settings.loss - unused_bits, settings)
    return Predicted(unused_bits, predictor, predictor.residuals(kept))


def encode(samples: Ints, sample_bits: int, settings: LinearSettings) -> bytes:
    predicted = predict(samples, sample_bits, settings)
    predictor, residuals = predicted.predictor, predicted.residuals
    numbers = (predictor.means, predictor.shifts, predictor.coefficients)
    side = entropy.encode(np.concatenate(numbers, axis=None), Coder.ADAPTIVE)
    header = _HEADER.pack(
        settings.coder,
        settings.order,
        predictor.coefficients.shape[-1],
        settings.coupling,
        settings.loss,
        predicted.unused_bits,
        settings.block,
        settings.partition,
        len(side),
    )
    return b"".join([header, side, entropy.encode(residuals, settings.coder, settings.partition)])


def decode(payload: memoryview, sample_bits: int, shape: tuple[int, int], is_lossy: bool) -> Ints:
    length, channels = shape
    settings, unused_bits, side_bytes = _read_header(payload, channels)
    low_bits = settings.loss + unused_bits
    if low_bits >= sample_bits or bool(settings.loss) != is_lossy:
        raise DamagedDataError("a payload's low bits do not suit its frame")
    side, coded = payload[_HEADER.size :][:side_bytes], payload[_HEADER.size + side_bytes :]
    residuals = entropy.decode(coded, length * channels, settings.coder, settings.partition)
    predictor = _read_predictor(side, sample_bits - low_bits, shape, settings)
    samples = predictor.restore(residuals.reshape(channels, length))
    if low_bits:
        samples <<= low_bits
        samples += error_bound(settings)  # The middle of the values that it may have had.
    return samples


def error_bound(settings: LinearSettings) -> int:
    return (1 << settings.loss) >> 1


def _read_header(payload: memoryview, channels: int) -> tuple[LinearSettings, int, int]:
    if len(payload) < _HEADER.size:
        raise DamagedDataError("a payload of linear prediction ends inside its header")
    fields = _HEADER.unpack_from(payload)
    coder, order, group, coupling, loss, unused_bits, block, partition, side_bytes = fields
    if not (
        coder < len(Coder)
        and order in ORDERS
        and 1 <= group <= channels
        and (coupling == 0 or coupling == group == 1)
        and loss in LOSSES
        and block in BLOCKS
        and partition in PARTITIONS
    ):
        raise DamagedDataError("a payload of linear prediction states impossible settings")
    settings = LinearSettings(
        Coder(coder), partition, order, block, group, coupling=bool(coupling), loss=loss
    )
    return settings, unused_bits, side_bytes


def _read_predictor(
    side: memoryview, sample_bits: int, shape: tuple[int, int], settings: LinearSettings
) -> Predictor:
    length, channels = shape
    filters = (-(-length // settings.block), 1 if settings.coupling else channels)
    taps = (settings.order, settings.group)
    numbers = entropy.decode(side, channels + prod(filters) * (1 + prod(taps)), Coder.ADAPTIVE)
    means, shifts, coefficients = np.split(numbers, [channels, channels + prod(filters)])
    if shifts.min() < 0 or shifts.max() > MAX_SHIFT:
        raise DamagedDataError("a filter states an impossible precision")
    return Predictor(
        settings.block,
        sample_bits,
        means,
        shifts.reshape(filters),
        coefficients.reshape(*filters, *taps),
    )
