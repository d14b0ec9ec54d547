"""A stream's clock stays its own, whatever is moved, deleted or added."""

import json
import tempfile
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import hydrovault
from hydrovault.archive.stream_settings import Clock, StreamSettings
from hydrovault.query.embargo import EmbargoedTimeline
from hydrovault.query.timelines import StreamInfo
from hydrovault.results import ClockRange
from tests.service.catalog.test_corrections import RATE, at, patch, record, spans
from tests.support.service import assert_problem, running
from tests.support.vault import NAME, run
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

SOUND = wav(noise(RATE), RATE)


def side_files(vault):
    return {path: path.read_bytes() for path in vault.archives.rglob("*.json")}


def as_release_1_wrote(vault):
    kept = "version", "updated", "created", "offset_ns", "drift_ppm", "drift_origin", "metadata"
    for path in vault.archives.rglob("*.stream.json"):
        document = json.loads(path.read_text())
        path.write_text(json.dumps({key: document[key] for key in kept}))


def move(vault, pattern, folder):
    (vault.archives / folder).mkdir(exist_ok=True)
    for path in list(vault.archives.glob(pattern)):
        path.rename(vault.archives / folder / path.name)


def opened_offsets(path):
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return {stream.id: stream.offset_s for stream in hydrovault.open(path).streams()}


def offsets(api, vault):
    """Each stream's, which must be the same in `open` and in a rebuilt catalog."""
    wait_for(lambda: not api.service.corrections.replicate())
    served = {stream["id"]: stream["offset"] for stream in api.all("/v1/streams")}
    assert opened_offsets(vault.archives) == served
    with running(vault, data=tempfile.mkdtemp(dir=vault.raw.parent)) as rebuilt:
        rebuilt.run("index", "archive", None)
        assert {each["id"]: each["offset"] for each in rebuilt.all("/v1/streams")} == served
    return served


@pytest.mark.parametrize("release", [1, 2])
@pytest.mark.parametrize("day", ["20231231", "20240102"], ids=["first", "last"])
def test_a_moved_archive_gives_no_clock_to_a_stream_without_one(api, vault, release, day):
    for name in "south/rec_20240101_000000", "south/rec_20240101_000010", f"north/rec_{day}_000000":
        vault.add(f"{name}.wav", SOUND)
    vault.add(f"north/{NAME}", SOUND)
    api.run()
    patch(api, "streams/north.rec", offset=-3600)
    if release == 1:
        as_release_1_wrote(vault)
    move(vault, f"north/rec_{day}*", "south")
    before = side_files(vault)
    assert "made for another stream" in " ".join(api.run("index", "archive", None)["warnings"])
    assert offsets(api, vault) == {"north.rec": -3600, "south.rec": 0}
    assert side_files(vault) == before
    with pytest.warns(RuntimeWarning, match="made for another stream"):
        hydrovault.open(vault.archives)
    if (release, day) != (1, "20231231"):  # That one looks like an interrupted copying.
        assert opened_offsets(vault.archives / "south") == {"rec": 0}


def test_a_move_from_the_top_of_a_store_is_seen_from_below(api, vault):
    vault.add(NAME, SOUND)
    vault.add("south/rec_20240102_000000.wav", SOUND)
    api.run()
    patch(api, offset=5)
    move(vault, "rec_*", "south")
    assert opened_offsets(vault.archives / "south") == {"rec": 0}


def test_a_stream_that_moves_as_a_whole_keeps_its_clock_and_goes_on(api, vault):
    vault.add(f"north/{NAME}", SOUND)
    api.run()
    patch(api, "streams/north.rec", offset=5)
    move(vault, "north/*", "renamed")
    api.run("index", "archive", None)
    assert offsets(api, vault) == {"renamed.rec": 5}
    vault.add("more/rec_20240102_000000.wav", SOUND)
    api.run(source="raw:more", target="archive:renamed")
    assert offsets(api, vault) == {"renamed.rec": 5}


def test_one_copy_is_enough_in_a_tree_under_another_name(api, vault):
    vault.add(f"north/{NAME}", SOUND)
    api.run()
    patch(api, "streams/north.rec", offset=5)
    for day in "20231230", "20231231":
        vault.add(f"north/rec_{day}_000000.wav", SOUND)
    vault.compress()
    copy = vault.archives.rename(vault.archives.with_name("copy"))
    assert opened_offsets(copy) == {"north.rec": 5}
    assert opened_offsets(copy / "north") == {"rec": 5}


@pytest.mark.parametrize("deleted", ["*", "*.hva", "1.0's *.hva"])
def test_a_deleted_streams_clock_does_not_come_back(api, vault, deleted):
    record(vault, 0, 10)
    api.run()
    patch(api, offset=18_000)
    if "1.0" in deleted:
        as_release_1_wrote(vault)
    for path in list(vault.archives.glob(deleted.split()[-1])):
        path.unlink()
    assert "no longer has the settings" in " ".join(api.run()["warnings"])
    assert offsets(api, vault) == {"rec": 0}


