"""Awkward arrays that the codec tests share. Each builder takes a sample type and a length."""

import numpy as np

from hydrovault.simulate.sound import ambient, clicks, line_array, whistles

INTEGER_TYPES = ["int8", "uint8", "int16", "uint16", "int32", "uint32"]
FLOAT_TYPES = ["float32", "float64"]
SAMPLE_TYPES = INTEGER_TYPES + FLOAT_TYPES


def limits(dtype):
    info = np.finfo(dtype) if np.dtype(dtype).kind == "f" else np.iinfo(dtype)
    return info.min, info.max


def fitted(sound, dtype):
    """Scale sound that lies within [-1, 1] to the whole range of an integer type."""
    if np.dtype(dtype).kind == "f":
        return sound.astype(dtype)
    low, high = limits(dtype)
    return np.clip(np.rint((sound + 1) / 2 * (high - low) + low), low, high).astype(dtype)


def incompressible(dtype, length):
    return np.frombuffer(np.random.default_rng(1).bytes(length * np.dtype(dtype).itemsize), dtype)


def sea(dtype, length):
    sound = ambient(length, seed=2) + whistles(length, seed=3) + clicks(length, seed=4)
    return fitted(sound / 16384, dtype)


def clipped(dtype, length):
    return fitted(np.clip(ambient(length, seed=5, rms=1), -1, 1), dtype)


def pure_tone(dtype, length):
    return fitted(np.sin(np.arange(length) * 0.0123), dtype)


def alternation(dtype, length):
    return np.resize(np.array(limits(dtype), dtype), length)


def constant(dtype, length):
    return np.full(length, limits(dtype)[1], dtype)


def outliers(dtype, length):
    samples = np.random.default_rng(6).integers(0, 4, length).astype(dtype)
    samples[length // 3 :: length + 1], samples[length // 2 :: length + 1] = limits(dtype)
    return samples


def dropout(dtype, length):
    samples = sea(dtype, length)
    samples[length // 4 : length // 2] = 0
    return samples


def ramp(dtype, length):
    return (np.arange(length) * 77777).astype(dtype)


def burst_of_noise(dtype, length):
    samples = np.zeros(length, dtype)
    samples[length // 2 :][:600] = incompressible(dtype, length)[length // 2 :][:600]
    return samples


SIGNALS = [
    incompressible,
    sea,
    clipped,
    pure_tone,
    alternation,
    constant,
    outliers,
    dropout,
    ramp,
    burst_of_noise,
]


def assert_identical(actual, expected):
    """The same type, shape and bits, which `==` does not show for NaN and -0."""
    assert (actual.dtype, actual.shape) == (expected.dtype, expected.shape)
    raw = f"u{expected.itemsize}"
    np.testing.assert_array_equal(actual.view(raw), expected.view(raw))


def quiet_array_with(peak, time, length):
    """Three related channels of 16-bit sound in int32, with one sample that needs 24 bits.

    The middle channel also has `peak` at `time`. It refers to the first, and the last refers to it.
    """
    samples = line_array(length, 3, rate_hz=8000, seed=1).astype(np.int32)
    samples[700, 0] = -(2**23)
    samples[time, 1] = peak
    return samples
