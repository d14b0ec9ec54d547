import pytest

from hydrovault.products.pictures.axes import Axis, Tick, TimeAxis
from hydrovault.times import parse_time


@pytest.mark.parametrize(
    ("start", "end", "texts"),
    [
        ("2024-01-01T00:00:00", "2024-01-01T00:00:01", ["00:00:00.0", "00:00:00.5", "00:00:01.0"]),
        ("2024-01-01T00:00:07", "2024-01-01T00:00:37", ["00:00:10", "00:00:20", "00:00:30"]),
        ("2024-01-01T22:30", "2024-01-02T01:30", ["23:00", "2024-01-02", "01:00"]),
        ("2024-01-15", "2024-09-15", ["2024-04", "2024-07"]),
        ("2014-06-01", "2024-06-01", ["2015", "2020"]),
    ],
)
def test_times_are_labelled_at_round_moments(start, end, texts):
    assert [tick.text for tick in TimeAxis(parse_time(start), parse_time(end)).ticks(3)] == texts


def test_a_tick_lies_at_its_value():
    assert Axis("Depth", 40, 0).ticks(2) == [Tick(1, "0"), Tick(0.5, "20"), Tick(0, "40")]
    assert Axis("Hz", 1, 100, is_log=True).ticks(3) == [
        Tick(0, "1"),
        Tick(0.5, "10"),
        Tick(1, "100"),
    ]
    minute = TimeAxis(parse_time("2024-01-01T00:00:15"), parse_time("2024-01-01T00:01:15"))
    assert minute.ticks(2) == [Tick(0.25, "00:00:30"), Tick(0.75, "00:01:00")]
