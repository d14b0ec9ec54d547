"""Damaged gzip files, those that unpack without end, and damaged archives of sound ones."""

import io
import random
import shutil
import tarfile
import tracemalloc
import zlib

import numpy as np
import pytest

from hydrovault.codecs import deflate
from hydrovault.errors import DamagedDataError
from hydrovault.formats.gzip import inspection, look_inside, segments
from hydrovault.formats.model import FormatId
from hydrovault.workers.results import Outcome
from tests.formats.gzip import builder
from tests.formats.gzip.lines import NAME, all_pings, line, sound
from tests.formats.sonar.archiving import MemorySource
from tests.support import wavs
from tests.support.preserving import command, failures
from tests.support.vault import files_in


def archived(vault, data):
    vault.add(NAME, data)
    (result,) = vault.round_trip()
    return " ".join(result.warnings)


@pytest.mark.parametrize("level", [0, 6])
@pytest.mark.parametrize("lost_bytes", [3, 8, 9, 50_000])
def test_what_unpacks_of_a_cut_off_file_is_served(vault, level, lost_bytes):
    samples, content = sound()
    data = builder.by_zlib(content, level)[:-lost_bytes]
    assert segments.CUT_OFF in archived(vault, data)
    count = (len(zlib.decompressobj(31).decompress(data)) - 44) // 2
    assert np.array_equal(vault.read_all(), samples[:count])


def test_a_wrong_checksum_is_reported_and_later_members_are_read(vault):
    samples, content = sound()
    first = bytearray(builder.by_zlib(content[:5000]))
    first[-6] ^= 1
    assert archived(vault, first + builder.by_zlib(content[5000:])) == segments.WRONG_CRC
    assert np.array_equal(vault.read_all(), samples)


def test_trailing_bytes_are_kept(vault):
    assert archived(vault, builder.by_zlib(sound()[1]) + b"signed" * 99) == segments.TRAILING


@pytest.mark.usefixtures("small_segments")
def test_mutated_files_are_stored_exactly(vault):
    choose, sound_files = random.Random(0), list(builder.specimens(line(6, 30)).values())
    for number in range(30):
        data = bytearray(choose.choice(sound_files))
        at = choose.randrange(len(data))
        data[at : at + choose.choice([0, 1, 1, 9, len(data)])] = choose.randbytes(1)
        vault.add(f"{number}.gz", data)
    results = vault.round_trip()
    assert not any("parser failed" in text for result in results for text in result.warnings)
    assert sum(bool(result.archives[0].description.tracks) for result in results) > 15


@pytest.mark.parametrize("size", [2, 9, 10, 11, 30])
def test_a_stub_is_plain_bytes(vault, size):
    assert "not WAV" in archived(vault, builder.by_zlib(sound()[1])[:size])


def test_a_gzipped_tar_file_is_warned_of(vault):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as tar:
        member = tarfile.TarInfo("line.all")
        member.size = len(line())
        tar.addfile(member, io.BytesIO(line()))
    assert "holds other files" in archived(vault, file.getvalue())
    assert not vault.streams()


def test_other_content_is_not_unpacked_to_its_end():
    source = MemorySource(builder.by_zlib(random.Random(0).randbytes(1 << 20), 0) * 40)
    assert look_inside(source, pytest.fail) is None
    assert sum(source.reads) < 10 << 20


def test_a_bomb_is_kept_as_it_is_in_bounded_memory(vault, monkeypatch):
    head = builder.by_zlib(wavs.rf64_header(sound()[0], 1 << 33))
    vault.add(NAME, head + builder.by_zlib(bytes(1 << 23)) * 1024)
    unpacked, inflate = [], segments.inflate
    monkeypatch.setattr(segments, "inflate", lambda *a: unpacked.append(x := inflate(*a)) or x)
    tracemalloc.start()
    try:
        (result,) = vault.round_trip()
        assert tracemalloc.get_traced_memory()[1] < 120 << 20
    finally:
        tracemalloc.stop()
    assert "over 100 times its size" in " ".join(result.warnings)
    assert sum(size for *_, size in unpacked) < 200 << 20
    assert vault.archive().description.members[0].format is FormatId.PLAIN


