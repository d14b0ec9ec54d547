import struct
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hydrovault.formats.sonar import ping_arrays
from hydrovault.formats.sonar.base import MISCOUNTED
from hydrovault.formats.sonar.layout import GARBAGE
from hydrovault.formats.sonar.s7k import S7k
from hydrovault.formats.sonar.scanning import Scanner
from hydrovault.products.pictures.traces import Kind, traces_of
from hydrovault.query.pings import Pings
from hydrovault.simulate.cruise import s7k, sea
from hydrovault.simulate.cruise.s7k import DECIBELS, FULL, NO_PHASE, SEGMENTS, WIDE, record
from tests.formats.sonar.archiving import EVER, LINE, archive, extract, simulated
from tests.formats.sonar.test_bad_input import patched

PINGS = list(LINE)
SHORT = replace(LINE, pings=3, beams=16, samples=100)
PER_PING = 13


def plainly_read(data):
    """The records of a file, each of which must have its stated size and checksum."""
    records = []
    while data:
        sync, size = struct.unpack_from("<II", data, 4)
        assert (sync, data[size - 4 : size]) == (0xFFFF, struct.pack("<I", sum(data[: size - 4])))
        records.append(data[:size])
        data = data[size:]
    return records


def kind_of(one):
    return int.from_bytes(one[32:36], "little")


@pytest.mark.parametrize("detection_bytes", [22, 26, 34, 42])
def test_soundings_and_snippets_are_those_of_the_sea(detection_bytes, monkeypatch):
    monkeypatch.setattr(ping_arrays, "_BATCH_BYTES", 1)
    archived = archive(s7k.s7k(LINE, detection_bytes=detection_bytes))
    arrays, swaths = archived.arrays(), [ping.swath() for ping in PINGS]
    assert (archived.track.instrument, archived.warnings) == ("Reson7125-1001.s7k", set())
    assert arrays["swath_time"].astype(np.int64).tolist() == [ping.time_ns for ping in PINGS]
    _, *expected = np.concatenate([swath.xyz_m for swath in swaths], axis=1)
    assert_allclose([arrays["sounding_y_m"], arrays["sounding_z_m"]], expected, atol=1e-4)
    levels = np.concatenate([100 + swath.reflectivity_db for swath in swaths])
    assert_allclose(arrays["sounding_amplitude"], levels if detection_bytes > 22 else np.nan, 1e-6)
    assert arrays["sounding_valid"].tolist() == ([False] + [True] * (LINE.beams - 1)) * LINE.pings
    snippets = np.concatenate([s7k.snippet_amplitudes(ping) for ping in PINGS])
    assert_array_equal(arrays["seabed_amplitude"], snippets)
    assert_allclose(arrays["swath_latitude_deg"], sea.LATITUDE_DEG)
    assert_allclose(arrays["swath_heading_deg"], sea.HEADING_DEG, 1e-6)
    assert_allclose(arrays["swath_roll_deg"], [next(p.attitude(1))[1] for p in PINGS], atol=1e-5)


