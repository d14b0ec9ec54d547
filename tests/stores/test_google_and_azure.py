"""The credentials, classes and refusals of Google Cloud Storage and Azure."""

import base64
import hmac
import json
import os
import subprocess
import sys
import time
import traceback
from urllib.parse import urlencode

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

import hydrovault
from hydrovault.cli.run_job import run_command
from hydrovault.errors import InvalidRequestError, StoreError
from hydrovault.stores import (
    Access,
    ColdObjectError,
    StoreSpec,
    open_store,
    retry,
    user_location,
)
from hydrovault.stores.transport import Request
from tests.support import emulators
from tests.support.recordings import SOUND
from tests.support.scripted import forward, private_key_pem
from tests.support.vault import NAME, run
from tests.support.wavs import wav


@pytest.fixture(autouse=True)
def _retrying():
    with retry.retrying_as_a_job(lambda: None):
        yield


def google_refusal(status, reason, message):
    error = {"message": message, "errors": [{"reason": reason}]}
    return status, {}, json.dumps({"error": error}).encode()


@pytest.fixture
def google(serve):
    """Plays Google: it gives out tokens, and serves those who bring the newest."""

    def answer(seen):
        if "token" in seen.target:
            server.newest += 1
            token = {"access_token": f"t{server.newest}", "expires_in": 3600}
            return 200, {"content-type": "application/json"}, json.dumps(token).encode()
        if "computeMetadata" in seen.target:
            return 200, {"content-type": "application/json"}, b'{"email": "a@b.c", "scopes": []}'
        if seen.headers.get("authorization") != f"Bearer t{server.newest}":
            return google_refusal(401, "required", "Anonymous caller")
        return 200, {}, b"x"

    server = serve(answer)
    server.newest = 0
    return server


def test_a_service_account_gets_a_token_and_a_new_one_when_that_is_refused(google, tmp_path):
    key = private_key_pem(rsa.generate_private_key(65537, 2048)).decode()
    account = {"type": "service_account", "client_email": "a@b.c", "private_key": key}
    (tmp_path / "key.json").write_text(json.dumps(account | {"token_uri": f"{google.url}/token"}))
    access = Access(google.url, credentials_file=str(tmp_path / "key.json"), billing_project="p")
    store = open_store(StoreSpec("gs://abc", access=access))
    assert store.read("a", 0, 1) + store.read("a", 0, 1) == b"xx"
    assert google.newest == 1
    google.newest += 1
    assert store.read("a", 0, 1) == b"x"
    assert "userProject=p" in google.seen[-1].target


@pytest.mark.parametrize("text", [None, "not JSON", '{"type": "service_account"}', "[]"])
def test_a_wrong_credentials_file_is_a_clear_error(google, tmp_path, monkeypatch, text):
    if text:
        (tmp_path / "key.json").write_text(text)
    monkeypatch.setenv("GOOGLE_APPLICATION_CREDENTIALS", str(tmp_path / "key.json"))
    with pytest.raises(StoreError, match="check credentials_file or GOOGLE_APPLICATION"):
        open_store(StoreSpec("gs://abc", access=Access(google.url))).stat("a")


@pytest.mark.parametrize("instance_role", [False, True])
def test_googles_metadata_service_is_asked_only_when_allowed(google, instance_role):
    """In a process of its own, since google-auth reads the service's address as it is loaded."""
    program = (
        "from hydrovault.stores import *\n"
        f"spec = StoreSpec('gs://abc', None, {instance_role}, access=Access({google.url!r}))\n"
        "open_store(spec).read('a', 0, 1)"
    )
    host = google.url.removeprefix("http://")
    variables = dict.fromkeys(("GCE_METADATA_HOST", "GCE_METADATA_ROOT", "GCE_METADATA_IP"), host)
    variables |= dict.fromkeys(("http_proxy", "https_proxy"), "http://127.0.0.1:9")
    done = subprocess.run(
        [sys.executable, "-c", program], env=os.environ | variables, capture_output=True, text=True
    )
    assert any("computeMetadata" in seen.target for seen in google.seen) == instance_role
    assert (done.returncode == 0) == instance_role
    assert ("asked without credentials" in done.stderr) != instance_role


