"""The levels that a job stores in a tree: what they hold, when they are stale, and their damage."""

import shutil

import numpy as np
import pytest

from hydrovault.codecs.choice import choose_codec
from hydrovault.errors import ConflictError, InvalidRequestError, StoreError
from hydrovault.products.levels import reading
from hydrovault.query.ranges import Ranges
from hydrovault.query.request import TimeRange
from hydrovault.query.tree import TreeTimelines
from hydrovault.settings import ReaderSettings
from hydrovault.stores import user_location
from hydrovault.stores.local import LocalStore
from hydrovault.workers import levels as levels_job
from tests.support.commands import hydrovault, hydrovault_json
from tests.support.far_s3 import RefusedError
from tests.support.keys import age, new_key
from tests.support.levels import (
    asked,
    assert_same,
    computed_days,
    levels_files,
    minutes_of,
    run_levels,
)
from tests.support.vault import NAME, START, files_in, run
from tests.support.wavs import noise, wav

RATE = 200
ALL = "2024-01-01", "2024-01-06"
DAYS = ["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-05"]


def add(vault, time, seconds=90, seed=0, channels=2, rate=RATE):
    vault.add(f"rec_{time}.wav", wav(noise(seconds * rate, channels, seed=seed), rate))


@pytest.fixture
def stored(vault):
    for seed, time in enumerate(["0101_120000", "0102_060000", "0102_235930", "0105_000000"]):
        add(vault, f"2024{time}", seed=seed)
    vault.compress()
    assert computed_days(run_levels(vault.archives)) == DAYS
    return vault


def from_files(vault, times=ALL, **arguments):
    return minutes_of(asked(vault, *times, max_analyzed_samples=0, **arguments))


def from_samples(vault, times=ALL, **arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reading.Released, "stored", _nothing_stored(reading.Released.stored))
        return minutes_of(asked(vault, *times, **arguments))


def _nothing_stored(stored):
    return lambda released, days, channel: stored(released, days, channel + 1000)


@pytest.mark.parametrize("kept_bytes", [0, 1 << 20])
@pytest.mark.parametrize("times", [ALL, ("2024-01-02T06:01:10", "2024-01-03T00:00:01")])
def test_stored_levels_are_those_that_a_request_computes(stored, monkeypatch, times, kept_bytes):
    monkeypatch.setattr(reading, "_KEPT_BYTES", kept_bytes)
    for channel in (0, 1):
        found = from_files(stored, times, channel=channel)
        assert found.effort_s.sum() == (360 if times == ALL else 120)
        assert_same(found, from_samples(stored, times, channel=channel))


def test_overwriting_only_what_is_missing_is_refused(vault):
    with pytest.raises(InvalidRequestError, match="leave one of them out"):
        run_levels(vault.archives, missing_only=True, overwrite=True)


def test_a_second_job_writes_nothing(stored):
    before = {path: path.stat().st_mtime_ns for path in levels_files(stored.archives)}
    assert list(run_levels(stored.archives).values()) == ["skipped"] * 4
    assert run_levels(stored.archives, missing_only=True) == {}
    assert {path: path.stat().st_mtime_ns for path in levels_files(stored.archives)} == before
    assert computed_days(run_levels(stored.archives, overwrite=True)) == DAYS


def late_file(vault):
    add(vault, "20240102_030000", seed=7)
    vault.compress()
    return ["2024-01-02"]


def replaced_archive(vault):
    add(vault, "20240102_235930", seed=7)
    run("compress", vault.raw / "rec_20240102_235930.wav", vault.archives, overwrite=True)
    return ["2024-01-02", "2024-01-03"]


def corrected_time(vault):
    run("retime", vault.archives / "rec_20240101_120000.wav.hva", timezone="+01:00")
    return ["2024-01-01"]


def removed_archive(vault):
    (vault.archives / "rec_20240102_235930.wav.hva").unlink()
    return ["2024-01-02"]


@pytest.mark.parametrize("missing_only", [False, True])
@pytest.mark.parametrize("change", [late_file, replaced_archive, corrected_time, removed_archive])
def test_a_change_makes_only_its_own_days_stale(stored, change, missing_only):
    before, etag = from_files(stored), asked(stored, *ALL).etag
    touched = change(stored)
    with pytest.raises(
        ConflictError, match=f"no current sound levels for {touched[0]}.*levels job"
    ):
        from_files(stored)
    now = from_samples(stored)
    assert not np.array_equal(now.psd_db, before.psd_db, equal_nan=True)
    assert_same(minutes_of(asked(stored, *ALL)), now)
    assert asked(stored, *ALL).etag != etag
    assert computed_days(run_levels(stored.archives, missing_only=missing_only)) == touched
    assert_same(from_files(stored), now)


