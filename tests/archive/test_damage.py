from dataclasses import replace

import numpy as np
import pytest

from hydrovault.archive import frames
from hydrovault.errors import DamagedDataError
from hydrovault.times import format_time
from hydrovault.workers import decoding
from hydrovault.workers.results import Outcome
from tests.archive.forging import rewrite, with_member
from tests.support.vault import NAME, START, files_in, run
from tests.support.wavs import noise, wav

RATE = 100_000
SAMPLES = noise(2_000_000)
SOURCE = wav(SAMPLES, RATE)


@pytest.fixture
def path(vault):
    """An archive of several frames."""
    vault.add(NAME, SOURCE)
    vault.compress()
    return vault.archives / f"{NAME}.hva"


def flip(path, offset):
    data = bytearray(path.read_bytes())
    data[offset] ^= 0x40
    path.write_bytes(data)


def zeroed(source, extent):
    stop = extent.source_offset + extent.source_bytes
    return source[: extent.source_offset] + bytes(extent.source_bytes) + source[stop:]


def test_a_bad_byte_costs_one_frame_which_verify_names(vault, path):
    frame = list(vault.archive().index)[2]
    flip(path, frame.stop - 100)
    (result,) = vault.verify()
    (line,) = result.damage
    assert result.outcome is Outcome.FAILED
    assert line.startswith("frame 2: its checksum fails")
    assert f"{format_time(frame.extent.first_ns)} to {format_time(frame.extent.last_ns)}" in line

    (refused,) = vault.restore()
    assert "frame 2" in refused.error
    assert files_in(vault.restored) == {}

    (salvaged,) = vault.restore(salvage=True)
    assert salvaged.outcome is Outcome.FAILED
    assert salvaged.damage == result.damage
    assert files_in(vault.restored) == {NAME: zeroed(SOURCE, frame.extent)}


def test_ranges_beside_the_damage_are_served_and_those_on_it_are_not(vault, path):
    extent = (frame := list(vault.archive().index)[2]).extent
    flip(path, frame.stop - 100)
    served = vault.read(START, format_time(extent.first_ns))
    np.testing.assert_array_equal(served, SAMPLES[: extent.first_sample])
    with pytest.raises(DamagedDataError, match="frame 2"):
        vault.read(START, format_time(extent.first_ns + 1))


def test_damage_to_one_channel_group_spares_the_others(vault):
    samples = noise(500, 40)
    vault.add(NAME, wav(samples))
    vault.compress()
    flip(vault.archives / f"{NAME}.hva", list(vault.archive().index)[2].stop - 1)
    (result,) = vault.restore(salvage=True)
    assert "channels 16 to 31" in result.damage[0]
    np.testing.assert_array_equal(vault.read_all(channels=[0, 39]), samples[:, [0, 39]])
    samples[:, 16:32] = 0
    assert files_in(vault.restored) == {NAME: wav(samples)}


def test_a_lost_index_is_rebuilt_by_scanning(vault, path):
    path.write_bytes(path.read_bytes()[: vault.archive().ref.tail_offset])
    (restored,) = vault.restore()
    assert "rebuilt by scanning" in restored.warnings[0]
    assert files_in(vault.restored) == {NAME: SOURCE}
    np.testing.assert_array_equal(vault.read_all(), SAMPLES)
    assert "nothing is lost" in vault.verify()[0].damage[0]


def test_a_cut_off_archive_is_salvaged_at_its_full_length(vault, path):
    cut = list(vault.archive().index)[2]
    path.write_bytes(path.read_bytes()[: cut.offset + 10])
    (result,) = vault.restore(salvage=True)
    assert f"{format_time(cut.extent.first_ns)} to 2024-01-01T00:00:19.99999Z" in result.damage[1]
    kept = SOURCE[: cut.extent.source_offset]
    assert files_in(vault.restored) == {NAME: kept.ljust(len(SOURCE), b"\0")}


def test_bytes_cut_from_the_middle_cost_only_their_frame(vault, path):
    frame, data = list(vault.archive().index)[2], path.read_bytes()
    path.write_bytes(data[: frame.offset + 500] + data[frame.offset + 5000 :])
    vault.restore(salvage=True)
    assert files_in(vault.restored) == {NAME: zeroed(SOURCE, frame.extent)}