def test_google_is_told_the_condition_and_class_of_a_composed_object(gcs, gcs_bucket, serve):
    """The emulator ignores conditions here, so the requests are looked at."""
    server = serve(lambda seen: forward(seen, gcs))
    for key, kept, last_step in ("a", None, "/a/compose?"), ("b", "COLDLINE", "/rewriteTo/"):
        store = open_store(StoreSpec(gcs_bucket, access=Access(server.url, storage_class=kept)))
        upload = store.begin_upload(key)
        store.complete_upload(upload, [store.upload_part(upload, 1, b"x")], overwrite=False)
        published = [seen for seen in server.seen if seen.method == "POST"][-1]
        assert last_step in published.target.replace("%2F", "/")
        assert "ifGenerationMatch=0" in published.target
    assert [seen for seen in server.seen if b"COLDLINE" in seen.body] == [published]
    assert all("generation=" in seen.target for seen in server.seen if seen.method == "DELETE")
    assert [entry.key for entry in store.walk("")] == ["a", "b"]


def test_parts_that_google_will_not_delete_are_a_warning(gcs, gcs_bucket, serve, caplog):
    denied = google_refusal(403, "forbidden", "no")
    server = serve(lambda seen: denied if seen.method == "DELETE" else forward(seen, gcs))
    store = open_store(StoreSpec(gcs_bucket, access=Access(server.url)))
    upload = store.begin_upload("a")
    assert store.complete_upload(upload, [store.upload_part(upload, 1, b"x")], overwrite=False).size
    assert "unused parts of" in caplog.text


def test_public_archives_open_without_credentials(vault, gcs_bucket, azure, tmp_path, monkeypatch):
    public = f"az://{emulators.PUBLIC_CONTAINER}/{tmp_path.name}"
    vault.add(NAME, wav(SOUND))
    for url in gcs_bucket, public:
        run("compress", vault.raw, url)
    monkeypatch.setenv("GOOGLE_APPLICATION_CREDENTIALS", str(tmp_path / "missing"))
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_KEY", "AAAA")
    flags, jobs = dict.fromkeys(["workers", "scheduler", "config", "as_json", "age_key"]), []

    def note(job, _):
        jobs.append(job)

    for url in gcs_bucket, public:
        assert len(list(hydrovault.open(url, anonymous=True).files())) == 1
        run_command("check", str(vault.raw), url, anonymous=True, confirm=note, **flags)
    assert [job.destination.store.access.anonymous for job in jobs] == [True, True]


def test_a_wrong_azure_key_is_a_clear_error(azure_container):
    for key, words in ("AAAA", "check the account's key"), ("A", "not Base64"):
        with pytest.raises((StoreError, InvalidRequestError), match=words):
            open_store(StoreSpec(azure_container, access=Access(account_key=key))).stat("a")


def test_a_sas_token_opens_a_container(azure_container):
    grant = {"sp": "rwl", "ss": "b", "srt": "sco", "se": "2999-01-01T00:00:00Z", "sv": "2018-03-28"}
    text = f"{emulators.AZURE_ACCOUNT}\nrwl\nb\nsco\n\n{grant['se']}\n\n\n{grant['sv']}\n"
    digest = hmac.digest(base64.b64decode(emulators.AZURE_KEY), text.encode(), "sha256")
    token = urlencode(grant | {"sig": base64.b64encode(digest)})
    store = open_store(StoreSpec(azure_container, access=Access(sas_token=f"?{token}")))
    assert [store.write("a", [b"x"], overwrite=False)] == list(store.walk(""))
    with pytest.raises(StoreError, match="SAS token's rights") as raised:
        store.delete("a")
    assert "sig=" not in str(raised.value)