def test_a_file_that_joins_a_day_is_analysed_without_the_days_other_hours(stored, monkeypatch):
    add(stored, "20240101_180000", seconds=10)
    stored.compress()
    analysed = []
    monkeypatch.setattr(levels_job, "checkpoint", analysed.append)
    run_levels(stored.archives)
    assert sum(analysed) == 10 * RATE * 2 * 2
    assert_same(from_files(stored), from_samples(stored))


def test_files_that_are_superseded_are_removed_where_that_is_allowed(stored, monkeypatch):
    count = len(levels_files(stored.archives))
    add(stored, "20240101_010000")
    stored.compress()
    with monkeypatch.context() as patch:

        def refuse(store, key):
            raise StoreError("it cannot be deleted")

        patch.setattr(LocalStore, "_delete", refuse)
        assert computed_days(run_levels(stored.archives)) == ["2024-01-01"]
    assert len(levels_files(stored.archives)) > count
    assert computed_days(run_levels(stored.archives)) == []
    assert len(levels_files(stored.archives)) == count
    assert_same(from_files(stored), from_samples(stored))


def test_any_damage_makes_a_file_count_as_missing(vault, caplog):
    add(vault, "20240101_000000", seconds=3, channels=1, rate=20)
    vault.compress()
    run_levels(vault.archives)
    (path,) = levels_files(vault.archives)
    intact, (_, ranges) = path.read_bytes(), vault.ranges(max_analyzed_samples=0)
    flipped = (intact[:n] + bytes([intact[n] ^ 4]) + intact[n + 1 :] for n in range(len(intact)))
    for damaged in (*flipped, *(intact[:n] for n in range(0, len(intact), 7))):
        path.write_bytes(damaged)
        with pytest.raises(ConflictError):
            reading.read_levels(ranges, "rec", TimeRange.parse(START, "2024-01-02"))
    assert f"{path.name} counts as missing" in caplog.text
    assert minutes_of(asked(vault, *ALL)).effort_s.sum() == 3
    assert computed_days(run_levels(vault.archives)) == ["2024-01-01"]
    assert path.read_bytes() == intact


def test_a_job_mends_summaries_and_files_under_anothers_name(stored):
    intact = files_in(stored.archives)
    shutil.copy(*levels_files(stored.archives, "2024-01-05_1d_*"))
    for path in levels_files(stored.archives, "*_8d_*"):
        path.write_bytes(path.read_bytes()[:-1])
    assert computed_days(run_levels(stored.archives)) == ["2024-01-05"]
    assert files_in(stored.archives) == intact


def test_levels_hold_wherever_the_tree_lies_and_whatever_its_stream_is_called(stored):
    expected = from_files(stored)
    shutil.copytree(stored.archives, stored.restored / "site" / "north")
    stored.archives = stored.restored
    assert list(stored.tree().streams) == ["site.north.rec"]
    assert_same(from_files(stored), expected)


def test_a_job_takes_the_stream_channels_and_days_that_are_named(vault):
    for day in (1, 2, 3):
        add(vault, f"2024010{day}_120000", seconds=2, channels=18)
    vault.add("other_20240101_000000.wav", wav(noise(RATE), RATE))
    vault.compress()
    options = {"stream": "rec", "start": "2024-01-02T23:00", "end": "2024-01-03"}
    assert run_levels(vault.archives, channels=[1, 17], **options) == {
        "rec/2024-01-02": "successful"
    }
    assert [path.stem.rpartition("_")[2] for path in levels_files(vault.archives, "*_1d_*")] == [
        "c1",
        "c17",
    ]
    assert len(computed_days(run_levels(vault.archives))) == 4
    for channel in (0, 1, 16, 17):
        own = {"stream": "rec", "channel": channel}
        assert_same(from_files(vault, **own), from_samples(vault, **own))
    with pytest.raises(InvalidRequestError, match="no audio with a start time in those channels"):
        run_levels(vault.archives, channels=[18])


def test_a_late_channel_of_an_array_leaves_the_other_days_as_they_are(vault):
    def add_take(day, tags):
        for tag in tags:
            samples = noise(tag * 2 * RATE, seed=10 * day + tag)
            vault.add(f"AMAR7.{tag}.2024010{day}T000000Z.wav", wav(samples, RATE))
        vault.compress()

    add_take(1, [2, 3])
    run_levels(vault.archives)
    before = from_files(vault, ("2024-01-01", "2024-01-02"), channel=0)
    add_take(2, [1, 2, 3])
    assert_same(from_files(vault, ("2024-01-01", "2024-01-02"), channel=1), before)
    run_levels(vault.archives)
    for channel, effort_s in enumerate([2, 8, 12]):
        assert_same(
            found := from_files(vault, channel=channel), from_samples(vault, channel=channel)
        )
        assert found.effort_s.sum() == effort_s


