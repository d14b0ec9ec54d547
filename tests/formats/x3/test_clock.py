from fractions import Fraction

import numpy as np
import pytest

from hydrovault.formats.model import Run
from hydrovault.formats.x3 import clock

RATE_HZ = 48_000
START_US = 1_700_000_000_000_000


class Recording:
    """Chunks of about a tenth of a second, which vary in length as a SoundTrap's do."""

    def __init__(self, chunks=3000):
        self.counts = np.random.default_rng(1).integers(3200, 6300, chunks)
        self.firsts = np.cumsum(self.counts) - self.counts
        self.times_us = self.firsts * 1e6 / RATE_HZ
        self.warnings = []

    def runs(self, batch=700):
        judge = clock.Clock(Fraction(RATE_HZ), self.warnings.append)
        times_us = START_US + self.times_us.astype(np.int64)
        for at in range(0, len(times_us), batch):
            judge.add(self.firsts[at : at + batch], times_us[at : at + batch])
        return judge.runs(int(self.counts.sum()))

    def gaps_before(self, **how):
        return [int(self.firsts.searchsorted(run.first_sample)) for run in self.runs(**how)[1:]]


def jitter(times, size_us):
    return np.random.default_rng(2).uniform(-size_us, size_us, len(times))


@pytest.mark.parametrize(
    "flaw",
    [
        pytest.param(lambda times: times * (1 + 200e-6), id="a slow converter"),
        pytest.param(lambda times: times * (1 - 200e-6), id="a fast converter"),
        pytest.param(lambda times: times + jitter(times, 300), id="jitter"),
        pytest.param(lambda times: times + jitter(times, 30_000), id="wild jitter"),
        pytest.param(lambda times: times * (1 + 60e-6) // 1000 * 1000, id="whole milliseconds"),
        pytest.param(lambda times: times // 1e6 * 1e6, id="whole seconds"),
        pytest.param(lambda times: times + 9e9 * (np.arange(len(times)) == 700), id="one stray"),
        pytest.param(lambda times: times - 9e9 * (np.arange(len(times)) == 700), id="one early"),
    ],
)
def test_a_flawed_clock_does_not_split_a_recording(flaw):
    recording = Recording()
    recording.times_us = flaw(recording.times_us)
    assert recording.runs() == (Run(int(recording.counts.sum())),)
    assert not recording.warnings


@pytest.mark.parametrize("batch", [1, 7, 700, 5000])
def test_gaps_are_found_under_jitter_and_drift(batch):
    recording, places = Recording(800), [1, 699, 700, 701, 799]
    recording.times_us = recording.times_us * (1 + 60e-6) + jitter(recording.times_us, 300)
    for place in places:
        recording.times_us[place:] += 5000
    assert recording.gaps_before(batch=batch) == places


def test_a_gap_after_every_chunk_is_no_jitter():
    recording = Recording(50)
    recording.times_us += 1e6 * np.arange(50)
    assert recording.gaps_before() == list(range(1, 50))


def test_a_run_starts_at_its_own_stated_time():
    recording = Recording()
    recording.times_us *= 1 + 60e-6
    recording.times_us[2000:] += 60e6
    assert recording.runs()[1].offset_ns == 1000 * int(recording.times_us[2000])


def test_drift_never_lets_one_run_hide_another():
    recording = Recording()
    recording.times_us *= 1 - 200e-6
    recording.times_us[2900:] += 10_000
    first, second = recording.runs()
    assert second.offset_ns > first.sample_count * 1e9 / RATE_HZ


def test_a_clock_that_steps_back_is_named_and_hides_nothing():
    recording = Recording()
    recording.times_us[1000:] -= 3e6
    assert len(recording.runs()) == 1
    assert "step back" in recording.warnings[0]


def test_the_number_of_runs_is_bounded(monkeypatch):
    monkeypatch.setattr(clock, "MAX_GAPS", 3)
    recording = Recording(50)
    recording.times_us += 1e6 * np.arange(50)
    assert sum(run.sample_count for run in recording.runs()) == recording.counts.sum()
    assert recording.gaps_before() == [1, 2, 3]
    assert "too many gaps" in recording.warnings[0]
