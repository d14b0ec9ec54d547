"""What all remote stores share: TLS, proxies, deadlines, retries and the wording of failures."""

import logging
import os
import select
import socket
import threading
import time
from contextlib import contextmanager, suppress
from itertools import islice
from types import SimpleNamespace

import pytest

from hydrovault.errors import StoreError
from hydrovault.stores import (
    Access,
    Receipt,
    StoreSpec,
    StoreUnavailableError,
    Upload,
    open_store,
    retry,
    transport,
    writing,
)
from tests.support.scripted import forward, loopback_certificate, refusal
from tests.support.waiting import wait_for

KINDS = {"s3": {}, "gs": {"anonymous": True}, "az": {"account": "other", "account_key": "AAAA"}}
every_cloud = pytest.mark.parametrize("kind", KINDS)


def store_at(endpoint, kind="s3", name=None):
    access = Access(endpoint=endpoint, **KINDS[kind])
    return open_store(StoreSpec(f"{kind}://private-bucket/embargoed", name, access=access))


def one_byte(_):
    return 206, {"content-range": "bytes 0-0/1"}, b"x"


@contextmanager
def raw_server(talk=None):
    """Without `talk` it never takes a connection, and so neither reads nor answers."""

    def accept():
        with suppress(OSError), listener.accept()[0] as connection:
            connection.recv(1 << 16)
            talk(connection)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        if talk:
            threading.Thread(target=accept, daemon=True).start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"


def test_over_tls_the_body_is_the_data_and_nothing_else(s3, bucket, serve, tmp_path, monkeypatch):
    certificate = loopback_certificate(tmp_path / "server.pem")
    server = serve(lambda seen: forward(seen, s3.direct_url), certificate)
    store, data = open_store(StoreSpec(bucket, access=Access(server.url))), os.urandom(100_000)
    with pytest.raises(StoreError, match=r"certificate is not trusted.*SSL_CERT_FILE") as raised:
        store.stat("a")
    assert not isinstance(raised.value, StoreUnavailableError)
    monkeypatch.setenv("AWS_CA_BUNDLE", str(certificate))
    store = type(store)(store.spec)
    with retry.retrying_as_a_job(lambda: None):
        store.write("a", [data], overwrite=False)
        assert store.read("a", 10, 50_000) == data[10:50_010]
    assert [seen.method for seen in server.seen] == ["PUT", "HEAD", "GET"]
    assert server.seen[0].body == s3.get(f"{bucket}/a") == data


def test_a_proxy_is_used(serve, monkeypatch):
    proxy = serve(one_byte)
    monkeypatch.setenv("http_proxy", proxy.url.replace("//", "//me:p%40ss@"))
    monkeypatch.setenv("no_proxy", "")
    assert store_at("http://127.0.0.1:9").read("a", 0, 1) == b"x"
    assert proxy.seen[0].target == "http://127.0.0.1:9/private-bucket/embargoed/a"
    assert proxy.seen[0].headers["proxy-authorization"] == "Basic bWU6cEBzcw=="


@pytest.mark.parametrize("scheme", ["https", "socks5"])
def test_a_password_is_not_sent_in_the_clear_to_another_kind_of_proxy(serve, monkeypatch, scheme):
    proxy, server = serve(one_byte), serve(one_byte)
    monkeypatch.setenv("http_proxy", proxy.url.replace("http://", f"{scheme}://me:hunter2@"))
    monkeypatch.setenv("no_proxy", "")
    with pytest.raises(StoreError, match=f"proxy.s address begins with {scheme}://") as raised:
        store_at(server.url).read("a", 0, 1)
    assert "hunter2" not in str(raised.value)
    assert not proxy.seen
    assert not server.seen


def test_tls_goes_through_a_proxys_tunnel(serve, tmp_path, monkeypatch):
    def tunnel(connection):
        connection.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
        with socket.create_connection(server.server_address) as onward:
            other_end = {connection: onward, onward: connection}
            while data := (ready := select.select(list(other_end), [], [])[0][0]).recv(1 << 16):
                other_end[ready].sendall(data)

    certificate = loopback_certificate(tmp_path / "server.pem")
    server = serve(one_byte, certificate)
    with raw_server(tunnel) as proxy:
        for name, value in ("https_proxy", proxy), ("no_proxy", ""), ("AWS_CA_BUNDLE", certificate):
            monkeypatch.setenv(name, str(value))
        assert store_at("https://127.0.0.1:9").read("a", 0, 1) == b"x"


