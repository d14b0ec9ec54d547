"""Sound levels by the plain recipe, apart from the product's code, and ways to ask for ours."""

from contextlib import closing

import numpy as np

from hydrovault.products.levels.power import PowerSums
from hydrovault.products.levels.reading import Minutes, read_levels
from hydrovault.query.request import TimeRange
from hydrovault.stores import Location, user_location
from hydrovault.workers.engine.base import ThreadEngine
from hydrovault.workers.levels import TreeWork
from hydrovault.workers.model import Job, Operation, Options
from hydrovault.workers.run import run_job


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


def run_levels(place, **options):
    """Runs a levels job as the command does. Gives the outcome of each day, by its key."""
    location = place if isinstance(place, Location) else user_location(str(place))
    job = Job(Operation.LEVELS, location, None, Options(**options))
    work = TreeWork(job)
    with closing(ThreadEngine(2)) as engine:
        results = [*work.failures, *run_job(job, work.items, engine, lambda _: None)]
    work.finish()
    return {result.item.source.key: result.error or result.outcome for result in results}


def computed_days(outcomes):
    assert set(outcomes.values()) <= {"successful", "skipped"}, outcomes
    return sorted(key[-10:] for key, outcome in outcomes.items() if outcome == "successful")


def levels_files(folder, pattern="*"):
    return sorted(folder.rglob(f"{pattern}.hvl"))


def assert_same(one, other):
    for name, values in vars(one).items():
        np.testing.assert_array_equal(values, getattr(other, name), strict=True)


def assert_power_as_numpy(length, count):
    random, hop = np.random.default_rng(length), length - length // 2
    samples, taper = random.normal(size=count * hop + length - 1), random.random(length)
    (power := PowerSums(taper, hop)).add(samples, sums := np.zeros(length))
    windows = [samples[n * hop :][:length] * taper for n in range(count)]
    expected = np.sum(np.abs(np.fft.rfft(windows)) ** 2, axis=0)
    expected[1 : (length + 1) // 2] *= 2
    np.testing.assert_allclose(power.one_sided(sums), expected, rtol=1e-10, err_msg=str(length))
