import os

import pytest

from tests.support.commands import hydrovault
from tests.support.preserving import command, failures, flipped, passes
from tests.support.vault import NAME, files_in
from tests.support.wavs import noise, wav


def test_it_proves_every_file_and_writes_nothing(witnessed):
    before = files_in(witnessed.archives)
    report = passes("check", witnessed.raw, witnessed.archives)
    assert report["bytes_in"] == sum(map(len, files_in(witnessed.raw).values()))
    assert files_in(witnessed.archives) == before
    south = witnessed.archives / "south"
    passes("check", witnessed.raw / "south" / "AMAR7.2.20240101T000000Z.wav", south)
    passes("check", witnessed.raw / "north" / NAME, witnessed.archives / "north" / f"{NAME}.hva")


@pytest.mark.slow
def test_a_change_that_a_rerun_skips_is_found_and_the_rerun_says_what_it_compared(vault):
    source = vault.add(NAME, data := wav(noise(100_000)))
    passes("compress", vault.raw, vault.archives)
    was = source.stat()
    source.write_bytes(flipped(data, 50_000))
    os.utime(source, ns=(was.st_atime_ns, was.st_mtime_ns))
    assert "was not decoded" in hydrovault("compress", vault.raw, vault.archives).stdout
    done = hydrovault("check", vault.raw, vault.archives, status=1)
    assert f"{source}: its bytes are not those" in done.stderr


def test_each_reason_is_given_and_stops_no_other_file(archived):
    damaged = archived.archives / "north" / f"{NAME}.hva"
    damaged.write_bytes(flipped(damaged.read_bytes(), 5000))
    archived.add("south/AMAR7.3.20240101T000000Z.wav", wav(noise(900)))
    lossy = archived.add("lossy.wav", wav(noise(900)))
    hydrovault("compress", lossy, archived.archives, "--codec=wave", "--option=loss=2")
    (archived.raw / "card2").symlink_to(archived.archives)
    report = command("check", archived.raw, archived.archives)
    errors = failures(report)
    assert "lost: bytes" in errors.pop(NAME)
    assert "3.20240101T000000Z.wav: it has no archive" in errors.pop("AMAR7.1.20240101T000000Z.wav")
    assert "only archive is lossy" in errors.pop("lossy.wav")
    assert "symbolic link" in errors.pop("card2")
    assert (errors, report["counts"]["successful"]) == ({}, 2)


def test_archives_beside_their_sources_are_not_taken_for_sources(vault):
    vault.add(NAME, wav(noise(100)))
    passes("compress", vault.raw, vault.raw)
    assert passes("compress", vault.raw, vault.raw)["counts"]["total"] == 1
    assert passes("check", vault.raw, vault.raw)["counts"]["total"] == 1
