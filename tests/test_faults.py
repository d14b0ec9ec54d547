"""Faults with every part real. `benchmarks/faults.py` does the same at many random moments."""

import json
import subprocess
import time
from urllib.parse import urlsplit

import pytest

from tests.support.commands import hydrovault, served
from tests.support.programs import require
from tests.support.relay import Relay
from tests.support.service import assert_problem
from tests.support.stack import deployed
from tests.support.vault import NAME, archives_in, files_in
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

pytestmark = pytest.mark.slow

SMALL = {f"{number:03}.wav": wav(noise(100_000, seed=number)) for number in range(40)}


@pytest.fixture(scope="module")
def sources(s3):
    """The URL of a folder with many small files and one that is split, and those files."""
    files = SMALL | {NAME: wav(noise(1_000_000).repeat(30, axis=0))}
    for key, data in files.items():
        s3.put(f"s3://hydrovault/fault-sources/{key}", data)
    return "s3://hydrovault/fault-sources", files


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, s3, postgres, sources):
    """Two replicas and two workers. PostgreSQL is behind a relay, so that it can be taken away."""
    url = urlsplit(postgres.new_database())
    with Relay(url.port) as relay, deployed(tmp_path_factory.mktemp("stack")) as stack:
        flags = [
            f"--database=postgresql://test:hunter2@127.0.0.1:{relay.port}{url.path}",
            f"--store=raw={sources[0]}",
            "--store=archive=s3://hydrovault/fault-archives",
        ]
        stack.add_worker("worker-1"), stack.add_worker("worker-2")
        with stack.add_api("api-1", *flags) as first, stack.add_api("api-2", *flags) as second:
            stack.apis, stack.database = (first, second), relay
            yield stack


def start_job(cluster, prefix):
    for api in cluster.apis:
        cluster.wait_for_slots(api, 2)
    job = cluster.apis[0].submit(target=f"archive:{prefix}")
    wait_for(lambda: cluster.apis[0].json(f"/v1/jobs/{job['id']}")["progress"] > 5)
    return job


def assert_nothing_lost(cluster, job, s3, sources, tmp_path):
    api, prefix, files = cluster.apis[0], job["target"]["prefix"], sources[1]
    ended = cluster.wait_for_end(api, job)
    assert (ended["status"], ended["counts"]["total"]) == ("successful", len(files)), api.items(job)
    url = f"s3://hydrovault/fault-archives/{prefix}"
    assert sorted(key for key in s3.keys(url) if not key.endswith(".hvi")) == sorted(
        [*(f"{key}.hva" for key in files), ended["manifest"].rpartition("/")[2]]
    )
    assert s3.open_uploads(url) == []
    catalogued = [f["name"] for f in api.all("/v1/files") if f["archive"]["key"].startswith(prefix)]
    assert catalogued == sorted(files)
    hydrovault("decompress", url, tmp_path)
    assert files_in(tmp_path) == files
    return ended


def test_replicas_share_a_job_and_run_no_item_twice(cluster, s3, sources, tmp_path):
    ended = assert_nothing_lost(cluster, start_job(cluster, "shared"), s3, sources, tmp_path)
    assert ended["counts"]["skipped"] == 0
    sample = 'hydrovault_items_total{operation="compress",outcome="successful"} '
    lines = [line for api in cluster.apis for line in api.get("/metrics").text.splitlines()]
    assert sum(float(line.removeprefix(sample)) for line in lines if line.startswith(sample)) == 41


@pytest.mark.parametrize("victims", [["worker-1"], ["scheduler"], ["api-1", "api-2"]], ids=str)
def test_a_job_survives_a_killed_process(cluster, victims, s3, sources, tmp_path):
    job = start_job(cluster, f"killed-{victims[0]}")
    for victim in victims:
        cluster.kill(victim)
    assert_nothing_lost(cluster, job, s3, sources, tmp_path)


def test_a_job_outlasts_the_store_and_the_database_being_away(cluster, s3, sources, tmp_path):
    job = start_job(cluster, "away")
    with s3.relay.away(), cluster.database.away():
        assert_problem(cluster.apis[0].get("/readyz"), 503, "database")
        assert_problem(cluster.apis[0].get("/v1/jobs"), 503, "database")
        assert cluster.apis[0].get("/healthz").status_code == 200
        time.sleep(3)
    assert_nothing_lost(cluster, job, s3, sources, tmp_path)


def test_logs_are_json_with_ids_and_without_secrets(cluster):
    cluster.wait_for_slots(api := cluster.apis[0], 2)
    job = api.post(
        "/v1/jobs",
        json={
            "operation": "compress",
            "source": {"store": "raw", "prefix": "000.wav"},
            "target": {"store": "archive", "prefix": "logged"},
        },
        headers={"X-Request-ID": "mine"},
    ).json()
    lines = [json.loads(line) for line in cluster.log("api-1").splitlines()]
    assert {"request_id": "mine", "job_id": job["id"]}.items() <= next(
        line for line in reversed(lines) if line["message"] == "job submitted"
    ).items()
    for name in cluster.processes:
        assert "hunter2" not in cluster.log(name)
        assert "testsecret" not in cluster.log(name)


def test_tls_and_the_version_check(vault, tmp_path):
    key, cert = tmp_path / "key.pem", tmp_path / "cert.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    command = [require("openssl"), *request.split(), "-keyout", key, "-out", cert]
    subprocess.run(command, check=True, capture_output=True)
    (config := tmp_path / "tls.toml").write_text(
        '[tls]\nca = "cert.pem"\ncert = "cert.pem"\nkey = "key.pem"'
    )
    vault.add(NAME, SMALL["000.wav"])
    flags = [f"--tls-ca-file={cert}", f"--tls-cert={cert}", f"--tls-key={key}"]
    with deployed(tmp_path / "stack", protocol="tls", dask_flags=flags) as stack:
        stack.add_worker("good")
        with stack.add_api("api", f"--config={config}", f"--store=raw={vault.raw}") as api:
            stack.wait_for_slots(api, 1)
            stack.add_worker("old", "--preload=import hydrovault; hydrovault.__version__ = '0.0.1'")
            stack.processes["old"].wait(60)
            assert "runs Hydrovault 0.0.1" in stack.log("old")
            assert api.run()["status"] == "successful"
        refusal = hydrovault(
            "verify", stack.folder / "archive", "--scheduler", stack.scheduler, status=2
        )
        assert "tls settings" in refusal.stderr


def test_a_full_disk_fails_its_item_and_leaves_nothing(vault):
    vault.add("large.wav", SMALL["000.wav"])
    vault.add("small.txt", b"fits")
    limit = [require("prlimit"), "--fsize=20000"]
    failed = hydrovault("compress", vault.raw, vault.archives, status=1, prefix=limit)
    assert "large.wav.hva cannot be written" in failed.stderr
    assert list(archives_in(vault.archives)) == ["small.txt.hva"]


def test_sigterm_lets_running_items_end(vault, sources):
    vault.add(NAME, sources[1][NAME])
    flags = ("--data", vault.raw.parent, "--workers", 1, f"--store=archive={vault.archives}")
    with served(*flags) as api:
        job = api.submit()
        wait_for(lambda: api.json(f"/v1/jobs/{job['id']}")["status"] != "accepted")
        api.process.terminate()
        assert api.process.wait() == 0
    assert list(archives_in(vault.archives)) == [f"{NAME}.hva"]
