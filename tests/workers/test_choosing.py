"""Jobs on some of the files at their source."""

import os
import time

import numpy as np
import pytest

from hydrovault import Client
from hydrovault.errors import InvalidRequestError
from hydrovault.stores import user_folder, user_location
from hydrovault.workers.choosing import Tally
from hydrovault.workers.listing import list_items
from hydrovault.workers.model import Job, Operation, Options
from tests.formats.metadata.test_soundtrap import LOG, START
from tests.support.commands import hydrovault, hydrovault_json
from tests.support.service import assert_problem, job_request
from tests.support.vault import archives_in, files_in, run
from tests.support.wavs import noise, wav

ARRAY = [f"south/AMAR7.{channel}.20240101T000000Z.wav" for channel in (1, 2, 3)]
NORTH = [f"north/rec_20240101_00000{second}.wav" for second in (0, 1, 3)]
OTHERS = ["north/.DS_Store", "notes.txt"]


@pytest.fixture(autouse=True)
def _sources(vault):
    for seed, name in enumerate(ARRAY + NORTH):
        vault.add(name, wav(noise(8000, seed=seed)))
    for name in OTHERS:
        vault.add(name, b"text")


def names(results):
    assert [result.error for result in results if result.error] == []
    return sorted(file["name"] for result in results for file in result.files())


def base(paths):
    return sorted(map(os.path.basename, paths))


def restored(vault):
    found, originals = files_in(vault.restored), files_in(vault.raw)
    assert found == {path: originals[path] for path in found}
    return list(found)


def make_old(vault, paths):
    for path in paths:
        os.utime(vault.raw / path, (time.time() - 7200,) * 2)


def test_part_of_an_array_is_archived_and_the_rest_joins_its_stream_later(vault):
    assert names(vault.compress(include=["*.wav"], exclude=["AMAR7.1.*"])) == base(
        ARRAY[1:] + NORTH
    )
    assert list(archives_in(vault.archives)) == [f"{name}.hva" for name in (*NORTH, ARRAY[1])]
    vault.round_trip()
    expected = np.hstack([noise(8000, seed=seed) for seed in range(3)])
    assert np.array_equal(vault.read_all("south.AMAR7"), expected)


def test_an_excluded_log_still_gives_its_recording_a_time(vault):
    vault.add("st/67416073.230815181432.wav", wav(noise(4800), 48000))
    vault.add("st/67416073.230815181432.log.xml", LOG.replace("2880000", "4800").encode())
    (result,) = vault.compress(include=["st/*.wav"])
    assert result.files()[0]["start"] == f"{START}.25Z"


@pytest.mark.parametrize("operation", ["compress", "check", "decompress"])
def test_a_choice_of_nothing_is_an_error_before_any_work(vault, tmp_path, operation):
    vault.compress()
    source = vault.archives if operation == "decompress" else vault.raw
    with pytest.raises(InvalidRequestError, match=r"pattern '\*.WAV' matches no file"):
        run(operation, source, tmp_path / "out", include=["*.txt", "*.WAV"])
    with pytest.raises(InvalidRequestError, match=r"none of the 8 files in .* is chosen"):
        run(operation, source, tmp_path / "out", exclude=["*"])
    assert not (tmp_path / "out").exists()


def test_a_folder_that_cannot_be_read_fails_unless_the_patterns_rule_it_out(vault, tmp_path):
    (tmp_path / "card").mkdir()
    (vault.raw / "card").symlink_to(tmp_path / "card")
    assert "symbolic link" in vault.compress(include=["*.wav"])[0].error
    assert names(vault.compress(include=["/north/*.wav"])) == base(NORTH)
    assert len(names(vault.compress(exclude=["card/"]))) == 8


