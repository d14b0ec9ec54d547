"""The service's `levels` jobs, and its use of what they store."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from hydrovault.errors import ConflictError
from hydrovault.products.levels.overview import Overview
from hydrovault.products.levels.reading import read_levels
from hydrovault.products.levels.table import Statistic
from hydrovault.query.request import TimeRange
from hydrovault.service.catalog.days import CatalogDays
from hydrovault.service.catalog.timelines import CatalogTimeline
from hydrovault.service.catalog.visibility import INSIDER, Audience, Visibility
from hydrovault.times import DAY_NS, SECOND_NS, parse_time
from hydrovault.workers import levels
from tests.support.levels import assert_same, computed_days, minutes_of, run_levels
from tests.support.service import assert_problem, job_request, running
from tests.support.vault import run
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

RATE = 100
MONTH = {"start": "2024-01-01", "end": "2024-02-01"}
DAYS = range(19_700, 19_800)


def record(vault, *times, seconds=150):
    for time in times:
        samples = noise(seconds * RATE, seed=int(time))
        vault.add(f"north/rec_202401{time[:2]}_{time[2:]}.wav", wav(samples, RATE))


def read(api, audience=INSIDER):
    ranges = api.service.view(audience).ranges
    return minutes_of(read_levels(ranges, "north.rec", TimeRange.parse(**MONTH)))


def computed(api, **options):
    job = api.run("levels", "archive", None, **options)
    assert job["status"] == "successful", job
    return computed_days({item["source"]: item["status"] for item in api.items(job)})


def picture(api, **headers):
    return api.get("/v1/streams/north.rec/spectrogram.png", params=MONTH, headers=headers)


def test_the_service_and_a_tree_share_levels_and_see_the_same_changes(vault, database_url):
    record(vault, "01120000", "02120000", "03120000", "09235900")
    with running(vault, database=database_url, max_analyzed_samples=0) as api:
        api.run()
        assert picture(api).headers["Hydrovault-Drawn-From"] == "excerpts"
        assert len(computed(api)) == 5
        assert computed_days(run_levels(vault.archives / "north")) == []
        assert (drawn := picture(api)).headers["Hydrovault-Drawn-From"] == "levels"
        assert picture(api, **{"If-None-Match": drawn.headers["ETag"]}).status_code == 304

        record(vault, "02060000")
        api.run()
        assert picture(api).headers["Hydrovault-Drawn-From"] == "levels, excerpts"
        with pytest.raises(ConflictError, match="2024-01-02"):
            read(api)
        assert computed_days(run_levels(vault.archives)) == ["2024-01-02"]
        before = read(api)

        clock = {"start": "2024-01-03", "end": "2024-01-04", "offset": 60, "drift_ppm": 0}
        api.patch("/v1/streams/north.rec", json={"clock_ranges": [clock]}).raise_for_status()
        with pytest.raises(ConflictError, match="2024-01-03"):
            read(api)
        assert computed(api) == ["2024-01-03"]
        third = slice(2 * 1440, 3 * 1440)
        np.testing.assert_array_equal(read(api).psd_db[third], np.roll(before.psd_db[third], 1, 0))

        # A drift too small to move any time still changes the samples' times.
        api.patch("/v1/streams/north.rec", json={"drift_ppm": 1e-9}).raise_for_status()
        assert len(computed(api)) == 4
        wait_for(lambda: not api.service.corrections.replicate())
        assert computed_days(run_levels(vault.archives)) == []

        api.run("rm", "archive:north/rec_20240102_120000.wav.hva", None)
        assert computed(api, missing_only=True) == ["2024-01-02"]
        assert read(api).effort_s.sum() == 600


def test_days_are_found_from_their_spans_once(api, vault, monkeypatch):
    record(vault, *(f"{day:02}120000" for day in (1, 2, 3, 20)), seconds=1)
    api.run()
    days = api.service.catalog.timeline("north.rec").days(DAYS)
    assert [day.version for day in days] == [
        day.version for day in vault.tree().timeline("north.rec").days(DAYS)
    ]
    monkeypatch.delattr(CatalogTimeline, "spans")
    assert api.service.catalog.timeline("north.rec").days(DAYS) == days


def test_a_day_that_changes_while_its_version_is_found_is_not_saved(api, vault, monkeypatch):
    record(vault, *(f"{day:02}120000" for day in (1, 2, 3)), seconds=1)
    api.run()
    save = CatalogDays._save

    def save_late(*arguments):
        record(vault, "02130000", seconds=1)
        api.run()
        save(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(CatalogDays, "_save", save_late)
        api.service.catalog.timeline("north.rec").days(DAYS)
    days = api.service.catalog.timeline("north.rec").days(DAYS)
    assert [day.sample_bytes for day in days] == [200, 400, 200]


def test_stored_levels_end_at_an_embargo(vault, monkeypatch):
    record(vault, "01120000", "10120000", "20120000", seconds=600)
    public, edge_ns = Audience(has_public=True), parse_time("2024-01-10T12:03:20")
    with running(vault, max_analyzed_samples=60_000) as api:
        api.run()
        api.patch("/v1/streams/north.rec", json={"embargo_days": 30}).raise_for_status()
        start = Visibility.__init__

        def stop_the_clock(visibility, *arguments):
            start(visibility, *arguments)
            visibility._now_s = (edge_ns + 30 * DAY_NS) // SECOND_NS

        monkeypatch.setattr(Visibility, "__init__", stop_the_clock)
        ranges = api.service.view(public).ranges
        ranges.settings = replace(ranges.settings, max_analyzed_samples=10**9)
        expected = minutes_of(read_levels(ranges, "north.rec", TimeRange.parse(**MONTH)))
        computed(api)
        assert_same(read(api, public), expected)
        assert (expected.effort_s.sum(), read(api).effort_s.sum()) == (800, 1800)

        timeline = api.service.view(public).catalog.timeline("north.rec")
        for end, effort_s in (("2024-01-11", 780), ("2024-02-01", 600)):
            wanted = TimeRange.parse("2024-01-01", end)
            count = 10_000 if effort_s == 780 else 700
            overview = Overview(timeline, wanted, 0, count, Statistic.MAX)
            assert (overview.table().effort_s.sum(), overview.lacking) == (effort_s, [])


def test_the_setting_follows_each_job_that_adds_audio(vault, monkeypatch):
    def jobs():
        return [job for job in api.all("/v1/jobs") if job["operation"] == "levels"][::-1]

    may_go_on, refresh = threading.Event(), levels._DayWriter.refresh
    monkeypatch.setattr(
        levels._DayWriter, "refresh", lambda *given: may_go_on.wait(60) and refresh(*given)
    )
    vault.add("notes.txt", b"no audio")
    with running(vault, auto_levels=True, max_analyzed_samples=0) as api:
        api.run()
        assert jobs() == []
        for time in ("01120000", "02120000", "03120000"):
            record(vault, time)
            api.run()
            wait_for(lambda: jobs()[0]["status"] == "running")
        # One waits for all that is added while another runs.
        assert [job["status"] for job in jobs()] == ["running", "accepted"]
        may_go_on.set()
        assert [api.wait(job)["counts"]["total"] for job in jobs()] == [1, 2]
        assert read(api).effort_s.sum() == 450
        api.run()
        api.run("verify", "archive", None)
        assert len(jobs()) == 2


def test_a_job_that_has_nothing_to_work_on_is_refused(api, vault):
    def submit(operation="levels", **options):
        return api.post("/v1/jobs", json=job_request(operation, "archive", None, **options))

    record(vault, "01120000", seconds=1)
    vault.compress()
    assert_problem(submit(), 422, "run an index job")
    api.run("index", "archive", None)
    assert_problem(submit(stream="south"), 422, "no audio with a start time in stream south")
    assert_problem(submit("verify", channels=[0]), 422, "verify has no choice of channels")
    assert "in those channels" in api.wait(submit(channels=[1]).json())["error"]


def test_a_day_that_starts_in_a_read_only_store_fails_and_says_why(vault, tmp_path):
    record(vault, "01120000", seconds=1)
    run("compress", vault.raw, tmp_path / "old")
    (vault.raw / "north/rec_20240101_120000.wav").unlink()
    record(vault, "01130000", "02130000", seconds=1)
    with running(vault, stores={"old": {"url": str(tmp_path / "old"), "read_only": True}}) as api:
        api.run("index", "old", None)
        api.run()
        first, second = api.items(api.run("levels", "archive", None))
        assert "whose store is read-only" in first["error"]
        assert second["status"] == "successful"
