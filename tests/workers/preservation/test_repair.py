import gzip
import json
import shutil

import pytest

from hydrovault.archive.frames import HEADER_BYTES
from hydrovault.errors import InvalidRequestError
from tests.support.commands import hydrovault
from tests.support.keys import new_key
from tests.support.preserving import command, failures, flipped, passes, set_clock, times
from tests.support.vault import NAME, archives_in, files_in
from tests.support.wavs import noise, wav

KEY = f"{NAME}.hva"
SOURCE = wav(noise(1_200_000))


@pytest.fixture
def pair(vault):
    """An archive of several frames with options, a correction and a clock, and its byte copy."""
    vault.add(NAME, SOURCE)
    passes("compress", vault.raw, vault.archives, timezone="-05:00", stream="north")
    passes("compress", vault.raw, vault.archives, metadata={"sensitivity": "-170"})
    set_clock(vault.archives, "", 5)
    vault.copy = shutil.copytree(vault.archives, vault.archives.with_name("copy"))
    vault.intact, vault.times = archives_in(vault.archives), times(vault.archives)
    frames = [frame for frame in vault.archive().index if frame.extent.count]
    vault.starts = [frame.offset for frame in frames]
    return vault


def harm(folder, change):
    (folder / KEY).write_bytes(change((folder / KEY).read_bytes()))


def payload(number, at=10):
    return lambda data, starts: flipped(data, starts[number] + HEADER_BYTES + at)


