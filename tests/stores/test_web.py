"""A single file on the web as a source, and all else there refused in words."""

import os

import pytest

from hydrovault.errors import InvalidRequestError, NotFoundError, StoreError
from hydrovault.stores import open_store, remote, select, user_folder, user_location
from tests.support.recordings import SOUND
from tests.support.scripted import loopback_certificate
from tests.support.vault import files_in, run
from tests.support.wavs import wav

SOURCE = wav(SOUND)
PAGE = 200, {"content-type": "text/html; charset=utf-8"}, b"<a href='a.wav'>a.wav</a>"


def ranged(seen, data=SOURCE):
    first, last = map(int, seen.headers["range"].removeprefix("bytes=").split("-"))
    if first >= len(data):
        return 416, {"content-range": f"bytes */{len(data)}"}, b""
    last = min(last, len(data) - 1)
    headers = {"content-range": f"bytes {first}-{last}/{len(data)}", "etag": '"1"'}
    return 206, headers, data[first : last + 1]


def test_a_signed_address_is_archived_without_its_secrets(vault, serve, tmp_path, monkeypatch):
    def answer(seen):
        if seen.target == "/d/rec%201.wav?sig=SE%2BCRET":
            assert seen.headers["authorization"] == "Basic bWU6U0VDUkVU"
            return 302, {"location": f"{mirror.url}/elsewhere"}, b""
        return 403, {}, b""

    certificate = loopback_certificate(tmp_path / "server.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    mirror, server = serve(ranged, certificate), serve(answer, certificate)
    url = f"{server.url.replace('//', '//me:SECRET@')}/d/rec%201.wav?sig=SE%2BCRET"
    (result,) = run("compress", url, vault.archives)
    assert "CRET" not in f"{result!r} {user_location(url)!r}"
    assert "rec 1.wav.hva" in os.listdir(vault.archives)
    assert not any("authorization" in seen.headers for seen in mirror.seen)
    vault.restore()
    assert files_in(vault.restored) == {"rec 1.wav": SOURCE}


@pytest.mark.parametrize("path", ["", "/", "/data/", "/data"])
def test_a_folder_is_refused(vault, serve, path):
    with pytest.raises(InvalidRequestError, match=r"give the address of (one|the) file"):
        run("compress", serve(lambda _: PAGE).url + path, vault.archives)


def test_a_missing_file_and_an_empty_one_are_told_apart(serve):
    server = serve(lambda seen: ranged(seen, b"") if seen.target == "/empty" else (404, {}, b""))
    assert [e.size for e in select(user_location(f"{server.url}/empty"), [".json"]).found] == [0]
    with pytest.raises(NotFoundError, match="nothing"):
        select(user_location(f"{server.url}/nothing"))


def test_a_server_without_ranges_serves_small_files_and_is_named_for_large(serve, monkeypatch):
    store = open_store(user_location(f"{serve(lambda _: (200, {}, b'12345')).url}/a").store)
    assert (store.stat("a").size, store.read("a", 1, 2)) == (5, b"23")
    monkeypatch.setattr(remote, "_UNRANGED_BYTES", 4)
    with pytest.raises(StoreError, match=r"does not send parts of files.*download"):
        store.read("a", 1, 2)


@pytest.mark.parametrize(("to", "words"), [("/a", "without end"), ("file:///a", "less safe")])
def test_bad_redirects_are_refused(serve, to, words):
    with pytest.raises(StoreError, match=words):
        select(user_location(f"{serve(lambda _: (302, {'location': to}, b'')).url}/a"))


def test_the_web_is_no_target():
    with pytest.raises(InvalidRequestError, match="nothing can be written"):
        user_folder("https://127.0.0.1:9/archive")
