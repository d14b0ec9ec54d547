import io
import lzma
import re
import struct
import tarfile
import zipfile
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from hydrovault.codecs.choice import CodecChoice
from hydrovault.formats.base import Piece
from hydrovault.formats.model import FormatId, FrameKind
from hydrovault.formats.sonar import CONFIGURATION_MARKS, PING_MARK
from hydrovault.simulate import cruise
from hydrovault.simulate.cruise import simrad
from hydrovault.simulate.cruise.hac import hac_tuple
from hydrovault.simulate.cruise.kongsberg_all import Writer
from tests.formats.sonar.archiving import (
    BUILDERS,
    LINE,
    ONE_OF_EACH,
    MemorySource,
    archive,
    identify,
    simulated,
)


@pytest.mark.slow
@pytest.mark.parametrize("variant", BUILDERS)
def test_every_variant_comes_back_and_is_smaller_than_under_xz(variant):
    data = b"".join(simulated(variant, replace(LINE, pings=24)))
    archived = archive(data)
    assert archived.size < len(lzma.compress(data))
    assert not archived.warnings


@pytest.mark.parametrize("variant", ONE_OF_EACH)
def test_an_extent_states_its_datagrams_times_and_contents(variant):
    datagrams = [datagram for datagram in simulated(variant) if len(datagram) > 4]
    (extent,) = archive(simulated(variant)).extents
    assert extent.count == len(datagrams)
    assert (extent.first_ns, extent.last_ns) == (LINE.start_ns, LINE.end_ns - LINE.interval_ns)
    assert extent.marks & PING_MARK
    assert extent.marks & CONFIGURATION_MARKS


@pytest.mark.parametrize(
    ("variant", "format_id", "suffix"),
    [
        ("kmall-I", FormatId.KMALL, ".kmall"),
        ("kmwcd-F", FormatId.KMALL, ".kmwcd"),
        ("all-big-endian", FormatId.KONGSBERG_ALL, ".all"),
        ("wcd", FormatId.KONGSBERG_ALL, ".wcd"),
        ("ek60", FormatId.SIMRAD_RAW, ".raw"),
        ("ek80-power", FormatId.SIMRAD_RAW, ".raw"),
        ("hac", FormatId.HAC, ".hac"),
    ],
)
def test_an_instrument_has_one_name_that_no_other_has(variant, format_id, suffix):
    first, later, other = (
        archive(simulated(variant, line))
        for line in (LINE, replace(LINE, start_ns=LINE.end_ns, seed=1), replace(LINE, serial=7))
    )
    assert first.format.id is format_id
    assert first.format.suffix(first.track) == suffix
    assert re.fullmatch(r"[A-Za-z0-9._-]+", first.track.instrument)
    assert first.track == later.track != other.track


def test_a_wcd_that_repeats_the_soundings_is_still_water_column():
    soundings = [datagram for datagram in simulated("all") if datagram[5:6] == b"X"]
    mixed = archive([*simulated("wcd")[:3], *soundings, *simulated("wcd")[3:]])
    assert mixed.track == archive(simulated("wcd")).track


def test_a_kmall_that_also_holds_water_column_is_a_kmall():
    mixed = archive([*simulated("kmwcd-phase0")[:4], *simulated("kmall-I")[3:]])
    assert mixed.track == archive(simulated("kmall-I")).track


@pytest.mark.parametrize(("kind", "suffix"), [("BOT0", ".bot"), ("DEP0", ".out")])
def test_side_files_stay_out_of_the_raw_stream(kind, suffix):
    readings = [simrad.datagram(kind, ping.time_ns, bytes(36)) for ping in LINE]
    name = archive([simulated("ek60")[0], *readings]).track.instrument
    assert name == archive(simulated("ek60")).track.instrument.replace(".raw", suffix)


def _wide_hac_ping(values):
    samples = np.stack([np.arange(len(values)), values], axis=1).astype("<i4")
    return hac_tuple(10000, struct.pack("<HI12x", 0, 1) + samples.tobytes())


