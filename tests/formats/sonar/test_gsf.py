import struct
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hydrovault.errors import ConflictError
from hydrovault.formats.sonar import ping_arrays
from hydrovault.query.pings import Pings
from hydrovault.simulate.cruise import sea
from hydrovault.simulate.cruise.gsf import SNIPPET_OFFSET, Writer, gsf
from tests.formats.sonar.archiving import (
    EVER,
    LINE,
    MemorySource,
    archive,
    extract,
    identify,
    simulated,
)

each_variant = pytest.mark.parametrize("variant", ["gsf", "gsf-2", "gsf-checksums"])
PINGS = list(LINE)
NEXT_LINE = replace(LINE, start_ns=LINE.end_ns, first_ping=LINE.pings)


def plainly_read(data):
    """Each record's kind, and each ping's depths, read from the start as GSF's library does."""
    kinds, depths, factors, at = [], [], {}, 0
    while at < len(data):
        size, word = struct.unpack_from(">II", data, at)
        at += 12 if word >> 31 else 8
        body = data[at : at + size]
        assert len(body) == size
        assert not word >> 31 or data[at - 4 : at] == struct.pack(">I", sum(body))
        at += size
        kinds.append(word & 0xFFF)
        if kinds[-1] == 1:
            head_bytes = 56 if body >= b"GSF-v03" else 42
        if kinds[-1] != 2:
            continue
        (beams,), place = struct.unpack_from(">H", body, 16), head_bytes
        while place + 4 < size:
            kind, length = divmod(int.from_bytes(body[place : place + 4]), 1 << 24)
            own, place = body[place + 4 : place + 4 + length], place + 4 + length
            if kind == 100:
                factors |= {array: rest for array, *rest in struct.iter_unpack(">B3xIi", own[4:])}
            elif kind == 1:
                multiplier, offset = factors[1]
                depths.append(np.frombuffer(own, f">u{length // beams}") / multiplier - offset)
    return kinds, depths


@each_variant
def test_arrays_are_those_of_the_sea(variant, monkeypatch):
    monkeypatch.setattr(ping_arrays, "_BATCH_BYTES", 1)
    arrays, swaths = archive(simulated(variant)).arrays(), [ping.swath() for ping in PINGS]
    assert arrays["swath_time"].astype(np.int64).tolist() == [ping.time_ns for ping in PINGS]
    xyz_m = np.concatenate([swath.xyz_m for swath in swaths], axis=1)
    assert_allclose([arrays[f"sounding_{axis}_m"] for axis in "xyz"], xyz_m, atol=0.0051)
    for name, step in ("angle_deg", 0.01), ("two_way_time_s", 1e-6), ("reflectivity_db", 0.5):
        expected = np.concatenate([getattr(swath, name) for swath in swaths])
        assert_allclose(arrays[f"sounding_{name}"], expected, atol=0.51 * step)
    assert arrays["sounding_valid"].tolist() == ([False] + [True] * (LINE.beams - 1)) * LINE.pings
    levels = np.concatenate([ping.seabed_image() for ping in PINGS]).astype(int)
    assert_array_equal(arrays["seabed_amplitude"], levels + SNIPPET_OFFSET)
    assert_allclose(arrays["swath_latitude_deg"], sea.LATITUDE_DEG)
    assert_allclose(arrays["swath_longitude_deg"], sea.LONGITUDE_DEG)
    assert_allclose(arrays["swath_roll_deg"], [next(p.attitude(1))[1] for p in PINGS], atol=0.0051)


@pytest.mark.slow
@each_variant
@pytest.mark.parametrize("part_bytes", [1500, 5000, 1 << 20])
def test_every_range_has_the_scale_factors_that_were_in_force(variant, part_bytes):
    data = b"".join(simulated(variant))
    archived, (_, depths) = archive(data, part_bytes), plainly_read(data)
    assert archived.native(*EVER) == data
    for first, ping in enumerate(PINGS):
        kinds, found = plainly_read(archived.native(ping.time_ns, LINE.end_ns))
        assert kinds[:4] == [1, 4, 3, 2]
        assert_array_equal(found, depths[first:])
        alone = archived.arrays(ping.time_ns, ping.time_ns + 1)
        assert_allclose(alone["sounding_z_m"], depths[first], rtol=1e-6)


