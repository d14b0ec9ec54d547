"""The client behind a proxy that misbehaves on cue, in front of the real service."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

import hydrovault
from hydrovault import errors
from hydrovault.sdk.remote import connection, waiting
from tests.support.recordings import SOUND, at
from tests.support.servers import free_port
from tests.support.service import running
from tests.support.vault import NAME, Vault
from tests.support.waiting import wait_for
from tests.support.wavs import wav


class Proxy(BaseHTTPRequestHandler):
    """Each request takes the next of the server's `faults`: a status, or the name of a mishap."""

    def handle_any(self):
        server = self.server
        fault = server.faults.pop(0) if server.faults else None
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if isinstance(fault, int):
            page = {"Content-Type": "text/html", "Retry-After": "3", "Location": "/elsewhere"}
            return self.answer(fault, page, b"<html>")
        if server.api is None:
            return None
        headers = {name: value for name, value in self.headers.items() if name != "Host"}
        real = server.api.request(self.command, self.path, headers=headers, content=body)
        if fault == "lose the answer":
            return None
        headers, body = dict(real.headers), real.content
        if fault == "cut without a length":
            del headers["content-length"]
        return self.answer(real.status_code, headers, body[:-2] if fault else body)

    do_GET = do_POST = do_DELETE = handle_any  # noqa: N815

    def answer(self, status, headers, body):
        self.send_response_only(status)
        for name, value in headers.items():
            self.send_header(name, value)
        with suppress(ConnectionError):
            self.end_headers()
            self.wfile.write(body)


@pytest.fixture
def clock(monkeypatch):
    """Stands in for time in the client: a pause takes none, and is recorded."""
    pauses = []
    clock = SimpleNamespace(pauses=pauses, sleep=pauses.append, monotonic=lambda: sum(pauses))
    for module in (connection, waiting):
        monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.fixture
def proxy():
    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        server.faults, server.api = [], None
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        with hydrovault.Client(f"http://127.0.0.1:{server.server_port}") as server.client:
            yield server
        server.shutdown()


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    vault = Vault(tmp_path_factory.mktemp("served"))
    vault.add(NAME, wav(SOUND))
    with running(vault) as api:
        api.job = api.run()["id"]
        yield api


@pytest.fixture
def proxied(proxy, served):
    """The proxy, once its client has had a first answer."""
    proxy.api = served
    proxy.job = proxy.client.job(served.job)
    return proxy


def test_a_busy_service_is_asked_again_when_it_says(proxied, clock):
    proxied.faults = [429, 503, 502]
    assert len(proxied.client.audio("rec", at(0), at(1)).samples) == 8000
    assert clock.pauses == [3, 3, 3]


def test_patience_runs_out(proxied, clock):
    proxied.faults = [429] * 99
    with pytest.raises(errors.BusyError):
        proxied.client.streams()
    assert 25 < sum(clock.pauses) <= 30


def test_a_lost_answer_does_not_start_a_second_job(proxied, clock):
    proxied.faults = ["lose the answer"]
    job = proxied.client.submit("verify", "archive")
    assert [each.id for each in proxied.client.jobs()] == [job.id, proxied.job.id]


def test_a_retry_that_may_have_arrived_is_not_sent_again(proxied, clock):
    proxied.faults = ["lose the answer"]
    with pytest.raises(errors.UnavailableError):
        proxied.client.retry(proxied.job)


def test_a_wait_outlasts_a_long_outage_but_not_an_endless_one(proxied, clock):
    proxied.faults = [429, 503, *["lose the answer", 502] * 30]
    assert proxied.client.wait(proxied.job).status == "successful"
    assert sum(clock.pauses) > 30

    clock.sleep = lambda seconds: clock.pauses.append(100 * seconds)
    proxied.api = None
    with pytest.raises(errors.WaitTimeoutError, match="out of reach"):
        proxied.client.wait(proxied.job, timeout_s=5)
    with pytest.raises(errors.UnavailableError):
        proxied.client.wait(proxied.job)


def test_a_wait_goes_on_through_a_restart(proxy, vault, gate):
    vault.add(NAME, wav(SOUND))
    with ThreadPoolExecutor(1) as pool:
        with running(vault) as proxy.api:
            job = proxy.client.submit("compress", "raw", "archive")
            proxy.api = None
        proxy.faults = [None, None]
        waited = pool.submit(proxy.client.wait, job, timeout_s=90)
        wait_for(lambda: not proxy.faults)
        gate.open()
        with running(vault) as proxy.api:
            assert waited.result().status == "successful"


@pytest.mark.parametrize("fault", ["cut", "cut without a length"])
def test_a_cut_off_answer_is_an_error(proxied, fault):
    client = proxied.client
    proxied.faults = [fault]
    with pytest.raises(errors.CutOffError):
        client.audio("rec", at(0), at(1))

    file = next(client.files())
    proxied.faults = [None, fault]
    with pytest.raises(errors.CutOffError), client.open_file(file) as opened:
        opened.read()


@pytest.mark.parametrize(
    ("status", "text"), [(200, "is that of a Hydrovault"), (404, "404"), (301, "/elsewhere")]
)
def test_another_kind_of_server_is_named_as_such(proxy, status, text):
    proxy.faults = [status, status]
    for call in (proxy.client.streams, lambda: proxy.client.manifest("a")):
        with pytest.raises(errors.HydrovaultError, match=text):
            call()


def test_a_url_that_has_never_answered_fails_at_once(clock):
    with hydrovault.Client(f"http://me:secret@127.0.0.1:{free_port()}") as client:
        for call in (client.streams, lambda: client.wait("a")):
            with pytest.raises(errors.UnavailableError, match="check the URL") as raised:
                call()
            assert "secret" not in str(raised.value)
    assert clock.pauses == []


@pytest.mark.parametrize(
    ("url", "token"),
    [("localhost:8000", None), ("http://", None), ("http://localhost", "sec\nret")],
)
def test_a_malformed_url_or_token_is_refused(url, token):
    with pytest.raises(errors.InvalidRequestError):
        hydrovault.Client(url, token)
