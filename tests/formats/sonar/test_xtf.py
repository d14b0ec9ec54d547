import struct
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hydrovault.codecs.sonar.speckle import Speckle
from hydrovault.codecs.sonar.table import Table
from hydrovault.errors import ConflictError
from hydrovault.formats.sonar import ping_arrays
from hydrovault.formats.sonar.base import MISCOUNTED
from hydrovault.formats.sonar.datagrams import Datagrams
from hydrovault.formats.sonar.records import amplitudes
from hydrovault.products.pictures.traces import Kind, traces_of
from hydrovault.query.pings import Pings
from hydrovault.simulate.cruise import sea, xtf
from tests.formats.sonar.archiving import (
    EVER,
    LINE,
    MemorySource,
    archive,
    extract,
    identify,
    simulated,
)
from tests.formats.sonar.test_bad_input import patched

PINGS = list(LINE)
NEXT_LINE = replace(LINE, start_ns=LINE.end_ns, first_ping=LINE.pings)


def plainly_read(data):
    """The packets of a file of at most six channels, and each sidescan channel's samples."""
    packets, channels, at = [], [], 1024
    assert data[0] == 123
    while at < len(data):
        magic, kind, count, size = struct.unpack_from("<HBxH4xI", data, at)
        assert (magic, at + size <= len(data)) == (0xFACE, True)
        packets.append(packet := data[at : at + size])
        at, place = at + size, 256
        for number in range(count * (kind == 0)):
            width, (samples,) = (
                data[262 + 128 * number],
                struct.unpack_from("<I", packet, place + 42),
            )
            channels.append(np.frombuffer(packet, f"<u{width}", samples, place + 64))
            place += 64 + width * samples
    return packets, channels


def assert_navigation(arrays, row, repeats=1):
    assert_allclose(arrays[f"{row}_latitude_deg"], sea.LATITUDE_DEG)
    assert_allclose(arrays[f"{row}_longitude_deg"], sea.LONGITUDE_DEG)
    assert_allclose(arrays[f"{row}_heading_deg"], sea.HEADING_DEG)
    _, *motion = np.repeat([next(ping.attitude(1)) for ping in PINGS[1:]], repeats, axis=0).T
    found = [arrays[f"{row}_{name}"] for name in ("roll_deg", "pitch_deg", "heave_m")]
    assert_allclose(found, motion, atol=1e-6)


@pytest.mark.parametrize("codes", [["u2"] * 2, ["u1"] * 2, ["u1", "u2", "f4", "u4"], ["u2"] * 7])
def test_sidescan_samples_have_the_types_that_the_header_states(codes, monkeypatch):
    monkeypatch.setattr(ping_arrays, "_BATCH_BYTES", 1)
    archived = archive(xtf.sidescan(LINE, codes), part_bytes=4000)
    arrays = archived.arrays(PINGS[1].time_ns, LINE.end_ns)
    assert not archived.warnings
    expected = [xtf.amplitudes(p, n, code) for p in PINGS[1:] for n, code in enumerate(codes)]
    assert_array_equal(arrays["amplitude"], np.concatenate(expected), strict=True)
    assert arrays["echo_amplitude_count"].tolist() == list(map(len, expected))
    assert arrays["echo_channel"].tolist() == list(map(str, range(len(codes)))) * len(PINGS[1:])
    assert_allclose(arrays["echo_sample_interval_s"], 1 / LINE.sample_rate_hz, rtol=1e-6)
    assert_allclose(arrays["echo_sound_speed_m_s"], sea.SOUND_SPEED_M_S)
    assert_navigation(arrays, "echo", len(codes))


@pytest.mark.parametrize("variant", ["xtf-r2sonic", "xtf-even-angles"])
def test_r2sonic_soundings_are_those_of_the_sea(variant):
    arrays = archive(simulated(variant)).arrays(PINGS[1].time_ns, LINE.end_ns)
    swaths = [ping.swath() for ping in PINGS[1:]]
    assert arrays["swath_time"].astype(np.int64).tolist() == [ping.time_ns for ping in PINGS[1:]]
    _, *expected = np.concatenate([swath.xyz_m for swath in swaths], axis=1)
    assert_allclose([arrays["sounding_y_m"], arrays["sounding_z_m"]], expected, atol=0.003)
    angles_deg = np.concatenate([swath.angle_deg for swath in swaths])
    assert_allclose(arrays["sounding_angle_deg"], angles_deg, atol=0.001)
    levels_db = np.concatenate([swath.reflectivity_db for swath in swaths])
    assert_allclose(arrays["sounding_amplitude"], 1e4 * 10 ** (levels_db / 20), atol=0.26)
    assert_navigation(arrays, "swath")


@pytest.mark.parametrize(
    ("variant", "kind"), [("xtf", Kind.SIDESCAN), ("xtf-r2sonic", Kind.SOUNDINGS)]
)
def test_every_frame_can_be_drawn(variant, kind):
    archived = archive(simulated(variant), part_bytes=3000)
    pings = Pings(archived.format, [archived.recording], *EVER, None)
    traces = [t for frame in pings.frames() for t in traces_of(pings.arrays_of(frame), 0)]
    assert {(t.kind, t.time_ns) for t in traces} == {(kind, ping.time_ns) for ping in PINGS}


