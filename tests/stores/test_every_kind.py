"""What every kind of store does alike, against real servers and emulators."""

import os
import pickle
import random
import subprocess
import sys
from dataclasses import replace

import pytest

from hydrovault.errors import ConflictError, InvalidRequestError, NotFoundError, StoreError
from hydrovault.stores import azure, gcs, kind_of, open_store
from hydrovault.stores.keys import check_prefix
from hydrovault.stores.retry import ContextThreadPool
from tests.support.recordings import SOUND
from tests.support.vault import files_in, run
from tests.support.wavs import wav

clouds = pytest.mark.parametrize("url", ["s3", "gs", "az"], indirect=True)


def put(store, key, data=b"x", overwrite=False):
    return store.write(key, [data], overwrite=overwrite)


def keys(store, prefix="", after="", **how):
    return [entry.key for entry in store.walk(prefix, after, **how)]


def content(store, key):
    return store.read(key, 0, store.stat(key).size)


def failing(*chunks):
    yield from chunks
    raise KeyboardInterrupt


def small_parts(store, count):
    return [random.Random(n).randbytes(store.min_part_bytes + 1000 + n) for n in range(count)]


def test_a_folder_lists_its_objects_and_folders_from_any_of_them(store):
    for key in "a/1", "a/b é/2", "a/b é/c/3", "a/b e.wav", "a/d/4", "a/e", "f":
        put(store, key, b"four")
    inside = ["a/1", "a/b e.wav", "a/b é/", "a/d/", "a/e"]
    assert [(entry.key, entry.size) for entry in store.children("")] == [("a/", 0), ("f", 4)]
    for skipped, after in enumerate(["", *inside]):
        assert [entry.key for entry in store.children("a/", after)] == inside[skipped:]
    assert list(store.children("none/")) == []


def test_odd_keys_name_only_themselves(store):
    names = ["k1.wav", "k[1].wav", "k*.wav", "a b/é#%20+.wav", "-x", "q?versionId=1", "<&>~='"]
    for name in names:
        put(store, name, name.encode())
    assert sorted(keys(store)) == sorted(names)
    assert keys(store, "a b/é#%20+") == ["a b/é#%20+.wav"]
    for name in names:
        assert content(store, name) == name.encode()


@pytest.mark.parametrize("data", [b"", b"new"])
def test_nothing_is_overwritten_unless_asked(store, data):
    put(store, "a", b"old!")
    with pytest.raises(ConflictError, match="already exists"):
        put(store, "a", data)
    assert store.read("a", 0, 4) == b"old!"
    put(store, "a", data, overwrite=True)
    assert store.stat("a").size == len(data)
    assert keys(store) == ["a"]


def test_a_write_a_look_and_a_listing_give_the_same_entry(store):
    written = store.write("a", [b"12", bytearray(), memoryview(b"3456").cast("H")], overwrite=False)
    assert written.size == 6
    assert [written] == [store.stat("a")] == list(store.walk(""))
    assert store.look_up(["a", "a.json"]) == {"a": written}
    assert store.read("a", 1, 4, etag=written.etag) == b"2345"


@clouds
def test_a_read_is_only_from_the_version_asked_for(store):
    old = put(store, "a", b"old!")
    put(store, "a", b"new!", overwrite=True)
    with pytest.raises(StoreError, match="changed while it was read"):
        store.read("a", 0, 4, etag=old.etag)


def test_an_interrupted_write_publishes_nothing(store):
    with pytest.raises(KeyboardInterrupt):
        store.write("a", failing(b"half"), overwrite=False)
    assert keys(store) == []


