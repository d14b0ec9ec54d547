"""`hydrovault jobs`, in this process, since starting another for each call would be slow."""

import json
import signal
import sys

import pytest

from hydrovault.cli.main import main
from hydrovault.service.tokens import Scope
from tests.support.servers import free_port
from tests.support.vault import NAME
from tests.support.wavs import noise, wav

pytestmark = pytest.mark.slow


@pytest.fixture
def jobs(api, vault, capfd, monkeypatch):
    vault.add(f"2024/{NAME}", wav(noise(8000)))
    monkeypatch.setenv("HYDROVAULT_URL", str(api.base_url))
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["hydrovault", "jobs", *arguments])
        with pytest.raises(SystemExit) as exited:
            main()
        printed = capfd.readouterr()
        assert exited.value.code == status, printed.err
        return printed

    return run


def test_a_job_from_a_shell(jobs, api):
    job = jobs("submit", "compress", "raw:2024/", "archive", "--stream=north").out.strip()
    assert "% saved)" in jobs("wait", job).out
    assert jobs("list").out.startswith(job)
    assert "compress raw:2024/ to archive" in jobs("show", job).out
    assert f"2024/{NAME}  stream north from 2024-01-01T00:00:00Z" in jobs("items", job).out
    assert jobs("manifest", job).out == api.get(f"/v1/jobs/{job}/manifest").text


def test_json_is_that_of_the_routes(jobs, api):
    job = json.loads(jobs("submit", "compress", "raw", "archive", "--wait", "--json").out)
    assert job == api.json(f"/v1/jobs/{job['id']}")
    assert json.loads(jobs("list", "--json").out) == {"items": [job]}
    assert json.loads(jobs("items", job["id"], "--json").out) == {"items": api.items(job)}


def test_a_failed_item_is_named_and_sets_the_status(jobs, vault):
    vault.add("bad\x1b.hva", b"not an archive")
    printed = jobs("submit", "verify", "raw", "--wait", status=1)
    assert "error: raw:bad\\x1b.hva is not a Hydrovault archive" in printed.err
    assert "1 failed" in printed.out


def test_timeout_cancel_and_retry(jobs, gate):
    job = jobs("submit", "compress", "raw", "archive").out.strip()
    assert "wait again" in jobs("wait", job, "--timeout=0", status=1).err
    assert "dismissed" in jobs("cancel", job).out
    jobs("wait", job, status=1)
    gate.open()
    assert "1 successful" in jobs("retry", job, "--wait").out


def test_a_wrong_call_is_told_from_a_failure(jobs):
    assert "unknown store" in jobs("submit", "verify", "nope", status=2).err
    assert "not valid" in jobs("list", "--url=localhost", status=2).err
    assert "no job" in jobs("show", "nope", status=1).err
    assert "does not respond" in jobs("list", f"--url=http://127.0.0.1:{free_port()}", status=1).err


def test_the_token_comes_from_a_flag_or_else_a_variable(jobs, api, monkeypatch):
    _, secret = api.service.tokens.create("me", Scope.READ)
    monkeypatch.setenv("HYDROVAULT_TOKEN", secret)
    jobs("list")
    assert "valid token" in jobs("list", "--token=wrong", status=1).err


def test_warnings_are_counted_shown_once_and_filtered(jobs, vault):
    for name in "abc":
        vault.add(f"{name}.wav", wav(noise(80)))
    vault.add("cut_20240101_000000.wav", wav(noise(8000))[:-100])
    job = jobs("submit", "compress", "raw", "archive").out.strip()
    printed = jobs("wait", job)
    assert "3 no_time, 1 content" in printed.out
    assert printed.err.count("no start time") == 1
    assert "3 items have this kind" in printed.err
    for kind, count in {"no_time": 3, "content": 1, "time": 0, "any": 4}.items():
        assert (
            len(json.loads(jobs("items", job, "--warning", kind, "--json").out)["items"]) == count
        )
