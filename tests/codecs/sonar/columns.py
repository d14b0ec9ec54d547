"""Columns like those of real sonars, each as an array with a row for each ping or beam."""

import numpy as np


def _smooth(noise, axis):
    return noise + np.roll(noise, 1, axis) + np.roll(noise, 2, axis)


def _echoes(runs, samples):
    """Complex noise that is alike in neighbouring samples and runs."""
    noise = np.random.default_rng(0).normal(size=(runs, samples, 2)) @ [1, 1j]
    return _smooth(_smooth(noise, 0), 1)


def speckle(beams=20, samples=150):
    """Half decibels, with a floor."""
    levels = 40 * np.log10(abs(_echoes(beams, samples))) + np.linspace(-150, -60, samples)
    return levels.clip(-128).astype(np.int8)


def angles():
    return (np.angle(_echoes(20, 150)) * 128 / np.pi).round().astype(int).astype(np.int8)


def depths(pings=8):
    noise = _smooth(_smooth(np.random.default_rng(0).normal(0, 0.02, (pings, 256)), 0), 1)
    return (50 + noise * np.geomspace(0.01, 10, 256)).astype(np.float32)


def unsigned():
    return (32768 + (depths() - 50) * 2000).astype(np.uint16)


def stepped():
    """Floats that are whole tenths of a decibel, and so take few values."""
    return (speckle() / 10).astype(np.float32)


def held():
    """Readings that are often repeated."""
    repeats = np.random.default_rng(0).integers(1, 4, depths().size)
    return np.repeat(depths(), repeats)[:2048].reshape(8, -1)


TYPICAL = {each.__name__: each for each in (speckle, angles, depths, unsigned, stepped, held)}
