import json
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

from hydrovault.service.catalog import corrections, replication, retiming, writer
from hydrovault.times import format_time, parse_time
from tests.formats.flac import builder
from tests.support.service import assert_problem, running
from tests.support.vault import START, Vault, files_in
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

RATE = 100


def at(second):
    return format_time(parse_time(START) + round(second * 10**9))


def record(vault, *seconds):
    """Files of ten seconds, named for these seconds."""
    for second in seconds:
        name = f"rec_20240101_00{second // 60:02}{second % 60:02}.wav"
        vault.add(name, wav(noise(10 * RATE, seed=second), RATE))
    return np.concatenate([noise(10 * RATE, seed=second) for second in seconds])


@pytest.fixture
def api(vault, database_url, monkeypatch):
    monkeypatch.setattr(retiming, "_PAGE_SPANS", 2)
    with running(vault, database=database_url) as api:
        yield api


def patch(api, path="streams/rec", **changes):
    answer = api.patch(f"/v1/{path}", json=changes)
    assert answer.status_code == 200, answer.text
    return answer.json()


def spans(api, vault, stream="rec"):
    """Availability, which must be the same without the service and in a rebuilt catalog."""
    listed = api.all(f"/v1/streams/{stream}/availability")
    assert [interval.as_json() for interval in vault.availability(stream)] == listed
    with running(vault, data=tempfile.mkdtemp(dir=vault.raw.parent)) as fresh:
        fresh.run("index", "archive", None)
        assert fresh.all(f"/v1/streams/{stream}/availability") == listed
        assert fresh.json(f"/v1/streams/{stream}") == api.json(f"/v1/streams/{stream}")
    return [(span["start"], span["end"]) for span in listed]


def test_an_offset_moves_every_answer_and_no_archive(api, vault):
    samples = record(vault, 0, 10)
    api.run()
    before = files_in(vault.archives)
    assert patch(api, offset=-3600.25)["start"] == at(-3600.25)
    assert spans(api, vault) == [(at(-3600.25), at(-3580.25))]
    np.testing.assert_array_equal(api.samples("rec", at(-3600.25), at(-3580.25)), samples)
    assert api.all("/v1/files")[1]["start"] == at(-3590.25)
    assert before.items() < files_in(vault.archives).items()
    assert patch(api, offset=0)["start"] == START


def test_drift_stretches_the_clock_without_making_gaps(api, vault):
    samples = record(vault, 0, 10, 1000)
    api.run()
    assert patch(api, drift_ppm=1000)["drift_origin"] == START
    assert spans(api, vault) == [(at(0), at(20.02)), (at(1001), at(1011.01))]
    np.testing.assert_array_equal(
        api.samples("rec", at(0), at(20.02), gaps="error"), samples[:2000]
    )
    np.testing.assert_array_equal(vault.read(at(1001), at(1011.01)), samples[2000:])


def test_a_tolerance_closes_jitter_but_not_real_gaps(api, vault):
    samples = record(vault, 0, 11, 19, 30, 46, 57)
    api.run()
    assert len(api.all("/v1/streams/rec/availability")) == 5
    patch(api, join_tolerance=1.5)
    assert spans(api, vault) == [(at(0), at(40)), (at(46), at(66))]
    np.testing.assert_array_equal(api.samples("rec", at(0), at(40)), samples[:4000])


def test_small_shifts_cannot_add_up_past_the_tolerance(api, vault):
    record(vault, *range(0, 66, 11))
    api.run()
    patch(api, join_tolerance=2)
    assert spans(api, vault) == [(at(0), at(30)), (at(33), at(63))]


def test_a_late_file_takes_its_place_under_the_settings(api, vault):
    record(vault, 0, 21, 31, 41, 51, 61)
    api.run()
    patch(api, join_tolerance=1, offset=100)
    assert spans(api, vault) == [(at(100), at(110)), (at(121), at(171))]
    late = record(vault, 9)
    api.run()
    assert spans(api, vault) == [(at(100), at(170))]
    np.testing.assert_array_equal(api.samples("rec", at(110), at(120)), late)


def test_every_archive_gets_the_settings(api, vault, monkeypatch):
    monkeypatch.setattr(replication, "_PAGE_ARCHIVES", 2)
    record(vault, *range(0, 70, 10))
    api.run()
    patch(api, offset=5)
    wait_for(lambda: len(list(vault.archives.glob("*.stream.json"))) == 7)
    alone = Vault(vault.raw.parent)
    alone.archives = vault.archives / "rec_20240101_000100.wav.hva"
    assert format_time(alone.streams()["rec"][0].start_ns) == at(65)


def test_metadata_is_merged(api, vault):
    record(vault, 0)
    api.run()
    patch(api, offset=1, metadata={"site": "Bay", "position": [48.4, -126.2], "old": 1})
    stream = patch(api, metadata={"channel_names": ["top"], "old": None})
    assert stream["metadata"] == {
        "site": "Bay",
        "position": [48.4, -126.2],
        "channel_names": ["top"],
    }
    assert spans(api, vault) == [(at(1), at(11))]


def test_a_file_can_be_moved_in_time_and_between_streams(api, vault):
    samples = record(vault, 0, 500)
    api.run(timezone="UTC")
    patch(api, offset=7)
    path = f"files/{api.all('/v1/files')[1]['id']}"
    moved = patch(api, path, start=at(17))
    assert (moved["start"], moved["time_origin"]) == (at(17), "correction")
    api.run(timezone="UTC")
    assert spans(api, vault) == [(at(7), at(27))]
    np.testing.assert_array_equal(api.samples("rec", at(7), at(27)), samples)

    assert patch(api, path, stream="other")["stream"] == "other"
    api.run(timezone="UTC")
    assert spans(api, vault) == [(at(7), at(17))]
    assert spans(api, vault, "other") == [(at(10), at(20))]