def test_lost_copies_are_written_again(api, vault):
    record(vault, 0, 10)
    api.run()
    patch(api, offset=5)
    for path in side_files(vault):
        path.unlink()
    api.run("index", "archive", None)
    wait_for(lambda: len(side_files(vault)) == 2)
    assert offsets(api, vault) == {"rec": 5}


def test_a_next_deployment_is_warned_of_a_clock_and_spared_a_ranged_one(api, vault):
    samples = record(vault, 0, 10)
    api.run()
    patch(api, offset=-100, drift_ppm=1000)
    later = record(vault, 1000)
    (item,) = api.items(api.run(), warning="correction")
    assert f"from {at(1000)} to {at(901)}" in item["warnings"][0]

    ranged = ClockRange(end=at(500), offset_s=-100, drift_ppm=1000)
    with hydrovault.Client(str(api.base_url)) as client:
        stream = client.correct_stream("rec", offset_s=0, drift_ppm=0, clock_ranges=[ranged])
    assert stream.clock_ranges[0].drift_origin == np.datetime64("2024-01-01")
    later = np.concatenate([later, record(vault, 1010)])
    assert api.run()["warning_counts"] == {}
    assert spans(api, vault) == [(at(-100), at(-79.98)), (at(1000), at(1020))]
    np.testing.assert_array_equal(api.samples("rec", at(-100), at(-79.98), gaps="error"), samples)
    np.testing.assert_array_equal(vault.read(at(1000), at(1020)), later)
    assert_problem(api.audio("rec", at(-100), at(1020)), 409, "drift")
    picture = {"start": at(-100), "end": at(1020)}
    assert api.get("/v1/streams/rec/spectrogram.png", params=picture).status_code == 200
    # Release 1.0 refuses any version but 1.
    assert {json.loads(text)["version"] for text in side_files(vault).values()} == {2}

    path = f"files/{api.all('/v1/files')[-1]['id']}"
    assert patch(api, path, start=at(50))["start"] == at(50)
    assert_problem(api.patch(f"/v1/{path}", json={"start": at(450)}), 422, "jumps over")
    assert patch(api, clock_ranges=[])["start"] == at(0)


@pytest.mark.parametrize(
    ("ranges", "cause"),
    [
        ([{"end": at(9)}, {"start": at(8)}], "overlap"),
        ([{"start": at(9), "end": at(9)}], "does not end after"),
        ([{"start": at(99), "drift_ppm": 1}], "drift_origin"),
        ([{"start": "June"}], "ISO 8601"),
    ],
)
def test_wrong_ranges_are_refused(api, vault, ranges, cause):
    record(vault, 0)
    api.run()
    assert_problem(api.patch("/v1/streams/rec", json={"clock_ranges": ranges}), 422, cause)
    assert side_files(vault) == {}


@pytest.mark.parametrize("stream", [None, "one"])
def test_two_stores_join_a_stream_only_with_a_warning_or_on_purpose(api, vault, stream):
    vault.add(f"a/{NAME}", SOUND)
    vault.add("b/rec_20240102_000000.wav", wav(noise(RATE, seed=1), RATE))
    assert api.run(source="raw:a", stream=stream)["warning_counts"] == {}
    counts = api.run(source="raw:b", target="restored", stream=stream)["warning_counts"]
    assert counts == ({} if stream else {"stream": 1})


def test_a_stream_shows_what_all_of_its_files_state(api, vault):
    def metadata():
        shown = api.json("/v1/streams/rec")["metadata"]
        assert hydrovault.open(vault.archives).streams()[0].metadata == shown
        return shown

    record(vault, 0)
    api.run(metadata={"site": "Bay", "gain": "high"})
    assert metadata() == {"site": "Bay", "gain": "high"}
    other = vault.add("b/rec_20240102_000000.wav", SOUND)
    run("compress", other, vault.archives, metadata={"site": "Bay", "gain": "low"})
    api.run("index", "archive", None)
    assert metadata() == {"site": "Bay"}
    patch(api, metadata={"site": "North Bay"})
    for path in list(vault.archives.glob("rec_20240102*")):
        path.unlink()
    api.run("index", "archive", None)
    assert metadata() == {"site": "North Bay", "gain": "high"}


def test_a_file_that_leaves_a_private_stream_takes_that_along_and_no_clock(api, vault):
    record(vault, 0, 10)
    api.run()
    patch(api, offset=5, private=True)
    patch(api, f"files/{api.all('/v1/files')[0]['id']}", stream="bench")
    assert offsets(api, vault) == {"bench": 0, "rec": 5}
    assert [stream.private for stream in hydrovault.open(vault.archives).streams()] == [True, True]


def test_an_embargo_hides_later_clock_ranges():
    ranges = Clock(1, end_ns=10), Clock(2, start_ns=10, end_ns=90), Clock(3, start_ns=90)
    whole = SimpleNamespace(info=StreamInfo(StreamSettings(clock_ranges=ranges)))
    shown = EmbargoedTimeline(whole, 50).info.settings.clock_ranges
    assert shown == (ranges[0], Clock(2, start_ns=10))
