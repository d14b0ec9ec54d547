"""The same operations as jobs of a service, whose catalog is one more witness."""

import shutil

import pytest

from hydrovault import Client
from tests.support.commands import hydrovault
from tests.support.preserving import passes
from tests.support.service import assert_problem, job_request, running
from tests.support.vault import NAME, keys_in
from tests.support.wavs import noise, wav

pytestmark = pytest.mark.slow

LATER = "rec_20240101_000010.wav"


@pytest.fixture
def served(vault, tmp_path):
    for name in (NAME, LATER):
        vault.add(name, wav(noise(8000)))
    stores = {"backup": {"url": str(tmp_path / "backup"), "read_only": True}}
    with running(vault, stores=stores) as api:
        assert api.run()["status"] == "successful"
        yield api


def errors(api, *arguments):
    return {
        item["source"]: item["error"] for item in api.items(api.run(*arguments), status="failed")
    }


def forget_witnesses(vault):
    for path in (*vault.archives.glob("*.hvi"), *vault.archives.glob("*.sha256")):
        path.unlink()


@pytest.mark.parametrize("only_catalog", [False, True])
def test_verify_fails_and_index_names_what_it_drops(served, vault, only_catalog):
    if only_catalog:
        forget_witnesses(vault)
    (vault.archives / f"{LATER}.hva").unlink()
    assert "00:00:10Z to 2024" in errors(served, "verify", "archive", None)[f"{LATER}.hva"]
    job = served.run("index", "archive", None)
    assert (job["status"], job["dropped"], job["warning_counts"]) == (
        "successful",
        1,
        {"missing": 1},
    )
    assert [item["source"] for item in served.items(job, status="skipped")] == [f"{LATER}.hva"]
    assert len(served.all("/v1/files")) == 1


@pytest.mark.parametrize("only_catalog", [False, True])
@pytest.mark.parametrize("suffix", [".json", ".stream.json"])
def test_a_lost_correction_is_noticed(served, vault, suffix, only_catalog):
    file = served.all("/v1/files")[0]
    served.patch(f"/v1/streams/{file['stream']}", json={"offset": 2}).raise_for_status()
    served.patch(f"/v1/files/{file['id']}", json={"start": "2024-03-03"}).raise_for_status()
    starts = [file["start"] for file in served.all("/v1/files")]
    assert errors(served, "verify", "archive", None) == {}
    if only_catalog:
        forget_witnesses(vault)
    (vault.archives / f"{NAME}.hva{suffix}").unlink()
    (error,) = errors(served, "verify", "archive", None).values()
    assert f"{NAME}.hva{suffix}" in error
    if not only_catalog:
        assert errors(served, "repair", "archive", None) == {}
        assert errors(served, "index", "archive", None) == {}
        assert [file["start"] for file in served.all("/v1/files")] == starts


def test_check_repair_and_rm_from_the_client_and_the_command(served, vault, tmp_path):
    shutil.copytree(vault.archives, tmp_path / "backup")
    (vault.archives / f"{LATER}.hva").unlink()
    url = f"--url={served.base_url}"
    with Client(str(served.base_url)) as client:
        assert client.wait(client.submit("check", "raw", "archive")).counts.failed == 1
        assert client.wait(client.submit("check", "raw", "backup")).status == "successful"
        hydrovault("jobs", "submit", "repair", "archive", "--from=backup", "--wait", url)
        assert client.wait(client.submit("check", "raw", "archive")).status == "successful"
        assert "not decoded" in client.wait(client.submit("compress", "raw", "archive")).compared
    removal = "jobs", "submit", "rm", f"archive:{NAME}.hva", "--wait", url
    hydrovault(*removal, input="", status=2)
    assert f"{NAME}.hva" in keys_in(vault.archives)
    hydrovault(*removal, "--yes")
    assert [file["name"] for file in served.all("/v1/files")] == [LATER]
    assert passes("verify", vault.archives)["counts"]["total"] == 1
    for operation in ("rm", "repair"):
        answer = served.post("/v1/jobs", json=job_request(operation, "backup", None))
        assert_problem(answer, 422, "read-only")


def test_what_the_command_removed_is_no_loss_to_the_service(served, vault):
    passes("rm", vault.archives / f"{LATER}.hva")
    assert errors(served, "verify", "archive", None) == {}
    assert served.run("index", "archive", None)["dropped"] == 1
