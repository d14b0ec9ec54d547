"""Sound levels by the plain recipe, apart from the product's code, and ways to ask for ours."""

import numpy as np

from hydrovault.products.levels.reading import Minutes, read_levels
from hydrovault.query.request import TimeRange


def plain_levels(samples, rate, edges_hz):
    """The level of each band, from samples in units of full scale."""
    length = round(rate)
    taper = np.sin(np.pi * np.arange(length) / length) ** 2
    starts = range(0, len(samples) - length + 1, length - length // 2)
    spectra = np.array([np.fft.fft(samples[n : n + length] * taper) for n in starts])
    both_sides = np.mean(np.abs(spectra) ** 2, axis=0) / (rate * np.sum(taper**2))
    numbers = np.arange(length)
    density = np.bincount(np.minimum(numbers, length - numbers), both_sides)
    middles, half = np.arange(len(density)) * rate / length, rate / length / 2
    levels = []
    for low, high in zip([-half, *edges_hz[1:-1]], edges_hz[1:], strict=True):
        overlaps = np.minimum(middles + half, high) - np.maximum(middles - half, low)
        levels.append(10 * np.log10(density @ np.maximum(overlaps, 0) / (high - low)))
    return np.array(levels)


def asked(vault, start, end, channel=0, stream=None, **settings):
    tree, ranges = vault.ranges(**settings)
    return read_levels(ranges, tree.choose(stream), TimeRange.parse(start, end), channel)


def minutes_of(found):
    days = [vars(day).values() for day in found.days()]
    return Minutes(*map(np.concatenate, zip(*days, strict=True)))
