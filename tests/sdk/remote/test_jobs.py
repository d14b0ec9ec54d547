import hashlib
import sys
from contextlib import closing

import pytest

import hydrovault
from hydrovault import errors
from hydrovault.results import Counts, Location
from hydrovault.sdk.remote import connection
from hydrovault.service.tokens import Scope
from tests.support.recordings import SOUND, at
from tests.support.vault import NAME
from tests.support.wavs import wav


def test_a_job_from_submission_to_its_manifest(client):
    job = client.submit("compress", "raw:2024/", "archive:site", metadata={"depth": "40 m"})
    assert (job.has_ended, job.source) == (False, Location(store="raw", prefix="2024/"))

    job = client.wait(job)
    assert (job.status, job.progress_percent, job.bytes_in) == ("successful", 100, len(wav(SOUND)))
    assert job.counts == Counts(total=1, successful=1, skipped=0, failed=0)
    assert job.created <= job.started <= job.finished

    (item,) = client.items(job)
    assert item.target == f"site/{NAME}.hva"
    assert (item.files[0].start, item.files[0].metadata) == (at(0), {"depth": "40 m"})
    assert client.manifest(job) == f"{hashlib.sha256(wav(SOUND)).hexdigest()}  {NAME}\n".encode()
    assert client.wait(client.submit("verify", job.target)).counts.successful == 1


def test_lists_page_by_themselves(client, vault, monkeypatch):
    monkeypatch.setattr(connection, "_PAGE_ITEMS", 2)
    names = [f"notes/{number}.txt" for number in range(5)]
    for name in names:
        vault.add(name, b"text")
    jobs = [client.wait(client.submit("compress", "raw:notes", "archive")) for _ in range(3)]
    assert [job.id for job in client.jobs()] == [job.id for job in reversed(jobs)]
    assert [item.source for item in client.items(jobs[0])] == names
    assert len(list(client.files())) == 5
    assert list(client.jobs(status="failed")) == list(client.items(jobs[0], status="failed")) == []


def test_a_wait_times_out_and_the_job_can_be_cancelled_and_retried(client, gate):
    job = client.submit("compress", "raw", "archive")
    with pytest.raises(TimeoutError, match=job.id):
        client.wait(job, timeout_s=0)
    assert not client.job(job.id).has_ended
    assert client.cancel(job).status == client.wait(job).status == "dismissed"

    gate.open()
    assert client.wait(client.retry(job)).status == "successful"
    with pytest.raises(errors.ConflictError, match="nothing to cancel"):
        client.cancel(job)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_bar_is_only_for_a_terminal(client, gate, capsys, monkeypatch, is_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setenv("TERM", "xterm")
    with pytest.raises(errors.WaitTimeoutError):
        client.wait(client.submit("compress", "raw", "archive"), timeout_s=0)
    assert (" items" in capsys.readouterr().err) == is_terminal


def test_the_same_key_gives_the_same_job(client):
    keys = ["one", "one", None, None]
    jobs = [client.submit("compress", "raw", "archive", idempotency_key=key) for key in keys]
    assert jobs[0].id == jobs[1].id
    assert len({job.id for job in jobs}) == 3


def test_corrections_change_only_what_is_given(client, vault):
    client.wait(client.submit("compress", "raw", "archive"))
    moved = client.correct_file(next(client.files()), start=at(10), stream="north")
    assert (moved.start, moved.stream) == (at(10), "north")

    client.correct_stream("north", offset_s=-2.5, metadata={"site": "reef", "depth_m": 40})
    stream = client.correct_stream(
        "north", drift_ppm=2, drift_origin=at(10), metadata={"site": None}
    )
    assert (stream.offset_s, stream.drift_ppm, stream.drift_origin) == (-2.5, 2, at(10))
    assert (stream.start, stream.metadata) == (at(7.5), {"depth_m": 40})
    assert hydrovault.open(vault.archives).stream("north") == stream


@pytest.mark.parametrize(
    ("call", "kind", "text"),
    [
        (lambda c: c.submit("compress", "nope", "archive"), ValueError, "unknown store 'nope'"),
        (lambda c: c.submit("compress", "s3://a/b", "archive"), ValueError, "a path or a URL"),
        (lambda c: c.wait("nope"), errors.NotFoundError, "no job 'nope'"),
        (lambda c: c.job("a?b#c"), errors.NotFoundError, r"no job 'a\?b#c'"),
        (lambda c: c.cancel(""), errors.NotFoundError, "no job ''"),
        (lambda c: c.jobs(status="done"), errors.InvalidRequestError, "successful"),
        (lambda c: c.correct_stream("a", offset_s=float("nan")), ValueError, "cannot be sent"),
    ],
)
def test_a_refusal_carries_its_explanation(client, call, kind, text):
    with pytest.raises(kind, match=text) as raised:
        call(client)
    assert isinstance(raised.value, errors.HydrovaultError)


def test_tokens(api, client):
    _, secret = api.service.tokens.create("portal", Scope.READ)
    with pytest.raises(errors.AccessDeniedError, match="needs a valid token"):
        client.streams()
    with hydrovault.Client(str(api.base_url), f"{secret}\n") as reader:
        assert reader.streams() == []
        assert secret not in repr(reader)
        with pytest.raises(errors.AccessDeniedError, match="may only read"):
            reader.submit("compress", "raw", "archive")


def test_a_file_that_is_replaced_while_open_is_not_mixed_with_its_successor(client, vault):
    client.wait(client.submit("compress", "raw", "archive"))
    with closing(client.open_file(next(client.files()))) as file:
        vault.add(f"2024/{NAME}", wav(SOUND[::-1]))
        client.wait(client.submit("compress", "raw", "archive", overwrite=True))
        with pytest.raises(errors.ConflictError, match="was replaced"):
            file.read(10)
