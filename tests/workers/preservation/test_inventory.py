import hashlib
import os
import struct
import time
from dataclasses import replace

import msgpack
import pytest
import xxhash
import zstandard

from hydrovault.archive import container, inventory
from hydrovault.archive.inventory import Inventories, InventoryWriter, look_at, write_records
from hydrovault.archive.inventory_file import ObjectRecord, pack_inventory
from hydrovault.stores import StoreSpec, open_store
from tests.support.far_s3 import RefusedError
from tests.support.preserving import (
    command,
    failures,
    flipped,
    objects,
    passes,
    put,
    set_clock,
    times,
)
from tests.support.vault import NAME, files_in, run
from tests.support.wavs import noise, wav


def recordings(vault, count=40):
    for number in range(count):
        name = f"site/{number % 2}/rec_20240101_00{number:02}00.wav"
        vault.add(name, wav(noise(100, seed=number)))


def archives_read(server):
    return {call.key for call in server.take_calls() if ".hva" in call.key}


def test_the_file_is_as_the_format_page_says(vault):
    vault.add(f"north/{NAME}", wav(noise(100)))
    passes("compress", vault.raw, vault.archives)
    (path,) = vault.archives.glob("inventory-*.hvi")
    data, stored = path.read_bytes(), (vault.archives / f"north/{NAME}.hva").read_bytes()
    key, version, length = struct.unpack_from("<4sII", data)
    head, body = msgpack.unpackb(data[12 : 12 + length]), data[20 + length :]
    assert (key, version) == (b"\x89HVN", 1)
    assert path.stem[-16:] == hashlib.sha256(data[: 20 + length]).hexdigest()[:16]
    record = msgpack.unpackb(packed := zstandard.decompress(body))
    assert head == {
        **dict.fromkeys(("first", "last"), f"north/{NAME}.hva".encode()),
        "count": 1,
        "size": len(packed),
        "checksum": xxhash.xxh3_64_intdigest(body),
    }
    assert (record["key"], record["size"]) == (head["first"], len(stored))
    assert stored[record["tail"] + 12 :].startswith(record["content"])


def test_readers_and_a_second_run_open_no_archive(far_s3, vault):
    recordings(vault)
    passes("compress", vault.raw, tree := f"{far_s3.bucket}/hva")
    set_clock(tree, "site/", 5)
    before = far_s3.keys("hva/")
    far_s3.take_calls()
    whole, part = times(tree), times(f"{tree}/site/1")
    assert passes("compress", vault.raw, tree)["counts"]["skipped"] == 40
    assert (archives_read(far_s3), far_s3.keys("hva/")) == (set(), before)
    for key in (key for key in before if key.endswith(".hvi")):
        far_s3.set(key, None)
    assert (times(tree), times(f"{tree}/site/1")) == (whole, part)
    assert len(archives_read(far_s3)) == 80


@pytest.mark.parametrize("kind", ["folder", "s3"])
def test_a_stale_or_damaged_inventory_gives_the_same_answers(kind, vault, far_s3):
    recordings(vault, 20)
    tree = f"{far_s3.bucket}/hva" if kind == "s3" else vault.archives
    passes("compress", vault.raw, tree)
    set_clock(tree, "site/", 5)
    stale = {key: data for key, data in objects(tree).items() if key.endswith(".hvi")}
    set_clock(tree, "site/", 6)
    run("compress", vault.raw / "site/0", f"{tree}/site/0", overwrite=True, timezone="+01:00")
    put(tree, "site/1/rec_20240101_000100.wav.hva", None)
    put(tree, "site/1/rec_20240101_000300.wav.hva", b"garbage")
    for key in (key for key in objects(tree) if key.endswith(".hvi")):
        put(tree, key, None)
    expected = times(tree)
    for change in (bytes, lambda data: data[:-1], lambda data: flipped(data, 15), lambda _: b""):
        for key, data in stale.items():
            put(tree, key, change(data))
        assert times(tree) == expected


def test_files_alike_in_size_and_time_are_opened(vault):
    for number in range(20):
        vault.add(f"rec_20240101_00{number:02}00.wav", wav(noise(100)))
    run("compress", vault.raw, vault.archives)
    for path in (paths := sorted(vault.archives.iterdir())):
        os.utime(path, ns=(0, 10**18))
    passes("repair", vault.archives)
    paths[0].rename(spare := vault.archives / "spare")
    paths[1].rename(paths[0])
    spare.rename(paths[1])
    assert times(vault.archives)[0][paths[0].name][0]["start"] == "2024-01-01T00:01:00Z"


def test_a_user_who_may_not_look_above_their_folder_is_served(far_s3, vault):
    def refuse(call):
        if not (call.key or call.query.get("prefix", "")).startswith("team/own"):
            raise RefusedError(403, "AccessDenied")

    far_s3.before = refuse
    recordings(vault, 20)
    passes("compress", vault.raw, tree := f"{far_s3.bucket}/team/own/")
    assert passes("verify", tree)["counts"]["total"] == len(times(tree[:-1])[0]) == 20


def test_many_small_inventories_cost_a_few_reads_and_none_is_deleted(far_s3):
    store = open_store(StoreSpec(f"{far_s3.bucket}/hva"))
    for number in range(30):
        write_records(store, [ObjectRecord(f"{number % 25}.hva.json", b"%d" % number)])
    assert len(far_s3.keys("hva/")) == 30

    def contents():
        inventories = Inventories(store)
        records = (inventories.find(f"{number}.hva.json") for number in range(25))
        return {int(record.content) for record in records if record}

    far_s3.take_calls()
    assert contents() == (expected := set(range(5, 30)))
    assert len(far_s3.take_calls()) < 20
    merged = max(far_s3.keys("hva/"), key=lambda key: len(far_s3.get(key)))
    far_s3.put(merged, flipped(far_s3.get(merged), -3))
    assert len(expected - contents()) == 1  # Only what it was written for is lost with it.


def test_a_large_job_is_written_and_read_a_part_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(inventory, "_FULL_RECORDS", 100)
    monkeypatch.setattr(inventory, "_KEPT_BYTES", 1)
    writer = InventoryWriter(store := open_store(StoreSpec(str(tmp_path))), "")
    for number in range(350):
        writer.add(ObjectRecord(f"{number:03}.hva", size=number))
    assert len(files_in(tmp_path)) == 3
    writer.flush()
    inventories = Inventories(store)
    assert [inventories.find(f"{n:03}.hva").size for n in range(350)] == [*range(350)]


def test_the_store_decides_between_rivals_and_wrong_clocks(tmp_path):
    store, key = open_store(StoreSpec(str(tmp_path))), "a.hva.json"
    store.write(key, [b"first"], overwrite=True)
    first = look_at(store, key)
    write_records(store, [replace(first, recorded_ns=time.time_ns() + 10**15)])
    store.write(key, [b"the second"], overwrite=True)
    write_records(store, [look_at(store, key)])
    write_records(store, [first])
    assert Inventories(store).find(key).content == b"the second"


def test_a_newer_or_a_forged_inventory_is_refused_and_stops_no_reader(archived):
    expected, head = times(archived.archives), container.block(b"\x89HVN", 2, b"")
    put(archived.archives, newer := f"inventory-20300101T000000000Z-{'0' * 16}.hvi", head)
    put(archived.archives, *(forged := pack_inventory([ObjectRecord("../a.hva")], "")))
    errors = failures(command("verify", archived.archives))
    assert ("newer Hydrovault" in errors[newer], "damaged" in errors[forged[0]]) == (True, True)
    assert times(archived.archives) == expected