def test_a_scan_passes_over_an_archive_inside_the_archive(vault, path, tmp_path):
    inner = path.read_bytes()
    run("compress", path, tmp_path / "outer")
    (outer,) = (tmp_path / "outer").iterdir()
    assert inner[1000:2000] in outer.read_bytes()
    outer.write_bytes(outer.read_bytes()[:-30])
    run("decompress", outer, vault.restored)
    assert files_in(vault.restored) == {path.name: inner}


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["flip", "cut"])
def test_harm_at_any_offset_is_noticed_and_never_gives_wrong_bytes(vault, harm):
    source = wav(noise(40, 2))
    vault.add(NAME, source)
    vault.compress()
    payloads = [range(f.offset + frames.HEADER_BYTES, f.stop) for f in vault.archive().index]
    sound = (original := vault.archives / f"{NAME}.hva").read_bytes()
    original.unlink()
    for offset in range(len(sound)):
        flipped = sound[:offset] + bytes([sound[offset] ^ 1 << offset % 8]) + sound[offset + 1 :]
        (folder := vault.archives / f"{offset:04}").mkdir()
        (folder / "a.hva").write_bytes(flipped if harm == "flip" else sound[:offset])

    assert all("damaged" in result.error for result in vault.verify())
    vault.restore()
    if harm == "flip":
        whole = [n for n in range(len(sound)) if not any(n in payload for payload in payloads)]
    else:
        whole = range(payloads[-1].stop, len(sound))
    assert files_in(vault.restored) == {f"{offset:04}/{NAME}": source for offset in whole}


@pytest.mark.parametrize("name", ["../escaped.wav", "/tmp/escaped.wav", "a/../../b", "..", ""])
def test_a_member_cannot_leave_the_restore_folder(vault, path, name):
    rewrite(path, vault.archive(), with_member(vault.archive(), name=name))
    before = files_in(vault.raw.parent)
    (result,) = vault.restore()
    assert "outside the restore folder" in result.error
    assert files_in(vault.raw.parent) == before


@pytest.mark.parametrize("part_bytes", [1 << 20, 32 << 20])
def test_a_wrong_hash_publishes_nothing(vault, path, part_bytes):
    rewrite(path, vault.archive(), with_member(vault.archive(), sha256=bytes(32)))
    (result,) = vault.restore(part_bytes=part_bytes)
    assert "SHA-256" in result.error
    assert files_in(vault.restored) == {}


@pytest.mark.parametrize(
    "lie", [{"count": 2**32 - 1}, {"source_bytes": 2**32 - 1}, {"channel_count": 9}, {"track": 7}]
)
def test_a_stated_size_is_checked_before_it_is_used(vault, path, lie):
    def lying(frame):
        return replace(frame, extent=replace(frame.extent, **lie)) if frame.extent.count else frame

    rewrite(path, vault.archive(), frame=lying)
    assert "is damaged" in vault.restore()[0].error
    with pytest.raises(DamagedDataError):
        vault.read_all()


def test_salvage_spares_a_whole_file_and_never_passes_for_one(vault, path):
    flip(path, list(vault.archive().index)[2].stop - 1)
    (result,) = run("decompress", vault.archives, vault.raw, salvage=True, overwrite=True)
    assert (result.outcome, files_in(vault.raw)) == (Outcome.SKIPPED, {NAME: SOURCE})
    vault.restore(salvage=True)
    assert (vault.restored / NAME).stat().st_mtime_ns > (vault.raw / NAME).stat().st_mtime_ns


@pytest.mark.parametrize("channels", [1, 2])
def test_verify_spends_no_time_on_bytes_that_are_only_claimed(vault, monkeypatch, channels):
    for channel in range(channels):
        vault.add(f"AMAR7.{channel + 1}.20240101T000000Z.wav", wav(noise(800, seed=channel)))
    vault.compress()
    archive, (path,) = vault.archive(), vault.archives.glob("*.hva")
    members = tuple(replace(each, size=64 << 30) for each in archive.description.members)
    rewrite(path, archive, replace(archive.description, members=members))
    allowed = list(range(100))
    monkeypatch.setattr(decoding, "checkpoint", lambda _: allowed.pop())
    (result,) = vault.verify()
    assert result.damage[-1].startswith("frames are missing")
    assert f"to {(64 << 30) - 1:,}" in result.damage[-1]


def test_a_salvaged_file_of_an_array_is_the_one_that_is_named(vault):
    names = [f"AMAR7.{channel}.20240101T000000Z.wav" for channel in (1, 2)]
    for seed, name in enumerate(names):
        vault.add(name, wav(noise(800, seed=seed)))
    vault.compress()
    samples = next(frame for frame in vault.archive().index if frame.extent.count)
    flip(vault.archives / f"{names[0]}.hva", samples.stop - 1)
    (result,) = vault.restore(salvage=True, include=[names[1]])
    assert [result.target_key.rpartition("/")[2]] == list(files_in(vault.restored)) == names[1:]