def test_a_range_is_the_header_and_its_packets_each_by_its_own_clock():
    header, *packets = simulated("xtf-r2sonic")
    archived = archive([header, *packets], part_bytes=3000)
    start_ns, end_ns = PINGS[3].time_ns + 10**8, PINGS[4].time_ns + 2 * 10**8
    assert archived.native(start_ns, end_ns) == b"".join([header, *packets[36:49]])
    wider, _ = plainly_read(archived.native(start_ns, end_ns, navigation=True))
    assert {*wider} > {*packets[36:49]}
    assert [packet for packet in wider if packet[2] == 65] == [packets[44]]


def test_files_join_unless_their_headers_describe_other_samples():
    first, (_, *later) = archive(simulated("xtf")), xtf.sidescan(NEXT_LINE)
    renamed = archive([xtf.header(["u2"] * 2, note=b"another line"), *later])
    joined = b"".join(extract([first, renamed], *EVER).native())
    assert joined == b"".join([*simulated("xtf"), *later])
    narrow = archive(xtf.sidescan(NEXT_LINE, ["u1"] * 2))
    with pytest.raises(ConflictError, match="configuration changes"):
        extract([first, narrow], *EVER).native()
    expected = np.concatenate([each.arrays()["amplitude"] for each in (first, narrow)])
    assert_array_equal(extract([first, narrow], *EVER).arrays()["amplitude"], expected)


@pytest.mark.parametrize(("step", "model"), [(1, Speckle), (1024, Table)])
def test_samples_get_the_model_that_suits_them(step, model):
    pings = np.random.default_rng(0).rayleigh(np.geomspace(300, 9000, 500), (64, 500))
    data = (pings // step * step).astype("<u2").view(np.uint8).ravel()
    frame = Datagrams(data, False, starts := np.arange(64) * 1000, starts + 1000)
    assert type(amplitudes(frame, starts, np.full(64, 500), 2).model) is model


def test_tritons_own_packets_give_soundings_position_and_heading():
    header, ping, *_ = simulated("xtf-r2sonic")
    noon = struct.pack("<H5B", 2024, 6, 1, 12, 0, 0)
    fix = xtf.packet(42, noon + struct.pack("<I8x2d", 250_000, -30, 150))
    gyro = xtf.packet(84, noon + struct.pack("<I8xf", 500_000, 77))
    archived = archive([header, patched(ping, 2, "B", 68), fix, gyro])
    assert archived.recording.last_ns == LINE.start_ns + 500_000_000
    arrays = archived.arrays()
    found = [arrays[f"swath_{name}_deg"][0] for name in ("latitude", "longitude", "heading")]
    assert (found, len(arrays["sounding_z_m"])) == ([-30, 150, 77], LINE.beams)


def test_coordinates_in_metres_are_not_given_as_degrees():
    arrays = archive([xtf.header(["u2"] * 2, units=0), *simulated("xtf")[1:]]).arrays()
    assert np.isnan(arrays["echo_latitude_deg"]).all()


def test_an_old_file_states_its_sample_counts_in_the_header():
    header, *pings = simulated("xtf")
    count = LINE.samples * 3 // 2
    header = patched(patched(header, 264, "<I", count), 392, "<I", count)
    pings = [patched(patched(p, 298, "<I", 0), 362 + 2 * count, "<I", 0) for p in pings]
    expected = archive(simulated("xtf")).arrays()["amplitude"]
    assert_array_equal(archive([header, *pings]).arrays()["amplitude"], expected)


@pytest.mark.parametrize(
    ("variant", "offset", "code", "value", "row"),
    [("xtf", 298, "<I", 2**32 - 1, "echo"), ("xtf-r2sonic", 256 + 12 + 116 + 2, ">H", 0, "swath")],
)
def test_a_ping_with_wrong_counts_is_returned_without_arrays(variant, offset, code, value, row):
    header, first, *rest = simulated(variant)
    archived = archive(packets := [header, patched(first, offset, code, value), *rest])
    assert archived.warnings == {MISCOUNTED}
    assert archived.native(*EVER) == b"".join(packets)
    assert set(archived.arrays()[f"{row}_ping"].tolist()) == set(range(1, LINE.pings))


def test_another_sonars_datagrams_inside_do_not_make_it_that_format():
    inner = b"".join(simulated("all")[:5])
    packets = [xtf.header((), 1), *(xtf.ping_packet(2, ping, inner) for ping in PINGS)]
    archived = archive(packets)
    (warning,) = archived.warnings
    assert "kind 2 are returned in native files" in warning
    assert archived.native(PINGS[2].time_ns, PINGS[3].time_ns) == packets[0] + packets[3]


@pytest.mark.parametrize("data", [b'{"a": 1}' * 400, b"{" + bytes(5000)])
def test_not_all_that_begins_like_the_header_is_xtf(data):
    assert identify(MemorySource(data)) == (None, None)


def test_real_files_give_the_packets_and_samples_that_a_plain_reader_finds(corpus):
    paths = list(corpus.glob("sonar/xtf/*"))
    assert paths
    for path in paths:
        archived, (packets, channels) = archive(data := path.read_bytes()), plainly_read(data)
        assert archived.native(*EVER) == data
        middle_ns = (archived.recording.first_ns + archived.recording.last_ns) // 2
        halves = archived.native(EVER[0], middle_ns), archived.native(middle_ns, EVER[1])
        assert sorted(p for half in halves for p in plainly_read(half)[0]) == sorted(packets)
        arrays = archived.arrays()
        if channels:
            assert_array_equal(arrays["amplitude"], np.concatenate(channels))
        else:
            assert len(arrays["swath_time"]) == sum(packet[2] == 65 for packet in packets)
            assert 5 < np.median(arrays["sounding_z_m"]) < 30