def test_a_connection_is_not_kept_across_a_fork(serve, monkeypatch):
    connections = []
    server = serve(lambda seen: connections.append(threading.current_thread()) or one_byte(seen))
    store = store_at(server.url)
    for process in 1, 1, 2:
        monkeypatch.setattr(transport, "os", SimpleNamespace(getpid=lambda pid=process: pid))
        store.read("a", 0, 1)
    assert connections[0] is connections[1] is not connections[2]


def test_sixty_four_reads_are_under_way_at_once_and_keep_their_connections(serve):
    together, connections = threading.Barrier(64, timeout=60), set()

    def answer(seen):
        connections.add(threading.current_thread())
        together.wait()
        return one_byte(seen)

    store = store_at(serve(answer).url)
    with retry.retrying_as_a_job(lambda: None), retry.ContextThreadPool(64) as pool:
        assert list(pool.map(lambda _: store.read("a", 0, 1), range(128))) == [b"x"] * 128
    assert len(connections) == 64


@every_cloud
def test_a_server_that_neither_reads_nor_answers_is_given_up(kind, impatient, monkeypatch):
    monkeypatch.setattr(retry, "SILENCE_S", 0.1)
    with raw_server() as endpoint:
        store = store_at(endpoint, kind)
        for attempt in (
            lambda: store.read("a", 0, 1),
            lambda: store._put("a", [bytes(16 << 20)], False, None),
        ):
            with pytest.raises(StoreUnavailableError, match="does not answer"):
                attempt()


def test_a_query_waits_less_for_a_silent_server_than_a_job(monkeypatch):
    monkeypatch.setattr(retry, "SILENCE_S", 1000)
    monkeypatch.setattr(retry, "QUERY_SILENCE_S", 0.05)
    monkeypatch.setattr(retry, "_is_serving", threading.Event())
    assert retry.read_silence_s() == 1000
    retry.hurry_reads()
    with retry.retrying_as_a_job(lambda: None):
        assert retry.read_silence_s() == 1000
    with raw_server() as endpoint, pytest.raises(StoreUnavailableError):
        store_at(endpoint).read("a", 0, 1)


def test_a_server_may_take_longer_to_join_a_larger_object(serve, impatient, monkeypatch):
    def answer(seen):
        time.sleep(0.2 if seen.method == "POST" else 0)
        return 200, {}, b"<CompleteMultipartUploadResult/>"

    monkeypatch.setattr(retry, "SILENCE_S", 0.05)
    store = store_at(serve(answer).url)
    with pytest.raises(StoreUnavailableError):
        store._join(Upload("a", "1"), [Receipt(1, 1, "etag")], False, None)
    store._join(Upload("a", "1"), [Receipt(1, 10**10, "etag")], False, None)


def test_https_to_a_plain_server_is_not_tried_again():
    with raw_server(lambda connection: connection.sendall(b"HTTP/1.1 400 Bad\r\n\r\n")) as endpoint:
        store = store_at(endpoint.replace("http", "https"))
        with pytest.raises(StoreError, match="begins with http://") as raised:
            store.stat("a")
    assert not isinstance(raised.value, StoreUnavailableError)


def test_an_answer_that_trickles_is_given_up(impatient, monkeypatch):
    def trickle(connection):
        connection.sendall(b"HTTP/1.1 206 OK\r\nContent-Length: 1000000\r\n\r\n")
        while True:
            connection.sendall(b"x")
            time.sleep(0.01)

    monkeypatch.setattr(retry, "SILENCE_S", 0.3)
    monkeypatch.setattr(transport, "SLOWEST_BYTES_PER_S", 1e9)
    with raw_server(trickle) as endpoint, pytest.raises(StoreUnavailableError):
        store_at(endpoint).read("a", 0, 1_000_000)


def test_a_refusal_is_heard_even_if_the_server_hangs_up_on_the_body(impatient):
    answer = b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n"
    with raw_server(lambda connection: connection.sendall(answer)) as endpoint:  # noqa: SIM117
        with pytest.raises(StoreError, match="needs s3:PutObject"):
            store_at(endpoint)._put("a", [bytes(16 << 20)], False, None)


