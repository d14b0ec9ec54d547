"""`verify` knows what ought to be there, and `rm` is the way to change that."""

import shutil
import subprocess
from unittest import mock

import numpy as np
import pytest

from hydrovault.archive.manifest import Manifests, write_manifest
from hydrovault.errors import InvalidRequestError
from hydrovault.stores import open_store, user_folder
from tests.support.commands import hydrovault
from tests.support.far_s3 import RefusedError
from tests.support.preserving import command, failures, flipped, passes, set_clock
from tests.support.programs import require
from tests.support.vault import files_in, keys_in
from tests.support.wavs import noise, wav

SECOND = "rec_20240101_000010.wav"


def manifests_hold(vault):
    shutil.rmtree(vault.restored, ignore_errors=True)
    passes("decompress", vault.archives, vault.restored)
    for manifest in (manifests := list(vault.archives.rglob("manifest-*"))):
        folder = vault.restored / manifest.parent.relative_to(vault.archives)
        check = [require("sha256sum"), "--check", "--strict", manifest]
        subprocess.run(check, cwd=folder, check=True, capture_output=True)
    return bool(manifests)


@pytest.mark.parametrize("place", ["..", "", "north", f"north/{SECOND}.hva"])
def test_a_lost_archive_is_named_from_any_place_that_held_it(witnessed, place):
    assert passes("verify", witnessed.archives)["counts"]["total"] == 4
    (witnessed.archives / "north" / f"{SECOND}.hva").unlink()
    ((name, error),) = failures(command("verify", witnessed.archives / place)).items()
    assert (name, "is missing" in error) == (f"{SECOND}.hva", True)
    assert ("2024-01-01T00:00:10Z to 2024-01-01T00:00:11Z" in error) == witnessed.has_inventory
    passes("verify", witnessed.archives / "south")


def test_a_lost_folder_fails_and_a_wrong_name_is_refused(witnessed):
    shutil.rmtree(witnessed.archives / "south")
    for place in (witnessed.archives, witnessed.archives / "south"):
        assert len(failures(command("verify", place))) == (2 if witnessed.has_inventory else 3)
    with pytest.raises(InvalidRequestError, match="matches no archive"):
        command("verify", witnessed.archives / "sout")


def test_archives_that_changed_places_fail(witnessed):
    one, other = sorted((witnessed.archives / "north").iterdir())
    first = one.read_bytes()
    one.write_bytes(other.read_bytes())
    other.write_bytes(first)
    assert set(failures(command("verify", witnessed.archives))) == {one.name, other.name}


@pytest.mark.parametrize("named", ["", f"north/{SECOND}.hva", f"north/{SECOND}.hva.stream.json"])
def test_a_lost_side_file_stays_lost_through_a_rerun_until_rm_accepts_it(archived, named):
    set_clock(archived.archives, "north/", 5)
    (lost := archived.archives / "north" / f"{SECOND}.hva.stream.json").unlink()
    passes("compress", archived.raw, archived.archives)
    assert f"{lost} is missing" in failures(command("verify", archived.archives))[f"{SECOND}.hva"]
    passes("rm", archived.archives / named, missing_only=True)
    assert passes("verify", archived.archives)["counts"]["total"] == 4


@pytest.mark.parametrize("pattern", ["*.hvi", "*.sha256"])
def test_a_damaged_witness_fails_until_it_is_removed(archived, pattern):
    (witness,) = archived.archives.glob(pattern)
    witness.write_bytes(flipped(witness.read_bytes(), -5))
    assert list(failures(command("verify", archived.archives))) == [witness.name]
    passes("rm", witness)
    passes("verify", archived.archives)


@pytest.mark.parametrize("is_gone", [False, True])
def test_rm_takes_an_archive_with_its_side_files_and_its_lines(witnessed, is_gone):
    set_clock(witnessed.archives, "north/", 5)
    archive = witnessed.archives / "north" / f"{SECOND}.hva"
    if is_gone:
        archive.unlink()
    passes("rm", archive)
    passes("rm", witnessed.archives / "south" / "AMAR7.1.20240101T000000Z.wav.hva")
    assert not any(SECOND in key or "AMAR" in key for key in keys_in(witnessed.archives))
    assert passes("verify", witnessed.archives)["counts"]["total"] == 2
    assert manifests_hold(witnessed)
    passes("compress", witnessed.raw, witnessed.archives)
    archive.unlink()
    assert list(failures(command("verify", witnessed.archives))) == [archive.name]


