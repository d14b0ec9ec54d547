"""Listing, whole streams and pipes, and what a new user meets first."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from hydrovault.cli.main import commands
from hydrovault.errors import InvalidRequestError, NotFoundError
from tests.support.commands import served
from tests.support.recordings import LINE, RATE, SOUND, record
from tests.support.service import running
from tests.support.vault import Vault, archives_in, files_in, run
from tests.support.wavs import noise, wav

REC = [f"2024/rec_20240101_00000{second}.wav" for second in (0, 1, 3)]
MEMBER = "AMAR7.2.20240101T000000Z.wav"


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    record(vault := Vault(tmp_path_factory.mktemp("everyday")))
    vault.compress()
    return vault


def command(*arguments, status=0):
    done = CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def listed(*arguments, **options):
    return json.loads(command("ls", *arguments, "--json", **options).stdout)


def test_a_new_token_is_announced_in_plain_lines(tmp_path):
    told = command("token", "create", "portal", "--data", tmp_path).stderr.splitlines()
    assert told[-1] == "Keep it now; it is not shown again."


def test_ls_has_a_line_for_each_original_and_then_the_saving(recorded):
    sources = {path: len(data) for path, data in files_in(recorded.raw).items()}
    stored = sum(map(len, archives_in(recorded.archives).values()))
    _, *lines, total = command("ls", recorded.archives).stdout.splitlines()
    assert [line.split()[-1] for line in lines] == sorted(sources)
    assert lines[1].split()[3:6] == ["2024-01-01T00:00:01Z", "0:00:01", "rec"]
    assert total.endswith(f"({1 - stored / sum(sources.values()):.1%} saved).")
    result = listed(recorded.archives)
    assert {file["path"]: file["size"] for file in result["files"]} == sources
    assert (result["totals"]["files"], result["totals"]["archive_bytes"]) == (len(sources), stored)


@pytest.mark.parametrize(
    ("place", "flags", "paths"),
    [
        ("", ["--stream=rec", "--start=2024-01-01T00:00:01.5"], REC[1:]),
        ("", ["--include=2024/", "--exclude=*3.wav"], REC[:2]),
        ("", ["--include=AMAR7.2*"], [MEMBER]),
        ("2024", ["--include=/rec_*0.wav"], [REC[0][5:]]),
        (MEMBER, [], [MEMBER]),
        (f"{REC[0]}.hva", ["--include=/rec_*"], [REC[0][5:]]),
    ],
)
def test_ls_lists_what_decompress_restores(recorded, tmp_path, place, flags, paths):
    result = listed(recorded.archives / place, *flags)
    command("decompress", recorded.archives / place, tmp_path, *flags)
    assert [file["path"] for file in result["files"]] == list(files_in(tmp_path)) == paths


def test_ls_is_loud_about_an_idle_pattern_and_an_archive_that_does_not_open(recorded, tmp_path):
    with pytest.raises(InvalidRequestError, match=r"without \.hva"):
        command("ls", recorded.archives, "--include=*.hva")
    assert command("ls", recorded.archives, "--end=2000-01-01").stdout.startswith(
        "0 files; 12 left"
    )
    shutil.copytree(recorded.archives / "2024", tmp_path, dirs_exist_ok=True)
    (tmp_path / "junk.hva").write_bytes(b"junk")
    result = listed(tmp_path, status=1)
    assert (len(result["files"]), "junk.hva" in result["errors"][0]) == (3, True)


def test_a_link_is_marked_and_saves_nothing(recorded, tmp_path):
    command("link", recorded.raw, tmp_path, "--include=2024/")
    *_, line, total = command("ls", tmp_path).stdout.splitlines()
    assert (line.split()[2], line.split()[-1]) == ("-", "(link)")
    assert total == "3 files of 96.1 kB linked, with no copy."


def test_ls_and_a_restoration_read_no_archive_that_they_need_not(vault, far_s3):
    for minute in range(20):
        vault.add(f"rec_20240101_00{minute:02}00.wav", wav(noise(100, seed=minute)))
    command("compress", vault.raw, place := f"{far_s3.bucket}/hva")

    def archives_read():
        return {call.key for call in far_s3.take_calls() if call.key.endswith(".hva")}

    archives_read()
    assert listed(place)["totals"]["files"] == 20
    assert archives_read() == set()
    command("decompress", place, vault.restored, "--start=2024-01-01T00:19")
    assert archives_read() == {"hva/rec_20240101_001900.wav.hva"}


def test_a_name_that_a_bucket_cannot_hold_is_named_in_full(vault, far_s3):
    vault.add(os.fsdecode(b"caf\xe9.wav"), b"x")
    (result,) = run("compress", vault.raw, f"{far_s3.bucket}/hva")
    assert ".wav.hva has a name that is not UTF-8" in result.error


@pytest.mark.parametrize(
    ("flags", "seconds"),
    [
        ([], (0, 4)),
        (["--start=2024-01-01T00:00:01"], (1, 4)),
        (["--end=2024-01-01T00:00:01"], (0, 1)),
        (["--duration=2"], (0, 2)),
        (["--start=2023-01-01", "--end=2024-01-01T00:00:02.5", "--trim"], (0, 2)),
    ],
)
def test_a_time_that_is_left_out_is_the_streams_own(recorded, flags, seconds):
    done = command("extract", recorded.archives / "2024", "-o", "-", *flags)
    samples, _ = soundfile.read(io.BytesIO(done.stdout_bytes), dtype="int16")
    assert np.array_equal(samples, SOUND[seconds[0] * RATE : seconds[1] * RATE])
    assert "Wrote" in done.stderr


def test_a_pipe_gets_the_same_bytes_as_a_file(recorded, tmp_path):
    tree = recorded.tree()
    for suffix in ("flac", "npz", "kmall"):
        stream = "rec" if suffix == "flac" else tree.choose(None, "kmall")
        extract = ("extract", recorded.archives, f"--stream={stream}", "-o")
        command(*extract, path := tmp_path / f"a.{suffix}")
        piped = command(*extract, "-", *[f"--format={suffix}"] * (suffix != "kmall")).stdout_bytes
        if suffix == "npz":
            assert len(np.load(io.BytesIO(piped))["swath_time"]) == LINE.pings
        else:
            assert piped == path.read_bytes()


@pytest.mark.parametrize(
    ("flags", "error", "cause"),
    [
        (["-o", "-", "--json"], InvalidRequestError, "leave out --json"),
        (["-o", "-", "--format=mp3"], InvalidRequestError, "names no format"),
        (["-o", "a.wav", "--format=flac"], InvalidRequestError, "is for -o -"),
        (["-o", "-", "--start=2025-01-01"], NotFoundError, "it runs from 2024-01-01T00:00:00Z"),
    ],
)
def test_an_extract_that_cannot_be_meant_is_refused(recorded, flags, error, cause):
    with pytest.raises(error, match=cause):
        command("extract", recorded.archives / "2024", *flags)


def test_a_file_is_no_target_and_the_demo_keeps_out_of_a_users_folder(recorded):
    with pytest.raises(InvalidRequestError, match="is a file, but DST is a folder"):
        command("compress", recorded.raw / REC[0], recorded.raw / REC[1])
    with pytest.raises(InvalidRequestError, match="is not empty"):
        command("demo", "--keep", recorded.raw)


@pytest.mark.slow
def test_serve_can_start_with_what_is_in_its_stores(recorded, tmp_path):
    stores = (f"--store=archive={recorded.archives}", f"--store=raw={recorded.raw}")
    with served("--data", tmp_path, "--workers=1", "--index", *stores) as api:
        (job,) = api.all("/v1/jobs")
        assert (job["source"]["store"], api.wait(job)["status"]) == ("archive", "successful")
        assert [each["id"] for each in api.all("/v1/streams")] == list(recorded.tree().streams)


def test_a_store_is_not_indexed_twice_at_once(recorded, tmp_path, monkeypatch):
    monkeypatch.setattr("hydrovault.service.queue.lister.Lister._due_jobs", lambda _: [])
    with running(Vault(tmp_path), stores={"archive": str(recorded.archives)}) as api:
        api.service.index_stores()
        api.service.index_stores()
        assert len(api.all("/v1/jobs")) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("compiler", "lack"),
    [
        ("false", "a C compiler"),
        ("no-such-cc", "a C compiler"),
        ("sh -c 'grep -q stdlib'", "headers"),
    ],
)
def test_a_build_says_in_one_line_what_it_lacks(compiler, lack):
    done = subprocess.run(
        [sys.executable, "setup.py", "bdist_wheel"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"CC": compiler},
        capture_output=True,
        text=True,
    )
    (line,) = (done.stdout + done.stderr).splitlines()
    assert (done.returncode, lack in line) == (1, True)
