import subprocess

import pytest

from hydrovault.simulate.cruise import Line, kmwcd
from hydrovault.times import format_time
from tests.support.commands import hydrovault, hydrovault_json
from tests.support.preserving import objects, passes
from tests.support.programs import require
from tests.support.service import assert_problem
from tests.support.vault import NAME, START, files_in, run
from tests.support.wavs import noise, wav


@pytest.fixture
def vault(vault):
    vault.add(f"north/{NAME}", wav(noise(8000)))
    vault.add("back\\slash\nand newline.wav", wav(noise(100)))
    vault.add("-", b"notes")
    return vault


def check(manifest, folder):
    command = [require("sha256sum"), "--check", "--strict", manifest]
    return subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)


@pytest.mark.slow
def test_a_dry_run_reports_and_writes_nothing(vault):
    shown = hydrovault("compress", vault.raw, vault.archives, "--dry-run")
    assert (
        f"wav, 16.0 kB, stream north.rec, starts {START} (from the name), saves about"
        in shown.stdout
    )
    assert "no start time" in shown.stderr
    assert not vault.archives.exists()

    vault.compress()
    before = files_in(vault.archives)
    result = hydrovault_json("compress", vault.raw, vault.archives, "--dry-run", "--stream", "new")
    assert result["counts"]["skipped"] == 3
    assert result["items"][2]["files"][0]["stream"] == "new"
    assert files_in(vault.archives) == before


def test_a_dry_run_over_rest_catalogs_nothing(api, vault):
    job = api.run(dry_run=True)
    (file,) = api.items(job)[2]["files"]
    assert (file["format"], file["stream"], file["start"]) == ("wav", "north.rec", START)
    assert 0 < job["bytes_out"] < job["bytes_in"]
    assert (api.all("/v1/files"), files_in(vault.archives)) == ([], {})
    assert_problem(api.get(f"/v1/jobs/{job['id']}/manifest"), 409, "dry run")


@pytest.mark.slow
def test_a_large_file_is_estimated_from_a_sample(vault):
    line = Line(pings=400, beams=128)
    vault.add("large.kmwcd", b"".join(kmwcd(line)))
    vault.add("large.wav", wav(noise(6_000_000)))
    estimates, results = vault.compress(dry_run=True)[2:4], vault.compress()[2:4]
    for estimate, result in zip(estimates, results, strict=True):
        assert result.bytes_in > 8 << 20
        assert estimate.bytes_out == pytest.approx(result.bytes_out, rel=0.1)
    assert estimates[0].files()[0]["start"] == format_time(line.start_ns)


@pytest.mark.slow
def test_the_manifest_proves_restored_files_and_catches_a_wrong_one(vault):
    manifest = hydrovault_json("compress", vault.raw, vault.archives)["manifest"]
    before = files_in(vault.archives)
    assert hydrovault_json("compress", vault.raw, vault.archives)["manifest"] == manifest
    assert files_in(vault.archives) == before
    vault.restore()
    checked = check(manifest, vault.restored)
    assert (checked.returncode, checked.stdout.count(b": OK")) == (0, 3)
    (vault.restored / "north" / NAME).write_bytes(b"other")
    assert check(manifest, vault.restored).returncode == 1


def test_every_job_of_the_service_has_a_manifest(api, vault):
    job = api.run()
    stored = (vault.archives / job["manifest"]).read_bytes()
    for ended in (
        job,
        api.run("decompress", "archive", "restored"),
        api.run("verify", "archive", None),
    ):
        assert api.get(f"/v1/jobs/{ended['id']}/manifest").content == stored
    assert check(vault.archives / job["manifest"], vault.restored).stdout.count(b": OK") == 3


def test_a_dry_run_records_no_side_file_that_it_finds(far_s3, vault):
    passes("compress", vault.raw, archives := f"{far_s3.bucket}/archives")
    run("retime", archives, timezone="+02:00")  # Its correction is in no inventory.
    before = objects(archives)
    assert passes("compress", vault.raw, archives, dry_run=True)["counts"]["successful"] == 0
    assert objects(archives) == before
