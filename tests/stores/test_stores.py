import os
import secrets

import pytest
from fsspec.implementations.memory import MemoryFileSystem

from hydrovault.errors import ConflictError, InvalidRequestError, NotFoundError, StoreError
from hydrovault.stores import StoreSpec, open_store, user_location
from hydrovault.stores import s3 as s3_module
from hydrovault.stores.keys import check_prefix
from tests.support.vault import run


@pytest.fixture(params=["local", "s3", "memory"])
def store(request, tmp_path):
    if request.param == "s3":
        return open_store(StoreSpec(request.getfixturevalue("bucket")))
    url = str(tmp_path) if request.param == "local" else f"memory://{secrets.token_hex(4)}"
    return open_store(StoreSpec(url))


def put(store, key, data=b"x", overwrite=False):
    store.write(key, [data], overwrite=overwrite)


def keys(store, prefix="", after=""):
    return [entry.key for entry in store.walk(prefix, after)]


def test_odd_keys_name_only_themselves(store):
    names = ["k1.wav", "k[1].wav", "k*.wav", "a b/é#%20+.wav", "-x", "q?versionId=1"]
    for name in names:
        put(store, name, name.encode())
    assert sorted(keys(store)) == sorted(names)
    for name in names:
        assert store.read(name, 0, store.stat(name).size) == name.encode()


@pytest.mark.parametrize("data", [b"", b"new"])
def test_nothing_is_overwritten_unless_asked(store, data):
    put(store, "a", b"old!")
    with pytest.raises(ConflictError, match="already exists"):
        put(store, "a", data)
    assert store.read("a", 0, 4) == b"old!"
    put(store, "a", data, overwrite=True)
    assert store.stat("a").size == len(data)
    assert keys(store) == ["a"]


def failing(*chunks):
    yield from chunks
    raise KeyboardInterrupt


def test_an_interrupted_write_publishes_nothing(store):
    with pytest.raises(KeyboardInterrupt):
        store.write("a", failing(b"half"), overwrite=False)
    assert keys(store) == []


def test_an_upload_in_parts_is_as_safe_as_a_single_one(s3, bucket, monkeypatch):
    monkeypatch.setattr(s3_module, "_UPLOAD_PART_BYTES", 5 << 20)
    store, chunks = open_store(StoreSpec(bucket)), [os.urandom(3 << 20) for _ in range(5)]
    with pytest.raises(KeyboardInterrupt):
        store.write("a", failing(*chunks), overwrite=False)
    assert keys(store) == []
    store.write("a", chunks, overwrite=False)
    with pytest.raises(ConflictError):
        store.write("a", chunks[:3], overwrite=False)
    assert s3.get(f"{bucket}/a") == b"".join(chunks)
    assert s3.open_uploads(bucket) == []


def test_a_listing_resumes_after_any_key(store):
    for name in ["b/c/d", "a.wav", "a/z", "a0", "b/a", "b-"]:
        put(store, name)
    listed = keys(store)
    assert len(listed) == 6
    for position, key in enumerate(listed):
        assert keys(store, after=key) == listed[position + 1 :]
    assert sorted(keys(store, "b/")) == ["b/a", "b/c/d"]


@pytest.mark.parametrize("offset", [2, 10])
def test_a_short_read_is_an_error(store, offset):
    put(store, "a", b"1234")
    with pytest.raises(StoreError, match="changed while it was read"):
        store.read("a", offset, 5)


def test_a_missing_object_and_a_folder_are_not_found(store):
    put(store, "folder/a")
    for key in ("nothing", "folder"):
        with pytest.raises(NotFoundError, match=key):
            store.stat(key)


@pytest.mark.parametrize("key", ["../a", "a/../../b", "/etc/passwd", "a//b", "./a", "a\0"])
def test_a_key_cannot_leave_its_store(store, key):
    for attempt in (
        lambda: put(store, key),
        lambda: store.read(key, 0, 1),
        lambda: check_prefix(key),
    ):
        with pytest.raises(InvalidRequestError, match="plain path inside the store"):
            attempt()


def test_urls_cannot_be_chained():
    with pytest.raises(InvalidRequestError):
        check_prefix("a::file:///etc")
    with pytest.raises(InvalidRequestError):
        user_location("zip::s3://bucket/a.zip")


def test_a_link_cannot_lead_out_of_a_store(tmp_path):
    (inside := tmp_path / "store").mkdir()
    (outside := tmp_path / "store-2").mkdir()
    (outside / "secret").write_text("secret")
    (inside / "real").write_text("real")
    (inside / "file").symlink_to(outside / "secret")
    (inside / "folder").symlink_to(outside)
    (inside / "harmless").symlink_to(inside / "real")
    (inside / "loop").symlink_to(inside)
    store = open_store(StoreSpec(str(inside)))
    for attempt in (
        lambda: store.read("file", 0, 6),
        lambda: store.stat("folder/secret"),
        lambda: keys(store, "folder/"),
        lambda: put(store, "folder/new"),
    ):
        with pytest.raises(InvalidRequestError, match="symbolic link"):
            attempt()
    refused = {entry.key: bool(entry.problem) for entry in store.walk("")}
    assert refused == {"file": True, "folder": True, "harmless": False, "real": False}
    assert os.listdir(outside) == ["secret"]


def test_no_credentials_is_a_clear_error(s3, bucket, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(StoreError, match="without credentials; set AWS_ACCESS_KEY_ID"):
        open_store(StoreSpec(bucket)).stat("a")


def test_large_files_do_not_each_list_their_folder(vault, monkeypatch, tmp_path):
    listed, find = [], MemoryFileSystem.find
    monkeypatch.setattr(
        MemoryFileSystem, "find", lambda *a, **k: listed.extend(found := find(*a, **k)) or found
    )
    for number in range(30):
        vault.add(f"{number}.bin", bytes(3000))
    run("compress", vault.raw, f"memory://{tmp_path.name}", part_bytes=1000)
    assert len(listed) < 4 * 30
