import random
import subprocess
import sys

import numpy as np
import pytest

import hydrovault
from hydrovault.errors import DamagedDataError, InvalidRequestError, StoreError
from hydrovault.settings.age import identities
from hydrovault.simulate.cruise import Line, kmwcd
from hydrovault.stores import open_store, user_folder
from hydrovault.stores.age import CHUNK_BYTES, OWN_FRONT_BYTES, SEALED_CHUNK_BYTES
from hydrovault.stores.base import AgeKeyError
from hydrovault.workers.engine.base import ThreadEngine
from hydrovault.workers.listing import list_items
from hydrovault.workers.model import Job, Operation
from hydrovault.workers.results import Outcome
from hydrovault.workers.run import run_job
from tests.support.commands import hydrovault as command
from tests.support.keys import age, new_key
from tests.support.service import assert_problem, running
from tests.support.vault import NAME, START, files_in
from tests.support.wavs import noise, wav

SIZES = [0, 1, CHUNK_BYTES - 1, CHUNK_BYTES, CHUNK_BYTES + 1, 17 * CHUNK_BYTES, 1_200_000]
SOUND = noise(1_500_000)
LATE = "2024-01-01T00:03:00", "2024-01-01T00:03:01"


class Key:
    def __init__(self, path):
        self.path, self.public = path, new_key(path)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    return [Key(folder / name) for name in ("own", "escrow", "stranger")]


@pytest.fixture
def store(tmp_path, keys):
    return open_store(user_folder(str(tmp_path)).encrypted(keys[0].path, [keys[1].public]).store)


def content(size):
    return random.Random(size).randbytes(size)


def assert_reads(store, key, data):
    assert store.measured(store.stat(key)).size == len(data)
    chance = random.Random(0)
    edges = [0, len(data), *(min(CHUNK_BYTES + n, len(data)) for n in (-1, 0, 1))]
    edges += [chance.randint(0, len(data)) for _ in range(3)]
    for start, stop in ((a, b) for a in edges for b in edges if a <= b):
        assert store.read(key, start, stop - start) == data[start:stop]
    assert store.read_some(key, 1, len(data) + 2 * CHUNK_BYTES) == data[1:]
    with pytest.raises(StoreError):
        store.read(key, 0, len(data) + 1)


@pytest.mark.parametrize("size", SIZES)
def test_the_standard_program_decrypts_our_objects_with_either_key(store, tmp_path, keys, size):
    data = content(size)
    assert store.write("a", [data[:5], data[5:]], overwrite=False).size == size
    for key in keys[:2]:
        assert age((tmp_path / "a").read_bytes(), "-d", "-i", key.path) == data
    assert [entry.size for entry in store.walk("")] == [size]
    assert_reads(store, "a", data)


@pytest.mark.parametrize("size", SIZES)
def test_we_read_ranges_of_the_standard_programs_objects(store, tmp_path, keys, size):
    others = ["-r", keys[2].public] * 50  # Its header then takes a second read.
    for recipients in [], others:
        (tmp_path / "a").write_bytes(age(content(size), *recipients, "-r", keys[0].public))
        assert_reads(store, "a", content(size))


@pytest.mark.parametrize("size", SIZES[2:])
@pytest.mark.parametrize("front_bytes", [100, CHUNK_BYTES + 5])
def test_the_start_of_an_object_can_be_filled_in_last(store, tmp_path, keys, size, front_bytes):
    front = content(front_bytes)
    store.write_in_place("a", [bytes(front_bytes), content(size)], lambda: front, overwrite=False)
    assert age((tmp_path / "a").read_bytes(), "-d", "-i", keys[0].path) == front + content(size)


def test_an_object_that_is_replaced_is_read_afresh(store):
    for data in content(10), content(20):
        store.write("a", [data], overwrite=True)
        assert store.read("a", 0, len(data)) == data