@pytest.mark.parametrize(
    ("limit", "value", "cause"),
    [("MAX_CONTENT_BYTES", 100_000, "unpacks to over"), ("MAX_MEMBERS", 3, "over 3 members")],
)
def test_other_limits(vault, monkeypatch, limit, value, cause):
    monkeypatch.setattr(inspection, limit, value)
    assert cause in archived(vault, builder.by_zlib(sound()[1]) + builder.by_zlib(b"") * 3)


def test_a_block_without_end_is_kept_as_it_is(vault, monkeypatch):
    monkeypatch.setattr(segments, "MAX_BLOCK_BYTES", 1 << 20)
    data = builder.by_zlib(wavs.wav(np.zeros((4 << 20, 1), np.int16)), memory=9)
    assert "a block of it is over" in archived(vault, data)


def damage(vault, frame):
    (path,) = vault.archives.glob("*.hva")
    data = bytearray(path.read_bytes())
    data[frame.stop - 1] ^= 1
    path.write_bytes(data)


def lost_in_salvage(vault):
    """The bytes that come back as zeros, which must be those that are reported."""
    (verdict,), (result,) = vault.verify(), vault.restore(salvage=True)
    assert verdict.outcome is result.outcome is Outcome.FAILED
    (text,) = verdict.damage
    first, last = (
        int(n.replace(",", "")) for n in text.split("bytes ")[1].split(", ")[0].split(" to ")
    )
    (source,), (restored,) = files_in(vault.raw).values(), files_in(vault.restored).values()
    assert restored == source[:first] + bytes(last + 1 - first) + source[last + 1 :]
    return (last + 1 - first) / len(source), text


@pytest.mark.usefixtures("small_segments")
def test_damaged_corrections_lose_their_own_bytes_and_no_ping(vault):
    vault.add("line.all.gz", builder.by_zlib(line(40, 100), memory=3))
    vault.compress()
    pings = all_pings(vault)
    damage(vault, list(vault.archive().index.of_gzip())[5])
    assert vault.restore()[0].outcome is Outcome.FAILED
    assert lost_in_salvage(vault)[0] < 0.1
    assert all_pings(vault) == pings


@pytest.mark.slow
def test_damaged_content_loses_the_bytes_that_need_it(vault):
    vault.add(NAME, builder.by_zlib(sound(4_400_000)[1], 1))
    vault.compress()
    archive = vault.archive()
    damage(vault, frame := list(archive.index.of_track(0))[-1])
    share, text = lost_in_salvage(vault)
    assert share < 0.4
    assert text.startswith(f"frame {archive.index.number(frame)}:")
    assert "2024-01-01T" in text


@pytest.mark.usefixtures("small_segments")
def test_two_damaged_copies_are_repaired_from_each_other(vault, tmp_path):
    vault.add("line.all.gz", builder.by_zlib(line(), memory=3))
    vault.compress()
    index, path = vault.archive().index, vault.archives / "line.all.gz.hva"
    whole = path.read_bytes()
    damage(vault, list(index.of_gzip())[2])
    shutil.copytree(vault.archives, tmp_path / "copy")
    path.write_bytes(whole)
    damage(vault, next(iter(index.of_content())))
    assert not failures(command("repair", f"{vault.archives}/", copies=[f"{tmp_path}/copy/"]))
    assert path.read_bytes() == whole


def test_forged_corrections_are_refused_or_give_the_stated_size(vault):
    vault.add("line.all.gz", data := builder.arbitrary(line(), seed=2))
    vault.compress()
    archive, choose, refusals = vault.archive(), random.Random(0), 0
    (stored,) = archive.read(archive.index.of_gzip())
    for _ in range(300):
        forged = bytearray(stored.payload)
        forged[choose.randrange(len(forged))] ^= 1 << choose.randrange(8)
        try:
            assert len(deflate.join(bytes(forged), line(), 0, len(data))) == len(data)
        except DamagedDataError:
            refusals += 1
    assert refusals > 250
