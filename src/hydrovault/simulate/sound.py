"""Simulated hydrophone recordings. The same arguments always give the same samples."""

import numpy as np
from numpy.typing import NDArray

SOUND_SPEED_M_S = 1500.0

# Bearing from broadside in degrees, and level above the sensor noise in decibels.
_PLANE_WAVES = ((-41.0, 15.0), (12.0, 20.0), (57.0, 17.5))


def line_array(
    sample_count: int,
    channels: int,
    *,
    rate_hz: float,
    seed: int,
    spacing_m: float | None = None,
    noise_rms: float = 12.0,
) -> NDArray[np.int16]:
    """Three broadband plane waves that cross a line of hydrophones, each with its own white noise.

    The default spacing is half a wavelength at the Nyquist frequency, the widest without grating
    lobes. The result has shape (sample_count, channels).
    """
    random = np.random.default_rng(seed)
    spacing_samples = 1.0 if spacing_m is None else spacing_m / SOUND_SPEED_M_S * rate_hz
    # Delays by FFT wrap around, so leave room for the longest.
    padded = _fast_length(sample_count + int(channels * spacing_samples) + 64)
    cycles = np.fft.rfftfreq(padded)
    waves, steps = [], []
    for bearing, level_db in _PLANE_WAVES:
        waves.append(_spectrum(random, padded, noise_rms * 10 ** (level_db / 20), corner=0.25))
        steps.append(np.exp(-2j * np.pi * cycles * spacing_samples * np.sin(np.radians(bearing))))
    samples = np.empty((sample_count, channels), np.int16)
    for channel in range(channels):
        field = np.fft.irfft(np.sum(waves, axis=0), padded)[:sample_count]
        samples[:, channel] = quantise(field + random.normal(0, noise_rms, sample_count))
        waves = [wave * step for wave, step in zip(waves, steps, strict=True)]
    return samples


def ambient(sample_count: int, *, seed: int, rms: float = 100.0) -> NDArray[np.float64]:
    """Sea noise: flat at the lowest frequencies, then falling by 6 dB an octave."""
    padded = _fast_length(sample_count)
    spectrum = _spectrum(np.random.default_rng(seed), padded, rms, corner=0.01)
    return np.fft.irfft(spectrum, padded)[:sample_count]


def whistles(sample_count: int, *, seed: int, peak: float = 3000.0) -> NDArray[np.float64]:
    """Swept tones with one harmonic, as dolphins make: a spectrum that changes quickly."""
    random = np.random.default_rng(seed)
    sound = np.zeros(sample_count)
    for start in range(0, sample_count, 16000):
        length = int(random.integers(4000, 14000))
        contour = np.polynomial.Polynomial.fit(range(4), random.uniform(0.04, 0.2, 4), 3)
        phase = 2 * np.pi * np.cumsum(contour(np.linspace(0, 3, length)))
        call = peak * np.hanning(length) * (np.sin(phase) + 0.2 * np.sin(2 * phase))
        sound[start : start + length] = call[: sample_count - start]
    return sound


def clicks(
    sample_count: int, *, seed: int, peak: float = 12000.0, interval: int = 2000
) -> NDArray[np.float64]:
    """Short damped pulses of widely varying strength, `interval` samples apart on average."""
    random = np.random.default_rng(seed)
    time = np.arange(96)
    sound = np.zeros(sample_count + len(time))
    for start in random.integers(0, max(sample_count, 1), sample_count // interval):
        pulse = np.exp(-time / 12) * np.sin(2 * np.pi * random.uniform(0.15, 0.35) * time)
        sound[start : start + len(time)] += peak * 10 ** random.uniform(-2, 0) * pulse
    return sound[:sample_count]


def quantise(sound: NDArray[np.float64]) -> NDArray[np.int16]:
    """Round and clip as a 16-bit converter does."""
    return np.clip(np.rint(sound), -32768, 32767).astype(np.int16)


def _spectrum(
    random: np.random.Generator, length: int, rms: float, corner: float
) -> NDArray[np.complex128]:
    """Gaussian noise behind a first-order low-pass filter, `corner` in cycles per sample."""
    gain = 1 / np.hypot(1, np.fft.rfftfreq(length) / corner)
    gain *= rms / np.sqrt(np.mean(gain**2))
    return np.asarray(np.fft.rfft(random.standard_normal(length)) * gain, np.complex128)


def _fast_length(at_least: int) -> int:
    """A length with only small prime factors, which the FFT needs to be quick."""
    unit = 1 << max(at_least.bit_length() - 4, 1)
    return (at_least // unit + 1) * unit
