import pytest

from hydrovault.workers.engine import base
from hydrovault.workers.engine.batching import MAX_BATCH_ITEMS, Pace, batches
from hydrovault.workers.engine.cgroups import quota_cores

MB = 10**6


def lengths(sizes, slots, pace):
    return [len(batch) for batch in batches(sizes, int, sum(sizes), slots, pace)]


def test_batches_last_longer_on_a_large_cluster_and_shrink_towards_the_end():
    sizes = [256 * MB] * 50_000
    few, many = lengths(sizes, 2, Pace()), lengths(sizes, 500, Pace())
    assert (few[0], many[0], many[-1], sum(many)) == (2, 8, 1, len(sizes))
    assert many == sorted(many, reverse=True)


def test_batches_follow_a_slow_pace_but_not_that_of_skipped_items():
    sizes, pace = [25 * MB] * 200_000, Pace()
    assert lengths(sizes, 500, pace)[0] == MAX_BATCH_ITEMS
    pace.note(260 * MB, 10)
    assert lengths(sizes, 500, pace)[0] == 8
    pace.note(10**15, 0.1)
    assert pace.batch_bytes(500) == Pace().batch_bytes(500)


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/a/b", {"a/cpu.max": "20000 100000", "a/b/cpu.max": "400000 100000"}, 1),
        (
            "4:memory:/x\n2:cpu,cpuacct:/docker/unseen",
            {"cpu,cpuacct/cpu.cfs_quota_us": "300000\n", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            3,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
        (None, {}, None),
    ],
)
def test_a_containers_quota_is_counted_in_cores(tmp_path, groups, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert quota_cores(tmp_path) == cores


def test_the_quota_bounds_the_usable_cores(monkeypatch):
    monkeypatch.setattr(base, "quota_cores", lambda: 1)
    assert base.usable_cores() == 1
