"""`decompress --bag`. The Library of Congress's `bagit` is the judge."""

import os
from contextlib import suppress

import bagit
import pytest
from click.testing import CliRunner

from hydrovault.cli.main import commands
from hydrovault.codecs.choice import choose_codec
from hydrovault.errors import InvalidRequestError, StoreError
from hydrovault.stores import open_store, user_folder
from hydrovault.stores.keys import draft_key
from hydrovault.stores.local import LocalStore
from hydrovault.workers import bag as bagging
from tests.support.recordings import damage_middle
from tests.support.vault import NAME, files_in, run
from tests.support.wavs import noise, wav

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:bagit")

ARRAY = [f"south/AMAR7.{channel}.20240101T000000Z.wav" for channel in (1, 2)]


def command(*words, status=0):
    done = CliRunner().invoke(commands, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.output


@pytest.fixture
def vault(vault):
    for seed, name in enumerate([f"north/{NAME}", *ARRAY]):
        vault.add(name, wav(noise(4000, seed=seed)))
    for name in "bagit.txt", "data/empty", "é ü #1 *\\.txt", "two\r\nlines":
        vault.add(name, b"" if "empty" in name else name.encode())
    command("compress", vault.raw, vault.archives)
    return vault


def make(vault, *flags, status=0):
    return command("decompress", vault.archives, vault.restored, "--bag", *flags, status=status)


def payload(folder):
    """The files of a bag, once it has been validated."""
    assert (bag := bagit.Bag(str(folder))).validate()
    assert (bag.version_info, bag.has_oxum(), len(list(bag.tagfile_entries()))) == ((1, 0), True, 3)
    return files_in(folder / "data")


def assert_no_bag(folder):
    assert not (folder / "bagit.txt").exists()


def test_a_bag_holds_every_original_and_a_rerun_changes_nothing(vault):
    assert "is complete" in make(vault)
    assert payload(vault.restored) == files_in(vault.raw)
    times = {path: path.stat().st_mtime_ns for path in (vault.restored / "data").rglob("*")}
    times[vault.restored / "bagit.txt"] = (vault.restored / "bagit.txt").stat().st_mtime_ns
    assert "7 skipped" in make(vault)
    assert times == {path: path.stat().st_mtime_ns for path in times}


def test_it_holds_what_is_chosen_and_a_later_job_adds_to_it(vault):
    make(vault, "--dry-run")
    assert not vault.restored.exists()
    make(vault, "--include", ARRAY[1], "--include", "two*")
    assert list(payload(vault.restored)) == [ARRAY[1], "two\r\nlines"]
    make(vault, "--stream", "north.rec")
    assert list(payload(vault.restored)) == [f"north/{NAME}", ARRAY[1], "two\r\nlines"]

    (vault.restored / "data" / ARRAY[1]).unlink()
    assert "no longer lists 1 file" in make(vault, "--stream", "north.rec")
    assert list(payload(vault.restored)) == [f"north/{NAME}", "two\r\nlines"]
    (vault.restored / "data/two\r\nlines").write_bytes(b"two\r\nLINES")
    assert "has changed" in make(vault, "--stream", "north.rec", status=1)
    assert_no_bag(vault.restored)


@pytest.mark.parametrize("flags", [[], ["--salvage"], ["--include", "*.wav"]])
@pytest.mark.parametrize("harm", [damage_middle, os.unlink])
def test_a_damaged_or_missing_archive_leaves_no_bag_until_it_is_mended(vault, harm, flags):
    make(vault, "--include", "bagit.txt")
    intact = (path := vault.archives / f"north/{NAME}.hva").read_bytes()
    harm(path)
    said = make(vault, *flags, status=1)
    assert (path.name in said, "is not a bag yet" in said) == (True, True)
    assert_no_bag(vault.restored)
    path.write_bytes(intact)
    make(vault, "--overwrite")
    assert payload(vault.restored) == files_in(vault.raw)


def test_a_loss_that_is_excluded_or_accepted_does_not_count(vault):
    (vault.archives / f"north/{NAME}.hva").unlink()
    make(vault, "--exclude", NAME)
    make(vault, "--include", "*.txt")
    make(vault, status=1)
    assert_no_bag(vault.restored)
    command("rm", "--missing", "--yes", vault.archives)
    make(vault)
    assert len(payload(vault.restored)) == 6


def test_a_job_that_is_cut_short_leaves_no_bag(vault):
    make(vault, "--include", "bagit.txt")
    run("decompress", vault.archives, vault.restored, bag=True)  # It has no last step.
    assert_no_bag(vault.restored)
    (draft := vault.restored / draft_key("data/killed.wav")).parent.mkdir()
    draft.write_bytes(b"half")
    make(vault)
    assert payload(vault.restored) == files_in(vault.raw)


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda data: (data / ".DS_Store").touch(), "is not among the files"),
        (lambda data: (data / ARRAY[0]).unlink(), "has vanished"),
        (lambda data: (data / ARRAY[0]).write_bytes(b"cut"), "has changed"),
    ],
)
def test_the_payload_is_looked_at_before_the_bag_is_declared(vault, monkeypatch, harm, cause):
    finish, data = bagging.finish, vault.restored / "data"
    monkeypatch.setattr(bagging, "finish", lambda *a, **k: (harm(data), finish(*a, **k))[1])
    said = make(vault, "--json", status=1)
    assert (cause in said, '"status": "failed"' in said) == (True, True)
    assert_no_bag(vault.restored)


