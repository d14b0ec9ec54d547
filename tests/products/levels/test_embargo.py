"""Levels of an array whose withheld files number its channels differently."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from hydrovault.archive.calibration import Calibration
from hydrovault.products.levels.reading import read_levels
from hydrovault.query.calibration import Gauge
from hydrovault.query.embargo import EmbargoedTimeline
from hydrovault.query.ranges import Ranges
from hydrovault.query.request import TimeRange, Unit
from hydrovault.settings import ReaderSettings
from hydrovault.times import parse_time
from tests.support.levels import asked, assert_same, minutes_of, run_levels
from tests.support.wavs import noise, wav

RELEASED = "2024-01-01", "2024-01-02"
EDGE_NS = parse_time("2024-01-03")


@pytest.fixture
def array(vault):
    """Hydrophone 1 joins 2 and 3 only after the edge."""
    for day, tags in ("01", (2, 3)), ("05", (1, 2, 3)):
        for tag in tags:
            vault.add(f"AMAR7.{tag}.202401{day}T000000Z.wav", wav(noise(500, seed=tag), 100))
    vault.compress()
    return vault


def test_stored_levels_are_those_of_the_readers_channel(array):
    run_levels(array.archives)
    (whole,) = (tree := array.tree()).streams.values()
    released = SimpleNamespace(timeline=lambda _: EmbargoedTimeline(whole, EDGE_NS))
    ranges = Ranges(released, ReaderSettings(max_analyzed_samples=0), tree.cache.open)
    for channel in (0, 1):
        found = read_levels(ranges, whole.id, TimeRange.parse(*RELEASED), channel)
        assert_same(minutes_of(found), minutes_of(asked(array, *RELEASED, channel + 1)))


def test_a_calibration_stays_with_its_hydrophone(array):
    (whole,) = array.tree().streams.values()
    calibrations = tuple(Calibration(170.0 + n, channels=(n,)) for n in range(3))
    settings = replace(whole.info.settings, calibrations=calibrations)
    calibrated = SimpleNamespace(
        info=replace(whole.info, settings=settings),
        intervals=whole.intervals,
        last_end=whole.last_end,
    )
    timeline = EmbargoedTimeline(calibrated, EDGE_NS)
    for channel, level_db in enumerate([171, 172]):
        ((_, used),) = Gauge.of(timeline, channel, TimeRange.parse(*RELEASED), Unit.UPA).stretches
        assert used.full_scale_db == level_db
    assert len(timeline.info.settings.calibrations) == 2