@pytest.mark.parametrize(
    "flags", [FULL, 0, NO_PHASE, DECIBELS, DECIBELS | NO_PHASE | SEGMENTS, WIDE, WIDE | NO_PHASE]
)
def test_water_column_is_that_of_the_sea_and_each_frame_can_be_drawn(flags):
    archived = archive(s7k.s7k(SHORT, flags), part_bytes=2000)
    arrays, is_full = archived.arrays(), flags == FULL
    assert not archived.warnings
    kept = slice(SHORT.samples if is_full else None)
    beams = [np.array(beam)[:, kept] for ping in SHORT for beam in ping.water_column()]
    levels, phases_deg = np.concatenate(beams, axis=1)
    assert arrays["beam_sample_count"].tolist() == [beam.shape[1] for beam in beams]
    expected_db = 20 * np.log10(s7k.water_column_amplitudes(levels).astype(float))
    is_decibels = flags & DECIBELS and not is_full
    assert_allclose(arrays["amplitude_db"], levels // 2 + 64 if is_decibels else expected_db, 1e-5)
    if is_full or not flags & NO_PHASE:
        assert_allclose(arrays["phase_deg"], phases_deg, atol=1.41 if flags > 0 else 0.006)
    angles_deg = [ping.swath().angle_deg for ping in SHORT]
    assert_allclose(arrays["beam_angle_deg"], np.concatenate(angles_deg), atol=1e-4)

    pings = Pings(archived.format, [archived.recording], *EVER, None)
    traces = [t for frame in pings.frames() for t in traces_of(pings.arrays_of(frame), 65)]
    drawn_deg = [trace.angle_deg for trace in traces if trace.kind is Kind.WATER_COLUMN]
    assert_allclose(drawn_deg, [each[0] for each in angles_deg], atol=1e-4)


@pytest.mark.parametrize("part_bytes", [2000, 1 << 20])
def test_a_range_has_a_header_that_points_at_no_catalogue(part_bytes):
    header, *records = simulated("s7k")
    archived = archive([header, *records], part_bytes)
    first, *rest = plainly_read(archived.native(PINGS[3].time_ns, PINGS[5].time_ns))
    assert rest == records[3 * PER_PING : 5 * PER_PING]
    assert (first[12:20], first[20:-4]) == (bytes(8), header[20:-16])
    assert plainly_read(archived.native(*EVER)) == [first, *records[:-1]]


def test_beam_angles_that_are_stated_once_reach_every_ping_without_reading_all():
    line = replace(SHORT, pings=20)
    records = s7k.s7k(line, NO_PHASE)
    records = records[:3] + [each for each in records[3:] if kind_of(each) != 7004]
    archived, last_ns = archive(records, part_bytes=6000), line.end_ns - line.interval_ns
    assert records[2] in plainly_read(archived.native(last_ns, line.end_ns))
    assert len(archived.frames_read) < len(archived.extents) / 2
    angles_deg = archived.arrays(last_ns, line.end_ns)["beam_angle_deg"]
    assert_allclose(angles_deg, next(iter(line)).swath().angle_deg, atol=1e-4)


def test_each_head_goes_by_its_own_settings():
    header, settings, _, detections, *_ = simulated("s7k")
    slow = record(7000, LINE.start_ns, patched(settings[64:-4], 146, "<f", 1400), head=1)
    second = record(7027, LINE.start_ns, detections[64:-4], head=1)
    arrays = archive([header, slow, settings, second, detections]).arrays()
    assert arrays["swath_head"].tolist() == [1, 0]
    assert arrays["swath_sound_speed_m_s"].tolist() == [1400, 1500]


def test_files_join_under_one_header_and_navigation_comes_from_both():
    later = replace(LINE, start_ns=LINE.end_ns, first_ping=LINE.pings)
    files = [archive(simulated("s7k", line)) for line in (LINE, later)]
    kinds = list(map(kind_of, plainly_read(b"".join(extract(files, *EVER).native()))))
    assert [kinds.count(kind) for kind in (7200, 7300, 7027)] == [1, 0, 2 * LINE.pings]
    edge = extract(files, PINGS[-1].time_ns, LINE.end_ns)
    assert edge.navigation_gaps() == (["position after the last echo"], [])
    records = plainly_read(b"".join(edge.native(navigation=True)))
    assert [kind_of(each) for each in records].count(7027) == 1
    assert simulated("s7k", later)[5] in records


def test_the_other_navigation_records_are_read_and_grid_positions_are_not():
    header, *records = simulated("s7k")
    fix = struct.pack("<x2d20xf", *np.radians([-30, 150, -10]))
    rolls = (struct.pack("<Hf12x", 200 * n, np.radians(n)) for n in range(3))
    sensors = [
        record(1003, LINE.start_ns, struct.pack("<8x2d8xB4x", 0.5, 0.5, 1)),
        record(1015, LINE.start_ns, fix),
        record(1016, LINE.start_ns - 300_000_000, b"\3" + b"".join(rolls)),
    ]
    arrays = archive([header, *records[:4], *sensors]).arrays()
    names = "latitude", "longitude", "heading", "roll"
    assert_allclose([arrays[f"swath_{n}_deg"][0] for n in names], [-30, 150, 350, 1.5], 1e-5)


def test_wrong_checksums_are_kept_and_right_ones_are_free():
    clean = simulated("s7k")
    wrong = archive([each[:-4] + np.random.default_rng(n).bytes(4) for n, each in enumerate(clean)])
    assert (wrong.datagram_count, wrong.warnings) == (len(clean), set())
    assert archive(clean).size < wrong.size - 3 * len(clean)


def test_a_network_log_gives_the_same_extract_as_a_plain_file():
    clean = simulated("s7k")
    logged = archive([struct.pack("<HH8xI20x", 5, 36, len(each)) + each for each in clean])
    assert logged.warnings == {GARBAGE}
    assert logged.native(*EVER) == archive(clean).native(*EVER)


@pytest.mark.parametrize(
    ("index", "offset", "value", "row", "warnings"),
    [
        (3, 64 + 14, 2**32 - 1, "swath", {MISCOUNTED}),
        (3, 64 + 18, 0, "swath", {MISCOUNTED}),
        (3, 56, 2, "swath", set()),  # A fragment.
        (4, 64 + 46 + 10, 2**32 - 1, "snippets", {MISCOUNTED}),
        (5, 64 + 44 + 2, 2**32 - 1, "fan", {MISCOUNTED}),
    ],
)
def test_a_record_that_is_not_as_expected_is_only_returned(index, offset, value, row, warnings):
    records = s7k.s7k(SHORT, NO_PHASE)
    records[index] = patched(records[index], offset, "<I", value)
    archived = archive(records)
    assert archived.warnings == warnings
    assert archived.native(*EVER).endswith(b"".join(records[1:-1]))
    assert archived.arrays()[f"{row}_ping"].tolist() == [1, 2]


def test_older_bathymetry_and_gains_have_models_but_no_arrays():
    records = []
    for ping in PINGS:
        times_s = ping.swath().two_way_time_s.astype("<f4")
        head = struct.pack("<QIHI", 1, ping.number, 0, LINE.beams)
        beams = times_s.tobytes() + bytes(LINE.beams) + (1 / times_s).tobytes()
        records.append(record(7006, ping.time_ns, head + bytes(6) + beams))
        records.append(record(7010, ping.time_ns, head + bytes(32) + times_s.tobytes()))
    archived = archive(records)
    (warning,) = archived.warnings
    assert "7006" in warning
    assert archived.native(PINGS[1].time_ns, PINGS[2].time_ns) == b"".join(records[2:4])
    assert modelled_bytes(records) == LINE.pings * (2 * 64 + 13 * LINE.beams)


def test_what_processing_appends_to_detections_has_a_model():
    body = simulated("s7k")[3][64:-4]
    plain, processed = (record(7027, LINE.start_ns, body, bytes(n)) for n in (0, 45 + 20 * 64))
    assert modelled_bytes([processed]) == modelled_bytes([plain]) + 20 * LINE.beams


def modelled_bytes(records):
    found = Scanner(S7k.framing, big_endian=False).split(b"".join(records))
    return sum(section.sizes.sum() for section in S7k().sections(found, print))


def test_an_empty_snippet_has_no_samples():
    beams = struct.pack("<H3I", 0, 9, 5, 0) + struct.pack("<H3I", 1, 4, 5, 5)
    body = struct.pack("<14xHxxI24x", 2, 1) + beams + struct.pack("<2I", 70_000, 8)
    arrays = archive([record(7028, LINE.start_ns, body)]).arrays()
    assert arrays["seabed_sample_count"].tolist() == [0, 2]
    assert arrays["seabed_amplitude"].tolist() == [70_000, 8]


def test_the_records_that_mb_system_wrote_are_found(corpus):
    archived = archive((corpus / "sonar/mbsystem/TN136HS.309.snipped.mb88").read_bytes())
    assert (archived.datagram_count, archived.warnings) == (18, set())