def test_without_the_right_to_delete_the_declaration_is_spoilt(vault, monkeypatch):
    def refuse(*_):
        raise StoreError("denied")

    make(vault, "--include", "bagit.txt")
    monkeypatch.setattr(LocalStore, "delete", refuse)
    damage_middle(vault.archives / f"north/{NAME}.hva")
    make(vault, "--include", NAME, status=1)
    with pytest.raises(bagit.BagError):
        bagit.Bag(str(vault.restored))
    make(vault, "--exclude", NAME)
    assert len(payload(vault.restored)) == 6


def test_a_depositors_fields_are_kept(vault):
    make(vault)
    info = vault.restored / "bag-info.txt"
    text = info.read_text() + "Source-Organization: Tromsø\n  Museum"
    info.write_text(text, "utf-8-sig", newline="\r\n")
    make(vault)
    assert payload(vault.restored)
    assert bagit.Bag(str(vault.restored)).info["Source-Organization"].split() == [
        "Tromsø",
        "Museum",
    ]
    info.write_text(text, "latin-1")
    assert "is not UTF-8" in make(vault, status=1)


def test_the_bag_of_another_program_is_left_alone(vault):
    vault.restored.mkdir()
    (vault.restored / "theirs").touch()
    bagit.make_bag(str(vault.restored), checksums=["sha256"])
    before = files_in(vault.restored)
    with pytest.raises(InvalidRequestError, match="another program"):
        make(vault, "--overwrite")
    assert files_in(vault.restored) == before


def test_a_percent_sign_is_encoded_and_a_name_that_is_not_text_fails(vault):
    vault.add("50%0A.txt", b"")
    vault.add(os.fsdecode(b"caf\xe9.txt"), b"")
    vault.compress()
    assert "its name is not UTF-8" in make(vault, status=1)
    assert "some validators" in make(vault, "--exclude", "caf*")
    assert "  data/50%250A.txt\n" in (vault.restored / "manifest-sha256.txt").read_text()
    make(vault, "--include", "bagit.txt")  # It reads that line back.


def test_a_lossy_copy_is_listed_as_it_is_and_declared(vault):
    vault.add("lossy/rec.wav", wav(noise(999)))
    run("compress", vault.raw / "lossy", vault.archives, codec=choose_codec("wave", {"loss": 2}))
    assert "lossy copy" in make(vault)
    assert "rec.lossy.wav" in payload(vault.restored)
    assert bagit.Bag(str(vault.restored)).info["Hydrovault-Lossy-Files"] == "1"


def test_a_bag_holds_the_files_that_links_point_to(vault):
    run("link", vault.raw / "south", vault.archives / "linked")
    make(vault, "--include", "linked/**")
    assert list(payload(vault.restored).values()) == list(files_in(vault.raw / "south").values())


def test_a_bag_in_a_bucket(vault, far_s3):
    command("decompress", vault.archives, url := f"{far_s3.bucket}/deposit", "--bag")
    assert far_s3.published[-1] == "deposit/bagit.txt"
    store = open_store(user_folder(url).store)
    for entry in store.walk(""):
        with suppress(FileExistsError):
            (vault.restored / entry.key).parent.mkdir(parents=True)
        (vault.restored / entry.key).write_bytes(store.read_own(entry))
    assert payload(vault.restored) == files_in(vault.raw)


@pytest.mark.slow
def test_the_service_declares_a_bag_only_after_a_retry_has_restored_all(vault, api):
    intact = (path := vault.archives / f"north/{NAME}.hva").read_bytes()
    path.unlink()
    job = api.run("decompress", "archive", "restored:deposit", bag=True)
    assert (job["status"], job["counts"]["failed"], job["manifest"]) == ("failed", 1, None)
    assert_no_bag(vault.restored / "deposit")
    path.write_bytes(intact)
    api.post(f"/v1/jobs/{job['id']}/retry").raise_for_status()
    job = api.wait(job)
    assert (job["status"], job["manifest"]) == ("successful", "deposit/manifest-sha256.txt")
    assert payload(vault.restored / "deposit") == files_in(vault.raw)


def test_only_decompress_makes_a_bag(vault):
    with pytest.raises(InvalidRequestError, match="has no bag"):
        vault.compress(bag=True)