def test_young_files_wait_and_an_array_waits_for_its_youngest(vault):
    assert vault.compress(min_age="1h") == []
    make_old(vault, [*ARRAY[:2], NORTH[0]])
    os.utime(vault.raw / "notes.txt", (time.time() + 1e8,) * 2)  # From a wrong clock.
    assert names(vault.compress(min_age="1h")) == base([NORTH[0], "notes.txt"])
    make_old(vault, ARRAY)
    assert names(vault.compress(min_age=3600)) == base([*ARRAY, NORTH[0], "notes.txt"])
    assert [key for key in archives_in(vault.archives) if "AMAR" in key] == [f"{ARRAY[0]}.hva"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"include": ["AMAR7.2.*"]}, ARRAY[1:2]),
        ({"include": ["south"], "exclude": ["AMAR7.1.*"]}, ARRAY[1:]),
        ({"exclude": ["*.wav"]}, OTHERS),
        ({"stream": "north.rec"}, NORTH),
        ({"start": "2024-01-01T00:00:01Z"}, NORTH[1:]),
        ({"end": "2024-01-01T00:00:01Z"}, NORTH[:1] + ARRAY),
        ({"start": "2024-01-01T00:00:01.9Z", "end": "2024-01-01T00:00:03.1Z"}, NORTH[1:]),
        ({"stream": "south.AMAR7", "start": "2024-01-01", "include": ["*.3.*"]}, ARRAY[2:]),
    ],
)
def test_only_the_chosen_files_are_restored(vault, options, expected):
    vault.compress()
    planned = vault.restore(dry_run=True, **options)
    assert not vault.restored.exists()
    assert names(planned) == names(done := vault.restore(**options)) == base(expected)
    assert restored(vault) == expected
    size = sum(map(len, files_in(vault.restored).values()))
    assert sum(r.bytes_out for r in planned) == sum(r.bytes_out for r in done) == size
    assert {result.outcome for result in vault.restore(dry_run=True, **options)} == {"skipped"}


def test_restoring_goes_by_corrected_times(vault):
    vault.compress()
    run("retime", vault.archives / "north", timezone="+02:00")
    vault.restore(end="2024-01-01")
    assert restored(vault) == NORTH
    with pytest.raises(InvalidRequestError, match="holds time from 2025-01-01T00:00:00Z"):
        vault.restore(start="2025-01-01")


@pytest.mark.parametrize("operation", ["compress", "link"])
@pytest.mark.parametrize("name", [NORTH[1], ARRAY[0], ARRAY[2], f"{ARRAY[2]}.hva"])
def test_a_file_is_restored_by_its_own_name(vault, name, operation):
    run(operation, vault.raw, vault.archives)
    run("decompress", vault.archives / name, vault.restored / os.path.dirname(name))
    assert restored(vault) == [name.removesuffix(".hva")]


def test_an_archive_that_does_not_open_fails_if_it_may_hold_what_is_asked_for(vault):
    vault.compress()
    for name in (NORTH[0], ARRAY[0]):
        (vault.archives / f"{name}.hva").write_bytes(b"junk")

    def failed(**options):
        return [
            r.item.relative_key.removesuffix(".hva") for r in vault.restore(**options) if r.error
        ]

    assert failed(start="2024-01-01T00:00:03Z") == [NORTH[0], ARRAY[0]]
    assert failed(include=["AMAR7.3.*"]) == [ARRAY[0]]


@pytest.mark.parametrize(
    ("operation", "target", "options"),
    [
        ("rm", None, {"include": ["*.txt"]}),
        ("rm", None, {"end": "2020-01-01"}),
        ("verify", None, {"exclude": ["*.txt"]}),
        ("compress", "restored", {"start": "2020-01-01"}),
        ("decompress", "restored", {"min_age": 5}),
    ],
)
def test_a_choice_that_an_operation_would_ignore_is_refused(api, operation, target, options):
    request = job_request(operation, "archive", target, **options)
    assert_problem(api.post("/v1/jobs", json=request), 422, f"{operation} has no")


@pytest.fixture
def client(api):
    with Client(str(api.base_url)) as client:
        yield client


