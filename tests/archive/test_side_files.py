"""The checksums of the files beside an archive."""

import json
from contextlib import suppress

import pytest

from hydrovault.archive.corrections import write_stream_settings
from hydrovault.archive.stream_settings import Clock, Mark, StreamSettings
from hydrovault.errors import DamagedDataError
from hydrovault.stores import open_store
from tests.support.vault import NAME, START
from tests.support.wavs import noise, wav


@pytest.fixture
def corrected(vault):
    vault.add(NAME, wav(noise(80)))
    vault.compress()
    vault.compress(timezone="-05:00")
    ref = vault.archive().ref
    ranges, mark = (Clock(7, 1.5, end_ns=99),), Mark(ref.archive_id, "rec", "hva")
    settings = StreamSettings(2, 1, 5, metadata={"é": 0.1}, clock_ranges=ranges, mark=mark)
    write_stream_settings(open_store(ref.store), ref.key, settings)
    return vault


def facts(vault):
    vault.archive()
    return vault.tree().archives[0]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".json", ".stream.json"])
def test_no_flipped_bit_changes_an_answer_unnoticed(corrected, suffix):
    path, expected = corrected.archives / f"{NAME}.hva{suffix}", facts(corrected)
    text, unnoticed = path.read_bytes(), 0
    for place in range(len(text)):
        flipped = bytearray(text)
        flipped[place] ^= 1 << place % 7
        path.write_bytes(flipped)
        with suppress(DamagedDataError):
            assert facts(corrected) == expected
            unnoticed += 1
    assert unnoticed < 3


def test_an_editor_may_save_it_in_its_own_way(corrected):
    path, expected = corrected.archives / f"{NAME}.hva.stream.json", facts(corrected)
    text = json.dumps(json.loads(path.read_text()), indent="\t", sort_keys=True, ensure_ascii=False)
    path.write_text(text.replace("\n", "\r\n"), encoding="utf-16")
    assert facts(corrected) == expected


def test_an_edit_by_hand_must_say_so_and_then_outlasts_a_job(corrected):
    path = corrected.archives / f"{NAME}.hva.json"
    document = json.loads(path.read_text())
    document["tracks"][0]["start"] = "1970-01-01T00:00:01Z"
    path.write_text(json.dumps(document))
    with pytest.raises(DamagedDataError, match='set "checksum" to "edited"'):
        corrected.archive()
    path.write_text(json.dumps(document | {"checksum": "edited"}))
    corrected.compress(timezone="+01:00")
    assert facts(corrected).spans()[0].start_ns == 10**9


def test_one_that_was_left_by_another_archive_is_named_and_not_used(corrected):
    (corrected.archives / f"{NAME}.hva").unlink()
    (result,) = corrected.compress()
    assert ["for another archive" in text for text in result.warnings] == [True, True]
    assert corrected.verify()[0].warnings == result.warnings
    assert corrected.availability()[0].as_json()["start"] == START