def test_an_azure_identity_is_asked_of_the_metadata_service_only_when_allowed(
    serve, tmp_path, monkeypatch
):
    def answer(seen):
        token = {
            "access_token": "t",
            "expires_on": int(time.time()) + 3600,
            "resource": "r",
            "expires_in": 3600,
            "token_type": "Bearer",
        }
        if "/token" in seen.target:
            return 200, {"content-type": "application/json"}, json.dumps(token).encode()
        return (200, {}, b"x") if seen.headers["authorization"] == "Bearer t" else (403, {}, b"")

    server = serve(answer)
    monkeypatch.setenv("AZURE_POD_IDENTITY_AUTHORITY_HOST", server.url)
    monkeypatch.setenv("PATH", str(tmp_path))  # Without the command az.
    access = Access(server.url, account="other")
    with pytest.raises(StoreError, match=r"no credentials.*instance_role"):
        open_store(StoreSpec("az://abc", access=access)).stat("a")
    assert not server.seen
    assert open_store(StoreSpec("az://abc", None, True, access=access)).stat("a").size == 1


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("az://box@noaa/d/", "https://noaa.blob.core.windows.net"),
        ("abfss://box@noaa.dfs.core.windows.net/d/", "https://noaa.blob.core.windows.net"),
        ("abfs://box/d/", None),
    ],
)
def test_an_azure_url_may_name_its_account(url, address, monkeypatch):
    """No request is made."""
    other = "BlobEndpoint=https://ours.blob.core.windows.net;SharedAccessSignature=sig=1"
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", other if address else "")
    spec = user_location(url, anonymous=True).store
    if address is None:
        with pytest.raises(InvalidRequestError, match="names no Azure account"):
            open_store(spec)
    else:
        store = open_store(spec)
        assert store._account.signed(Request("GET", store._path("a")))[0] == f"{address}/box/d/a?"


@pytest.mark.parametrize("key", ["a\\b", "notes."])
def test_a_name_that_azure_would_change_is_refused(key):
    with pytest.raises(InvalidRequestError, match="rename the file"):
        open_store(StoreSpec("az://abc")).write(key, [b"x"], overwrite=False)


def test_azures_archive_tier_is_cold(azure_container):
    store = open_store(StoreSpec(azure_container, access=Access(storage_class="Archive")))
    assert store.write("a", [b"x"], overwrite=False).is_cold
    for side_file in "a.json", "a.hvi":
        assert not store.write(side_file, [b"x"], overwrite=False).is_cold
    assert [entry.is_cold for entry in store.walk("")] == [True, False, False]
    with pytest.raises(ColdObjectError):
        store.read("a", 0, 1)
    with pytest.raises(StoreError, match="restore or delete it"):
        store.write("a", [b"y"], overwrite=True)


def test_a_data_lake_listing_resumes_in_its_own_order_without_its_folders(serve):
    blobs = "".join(
        f"<Blob><Name>{name}</Name><Properties><Content-Length>0</Content-Length>"
        f"<ResourceType>{'directory' if name == 'a' else 'file'}</ResourceType></Properties></Blob>"
        for name in ("a", "a/z", "a.wav", "b")
    )
    page = f"<EnumerationResults><Blobs>{blobs}</Blobs></EnumerationResults>".encode()
    access = Access(serve(lambda _: (200, {}, page)).url, anonymous=True)
    store = open_store(StoreSpec("az://abc", access=access))
    assert [entry.key for entry in store.walk("")] == ["a/z", "a.wav", "b"]
    assert [entry.key for entry in store.walk("", "a/z")] == ["a.wav", "b"]


@pytest.mark.parametrize(
    ("named", "shown"),
    [('{"type": "authorized_user", "refresh_token": "hunter2"}', ""), ("/gone.json", "/gone.json")],
)
def test_a_secret_in_place_of_googles_credentials_file_is_not_shown(serve, named, shown):
    access = Access(serve(lambda _: (403, {}, b"")).url, credentials_file=named)
    with pytest.raises(StoreError, match=f"credentials file cannot be read: {shown}") as raised:
        open_store(StoreSpec("gs://abc", access=access)).stat("a")
    assert "hunter2" not in "".join(traceback.format_exception(raised.value))
