"""What is peculiar to folders and to fsspec's file systems."""

import errno
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from fsspec.implementations.memory import MemoryFileSystem

import hydrovault
from hydrovault.errors import ConflictError, InvalidRequestError, NotFoundError, StoreError
from hydrovault.stores import StoreSpec, open_store
from tests.support.recordings import SOUND
from tests.support.vault import NAME, run
from tests.support.wavs import wav


def put(store, key):
    store.write(key, [b"x"], overwrite=False)


def keys(store, prefix="", **how):
    return [entry.key for entry in store.walk(prefix, **how)]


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


def test_parts_are_joined_where_the_kernel_cannot_copy_them(tmp_path, monkeypatch):
    def one_byte_then_fail(source, target, count, offset, target_offset):
        if offset:
            raise OSError(errno.EXDEV, "no")
        return os.pwrite(target, os.pread(source, 1, 0), target_offset)

    monkeypatch.setattr(os, "copy_file_range", one_byte_then_fail, raising=False)
    store = open_store(StoreSpec(str(tmp_path)))
    upload = store.begin_upload("a")
    receipts = [store.upload_part(upload, 1, b"one "), store.upload_part(upload, 2, b"two")]
    assert (
        store.complete_upload(upload, receipts, overwrite=False, mtime_ns=10**9).mtime_ns == 10**9
    )
    assert (os.listdir(tmp_path), (tmp_path / "a").read_bytes()) == (["a"], b"one two")


@pytest.mark.parametrize("lacks", ["nameless files", "hard links too"])
def test_a_plainer_file_system_is_as_safe(tmp_path, monkeypatch, lacks):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, "no")

    monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    if lacks == "hard links too":
        monkeypatch.setattr(os, "link", refuse)
    store = open_store(StoreSpec(str(tmp_path)))
    put(store, "a")
    with pytest.raises(ConflictError):
        put(store, "a")
    upload = store.begin_upload("a")
    store.complete_upload(upload, [store.upload_part(upload, 1, b"new")], overwrite=True)
    assert (os.listdir(tmp_path), (tmp_path / "a").read_bytes()) == (["a"], b"new")


def test_writers_may_race_to_replace_a_file(tmp_path):
    store = open_store(StoreSpec(str(tmp_path)))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: store.write("a", [b"x" * n], overwrite=True), range(1, 101)))
    assert keys(store) == ["a"]


def test_a_part_that_was_cut_short_publishes_nothing(tmp_path):
    store = open_store(StoreSpec(str(tmp_path)))
    upload = store.begin_upload("a")
    receipt = store.upload_part(upload, 1, b"part")
    os.truncate(tmp_path / keys(store)[0], 2)
    with pytest.raises(StoreError, match="changed"):
        store.complete_upload(upload, [receipt], overwrite=False)
    store.abort_upload(upload)
    assert os.listdir(tmp_path) == []


def test_a_file_system_that_ignores_the_depth_lists_one_level_all_the_same(tmp_path, monkeypatch):
    store, find = open_store(StoreSpec(f"memory://{tmp_path.name}")), MemoryFileSystem.find
    for key in "a", "d/b":
        put(store, key)
    everything = {"withdirs": True, "detail": True}
    monkeypatch.setattr(MemoryFileSystem, "find", lambda *a, **_: find(*a, **everything))
    assert (keys(store, deep=False), keys(store)) == (["a"], ["a", "d/b"])


def test_large_files_do_not_each_list_their_folder(vault, monkeypatch, tmp_path):
    listed, find = [], MemoryFileSystem.find
    monkeypatch.setattr(
        MemoryFileSystem, "find", lambda *a, **k: listed.extend(found := find(*a, **k)) or found
    )
    for number in range(30):
        vault.add(f"{number}.bin", bytes(3000))
    run("compress", vault.raw, f"memory://{tmp_path.name}", part_bytes=1000)
    assert len(listed) < 4 * 30


def test_a_password_in_a_url_is_neither_shown_nor_stored(tmp_path):
    """The memory file system takes the login for a part of its path."""
    url = f"memory://me:hunter@2@{tmp_path.name}"
    open_store(StoreSpec(url)).write(NAME, [wav(SOUND)], overwrite=False)
    with pytest.raises(NotFoundError, match=f"memory://me@{tmp_path.name}/gone does not exist"):
        open_store(StoreSpec(url)).stat("gone")
    for operation in "compress", "link":
        results = run(operation, url, f"{url}/{operation}")
        assert "hunter" not in repr(results)
    (file,) = hydrovault.open(f"{url}/compress").files()
    assert file.store == f"memory://me@{tmp_path.name}/"
    files = MemoryFileSystem()
    written = {path: files.cat_file(path) for path in files.find(url)}
    assert any(path.endswith(".hva") for path in written)
    assert not [path for path, data in written.items() if b"hunter" in data]