def test_the_service_chooses_and_counts_across_pages(client, vault, monkeypatch):
    monkeypatch.setattr("hydrovault.service.queue.lister._PAGE_ITEMS", 2)

    def ended(*places, **options):
        return client.wait(client.submit(*places, **options))

    job = ended("compress", "raw", "archive", min_age="1h")
    assert (job.status, job.counts.total, job.left_out) == ("successful", 0, 8)
    job = ended("compress", "raw", "archive", include="*.wav", exclude=["Thumbs.db"])
    assert (job.status, job.counts.successful, job.left_out) == ("successful", 4, 2)
    assert job.warnings == ("an exclude pattern matches no file: 'Thumbs.db'",)
    job = ended("decompress", "archive", "restored", end="2024-01-01T00:00:01", exclude=["*.2.*"])
    assert (restored(vault), job.left_out) == ([NORTH[0], ARRAY[0], ARRAY[2]], 3)
    assert [line.split()[1].decode() for line in client.manifest(job).splitlines()] == restored(
        vault
    )
    assert ended("decompress", f"archive:{ARRAY[1]}", "restored:south").counts.successful == 1
    assert restored(vault) == [NORTH[0], *ARRAY]

    with pytest.raises(InvalidRequestError, match="matches no file"):
        client.submit("check", "raw", "archive", include=["*.flac"])
    monkeypatch.setattr("hydrovault.workers.listing._CHECKED_ENTRIES", 2)
    job = ended("check", "raw", "archive", include=["*.flac"])
    assert (job.status, "'*.flac' matches no file" in job.error) == ("failed", True)


@pytest.mark.slow
def test_check_claims_nothing_for_what_it_leaves_out(vault):
    vault.compress(include=["*.wav"])
    lines = hydrovault("check", vault.raw, vault.archives, "--include=AMAR7.[23].*").stdout
    assert lines.startswith("2 files would come back exactly, 32.1 kB from")
    assert "; 6 left out.\nWhat was left out was not checked" in lines
    result = hydrovault_json("check", vault.raw, vault.archives, "--exclude=*.txt", status=1)
    assert (result["counts"]["failed"], result["left_out"]) == (1, 1)


@pytest.mark.slow
def test_archiving_archives_again_is_warned_of(vault, tmp_path):
    vault.compress()
    done = hydrovault("compress", vault.archives, tmp_path / "copy", "--dry-run")
    assert done.stderr.startswith("warning: the source has 6 archives, such as north/.DS_Store.hva")
    assert done.stderr.count("archived again") == 1


def test_linking_archives_is_warned_of(vault, tmp_path):
    vault.compress()
    job = Job(Operation.LINK, user_location(str(vault.archives)), user_folder(str(tmp_path / "l")))
    list(list_items(job, tally=(tally := Tally())))
    assert ["to be linked as .hva.hva" in warning for warning in tally.warnings] == [True]


def test_a_listing_that_resumes_counts_as_one_that_did_not_stop(vault):
    places = user_location(str(vault.raw)), user_folder(str(vault.archives))
    job = Job(Operation.COMPRESS, *places, Options(include=["north/*.wav", "*.txt"]))
    items = list_items(job, NORTH[2], tally=(tally := Tally()))
    assert ([item.relative_key for item in items], tally.left_out) == (["notes.txt"], 4)


@pytest.mark.slow
def test_the_jobs_command_passes_a_choice_on(api, vault):
    api.run()
    flags = ("--end=2024-01-01T00:00:01", "--exclude=south/", "--wait", f"--url={api.base_url}")
    done = hydrovault("jobs", "submit", "decompress", "archive", "restored", *flags)
    assert (restored(vault), "left out  7 files" in done.stdout) == (NORTH[:1], True)


@pytest.mark.parametrize("operation", ["rm", "repair", "check"])
def test_a_stream_is_refused_where_every_stream_would_be_taken(vault, operation):
    vault.compress()
    places = (vault.raw, vault.archives) if operation == "check" else (vault.archives,)
    before = files_in(vault.archives)
    with pytest.raises(InvalidRequestError, match=f"{operation} has no choice of stream"):
        run(operation, *places, stream="north.rec")
    assert files_in(vault.archives) == before


def test_an_array_is_not_passed_over_when_its_first_file_arrives_during_the_listing(vault):
    first = (vault.raw / ARRAY[0]).rename(vault.raw.parent / "on its way")
    vault.add("south/0.txt", b"listed before the array")
    source, target = user_location(str(vault.raw / "south")), user_folder(str(vault.archives))
    items = list_items(Job(Operation.CHECK, source, target))
    assert next(items).relative_key == "0.txt"
    first.rename(vault.raw / ARRAY[0])
    assert [list(item.siblings) for item in items] == [base(ARRAY)]
