import io
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hydrovault.simulate import cruise
from hydrovault.simulate.cruise.simrad import power_db
from tests.formats.sonar.archiving import BUILDERS, LINE, archive, simulated

PINGS = list(LINE)
TIMES_NS = [ping.time_ns for ping in PINGS]
ECHOES = [ping.echo(channel) for ping in PINGS for channel in (0, 1)]


def arrays_of(variant):
    return archive(simulated(variant)).arrays()


def over_pings(values):
    return np.concatenate([values(ping) for ping in PINGS])


@pytest.mark.parametrize("variant", BUILDERS)
def test_arrays_survive_npz_without_pickling(variant):
    arrays = arrays_of(variant)
    np.savez(file := io.BytesIO(), allow_pickle=False, **arrays)
    file.seek(0)
    with np.load(file) as loaded:
        assert {name: loaded[name].dtype for name in loaded} == {
            name: values.dtype for name, values in arrays.items()
        }


@pytest.mark.parametrize("variant", ["kmall-F", "kmall-I", "all", "all-big-endian"])
def test_soundings_are_those_of_the_sea(variant):
    arrays = arrays_of(variant)
    assert arrays["swath_time"].astype(np.int64).tolist() == TIMES_NS
    assert arrays["swath_sounding_count"].tolist() == [LINE.beams] * LINE.pings
    assert arrays["sounding_valid"].all()
    expected = np.concatenate([ping.swath().xyz_m for ping in PINGS], axis=1).astype(np.float32)
    assert_array_equal([arrays[f"sounding_{axis}_m"] for axis in "xyz"], expected)
    reflectivity_db = over_pings(lambda ping: ping.swath().reflectivity_db)
    assert_allclose(arrays["sounding_reflectivity_db"], reflectivity_db, atol=0.051)
    assert_allclose(arrays["seabed_db"], over_pings(lambda ping: ping.seabed_image() / 10))
    assert arrays["seabed_sample_count"].sum() == len(arrays["seabed_db"])


@pytest.mark.parametrize(("variant", "prefix"), [("kmall-I", "sounding"), ("all", "range")])
def test_angles_and_travel_times_are_those_of_the_sea(variant, prefix):
    arrays, swaths = arrays_of(variant), [ping.swath() for ping in PINGS]
    for name, tolerance in ("angle_deg", 0.0051), ("two_way_time_s", 1e-7):
        expected = np.concatenate([getattr(swath, name) for swath in swaths])
        assert_allclose(arrays[f"{prefix}_{name}"], expected, atol=tolerance)


@pytest.mark.parametrize("variant", [name for name in BUILDERS if "wcd" in name])
def test_water_column_is_that_of_the_sea(variant):
    arrays = arrays_of(variant)
    amplitudes, phases_deg = zip(
        *(beam for ping in PINGS for beam in ping.water_column()), strict=True
    )
    assert arrays["fan_time"].astype(np.int64).tolist() == TIMES_NS
    assert arrays["beam_sample_count"].tolist() == list(map(len, amplitudes))
    assert_array_equal(arrays["amplitude_db"], np.concatenate(amplitudes) / 2)
    assert_array_equal(arrays["beam_bottom_sample"], over_pings(lambda ping: ping.bottom_samples()))
    assert_allclose(
        arrays["beam_angle_deg"], over_pings(lambda p: p.swath().angle_deg), atol=0.0051
    )
    assert_allclose(arrays["fan_sample_rate_hz"], LINE.sample_rate_hz)
    if step_deg := {"kmwcd-phase8": 180 / 128, "kmwcd-phase16": 0.01}.get(variant):
        error_deg = (arrays["phase_deg"] - np.concatenate(phases_deg) + 180) % 360 - 180
        assert np.abs(error_deg).max() <= 0.51 * step_deg
    else:
        assert "phase_deg" not in arrays


def test_fans_keep_their_order_when_the_phase_setting_changes():
    kinds = [simulated(f"kmwcd-phase{bits}")[3:] for bits in (16, 0, 8)]
    arrays = archive([kinds[ping % 3][ping] for ping in range(6)]).arrays()
    assert arrays["fan_has_phase"].tolist() == [True, False, True] * 2
    expected = arrays_of("kmwcd-phase0")["amplitude_db"]
    assert_array_equal(arrays["amplitude_db"], expected[: len(arrays["amplitude_db"])])


def test_a_fan_in_several_parts_has_all_its_beams():
    line = replace(LINE, pings=1, beams=300, samples=400)
    arrays = archive(cruise.wcd(line)).arrays()
    assert len(arrays["fan_beam_count"]) > 1
    assert arrays["fan_beam_count"].sum() == len(arrays["beam_angle_deg"]) == line.beams


@pytest.mark.parametrize("variant", ["ek60", "ek60-power", "ek80-power", "ek80-power-angle"])
def test_echo_power_is_that_of_the_sea(variant):
    arrays = arrays_of(variant)
    assert_array_equal(arrays["echo_time"].astype(np.int64), np.repeat(TIMES_NS, 2))
    assert len(set(arrays["echo_channel"])) == 2
    assert_allclose(arrays["power_db"], power_db(np.concatenate(ECHOES)), atol=0.006)
    assert ("alongship_electrical_deg" in arrays) == (not variant.endswith("power"))


@pytest.mark.parametrize(("content", "tolerance"), [("float16", 1e-3), ("float32", 1e-7)])
def test_complex_samples_are_those_of_the_sea(content, tolerance):
    arrays = arrays_of(f"ek80-{content}")
    assert set(arrays["echo_sectors"]) == {4}
    assert_allclose(arrays["complex"].reshape(-1, 4), np.concatenate(ECHOES), tolerance, 1e-7)


def test_thresholded_hac_samples_keep_their_numbers():
    arrays, level_db = arrays_of("hac-thresholded"), power_db(ECHOES[0])
    count = arrays["echo_sample_count"][0]
    assert 0 < count < len(level_db)
    assert_allclose(
        arrays["level_db"][:count], level_db[arrays["sample_number"][:count]], atol=0.006
    )