def test_rm_missing_deletes_no_archive(archived):
    (archived.archives / "north" / f"{SECOND}.hva").unlink()
    assert passes("rm", archived.archives, missing_only=True)["counts"]["total"] == 1
    assert passes("verify", archived.archives)["counts"]["total"] == 3


@pytest.mark.slow
def test_rm_asks_and_never_deletes_a_users_file(archived):
    (own := archived.archives / "north" / "notes.txt").write_text("mine")
    before = files_in(archived.archives)
    assert "deletes nothing else" in failures(command("rm", own))["notes.txt"]
    assert "add --yes" in hydrovault("rm", own.parent, input="", status=2).stderr
    assert "Delete 2 files" in hydrovault("rm", own.parent, input="n\n", status=1).stderr
    assert files_in(archived.archives) == before
    assert "2 files removed" in hydrovault("rm", own.parent, input="y\n").stdout
    assert keys_in(own.parent)[1:] == ["notes.txt"]  # After the inventory.


@pytest.mark.parametrize("folder", ["", "north"])
def test_an_overwritten_file_leaves_no_manifest_line_that_fails(witnessed, folder):
    passes("compress", witnessed.raw / "north", witnessed.archives / "north")
    witnessed.add(f"north/{SECOND}", wav(noise(9000)))
    passes("compress", witnessed.raw / folder, witnessed.archives / folder, overwrite=True)
    assert manifests_hold(witnessed)
    passes("verify", witnessed.archives)


def test_a_job_that_may_not_delete_amends_a_manifest_in_place(far_s3, vault):
    def refuse(call):
        if call.method == "DELETE":
            raise RefusedError(403, "AccessDenied")

    far_s3.before, tree = refuse, f"{far_s3.bucket}/hva/"
    for content in (b"first", b"second", b"first"):
        vault.add("odd\\name\n.txt", content)
        passes("compress", vault.raw, tree, overwrite=True)
    passes("verify", tree)
    vault.archives.mkdir()
    for key in far_s3.keys("hva/"):
        (vault.archives / key.removeprefix("hva/")).write_bytes(far_s3.get(key))
    assert manifests_hold(vault)


def test_rm_of_a_link_leaves_the_archive_that_it_leads_to(archived, tmp_path):
    (link := tmp_path / "link.hva").symlink_to(archived.archives / "north" / f"{SECOND}.hva")
    passes("rm", link)
    assert not link.is_symlink()
    passes("verify", archived.archives)


def test_many_manifests_are_not_sorted_again_for_each(tmp_path):
    place, sha256 = user_folder(str(tmp_path)), bytes(32)
    for number in range(64):
        write_manifest(place, lambda n=number: [f"{sha256.hex()}  {n}.wav\n".encode()])
    manifests = Manifests(open_store(place.store))
    with mock.patch("numpy.unique", side_effect=np.unique) as unique:
        assert all(manifests.agreement(f"{n}.wav", sha256) == [True] for n in range(64))
    assert sum(len(call.args[0]) for call in unique.call_args_list) <= 4 * 64


def test_decompress_warns_of_a_lost_archive_and_restores_the_rest(witnessed):
    def warnings(**options):
        return passes("decompress", witnessed.archives, witnessed.restored, **options)["warnings"]

    assert warnings() == []
    (witnessed.archives / "north" / f"{SECOND}.hva").unlink()
    (warning,) = warnings()
    assert f"north/{SECOND}.hva is missing" in warning
    assert "verify" in warning
    assert warnings(include=["south/"]) == []


@pytest.mark.parametrize("pattern", ["*.hvi", "*.sha256"])
@pytest.mark.parametrize("content", [b"", b"age-encryption.org/v1\n" + bytes(300)])
def test_a_witness_that_cannot_be_read_stops_no_decompress(archived, pattern, content):
    next(archived.archives.glob(pattern)).write_bytes(content)
    assert passes("decompress", archived.archives, archived.restored)["counts"]["successful"] == 4


@pytest.mark.slow
def test_rm_counts_each_file_of_an_array(witnessed):
    south = witnessed.archives / "south"
    assert "Delete 3 files" in hydrovault("rm", south, input="n\n", status=1).stderr
    assert "3 files removed" in hydrovault("rm", south, "--yes").stdout