def test_no_change_of_an_object_passes_or_is_taken_for_a_wrong_key(store, tmp_path):
    data = content(2 * CHUNK_BYTES + 9)
    store.write("good", [data], overwrite=False)
    good = (tmp_path / "good").read_bytes()
    front, chunks = good[:OWN_FRONT_BYTES], good[OWN_FRONT_BYTES:]
    first, second = chunks[:SEALED_CHUNK_BYTES], chunks[SEALED_CHUNK_BYTES:-25]
    changed = [front + second + first + good[-25:], front + first + second, good + b"x", good[:50]]
    for at in [*range(OWN_FRONT_BYTES + 2), len(good) - 1]:
        changed.append(good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :])
    for number, stored in enumerate(changed):
        (path := tmp_path / str(number)).write_bytes(stored)
        with pytest.raises(DamagedDataError):
            store.read_own(store.stat(path.name))
        path.unlink()


def test_key_files_as_people_save_them(keys, tmp_path):
    text, expected = keys[0].path.read_text(), identities(keys[0].path)
    path = tmp_path / "key"
    for data in text.replace("\n", " \r\n").encode("utf-16"), text.encode("utf-8-sig"):
        path.write_bytes(data)
        assert identities(path) == expected
    secret = text.split()[-1]
    mistyped = secret[:-1] + ("Q" if secret[-1] != "Q" else "P")
    for wrong, cause in (mistyped, "line 1"), (keys[0].public, "public keys"), ("#", "no key"):
        path.write_text(wrong)
        with pytest.raises(InvalidRequestError, match=cause) as refusal:
            user_folder("x").encrypted(path)
        assert secret[20:40] not in str(refusal.value)
    with pytest.raises(InvalidRequestError, match="not the key itself"):
        user_folder("x").encrypted(secret)
    with pytest.raises(InvalidRequestError, match="age1"):
        user_folder("x").encrypted(keys[0].path, [keys[1].public[:-1]])


def run(operation, source, target=None):
    """With parts so small that these files count as large."""
    job = Job(Operation(operation), source, target, part_bytes=1 << 20)
    engine = ThreadEngine(2)
    try:
        return list(run_job(job, list(list_items(job)), engine, lambda _: None))
    finally:
        engine.close()


@pytest.mark.slow
@pytest.mark.parametrize("place", ["folder", "s3"])
def test_jobs_and_ranges_work_on_encrypted_archives(vault, keys, place, request):
    url = request.getfixturevalue("bucket") if place == "s3" else str(vault.archives)
    vault.add(NAME, wav(noise(5_000_000)))
    vault.add("line.kmwcd", b"".join(kmwcd(Line(pings=20, beams=256, samples=600))))
    vault.add("notes.txt", b"a secret place")
    archives = user_folder(url).encrypted(keys[0].path)
    raw, restored = user_folder(str(vault.raw)), user_folder(str(vault.restored))
    for outcome in Outcome.SUCCESSFUL, Outcome.SKIPPED:
        assert {result.outcome for result in run("compress", raw, archives)} == {outcome}
    assert {result.error for result in run("verify", archives)} == {None}
    run("decompress", archives, restored)
    assert files_in(vault.restored) == files_in(vault.raw)
    samples = hydrovault.open(url, age_key=keys[0].path).audio("rec", *LATE).samples
    np.testing.assert_array_equal(samples, noise(5_000_000)[1_440_000:1_448_000])


def test_a_range_costs_one_more_request(vault, keys, far_s3):
    vault.add(NAME, wav(SOUND))
    requests = []
    for name, key in ("plain", None), ("secret", keys[0].path):
        url = f"{far_s3.bucket}/{name}"
        run("compress", user_folder(str(vault.raw)), user_folder(url).encrypted(key))
        far_s3.take_calls()
        times = "--start", LATE[0], "--end", LATE[1], "-o", vault.raw.parent / "a.wav"
        command("extract", f"{url}/{NAME}.hva", *times, *(["--age-key", key] if key else []))
        requests.append(len(far_s3.take_calls()))
    assert requests[1] == requests[0] + 1


