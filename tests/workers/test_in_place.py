"""No job destroys a user's file, also where its source is its target."""

import pytest

from tests.support.commands import hydrovault
from tests.support.keys import age, new_key
from tests.support.vault import NAME, files_in, run
from tests.support.wavs import noise, wav


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("mine", ["notes.hva", "notes.hva.json", "notes.hva.stream.json"])
@pytest.mark.parametrize("way", ["same", "link", "one file"])
def test_a_file_named_like_the_output_is_spared(vault, mine, overwrite, way):
    vault.add("notes", b"a")
    vault.add(mine, b'{"version": 1, "mine": 1}')
    before, source, target = files_in(vault.raw), vault.raw, vault.raw
    if way == "link":
        (target := vault.archives).symlink_to(vault.raw)
    if way == "one file":
        source = vault.raw / "notes"
    notes, *others = run("compress", source, target, overwrite=overwrite)
    assert mine in notes.error
    assert before.items() <= files_in(vault.raw).items()
    assert [each.outcome for each in others] == ([] if way == "one file" else ["successful"])


@pytest.mark.slow
def test_with_a_key_too_and_retime_then_encrypts_its_correction(vault, tmp_path):
    new_key(key := tmp_path / "key")
    for name, data in {"notes": b"a", "notes.hva": b"mine", NAME: wav(noise(80))}.items():
        vault.add(name, data)
    before = files_in(vault.raw)
    hydrovault("compress", vault.raw, vault.raw, "--overwrite", "--age-key", key, status=1)
    hydrovault("retime", vault.raw / f"{NAME}.hva", "--stream=bay", "--age-key", key)
    assert before.items() <= (after := files_in(vault.raw)).items()
    assert b'"bay"' in age(after[f"{NAME}.hva.json"], "--decrypt", "-i", key)


def test_a_jobs_own_archives_are_replaced_in_place(vault):
    vault.add(NAME, wav(noise(80)))
    run("compress", vault.raw, vault.raw)
    run("compress", vault.raw, vault.raw, stream="bay")
    (result,) = run("compress", vault.raw, vault.raw, overwrite=True)
    assert result.outcome == "successful"


def test_a_restore_in_place_replaces_no_archive(vault):
    vault.add("notes", b"a")
    vault.add("notes.hva", b"mine")
    vault.compress()
    archive = (vault.archives / "notes.hva").read_bytes()
    notes, named_alike = run("decompress", vault.archives, vault.archives, overwrite=True)
    assert (notes.outcome, "never overwritten" in named_alike.error) == ("successful", True)
    assert (vault.archives / "notes.hva").read_bytes() == archive


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("tags", [["B"], ["0", "C"]], ids=["alone", "behind a new one"])
def test_a_member_is_found_in_its_array_whatever_its_tag(vault, tags, overwrite):
    options = {"pattern": "arr_{channel}_%Y%m%d_%H%M%S"}
    paths = [vault.add(f"arr_{tag}_20240101_000000.wav", wav(noise(80))) for tag in "ABC"]
    vault.compress(**options)
    for path in paths:
        path.unlink()
    for tag in tags:
        vault.add(f"arr_{tag}_20240101_000000.wav", wav(noise(80, seed=9)))
    (result,) = vault.compress(**options, overwrite=overwrite)
    assert "arr_A_20240101_000000.wav.hva" in result.error
    assert {each.outcome for each in vault.restore()} == {"successful"}