def test_a_picture_gets_the_scale_factors_of_earlier_frames():
    archived = archive(simulated("gsf"), part_bytes=1500)
    pings = Pings(archived.format, [archived.recording], *EVER, None)
    depths = [pings.arrays_of(frame)["sounding_z_m"] for frame in pings.frames()]
    assert len(depths) == LINE.pings
    assert_array_equal(np.concatenate(depths), archived.arrays()["sounding_z_m"])


def test_scale_factors_are_carried_over_a_ping_that_is_left_out():
    stray = replace(PINGS[3], time_ns=LINE.end_ns + 10**10)
    records = list(simulated("gsf"))
    records[3 + 2 * 3] = Writer().ping(stray)
    _, depths = plainly_read(b"".join(records))
    _, found = plainly_read(archive(records).native(LINE.start_ns, LINE.end_ns))
    assert_array_equal(found, depths[:3] + depths[4:])


def test_old_scale_factors_cost_one_more_frame():
    line = replace(LINE, pings=40, beams=8)
    pings = [Writer().ping(replace(ping, number=0), ping.number == 5) for ping in line]
    archived = archive(Writer().opening(line.start_ns) + pings, part_bytes=500)
    assert np.isnan(archived.arrays(line.start_ns, line.start_ns + 1)["sounding_z_m"]).all()
    archived.frames_read.clear()
    _, (depths,) = plainly_read(archived.native(line.end_ns - line.interval_ns, line.end_ns))
    assert_allclose(depths, next(iter(line)).swath().xyz_m[2], atol=0.002)
    assert len(archived.frames_read) <= 4


def test_the_summary_is_left_out_and_late_history_does_not_stretch_the_file():
    header, *rest = simulated("gsf")
    summary = Writer().timed(9, LINE.start_ns, bytes(32))
    history = Writer().timed(7, LINE.end_ns + 3600 * 10**9, bytes(8))
    archived = archive([header, summary, *rest, history])
    assert archived.recording.last_ns < LINE.end_ns
    assert archived.native(*EVER) == b"".join([header, *rest, history])


def test_files_join_under_one_header_unless_their_versions_differ():
    first = archive(simulated("gsf"))
    kinds, depths = plainly_read(
        b"".join(extract([first, archive(gsf(NEXT_LINE))], *EVER).native())
    )
    assert (kinds.count(1), kinds.count(4), len(depths)) == (1, 1, 2 * LINE.pings)
    older = extract([first, archive(gsf(NEXT_LINE, "02.09"))], *EVER)
    with pytest.raises(ConflictError, match="configuration changes"):
        older.native()
    assert_allclose(older.arrays()["sounding_z_m"], np.concatenate(depths), rtol=1e-6)


def test_navigation_adds_attitude_and_a_missing_position_sensor_is_no_lack():
    archived = archive(simulated("gsf"))
    one = extract([archived], PINGS[4].time_ns, PINGS[4].time_ns + 1)
    assert one.navigation_gaps() == (["attitude after the last echo"], [])
    kinds, _ = plainly_read(b"".join(one.native(navigation=True)))
    assert (kinds.count(2), kinds.count(12)) == (1, LINE.pings)


def test_compressed_arrays_are_warned_of_and_give_no_false_depths():
    head = struct.pack(">8xH38x", 64)
    table = struct.pack(">IIBBxxIi", 100 << 24 | 16, 1, 1, 0x21, 100, 0)
    ping = Writer().timed(2, LINE.start_ns, head + table + struct.pack(">I90x", 1 << 24 | 90))
    archived = archive([*Writer().opening(LINE.start_ns), ping])
    (warning,) = archived.warnings
    assert "compressed arrays" in warning
    assert np.isnan(archived.arrays()["sounding_z_m"]).all()


def test_records_without_a_header_are_not_taken_for_gsf():
    assert archive(simulated("gsf")).track.instrument == "GSF-134.gsf"
    assert identify(MemorySource(b"".join(simulated("gsf")[1:]) + b"GSF-v")) == (None, None)


@pytest.mark.slow
def test_every_ping_of_real_files_can_open_an_extract(corpus):
    paths = list(corpus.glob("sonar/*/*.gsf*"))
    assert paths
    for path in paths:
        archived, (_, depths) = archive(data := path.read_bytes(), 1 << 18), plainly_read(data)
        arrays = archived.arrays()
        assert_allclose(arrays["sounding_z_m"], np.concatenate(depths), rtol=1e-6)
        for time_ns, expected in zip(
            arrays["swath_time"].astype(int).tolist(), depths, strict=True
        ):
            assert_array_equal(plainly_read(archived.native(time_ns, time_ns + 1))[1], [expected])
