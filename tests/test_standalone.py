"""The standalone decoder's command. tests/frozen runs it on every format and codec."""

import os
import struct
from dataclasses import replace

import pytest
from xxhash import xxh3_64_intdigest

from hydrovault.codecs.choice import choose_codec
from standalone.command import main
from tests.archive.forging import rewrite, with_member
from tests.support.keys import age, new_key
from tests.support.vault import NAME, files_in, keys_in, run
from tests.support.wavs import noise, wav


@pytest.fixture
def restore(vault, capsys):
    def restore(*flags, status=0, archives=vault.archives):
        assert main([str(archives), str(vault.restored), "--jobs=1", *map(str, flags)]) == status
        return "".join(capsys.readouterr())

    return restore


@pytest.fixture
def path(vault):
    vault.add(NAME, wav(noise(300)))
    vault.compress()
    return vault.archives / f"{NAME}.hva"


def test_a_tree_comes_back_with_its_names_and_times_and_a_rerun_changes_nothing(vault, restore):
    names = [f"a/b/{NAME}", "two\nlines %", os.fsdecode(b"caf\xe9.txt"), "inner.hva"]
    for name in names:
        os.utime(vault.add(name, wav(noise(100, seed=len(name)))), ns=(0, 10**18))
    vault.compress()
    (vault.archives / "a/loop").symlink_to(vault.archives)
    assert restore().endswith("\n4 restored\n")
    assert restore().endswith("\n4 already there\n")
    assert files_in(vault.restored) == files_in(vault.raw)
    assert {(vault.restored / name).stat().st_mtime_ns for name in names} == {10**18}


def test_one_archive_is_restored_into_the_target_itself(vault, path, restore):
    restore(archives=path)
    assert files_in(vault.restored) == files_in(vault.raw)


def test_another_file_is_never_replaced(vault, path, restore):
    vault.restored.mkdir()
    (vault.restored / NAME).write_bytes(b"mine")
    assert "is a different file" in restore(status=1)
    assert files_in(vault.restored) == {NAME: b"mine"}


def test_a_lossy_copy_does_not_pass_for_the_original(vault, restore):
    vault.add(NAME, wav(noise(300)))
    vault.compress(codec=choose_codec("wave", {"loss": 2}))
    assert "is not the original" in restore()
    assert restore().endswith("\n1 already there\n")
    assert keys_in(vault.restored) == [NAME.replace(".wav", ".lossy.wav")]


@pytest.mark.parametrize("at", [[20], [-1], [-30], [20, -1]])
def test_damage_outside_the_payloads_loses_nothing(vault, path, restore, at):
    data = bytearray(path.read_bytes())
    for place in at:
        data[place] ^= 1
    path.write_bytes(data)
    restore()
    assert files_in(vault.restored) == files_in(vault.raw)


@pytest.mark.parametrize(
    "harm",
    [
        lambda data: data[:700] + bytes(9) + data[709:],
        lambda data: data[:700],
        lambda data: data[:9],
        lambda _: b"",
    ],
)
def test_a_damaged_archive_leaves_no_file_and_stops_no_other(vault, path, restore, harm):
    vault.add("whole.txt", b"whole")
    vault.compress()
    path.write_bytes(harm(path.read_bytes()))
    assert f"{path}: it is damaged" in restore(status=1)
    assert os.listdir(vault.restored) == ["whole.txt"]


def test_the_sha256_is_checked(vault, path, restore):
    rewrite(path, vault.archive(), with_member(vault.archive(), sha256=bytes(32)))
    assert "SHA-256 is wrong" in restore(status=1)
    assert not keys_in(vault.restored)


@pytest.mark.parametrize("name", ["../out", "..", ".", "", "{folder}/out", "a\0b"])
def test_no_name_leads_out_of_the_target(vault, path, restore, name, tmp_path):
    rewrite(path, vault.archive(), with_member(vault.archive(), name=name.format(folder=tmp_path)))
    before = keys_in(tmp_path)
    assert "do not trust this archive" in restore(status=1)
    assert keys_in(tmp_path) == before


def test_no_symbolic_link_leads_out_of_the_target(vault, restore, tmp_path):
    vault.add("site/notes.txt", b"notes")
    vault.compress()
    (outside := tmp_path / "outside").mkdir()
    vault.restored.mkdir()
    (vault.restored / "site").symlink_to(outside)
    assert "leads out of the target" in restore(status=1)
    assert not os.listdir(outside)


def test_what_is_newer_is_not_called_damage(vault, path, restore):
    rewrite(path, vault.archive(), frame=lambda frame: replace(frame, codec=250))
    assert "it has the codec 250" in restore(status=1)
    block = struct.pack("<4sII", b"\x89HVA", 9, 0)
    path.write_bytes(block + struct.pack("<Q", xxh3_64_intdigest(block)))
    assert "it has the format version 9" in restore(status=1)


def test_a_link_is_said_to_hold_no_data(vault, restore):
    vault.add(NAME, wav(noise(300)))
    run("link", vault.raw, vault.archives)
    said = restore(status=1)
    assert "it is a link, which holds no data" in said
    assert f"copy those from {vault.raw}" in said


def test_an_encrypted_archive_needs_its_key(vault, path, restore, tmp_path):
    path.write_bytes(age(path.read_bytes(), "-r", new_key(key := tmp_path / "key")))
    new_key(other := tmp_path / "other")
    assert "give its key with --age-key" in restore(status=1)
    assert "cannot be decrypted" in restore("--age-key", other, status=1)
    restore("--age-key", key)
    assert files_in(vault.restored) == files_in(vault.raw)


@pytest.mark.parametrize("place", ["raw", "absent"])
def test_a_place_without_archives_is_an_error(path, tmp_path, restore, place):
    with pytest.raises(SystemExit, match="2"):
        restore(archives=tmp_path / place)