def _readings(kind, values):
    readings = np.stack([np.arange(len(values)), values], axis=1).astype("<i2")
    body = struct.pack("<H", len(values)) + readings.tobytes()
    return Writer(LINE.serial).datagram(kind, LINE.start_ns, 0, body)


def _pulse(values):
    head = struct.pack("<128sH2xii", b"WBT", 1, 0, len(values))
    return simrad.datagram("RAW4", LINE.start_ns, head + values.astype("<i2").tobytes())


@pytest.mark.parametrize(
    ("variant", "build"),
    [
        ("hac", _wide_hac_ping),
        ("all", partial(_readings, "H")),
        ("all", partial(_readings, "G")),
        ("ek80-power", _pulse),
    ],
)
def test_rarer_datagrams_have_a_model_too(variant, build):
    walk = np.random.default_rng(0).integers(-8, 8, 10_000).cumsum()  # Four bits a step.
    added_bytes = (
        archive([*simulated(variant), build(walk)]).size - archive(simulated(variant)).size
    )
    assert 8 * added_bytes / len(walk) < 4.5


def _zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as file:
        file.writestr("line.kmall", data)
    return buffer.getvalue()


def _tarred(data):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as file:
        member = tarfile.TarInfo("line.kmall")
        member.size = len(data)
        file.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


@pytest.mark.parametrize(
    "build",
    [
        lambda: b"",
        lambda: b"#MRZ",
        lambda: bytes(1 << 20),
        lambda: b"time,depth\n" * 100_000,
        lambda: np.random.default_rng(0).bytes(1 << 20),
        lambda: np.arange(1 << 18, dtype="<u4").tobytes(),
        lambda: _zipped(b"".join(simulated("kmall-I"))),
        lambda: _tarred(b"".join(simulated("kmall-I"))),
    ],
)
def test_other_files_are_ruled_out_by_their_beginning(build):
    source = MemorySource(build() * 8)
    assert identify(source) == (None, None)
    assert sum(source.reads) < 2 << 20


@pytest.mark.parametrize("variant", ONE_OF_EACH)
def test_parts_are_cut_between_datagrams(variant):
    whole, in_parts = archive(simulated(variant)), archive(simulated(variant), part_bytes=3000)
    assert len(in_parts.extents) > 3
    assert in_parts.datagram_count == whole.datagram_count
    assert not in_parts.warnings


def test_a_large_file_is_planned_and_read_in_small_pieces():
    data = b"".join(simulated("kmwcd-phase0")) * 200
    source = MemorySource(data)
    _, layout = identify(source)
    parts = layout.parts(source, 10 << 20)
    assert len(parts) == 4
    assert sum(source.reads) < len(data) / 20

    extents = [piece.extent for part in parts for piece in layout.pieces(source, part, print)]
    assert sum(extent.source_bytes for extent in extents) == len(data)
    assert {extent.kind for extent in extents} == {FrameKind.DATAGRAMS}
    assert max(*source.reads, *(extent.source_bytes for extent in extents)) <= 4 << 20


@pytest.mark.slow
def test_a_datagram_larger_than_a_frame_gets_one_to_itself():
    datagrams = cruise.kmwcd(replace(LINE, pings=2, beams=128, samples=8000), phase_bits=16)
    archived = archive(datagrams)
    assert len(datagrams[-1]) > 4 << 20
    assert [extent.count for extent in archived.extents] == [3, 1, 1]
    assert archived.track.instrument.endswith(".kmwcd")


def test_a_piece_packs_the_same_without_what_parsing_attached():
    source = MemorySource(b"".join(simulated("all")))
    sonar, layout = identify(source)
    (piece,) = layout.pieces(source, layout.parts(source, 1 << 20)[0], print)
    (track,), bare = layout.tracks, Piece(piece.extent, bytes(piece.data))
    assert sonar.pack(track, bare, CodecChoice()) == sonar.pack(track, piece, CodecChoice())


def test_the_demo_cruise_is_three_instruments_over_two_lines(tmp_path):
    paths = cruise.write_cruise(tmp_path, LINE)
    assert len(paths) == 6
    assert len({archive(path.read_bytes()).track for path in paths}) == 3
