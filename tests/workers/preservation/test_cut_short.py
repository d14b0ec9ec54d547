"""What is left when a process dies between two of its writes."""

from dataclasses import replace

import msgpack
import pytest

from hydrovault.archive import corrections
from hydrovault.archive.inventory import record_side_files
from hydrovault.archive.records import pack_description
from hydrovault.archive.stream_settings import Mark, StreamSettings
from hydrovault.stores import open_store
from hydrovault.times import SECOND_NS
from hydrovault.workers.compress.predecessor import Predecessor
from tests.support.preserving import command, failures, passes, times
from tests.support.vault import NAME, keys_in
from tests.support.wavs import noise, wav

SETTINGS = StreamSettings(2, 1, 5 * SECOND_NS, private=True)


def write_settings(vault, settings, *, is_recorded=True):
    ref = vault.archive().ref
    store, mark = open_store(ref.store), Mark(ref.archive_id, "rec", "hva")
    corrections.write_stream_settings(store, ref.key, replace(settings, mark=mark))
    if is_recorded:
        record_side_files(store, [ref.key + corrections.STREAM_SUFFIX])


def settings_of(vault):
    return vault.tree().streams["rec"].info.settings


@pytest.mark.parametrize("first", ["link", "compress"])
def test_an_archive_has_the_settings_of_the_one_it_replaces_at_once(vault, monkeypatch, first):
    vault.add(NAME, wav(noise(800)))
    passes(first, vault.raw, vault.archives)
    write_settings(vault, SETTINGS)
    owner = vault.archive().ref.archive_id
    with monkeypatch.context() as patch:
        patch.delattr(Predecessor, "handed_over")
        for _ in range(2):
            replaced = vault.archive().ref.archive_id
            assert vault.compress(overwrite=True)[0].error
            assert vault.archive().ref.archive_id != replaced
            assert (settings_of(vault), vault.tree().warnings) == (SETTINGS, [])
            fields = msgpack.unpackb(pack_description(vault.archive().description))
            assert fields["predecessor"] == owner
    passes("compress", vault.raw, vault.archives, overwrite=True)
    assert settings_of(vault) == SETTINGS
    passes("verify", vault.archives)


@pytest.mark.parametrize("remedy", ["compress", "repair"])
def test_the_side_files_of_a_replaced_link_are_not_expected_back(vault, remedy):
    vault.add(NAME, wav(noise(800)))
    passes("link", vault.raw, vault.archives)
    passes("retime", vault.archives, timezone="+02:00")
    write_settings(vault, SETTINGS)
    vault.compress()  # This records nothing, like a job that is killed.
    objects, answers = keys_in(vault.archives), times(vault.archives)
    assert failures(command("verify", vault.archives))

    passes(remedy, *([vault.raw] if remedy == "compress" else []), vault.archives)
    assert passes("verify", vault.archives)["warning_counts"] == {}
    assert (settings_of(vault), times(vault.archives)) == (SETTINGS, answers)
    assert [key for key in keys_in(vault.archives) if NAME in key] == [
        key for key in objects if NAME in key
    ]


def test_repair_keeps_settings_that_are_later_than_their_record(vault):
    vault.add(NAME, wav(noise(800)))
    passes("compress", vault.raw, vault.archives)
    write_settings(vault, replace(SETTINGS, updated_ns=1, private=False))
    write_settings(vault, SETTINGS, is_recorded=False)
    passes("repair", vault.archives)
    assert settings_of(vault) == SETTINGS
    passes("verify", vault.archives)

    write_settings(vault, replace(SETTINGS, updated_ns=1, private=False), is_recorded=False)
    passes("repair", vault.archives)
    assert settings_of(vault) == SETTINGS