HARMS = {
    "two frames": (payload(0), payload(1)),
    "one frame": (payload(1), payload(1, 9000)),
    "a cut end, and a frame": (lambda data, starts: data[: starts[2] + 99], payload(0)),
    "both ends, and a frame": (lambda data, _: flipped(flipped(data, 20), -1)[:-600], payload(2)),
    "bytes cut out of each": (
        lambda data, starts: data[: starts[0] - 5] + data[starts[0] + 500 :],
        lambda data, starts: data[: starts[1] + 5] + data[starts[1] + 900 :],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARMS)
def test_two_copies_damaged_in_different_places_give_the_very_archive(pair, name):
    for folder, change in zip((pair.archives, pair.copy), HARMS[name], strict=True):
        harm(folder, lambda data, change=change: change(data, pair.starts))
    copy = files_in(pair.copy)
    assert passes("repair", pair.archives, copies=[pair.copy])["counts"]["successful"] == 1
    assert (archives_in(pair.archives), files_in(pair.copy)) == (pair.intact, copy)
    passes("verify", pair.archives)
    before = files_in(pair.archives)
    assert passes("repair", pair.archives, copies=[pair.copy])["counts"]["skipped"] == 1
    assert files_in(pair.archives) == before


def test_what_no_copy_has_is_named_and_nothing_is_changed(pair):
    for folder in (pair.archives, pair.copy):
        harm(folder, lambda data: payload(1)(data, pair.starts))
    before = files_in(pair.archives)
    assert "lost: bytes" in failures(command("repair", pair.archives, copies=[pair.copy]))[KEY]
    assert files_in(pair.archives) == before


@pytest.mark.slow
@pytest.mark.parametrize("is_lost", [False, True])
def test_another_archive_of_the_source_gives_frames_but_not_its_times(pair, tmp_path, is_lost):
    other = tmp_path / "other"
    hydrovault("compress", pair.raw, other, "--codec=zstd")
    harm(pair.archives, lambda data: payload(1)(data, pair.starts))
    for path in pair.archives.glob(f"{KEY}*") if is_lost else ():
        path.unlink()
    passes("repair", pair.archives / KEY, copies=[tmp_path / "nowhere", other / KEY])
    assert times(pair.archives) == pair.times
    passes("check", pair.raw, pair.archives)


def test_what_the_tree_holds_twice_needs_no_copy(pair):
    harm(pair.archives, lambda data: flipped(data, 20))
    (pair.archives / f"{KEY}.json").unlink()
    assert "without another copy" in failures(command("verify", pair.archives))[KEY]
    passes("repair", pair.archives)
    assert archives_in(pair.archives) == pair.intact


@pytest.mark.parametrize("lost", ["*", "*.json", "*.hva"])
def test_a_tree_of_release_1_is_mended_and_gets_an_inventory(pair, lost):
    for path in (*pair.archives.glob("*.hvi"), *pair.copy.glob("*.hvi")):
        path.unlink()
    for path in pair.archives.glob(lost):
        path.unlink()
    passes("repair", pair.archives, copies=[pair.copy])
    assert archives_in(pair.archives) == pair.intact
    assert len(list(pair.archives.glob("*.sha256"))) == 1
    (pair.archives / f"{KEY}.json").unlink()
    assert list(failures(command("verify", pair.archives))) == [KEY]


def test_an_old_copy_undoes_no_correction_overwrite_or_removal(pair):
    set_clock(pair.archives, "", 9)
    corrected = times(pair.archives)
    (pair.archives / f"{KEY}.stream.json").unlink()
    passes("repair", pair.archives, copies=[pair.copy])
    assert times(pair.archives) == corrected != pair.times

    pair.add(NAME, wav(noise(100)))
    passes("compress", pair.raw, pair.archives, overwrite=True)
    (pair.archives / KEY).unlink()
    assert list(failures(command("repair", pair.archives, copies=[pair.copy]))) == [KEY]
    passes("rm", pair.archives / KEY)
    passes("repair", pair.archives, copies=[pair.copy])
    assert [name for name in files_in(pair.archives) if not name.endswith(".hvi")] == []


def test_an_archive_of_which_nothing_is_known_is_set_aside(pair, tmp_path):
    pair.add(NAME, wav(noise(100)))
    passes("compress", pair.raw, tmp_path / "other")
    harm(pair.archives, lambda _: (tmp_path / "other" / KEY).read_bytes())
    passes("repair", pair.archives, copies=[pair.copy])
    (kept,) = pair.archives.glob("*.replaced")
    assert kept.read_bytes() == (tmp_path / "other" / KEY).read_bytes()
    assert (pair.archives / KEY).read_bytes() == pair.intact[KEY]


def test_encrypted_archives_are_checked_repaired_and_removed(vault, tmp_path):
    new_key(key := tmp_path / "key.txt")
    vault.add(NAME, SOURCE)
    passes("compress", vault.raw, vault.archives, age_key=key)
    copy = shutil.copytree(vault.archives, tmp_path / "copy")
    harm(vault.archives, lambda data: flipped(data, 100_000))
    harm(copy, lambda data: flipped(data, 1_500_000))
    before = files_in(vault.archives)
    errors = failures(command("repair", vault.archives, copies=[copy]))
    assert all("is encrypted" in error for error in errors.values())
    assert (KEY in errors, files_in(vault.archives)) == (True, before)
    assert list(failures(command("check", vault.raw, vault.archives, age_key=key))) == [NAME]
    passes("repair", vault.archives, copies=[copy], age_key=key)
    passes("check", vault.raw, vault.archives, age_key=key)
    (vault.archives / KEY).unlink()
    assert list(failures(command("verify", vault.archives, age_key=key))) == [KEY]
    passes("rm", vault.archives / KEY, age_key=key)
    assert all(data.startswith(b"age-") for data in files_in(vault.archives).values())


def test_a_copy_that_is_named_at_the_wrong_level_is_refused(archived, tmp_path):
    shutil.copytree(archived.archives, tmp_path / "backup" / "hva")
    for wrong in ("backup", "backup/hva/north", "nowhere"):
        with pytest.raises(InvalidRequestError, match="name the same folder"):
            command("repair", archived.archives, copies=[tmp_path / wrong])


def test_a_side_file_that_was_edited_by_hand_is_left_for_retime(pair):
    path = pair.archives / f"{KEY}.json"
    path.write_text(edited := json.dumps(json.loads(path.read_text()) | {"checksum": "edited"}))
    assert "retime" in failures(command("repair", pair.archives, copies=[pair.copy]))[KEY]
    assert (path.read_text(), list(failures(command("verify", pair.archives)))) == (edited, [KEY])
    passes("retime", pair.archives)
    passes("verify", pair.archives)


def test_a_damaged_inventory_does_not_bring_back_an_older_clock(pair):
    set_clock(pair.archives, "", 9)
    corrected = times(pair.archives)
    shutil.copytree(pair.archives, pair.copy, dirs_exist_ok=True)
    for path in (max(pair.archives.glob("*.hvi")), pair.archives / f"{KEY}.stream.json"):
        path.write_bytes(b"garbage")
    passes("repair", pair.archives / KEY, copies=[pair.copy])
    assert times(pair.archives) == corrected


def test_a_gzipped_recording_is_mended(vault, tmp_path):
    vault.add(f"{NAME}.gz", gzip.compress(wav(noise(50_000))))
    passes("compress", vault.raw, vault.archives)
    copy = shutil.copytree(vault.archives, tmp_path / "copy")
    intact = (path := vault.archives / f"{NAME}.gz.hva").read_bytes()
    path.write_bytes(flipped(intact, len(intact) // 2)[:-1])
    (copy / path.name).write_bytes(intact[:-1])
    passes("repair", vault.archives, copies=[copy])
    assert path.read_bytes() == intact
