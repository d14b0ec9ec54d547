"""Where links may lead, with whose credentials, and at what cost."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import hydrovault
from hydrovault.errors import BrokenLinkError, StoreError
from hydrovault.settings import ReaderSettings, load_settings
from hydrovault.settings.stores import Access, StoreSpec, confined
from hydrovault.stores import Location, _connected, user_location
from hydrovault.stores.links import Link
from tests.support.commands import hydrovault as run_command
from tests.support.far_s3 import FarS3
from tests.support.preserving import command, failures, flipped, passes
from tests.support.recordings import at
from tests.support.scripted import Scripted, loopback_certificate
from tests.support.service import assert_problem, running
from tests.support.vault import NAME, files_in
from tests.support.wavs import noise, wav

SOUND = noise(8000)
SECOND = str(at(0)), str(at(1))


def heard(links, **options):
    return hydrovault.open(links, **options).audio("rec", *SECOND).samples


@pytest.fixture
def service_stores(tmp_path):
    for name in "raw", "raw2", "hva", "secret":
        (tmp_path / name).mkdir()
    (tmp_path / "raw/door").symlink_to(tmp_path / "secret")
    (tmp_path / "raw/window.wav").symlink_to(tmp_path / "secret/a.wav")
    (tmp_path / "alias").symlink_to(tmp_path / "raw")
    urls = {
        "raw": str(tmp_path / "raw"),
        "hva": str(tmp_path / "hva"),
        "bucket": "s3://bucket/raw",
        "web": "https://example.invalid/data",
    }
    return confined({name: StoreSpec(url, name) for name, url in urls.items()})


@pytest.mark.parametrize(
    ("folder", "name", "found"),
    [
        ("{}/raw/2024/", "a.wav", "raw:2024/a.wav"),
        ("{}/alias/", "a.wav", "raw:a.wav"),
        ("s3://bucket/raw/2024/", "a.wav", "bucket:2024/a.wav"),
        ("https://example.invalid/data/a%20b/", "a.wav", "web:a b/a.wav"),
        ("{}/secret/", "a.wav", None),
        ("{}/raw2/", "a.wav", None),
        ("{}/raw/../secret/", "a.wav", None),
        ("{}/raw/door/", "a.wav", None),
        ("{}/raw/", "window.wav", None),
        ("{}/raw/2024/", "..", None),
        ("{}/raw/", "../secret/a.wav", None),
        ("file://{}/secret/", "a.wav", None),
        ("s3://bucket/", "a.wav", None),
        ("s3://bucket/raw2/", "a.wav", None),
        ("s3://bucket/raw/../secret/", "a.wav", None),
        ("s3://bucket2/raw/", "a.wav", None),
        ("gs://bucket/raw/", "a.wav", None),
        ("http://example.invalid/data/", "a.wav", None),
        ("https://example.invalid/data/%2e%2e/", "a.wav", None),
        ("https://example.invalid.other.invalid/data/", "a.wav", None),
        ("https://example.invalid@other.invalid/data/", "a.wav", None),
    ],
)
def test_a_service_follows_a_link_only_into_its_stores(
    service_stores, tmp_path, folder, name, found
):
    link = Link(folder.format(tmp_path), "../secret", "raw")
    places = link.follow(name, Location(service_stores["hva"], "a.wav.hva"))
    assert list(map(str, places)) == ([found] if found else [])


@pytest.mark.parametrize(
    "folder",
    [
        "sftp://host.invalid/data/",
        "abfs://container@host.invalid/",
        "s3://key:secret@bucket/",
        "https://user:password@host.invalid/",
        "https://host.invalid/data/",
        "http://host.invalid/",
        "simplecache::s3://bucket/",
    ],
)
def test_a_link_chooses_no_server(folder):
    assert Link(folder).follow("a.wav", user_location("s3://links/a.wav.hva")) == []


def test_a_link_is_followed_with_the_reader_s_own_settings():
    endpoints = {name: f"https://{name}.invalid" for name in ("one", "two")}
    stores = {name: {"url": "s3://bucket", "endpoint": url} for name, url in endpoints.items()}
    here = user_location("one:links/a.wav.hva", load_settings(ReaderSettings, stores=stores))
    for name, endpoint in endpoints.items():
        (place,) = Link("s3://bucket/raw/", store=name).follow("a.wav", here)
        assert place.store.access.endpoint == endpoint
    (place,) = Link("s3://other/", store="two").follow("a.wav", here)
    assert place.store.access == Access()
    assert Link("s3://other/").follow("a.wav", replace(here, store=StoreSpec("s3://b"))) == []


def test_the_service_refuses_a_link_that_points_outside(vault, tmp_path):
    (outside := tmp_path / "raw2").mkdir()
    (outside / NAME).write_bytes(wav(SOUND))
    passes("link", outside, vault.archives)
    with running(vault) as api:
        (item,) = api.items(api.run("index", "archive", None))
        assert "outside the service's stores" in item["error"]
        assert str(outside) not in item["error"]
        assert api.all("/v1/files") == []
        assert api.run("decompress", "archive", "restored")["status"] == "failed"
        assert api.run("verify", "archive", None)["status"] == "failed"
        assert not files_in(vault.restored)
    with running(vault, stores={"more": {"url": str(outside), "read_only": True}}) as api:
        api.run("index", "archive", None)
        assert np.array_equal(api.samples("rec", *SECOND), SOUND)
    with running(vault) as api:
        assert_problem(api.audio("rec", *SECOND), 409, "outside the service's stores")
        (file,) = api.all("/v1/files")
        assert_problem(api.get(f"/v1/files/{file['id']}/content"), 409, "outside")


def test_a_source_that_becomes_a_way_out_is_refused(vault, api, tmp_path):
    source = vault.add(f"2024/{NAME}", wav(SOUND))
    api.run("link")
    assert np.array_equal(api.samples("rec", *SECOND), SOUND)
    source.parent.symlink_to(source.parent.rename(tmp_path / "outside"))
    assert_problem(api.audio("rec", *SECOND), 409, "outside the service's stores")


@pytest.mark.slow
def test_ten_cold_seconds_take_three_requests_at_most(vault, far_s3):
    sound = np.tile(noise(96_000, 4), (150, 1))
    wanted = str(at(60)), str(at(70))
    far_s3.put(f"raw/{NAME}", wav(sound, rate=96_000))
    stores = {"raw": f"{far_s3.bucket}/raw", "archive": f"{far_s3.bucket}/links"}
    with running(vault, stores=stores) as api:
        assert api.run("link")["bytes_out"] < sound.nbytes / 5000
        far_s3.take_calls()
        assert np.array_equal(api.samples("rec", *wanted), sound[: 10 * 96_000])
        assert len(far_s3.take_calls()) == 2
    audio = hydrovault.open(stores["archive"]).audio("rec", *wanted)
    calls = far_s3.take_calls()
    assert len(calls) == 3
    assert sum(call.moved_bytes for call in calls) < audio.samples.nbytes + (2 << 20)
    hydrovault.open(f"{stores['archive']}/{NAME}.hva").audio("rec", *wanted)
    assert len(far_s3.take_calls()) == 3


def test_a_source_in_a_bucket_may_be_sent_again_but_not_changed(vault, far_s3):
    far_s3.put(key := NAME, data := wav(SOUND))
    passes("link", far_s3.bucket, vault.archives)
    far_s3.put(key, data)
    assert np.array_equal(heard(vault.archives), SOUND)
    for other in flipped(data, 100), data + b"more", data[:100], b"":
        far_s3.put(key, other)
        with pytest.raises(BrokenLinkError, match="has changed"):
            heard(vault.archives)
    far_s3.remove(key)
    with pytest.raises(BrokenLinkError, match="is missing"):
        heard(vault.archives)


def test_a_link_keeps_no_endpoint(vault, far_s3, monkeypatch):
    far_s3.put(key := NAME, wav(SOUND))
    passes("link", far_s3.bucket, vault.archives)
    assert b"127.0.0.1" not in (vault.archives / f"{NAME}.hva").read_bytes()
    far_s3.take_calls()
    with FarS3(delay_s=0) as mirror:
        mirror.put(key, wav(SOUND))
        monkeypatch.setenv("AWS_ENDPOINT_URL", mirror.url)
        _connected.cache_clear()
        assert np.array_equal(heard(vault.archives), SOUND)
    assert far_s3.take_calls() == []


@pytest.mark.slow
def test_sources_in_a_public_bucket(vault, s3, bucket, monkeypatch):
    s3.put(f"{bucket}/{NAME}", wav(SOUND))
    with s3.public(), monkeypatch.context() as without:
        without.delenv("AWS_ACCESS_KEY_ID")
        without.delenv("AWS_SECRET_ACCESS_KEY")
        run_command("link", bucket, vault.archives, "--anonymous")
        assert np.array_equal(heard(vault.archives, anonymous=True), SOUND)
        with pytest.raises(StoreError, match="anonymous"):
            heard(vault.archives)
        public = {"url": bucket, "anonymous": True, "read_only": True}
        with running(vault, stores={"raw": public}) as api:
            assert api.run("link", "raw", "restored")["status"] == "successful"
            assert np.array_equal(api.samples("rec", *SECOND), SOUND)
    assert s3.keys(bucket) == [NAME]


def test_a_source_on_the_web(vault, tmp_path, monkeypatch):
    def answer(seen):
        path, _, query = seen.target.partition("?")
        if path != f"/a%20b/{NAME}" and query != "signature=secret":
            return 403, {}, b""
        first, last = map(int, seen.headers["range"].removeprefix("bytes=").split("-"))
        return 206, {"content-range": f"bytes {first}-{last}/{len(data)}"}, data[first : last + 1]

    data = wav(SOUND)
    loopback_certificate(certificate := tmp_path / "server.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    with Scripted(answer, certificate) as server:
        unnamed = command("link", f"{server.url}/a%20b/{NAME}", vault.archives)
        assert "name that place as a store" in failures(unnamed)[NAME]
        monkeypatch.setenv("HYDROVAULT_STORES__WEB", server.url)
        passes("link", f"{server.url}/a%20b/{NAME}?signature=secret", vault.archives)
        assert b"secret" not in (vault.archives / f"{NAME}.hva").read_bytes()
        assert np.array_equal(heard(vault.archives), SOUND)
        passes("compress", f"{server.url}/a%20b/{NAME}", vault.restored)
        assert np.array_equal(heard(vault.restored), SOUND)
        data = flipped(data, 100)
        with pytest.raises(BrokenLinkError, match="has changed"):
            heard(vault.archives)

        shutil.rmtree(vault.archives)
        signed = command("link", f"{server.url}/closed/{NAME}?signature=secret", vault.archives)
        assert "keeps no password, signature" in failures(signed)[NAME]