def test_changing_rates_silence_and_lossy_archives_are_stored_too(vault):
    add(vault, "20240101_000000", channels=1)
    add(vault, "20240101_000200", rate=1001)
    vault.add("rec_20240102_000000.wav", wav(np.zeros((3 * RATE, 1), np.int16), RATE))
    vault.compress()
    add(vault, "20240103_000000", channels=1)
    lossy = choose_codec("wave", {"loss": 2})
    run("compress", vault.raw / "rec_20240103_000000.wav", vault.archives, codec=lossy)
    run_levels(vault.archives)
    assert asked(vault, *ALL).lossy
    assert not asked(vault, "2024-01-01", "2024-01-03").lossy
    for channel in (0, 1):
        assert_same(from_files(vault, channel=channel), from_samples(vault, channel=channel))


@pytest.mark.slow
def test_levels_at_48_khz_take_under_a_thousandth_of_the_wav(vault):
    for time in ("20240101_235800", "20240102_000000"):
        add(vault, time, seconds=120, channels=1, rate=48_000, seed=int(time[-6:]))
    vault.compress()
    run_levels(vault.archives)
    files = levels_files(vault.archives)
    assert len(files) == 3
    wav_bytes = sum(path.stat().st_size for path in vault.raw.iterdir())
    assert sum(path.stat().st_size for path in files) < wav_bytes / 1000


def test_a_damaged_archive_fails_only_its_own_day(vault):
    for day in (1, 2, 3):
        add(vault, f"2024010{day}_120000")
    vault.compress()
    first, second, _ = sorted(vault.archives.glob("*.hva"))
    first.write_bytes(b"not an archive")
    second.write_bytes((data := second.read_bytes())[:9000] + b"????" + data[9004:])
    outcomes = run_levels(vault.archives)
    assert first.name in outcomes[""]
    assert second.name in outcomes["rec/2024-01-02"]
    assert outcomes["rec/2024-01-03"] == "successful"


def test_other_operations_pass_over_levels_and_rm_takes_them_along(stored):
    levels_files(stored.archives)[0].unlink()
    for operation in ("verify", "index", "repair"):
        results = run(operation, stored.archives)
        assert [(result.error, result.warnings) for result in results] == [(None, ())] * 4
    stored.restore()
    assert files_in(stored.restored) == files_in(stored.raw)
    run("rm", stored.archives)
    assert levels_files(stored.archives) == []


def test_archives_among_their_sources_do_not_have_their_levels_archived(vault):
    add(vault, "20240101_000000")
    run("compress", vault.raw, vault.raw)
    run_levels(vault.raw)
    assert [result.outcome for result in run("compress", vault.raw, vault.raw)] == ["skipped"]


def test_linked_files_get_levels_which_lie_by_their_links(vault):
    add(vault, "20240101_000000")
    run("link", vault.raw, vault.archives)
    assert computed_days(run_levels(vault.archives)) == ["2024-01-01"]
    assert_same(from_files(vault), from_samples(vault))
    assert from_files(vault).effort_s.sum() == 90
    assert levels_files(vault.raw) == []


def test_a_bucket_needs_no_right_to_delete(vault, far_s3):
    def refuse_deleting(call):
        if call.method == "DELETE":
            raise RefusedError(403, "AccessDenied")

    far_s3.before = refuse_deleting
    for time in ("20240101_120000", "20240101_060000", "20240102_000000"):
        add(vault, time)
        run("compress", vault.raw, far_s3.bucket)
        assert computed_days(run_levels(far_s3.bucket)) == [f"2024-01-{time[6:8]}"]
    tree = TreeTimelines(user_location(far_s3.bucket))
    ranges = Ranges(tree, ReaderSettings(max_analyzed_samples=0), tree.cache.open)
    assert (
        minutes_of(reading.read_levels(ranges, "rec", TimeRange.parse(*ALL))).effort_s.sum() == 270
    )


@pytest.mark.slow
def test_the_command_stores_levels_under_the_archives_key(vault, tmp_path):
    new_key(key := tmp_path / "key.txt")
    vault.add(NAME, wav(noise(70 * RATE, 2), RATE))
    hydrovault("compress", vault.raw, vault.archives, "--age-key", key)
    keys = "--age-key", key, "--age-recipient", new_key(other := tmp_path / "other.txt")
    done = hydrovault("levels", vault.archives, *keys, "--channel", "1")
    assert done.stdout.startswith("1 day computed, ")
    (path,) = levels_files(vault.archives)
    assert age(path.read_bytes(), "--decrypt", "-i", other).startswith(b"\x89HVL")
    again = hydrovault_json("levels", vault.archives, "--age-key", key, "--channels", "1")
    assert [(each["source"], each["status"]) for each in again["items"]] == [
        ("rec/2024-01-01", "skipped")
    ]
