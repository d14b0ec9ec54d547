import hashlib
import os
import pty
import subprocess
from contextlib import suppress

import numpy as np
import pytest
import soundfile

from tests.support.commands import COMMAND, hydrovault, hydrovault_json
from tests.support.vault import NAME, START, files_in, keys_in
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

pytestmark = pytest.mark.slow

SAMPLES = noise(16_000, 3)
RANGE = ("--start", START, "--end", "2024-01-01T00:00:01")


@pytest.fixture
def vault(vault):
    vault.add(f"north/{NAME}", wav(SAMPLES))
    return vault


def test_compress_verify_and_decompress(vault):
    vault.add("-odd \x1b[2J.wav", wav(SAMPLES))
    first = hydrovault("compress", "raw", "hva", cwd=vault.raw.parent)
    assert first.stdout.startswith("2 files compressed, 192.1 kB to ")
    assert "-odd \\x1b[2J.wav: no start time" in first.stderr
    assert "2 skipped" in hydrovault("compress", vault.raw, vault.archives).stdout
    assert hydrovault("verify", vault.archives).stdout.startswith("2 files verified")
    result = hydrovault_json("decompress", vault.archives, vault.restored, "--workers", 1)
    assert result["counts"] == {"total": 2, "successful": 2, "skipped": 0, "failed": 0}
    assert files_in(vault.restored) == files_in(vault.raw)


def test_a_target_that_looks_like_an_archive_is_still_a_folder(vault, tmp_path):
    assert "DST is a folder" in hydrovault("compress", vault.raw, tmp_path / "a.hva").stderr
    assert (tmp_path / "a.hva" / "north" / f"{NAME}.hva").exists()


def test_info(vault):
    options = ("--metadata", "site=Bay=1", "--stream", "bay", "--timezone", "+01:00")
    hydrovault("compress", vault.raw, vault.archives, *options)
    facts = hydrovault_json("info", vault.archives)
    (member,), (stream,) = facts["archives"][0]["members"], facts["streams"]
    assert member["sha256"] == hashlib.sha256(wav(SAMPLES)).hexdigest()
    assert member["metadata"] == {"site": "Bay=1"}
    assert (stream["id"], stream["start"]) == ("bay", "2023-12-31T23:00:00Z")
    assert "3 channels of int16 at 8000 Hz" in hydrovault("info", vault.archives).stdout


def test_extract_picks_the_format_by_suffix(vault, tmp_path):
    vault.compress()
    for name in ("out.WAV", "out.flac"):
        hydrovault("extract", vault.archives, *RANGE, "--channels", "0,2", "-o", tmp_path / name)
        read, _ = soundfile.read(tmp_path / name, dtype="int16")
        np.testing.assert_array_equal(read, SAMPLES[:8000, [0, 2]])
    one = vault.archives / "north" / f"{NAME}.hva"
    hydrovault("extract", one, *RANGE, "--stream", "north.rec", "-o", tmp_path / "out.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), SAMPLES[:8000])


def test_damage_is_exit_status_1_and_leaves_no_output(vault, tmp_path):
    vault.compress()
    path = vault.archives / "north" / f"{NAME}.hva"
    path.write_bytes(path.read_bytes()[:5000])
    assert "2024-01-01T00:00:00Z to " in hydrovault("verify", path, status=1).stderr
    hydrovault("info", path, status=1)
    hydrovault("extract", path, *RANGE, "-o", tmp_path / "out.wav", status=1)
    assert not (tmp_path / "out.wav").exists()
    assert (
        "lost: bytes 44 to"
        in hydrovault("decompress", path, tmp_path, "--salvage", status=1).stderr
    )
    assert (tmp_path / NAME).stat().st_size == len(wav(SAMPLES))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("compress", "raw"), "DST"),
        (("compress", "nowhere", "hva"), "matches no file"),
        (("compress", "raw", "hva", "--codec", "mp3"), "choose from auto"),
        (("compress", "raw", "hva", "--option", "level"), "KEY=VALUE"),
        (("compress", "nope://raw", "hva"), "cannot be opened"),
        (("compress", "raw", "hva", "--scheduler", "host"), "must end in a port"),
        (("demo", "--workers", "0"), "workers: must be a whole number, from 1 to 1024"),
        (("demo", "--port", "0"), "add --serve"),
        (("info", "nowhere"), "matches no archive"),
        (("analyze", "nowhere.wav"), "nowhere.wav matches no file"),
        (("info", "memory://bucket", "--anonymous"), "only S3"),
        (("extract", "hva/north", *RANGE, "-o", "a.wav", "--instrument", "raw"), "for sonar"),
        (("extract", "hva", *RANGE, "-o", "a.wav"), "choose from north.rec, south.rec"),
        (("extract", "hva/north", *RANGE, "--stream", "south.rec", "-o", "a.wav"), "no stream"),
        (("extract", "hva/north", *RANGE, "-o", "a.mp3"), "choose from wav"),
        (("extract", "hva/north", *RANGE, "-o", "a.wav", "--gaps", "skip"), "--gaps"),
    ],
)
def test_a_wrong_call_is_exit_status_2(vault, arguments, cause):
    vault.add(f"south/{NAME}", wav(SAMPLES))
    vault.compress()
    assert cause in hydrovault(*arguments, status=2, cwd=vault.raw.parent).stderr


def test_a_terminal_gets_a_progress_bar(vault):
    ours, theirs = pty.openpty()
    command = [*COMMAND, "compress", vault.raw, vault.archives]
    shown = b""
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        with suppress(OSError):
            while data := os.read(ours, 4096):
                shown += data
    os.close(ours)
    assert b"Compressing" in shown


def test_the_demo_saves_space():
    result = hydrovault_json("demo", "--workers", 2)
    assert 0 < result["bytes_out"] < result["bytes_in"]


def test_an_interrupted_job_leaves_no_parts(vault):
    with open(vault.add("large.bin", b""), "wb") as file:
        file.truncate(4 << 30)
    command = [*COMMAND, "compress", vault.raw / "large.bin", vault.archives, "--workers=2"]
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: any("/" in key for key in keys_in(vault.archives)))
        finally:
            process.terminate()
    assert process.returncode == 130
    assert os.listdir(vault.archives) == []