@every_cloud
def test_passing_faults_are_tried_again(kind, serve):
    cut_off = 206, {"content-length": 9, "connection": "close"}, b""
    faults = [refusal(503, "SlowDown"), cut_off, (206, {"content-range": "bytes 7-7/9"}, b"y")]
    server = serve(lambda seen: faults.pop() if faults else one_byte(seen))
    with retry.retrying_as_a_job(lambda: None):
        assert store_at(server.url, kind).read("a", 0, 1) == b"x"
    assert len(server.seen) == 4


@every_cloud
def test_a_page_in_place_of_a_listing_is_not_an_empty_bucket(kind, serve, impatient):
    server = serve(lambda _: (200, {}, b"<html><body>Please sign in</body></html>"))
    with pytest.raises(StoreError, match="garbled"):
        list(store_at(server.url, kind).walk(""))


@every_cloud
def test_a_server_that_ignores_the_condition_is_caught(kind, serve):
    server = serve(lambda _: (200, {"etag": '"2"', "x-goog-generation": "2"}, b"x"))
    assert store_at(server.url, kind).read("a", 0, 1, etag="2") == b"x"
    with pytest.raises(StoreError, match="changed while it was read"):
        store_at(server.url, kind).read("a", 0, 1, etag="1")


@every_cloud
@pytest.mark.parametrize("status", [None, 400, 403, 500])
def test_a_named_store_logs_its_address_and_tells_it_to_nobody(
    kind, status, serve, impatient, caplog
):
    words = "private-bucket/embargoed at 127.0.0.1"
    endpoint = (
        serve(lambda _: refusal(status, words, words)).url if status else "http://127.0.0.1:9"
    )
    with caplog.at_level(logging.WARNING), pytest.raises(StoreError, match="archive:a") as raised:
        store_at(endpoint, kind, "archive").read("a", 0, 1)
    assert not any(secret in str(raised.value) for secret in ("private", "embargoed", "127.0"))
    assert "private-bucket/embargoed/a" in caplog.text


def test_parts_go_behind_their_producer_within_the_budget(serve, monkeypatch):
    released, produced = threading.Event(), []

    def answer(seen):
        if "partNumber" in seen.target:
            released.wait(60)
        body = (
            b"<CompleteMultipartUploadResult><UploadId>1</UploadId></CompleteMultipartUploadResult>"
        )
        return (
            200,
            {"etag": "1"} | ({"content-length": 2000} if seen.method == "HEAD" else {}),
            body,
        )

    server = serve(answer)
    store = store_at(server.url)
    monkeypatch.setattr(store, "part_bytes", 100)
    monkeypatch.setattr(writing, "WRITE_BEHIND_BYTES", 400)
    chunks = (produced.append(number) or bytes(100) for number in range(20))
    with retry.retrying_as_a_job(lambda: None), retry.ContextThreadPool(1) as pool:
        written = pool.submit(store.write, "a", chunks, overwrite=False)
        wait_for(lambda: len(server.seen) >= 1 + 5)
        held = len(produced)
        released.set()
        assert (held, written.result().size) == (5, 2000)


def test_threads_keep_the_retries_of_their_job_until_they_are_stopped(serve):
    store, retried = store_at(serve(lambda _: refusal(503, "SlowDown")).url), threading.Event()
    pool = retry.ContextThreadPool(1)
    with retry.retrying_as_a_job(retried.set):
        reading = pool.submit(store.read, "a", 0, 1)
    assert retried.wait(60)
    pool.stop()
    assert isinstance(reading.exception(), StoreUnavailableError)


def test_an_upload_that_is_called_off_sends_no_more(serve):
    def send_once_stopped():
        started.set()
        wait_for(lambda: not retry.is_wanted())
        store_at(server.url).upload_part(Upload("a", "1"), 1, bytes(1 << 20))

    server, started = serve(lambda _: (200, {"etag": "1"}, b"")), threading.Event()
    pool = retry.ContextThreadPool(1)
    sending = pool.submit(send_once_stopped)
    started.wait(60)
    pool.stop()
    assert "called off" in str(sending.exception())
    assert not any(seen.body for seen in server.seen)


@pytest.mark.parametrize(("expected", "largest"), [(0, 4 << 30), (4 << 40, 470 << 20)])
def test_the_parts_last_for_the_largest_archive(expected, largest):
    total = 0
    for size in islice(writing.part_sizes(8 << 20, expected, 10_000), 10_000):
        if total < 4 << 40:
            total, last = total + size, size
    assert total >= 4 << 40
    assert last <= largest