def test_a_file_without_a_time_can_be_given_one(api, vault):
    vault.add("tag.wav", wav(noise(RATE), RATE))
    api.run()
    patch(api, f"files/{api.all('/v1/files')[0]['id']}", start="2024-01-01 00:00:05")
    assert spans(api, vault, "tag") == [(at(5), at(6))]


def test_wrong_corrections_change_nothing(api, vault):
    record(vault, 0)
    vault.add("z.txt", b"notes")
    api.run()
    before, (audio, notes) = files_in(vault.archives), api.all("/v1/files")
    nested = {"a": [[[[[[[[[[1]]]]]]]]]]}
    for path, changes, status, cause in [
        ("streams/none", {"offset": 1}, 404, "no stream"),
        ("streams/rec", {"ofset": 1}, 422, "ofset"),
        ("streams/rec", {"drift_ppm": 1e9}, 422, "drift_ppm"),
        ("streams/rec", {"join_tolerance": -1}, 422, "join_tolerance"),
        ("streams/rec", {"metadata": nested}, 422, "levels"),
        (f"files/{audio['id']}", {"start": "noon"}, 422, "ISO 8601"),
        (f"files/{audio['id']}", {"stream": "a b"}, 422, "not safe"),
        (f"files/{notes['id']}", {"start": START}, 422, "no recording"),
    ]:
        assert_problem(api.patch(f"/v1/{path}", json=changes), status, cause)
    assert files_in(vault.archives) == before


def test_an_archive_moved_by_hand_changes_no_stream_and_leaves_no_row(api, vault):
    for name in (
        "north/rec_20240101_000100",
        "north/rec_20240101_000200",
        "south/rec_20240101_000000",
        "south/rec_20240101_000010",
    ):
        vault.add(f"{name}.wav", wav(noise(RATE), RATE))
    api.run()
    patch(api, "streams/south.rec", offset=5)
    patch(api, "streams/north.rec", offset=-3600)
    for path in list(vault.archives.glob("north/*000100*")):
        path.rename(vault.archives / "south" / path.name)
    before = files_in(vault.archives)
    warnings = [
        text for item in api.items(api.run("index", "archive", None)) for text in item["warnings"]
    ]
    missing, foreign = warnings
    assert ("is missing" in missing, "made for another stream" in foreign) == (True, True)
    assert [file["start"] for file in api.all("/v1/files")] == [at(-3480), at(5), at(15), at(65)]
    assert vault.tree().streams["south.rec"].info.settings.offset_ns == 5 * 10**9
    assert files_in(vault.archives) == before


def test_a_correction_by_hand_cannot_part_an_archives_tracks(api, vault):
    mono, stereo = builder.flac(builder.sound(600)), builder.flac(builder.sound(600, 2))
    vault.add("rec_20240101_000000.flac", mono + stereo)
    vault.compress()
    vault.compress(stream="north")
    (correction,) = vault.archives.glob("*.json")
    document = json.loads(correction.read_text()) | {"checksum": "edited"}
    document["tracks"][1]["stream"] = "south"
    correction.write_text(json.dumps(document))
    assert api.wait(api.submit("index", "archive", None), seconds=10)["status"] == "successful"
    assert [stream["id"] for stream in api.all("/v1/streams")] == ["north"]
    assert len(api.all("/v1/streams/north/availability")) == 2


def test_two_replicas_lose_no_correction(api, vault, database_url, monkeypatch):
    record(vault, 0)
    api.run()
    path, write = f"files/{api.all('/v1/files')[0]['id']}", corrections.correct
    both = threading.Barrier(2)

    def meeting(*arguments, **options):
        with suppress(threading.BrokenBarrierError):  # Under a lock, the other never comes.
            both.wait(1)
        return write(*arguments, **options)

    monkeypatch.setattr(corrections, "correct", meeting)
    with running(vault, database=database_url) as replica, ThreadPoolExecutor() as pool:
        moving = pool.submit(patch, replica, path, stream="moved")
        patch(api, path, start=at(50))
        moving.result()
    assert spans(api, vault, "moved") == [(at(50), at(60))]


def test_a_correction_that_waits_for_its_store_holds_up_no_job(api, vault, monkeypatch):
    record(vault, 0)
    api.run()
    waiting, go_on, write = threading.Event(), threading.Event(), replication.write_stream_settings
    monkeypatch.setattr(
        replication, "write_stream_settings", lambda *a: [waiting.set(), go_on.wait(), write(*a)]
    )
    with ThreadPoolExecutor() as pool:
        try:
            correcting = pool.submit(patch, api, offset=5)
            waiting.wait()
            record(vault, 10)
            assert api.wait(api.submit(), 20)["status"] == "successful"
        finally:
            go_on.set()
        assert correcting.result()["end"] == at(25)


def test_a_long_stream_is_retimed_in_steps_and_never_served_half_done(
    vault, database_url, monkeypatch
):
    monkeypatch.setattr(writer, "_RETIMED_AT_ONCE", 1)
    record(vault, 0, 11, 21, 31, 42, 52)
    with monkeypatch.context() as interrupted, running(vault, database=database_url) as api:
        api.run()
        interrupted.setattr(corrections.Corrections, "finish_retiming", lambda _: None)
        api.patch("/v1/streams/rec", json={"offset": 100, "join_tolerance": 2})
        assert_problem(api.audio("rec", at(100), at(110)), 429, "being corrected")
    with running(vault, database=database_url) as api:
        wait_for(lambda: api.audio("rec", at(100), at(110)).status_code == 200)
        assert spans(api, vault) == [(at(100), at(160))]