@pytest.mark.slow
def test_the_commands_leave_nothing_readable_and_tell_keys_from_damage(vault, keys):
    vault.add(NAME, wav(SOUND))
    own, escrow, stranger = (("--age-key", key.path) for key in keys)
    command("compress", vault.raw, vault.archives, *own, "--age-recipient", keys[1].public)
    stored = files_in(vault.archives)
    assert all(data.startswith(b"age-encryption.org/v1\n") for data in stored.values())
    assert "rec" in command("info", vault.archives, *escrow).stdout
    for flags, cause in ((), "is encrypted; give its key"), (stranger, "for another key"):
        for call in (
            ("verify", vault.archives),
            ("compress", vault.raw, vault.archives, "--overwrite"),
        ):
            complaint = command(*call, *flags, status=1).stderr
            assert (cause in complaint, "damaged" in complaint) == (True, False)
    assert files_in(vault.archives) == stored

    # The standard program gives a plain archive, which a key is no use for.
    vault.restored.mkdir()
    (plain := vault.restored / "a.hva").write_bytes(age(stored[f"{NAME}.hva"], "-d", "-i", own[1]))
    assert len(hydrovault.open(plain).audio("rec", *LATE).samples) == 8000
    with pytest.raises(AgeKeyError, match="is not encrypted"):
        hydrovault.open(plain, age_key=own[1])


def test_a_tree_that_the_standard_program_encrypted_is_read(vault, keys):
    vault.add(NAME, wav(SOUND))
    vault.compress()
    vault.compress(timezone="+01:00")
    for name, data in files_in(vault.archives).items():
        (vault.archives / name).write_bytes(age(data, "-r", keys[0].public))
    archives = hydrovault.open(vault.archives, age_key=keys[0].path)
    audio = archives.audio("rec", "2023-12-31T23:00:01", "2023-12-31T23:00:02")
    np.testing.assert_array_equal(audio.samples, SOUND[8000:16_000])


def test_the_service_loses_only_what_damage_touches(vault, keys):
    vault.add(NAME, wav(SOUND))
    stores = {"archive": {"url": str(vault.archives), "age_key": str(keys[0].path)}}
    with running(vault, stores=stores) as api:
        api.run()
        assert api.patch("/v1/streams/rec", json={"metadata": {"site": "Hidden Bay"}}).is_success
        assert not any(b"Hidden" in data for data in files_in(vault.archives).values())
        assert str(identities(keys[0].path)[0]) not in repr(
            [api.service.settings, api.service.stores]
        )
        data = bytearray((path := vault.archives / f"{NAME}.hva").read_bytes())
        data[200_000] ^= 1
        path.write_bytes(data)
        assert_problem(api.audio("rec", START, "2024-01-01T00:00:30"), 500, "is damaged")
        np.testing.assert_array_equal(api.samples("rec", *LATE), SOUND[1_440_000:1_448_000])


def test_a_missing_library_is_named(keys, tmp_path):
    hidden = (
        "import sys; sys.modules['cryptography'] = None; import hydrovault.cli.main as m; m.main()"
    )
    call = [sys.executable, "-c", hidden, "info", tmp_path, "--age-key", keys[0].path]
    assert "extra `age`" in subprocess.run(call, capture_output=True, text=True).stderr


def test_further_recipients_join_those_that_a_store_has(tmp_path, keys):
    own, escrow, other = keys
    named = user_folder(str(tmp_path)).encrypted(own.path, [escrow.public])
    open_store(named.encrypted(None, [other.public]).store).write("a", [b"x"], overwrite=False)
    for key in keys:
        assert (
            open_store(user_folder(str(tmp_path)).encrypted(key.path).store).read("a", 0, 1) == b"x"
        )
    assert named.encrypted(None, [escrow.public]) == named
