"""The datagrams of the older EM sonars, and MB-System's processed ones."""

import struct
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hydrovault.formats.sonar import ping_arrays
from hydrovault.formats.sonar.base import MISCOUNTED
from hydrovault.products.pictures.traces import Kind, traces_of
from hydrovault.simulate.cruise import sea
from hydrovault.simulate.cruise.kongsberg_all import Writer
from tests.formats.sonar.archiving import LINE, archive, simulated
from tests.formats.sonar.ships import All, ns, split

SWATHS = [ping.swath() for ping in LINE]
RAW, PROCESSED = ["older-f", "older-F"], ["mb57", "mb59", "mb59-early"]


def over_swaths(name):
    return np.concatenate([getattr(swath, name) for swath in SWATHS], axis=-1)


@pytest.mark.parametrize("variant", RAW + PROCESSED)
def test_soundings_and_seabed_are_those_of_the_sea(variant):
    arrays = archive(simulated(variant)).arrays()
    assert arrays["swath_time"].astype(np.int64).tolist() == [ping.time_ns for ping in LINE]
    assert_allclose([arrays[f"sounding_{a}_m"] for a in "xyz"], over_swaths("xyz_m"), atol=0.0101)
    assert_allclose(arrays["sounding_reflectivity_db"], over_swaths("reflectivity_db"), atol=0.251)
    seabed_db = np.concatenate([ping.seabed_image() / 10 for ping in LINE])
    assert_allclose(arrays["seabed_db"].clip(-64), seabed_db.clip(-64), atol=0.251)
    assert arrays["seabed_sample_count"].sum() == len(seabed_db)
    assert_allclose(arrays["swath_heading_deg"], sea.HEADING_DEG)
    assert_allclose(arrays["swath_sound_speed_m_s"], sea.SOUND_SPEED_M_S)
    assert_allclose(arrays["swath_sample_interval_s"], 1 / LINE.sample_rate_hz)
    assert_allclose(arrays["swath_transducer_depth_m"], 2)
    rejected = np.flatnonzero(~arrays["sounding_valid"]).tolist()
    assert rejected == ([] if variant in RAW else [LINE.beams * n for n in range(LINE.pings)])


@pytest.mark.parametrize("variant", RAW)
def test_ranges_are_those_of_the_sea_wherever_a_batch_ends(variant, monkeypatch):
    monkeypatch.setattr(ping_arrays, "_BATCH_BYTES", 1)
    arrays = archive(simulated(variant)).arrays()
    assert_allclose(arrays["range_angle_deg"], over_swaths("angle_deg"), atol=0.0051)
    assert_allclose(arrays["range_two_way_time_s"], over_swaths("two_way_time_s"), atol=4e-5)
    assert_allclose(arrays["ranges_frequency_hz"], 30_000 if variant == "older-f" else np.nan)


@pytest.mark.parametrize("variant", PROCESSED)
def test_processed_pings_hold_their_own_navigation(variant):
    arrays = archive(simulated(variant)).arrays()
    assert_allclose(arrays["swath_latitude_deg"], sea.LATITUDE_DEG)
    assert_allclose(arrays["swath_longitude_deg"], sea.LONGITUDE_DEG)
    rolls_deg = np.nan if variant == "mb57" else [next(ping.attitude(1))[1] for ping in LINE]
    assert_allclose(arrays["swath_roll_deg"], rolls_deg, atol=0.0051)


def depth_line(model, depth, multiplier=0):
    writer = Writer(117, model=model)
    beams = (struct.pack("<Hh8xBBbB", depth, 200 * n, 128, 9, -53, n + 1) for n in range(10))
    body = struct.pack("<3H4BH", 9000, 15000, 700, 191, 10, 8, 16, 668) + b"".join(beams)
    body += struct.pack("b", multiplier)
    return archive([writer.datagram("D", ns(at), at, body) for at in range(5)])


def test_an_em120_line_gives_soundings_and_a_picture_of_them():
    archived = depth_line(120, 37800)
    arrays = archived.arrays(ns(0), ns(5))
    assert not archived.warnings
    assert_allclose(arrays["sounding_z_m"], [3024] * 50)
    assert_allclose(arrays["sounding_y_m"], list(range(0, 320, 32)) * 5)
    assert [trace.kind for trace in traces_of(arrays, 0)] == [Kind.SOUNDINGS] * 5


def test_shallow_sonars_have_signed_depths_and_two_heads_no_sample_rate():
    arrays = depth_line(3002, 65536 - 25, multiplier=-1).arrays()
    assert_allclose(arrays["sounding_z_m"], -2)
    assert_allclose(arrays["swath_transducer_depth_m"], 7 - 655.36)
    assert np.isnan(arrays["swath_sample_interval_s"]).all()


def test_processed_pings_of_another_layout_are_still_returned():
    ship = All()
    kinds = {"P": bytes(19), "\xe5": bytes(range(201))}
    line = [ship.datagram(kind, at, body) for at in range(5) for kind, body in kinds.items()]
    archived = archive(ship.opening(0) + line)
    assert archived.warnings == {MISCOUNTED}
    assert split(archived, archived.native(ns(0), ns(5))) == ship.opening(0) + line


def test_a_file_with_both_generations_has_a_row_for_each_datagram():
    later = replace(LINE, start_ns=LINE.end_ns, first_ping=LINE.pings)
    arrays = archive(simulated("older-f") + simulated("all", later)).arrays()
    assert {len(v) for name, v in arrays.items() if name.startswith("swath_")} == {2 * LINE.pings}


def test_a_real_em120s_ranges_agree_with_its_depths(corpus):
    arrays = archive((corpus / "sonar/odd/nbp1403-filtered-em120.mb56").read_bytes()).arrays()
    slant_m = np.linalg.norm([arrays[f"sounding_{axis}_m"] for axis in "xyz"], axis=0)
    assert_allclose(2 * slant_m / arrays["range_two_way_time_s"], 1475, rtol=0.01)


def test_one_real_line_has_the_same_depths_in_four_formats(corpus):
    paths = sorted(corpus.glob("sonar/mbsystem/*.mb5[6-9]"))
    first, *others = (archive(path.read_bytes()).arrays() for path in paths)
    assert len(others) == 3
    for arrays in others:
        assert_array_equal(arrays["swath_time"], first["swath_time"])
        assert_allclose(_measured(arrays), _measured(first), atol=0.11)


def _measured(arrays):
    """MB-System puts a beam without a sounding at the surface, and .mb58 has no flag for it."""
    own = arrays["sounding_valid"] & (arrays["sounding_z_m"] > 0)
    return arrays["sounding_y_m"][own], arrays["sounding_z_m"][own]