@clouds
def test_a_write_in_parts_is_as_safe_as_a_single_one(store, monkeypatch, request):
    monkeypatch.setattr(store, "part_bytes", store.min_part_bytes or 1000)
    chunks = [os.urandom(store.part_bytes * 3 // 5) for _ in range(2)]
    with pytest.raises(KeyboardInterrupt):
        store.write("a", failing(*chunks), overwrite=False)
    assert keys(store) == []
    assert store.write("a", chunks, overwrite=False) == store.stat("a")
    with pytest.raises(ConflictError):
        store.write("a", chunks[::-1], overwrite=False)
    assert content(store, "a") == b"".join(chunks)
    assert keys(store) == ["a"]
    if kind_of(store.spec.url) == "s3":
        assert request.getfixturevalue("s3").open_uploads(store.spec.url) == []


def test_parts_may_come_in_any_order_twice_and_with_gaps(store):
    (first, second), upload = small_parts(store, 2), store.begin_upload("d/a")
    receipts = [store.upload_part(upload, 9, b"draft")][1:]
    receipts += [store.upload_part(upload, 9, [b"e", b"nd"]), store.upload_part(upload, 4, second)]
    receipts += [store.upload_part(upload, 1, first)]
    assert store.find("d/a") is None
    entry = store.complete_upload(upload, receipts, overwrite=False)
    store.abort_upload(upload)
    assert store.read("d/a", 0, entry.size) == first + second + b"end"
    assert keys(store) == ["d/a"]


@pytest.mark.parametrize("url", ["local", "s3", "gs", "az"], indirect=True)
def test_another_process_can_send_a_part(store):
    program = (
        "import pickle, sys; from hydrovault.stores import open_store\n"
        "spec, upload = pickle.load(sys.stdin.buffer)\n"
        "pickle.dump(open_store(spec).upload_part(upload, 1, b'theirs'), sys.stdout.buffer)"
    )
    upload = store.begin_upload("a")
    order = pickle.dumps((store.spec, upload))
    receipt = pickle.loads(subprocess.check_output([sys.executable, "-c", program], input=order))
    store.complete_upload(upload, [receipt], overwrite=False)
    assert content(store, "a") == b"theirs"


@pytest.mark.parametrize("url", ["local", "gs", "az"], indirect=True)
def test_many_parts_join_in_order(store):
    upload, parts = store.begin_upload("a"), small_parts(store, 70)
    receipts = [store.upload_part(upload, n, part) for n, part in enumerate(parts, 1)]
    store.complete_upload(upload, receipts[::-1], overwrite=False)
    assert content(store, "a") == b"".join(parts)
    assert keys(store) == ["a"]


def test_an_upload_of_no_parts_is_an_empty_object(store):
    assert store.complete_upload(store.begin_upload("a"), [], overwrite=False).size == 0


def test_of_two_rival_uploads_one_wins_whole(store):
    mine, theirs = store.begin_upload("a"), store.begin_upload("a")
    sent = store.upload_part(mine, 1, b"mine"), store.upload_part(theirs, 1, b"theirs")
    store.complete_upload(mine, sent[:1], overwrite=False)
    with pytest.raises(ConflictError):
        store.complete_upload(theirs, sent[1:], overwrite=False)
    store.abort_upload(theirs)
    assert (keys(store), content(store, "a")) == (["a"], b"mine")


def test_a_sweep_removes_the_parts_of_a_process_that_died(store, request):
    store.upload_part(store.begin_upload("a"), 1, b"part")
    store.sweep("a")
    assert keys(store) == []
    if kind_of(store.spec.url) == "s3":
        assert request.getfixturevalue("s3").open_uploads(store.spec.url) == []


def test_a_listing_resumes_after_any_key(store, monkeypatch):
    monkeypatch.setattr(gcs, "_PAGE_OBJECTS", 2)
    monkeypatch.setattr(azure, "_PAGE_OBJECTS", 2)
    for name in ["b/c/d", "a.wav", "a/z", "a0", "b/a", "b-"]:
        put(store, name)
    listed = keys(store)
    assert len(listed) == 6
    for position, key in enumerate(listed):
        assert keys(store, after=key) == listed[position + 1 :]
    assert sorted(keys(store, "b/")) == ["b/a", "b/c/d"]
    assert keys(store, "b/", deep=False) == ["b/a"]
    assert keys(store, "a", deep=False) == ["a.wav", "a0"]


@pytest.mark.parametrize("offset", [2, 10])
def test_a_short_read_is_an_error(store, offset):
    put(store, "a", b"1234")
    with pytest.raises(StoreError, match="changed while it was read"):
        store.read("a", offset, 5)


def test_threads_share_a_store(store):
    put(store, "a", bytes(range(64)))
    with ContextThreadPool(64) as pool:
        assert b"".join(pool.map(lambda at: store.read("a", at, 1), range(64))) == bytes(range(64))


def test_a_missing_object_and_a_folder_are_not_found(store):
    put(store, "folder/a")
    for key in ("nothing", "folder"):
        with pytest.raises(NotFoundError, match=key):
            store.stat(key)
    store.delete("nothing")
    store.delete("folder/a")
    with pytest.raises(NotFoundError):
        store.read("folder/a", 0, 1)


@clouds
def test_a_missing_bucket_is_named_as_the_cause(store):
    nowhere = open_store(replace(store.spec, url=f"{kind_of(store.spec.url)}://no-such-bucket"))
    with pytest.raises(StoreError, match=r"no-such-bucket.*its (bucket|container) does not exist"):
        keys(nowhere)


@pytest.mark.parametrize("key", ["../a", "a/../../b", "/etc/passwd", "a//b", "./a", "a\0"])
def test_a_key_cannot_leave_its_store(store, key):
    for attempt in (
        lambda: put(store, key),
        lambda: store.begin_upload(key),
        lambda: store.read(key, 0, 1),
        lambda: check_prefix(key),
    ):
        with pytest.raises(InvalidRequestError, match="plain path inside the store"):
            attempt()


@clouds
def test_a_name_that_a_bucket_cannot_hold_is_refused_in_words(store):
    name = os.fsdecode(b"bah\xeda.txt")
    for attempt in put, keys, content, lambda store, key: store.look_up([key]):
        with pytest.raises(InvalidRequestError, match=r"not UTF-8.*rename"):
            attempt(store, name)
    with pytest.raises(InvalidRequestError, match="shorten it"):
        put(store, "é" * 2048)


def test_a_read_only_store_takes_no_upload(store):
    with pytest.raises(ConflictError, match="read-only"):
        open_store(replace(store.spec, read_only=True)).begin_upload("a")


def test_a_job_goes_there_and_back(store, url, tmp_path):
    """The same take in a folder and in one below it makes two arrays, and no file is left out."""
    sources = {
        f"{folder}AMAR504.{channel}.20240601T120000Z.wav": wav(SOUND[channel : 9000 + channel, :1])
        for folder in ("arr/", "arr/2024-copy/")
        for channel in (1, 2)
    } | {"notes #1?.txt": b"notes", "empty": b""}
    for key, data in sources.items():
        put(store, f"raw/{key}", data)
    for operation, source, target, outcome in (
        ("compress", "raw", f"{url}/archive", "successful"),
        ("compress", "raw", f"{url}/archive", "skipped"),
        ("verify", "archive", None, "successful"),
        ("decompress", "archive", f"{url}/back", "successful"),
        ("decompress", "archive", tmp_path / "back", "successful"),
    ):
        assert {r.outcome for r in run(operation, f"{url}/{source}", target)} == {outcome}
    assert files_in(tmp_path / "back") == sources
    assert {key[5:]: content(store, key) for key in keys(store, "back/")} == sources
