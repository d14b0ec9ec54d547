"""Extracted files open in readers that other people wrote, and say what the arrays say."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.formats.sonar.archiving import LINE, archive, simulated

# Both readers use deprecated calls, and leave files open.
pytestmark = pytest.mark.filterwarnings("ignore")


def extract_middle(data, path):
    """Writes the later half of a file's time to `path`, and returns the arrays of the same."""
    archived = archive(data)
    first_ns, last_ns = archived.extents[0].first_ns, archived.extents[-1].last_ns
    times = next(values for name, values in archived.arrays().items() if name.endswith("_time"))
    start_ns = max(int(np.median(times.astype(np.int64))) - 1000, first_ns)
    path.write_bytes(archived.native(start_ns, last_ns + 1))
    return archived.arrays(start_ns, last_ns + 1)


def read_with_pykmall(path, kind):
    import KMALL

    reader = KMALL.kmall(str(path))
    reader.index_file()
    assert "#IIP" in reader.Index.MessageType.iloc[0]
    for offset in sorted(reader.Index[reader.Index.MessageType.str.contains(kind)].ByteOffset):
        reader.FID.seek(int(offset))
        yield getattr(reader, f"read_EMdgm{kind}")()


def check_soundings(data, path):
    arrays = extract_middle(data, path)
    swaths = list(read_with_pykmall(path, "MRZ"))
    for ours, theirs in {
        "x_m": "x_reRefPoint_m",
        "y_m": "y_reRefPoint_m",
        "z_m": "z_reRefPoint_m",
        "angle_deg": "beamAngleReRx_deg",
        "two_way_time_s": "twoWayTravelTime_sec",
        "reflectivity_db": "reflectivity1_dB",
        "latitude_offset_deg": "deltaLatitude_deg",
    }.items():
        expected = np.concatenate([swath["sounding"][theirs] for swath in swaths])
        assert_array_equal(arrays[f"sounding_{ours}"], expected)
    assert_array_equal(
        arrays["swath_latitude_deg"], [s["pingInfo"]["latitude_deg"] for s in swaths]
    )
    seabed = np.concatenate([swath["SIsample_desidB"] for swath in swaths])
    assert_allclose(arrays["seabed_db"], seabed / 10)
    seconds = [swath["header"]["dgtime"] for swath in swaths]
    assert_allclose(arrays["swath_time"].astype(np.int64) / 1e9, seconds, rtol=0, atol=1e-5)


def check_water_column(data, path):
    arrays = extract_middle(data, path)
    fans = [fan["beamData"] for fan in read_with_pykmall(path, "MWC")]
    angles_deg = np.concatenate([fan["beamPointAngReVertical_deg"] for fan in fans])
    amplitudes = np.concatenate([beam for fan in fans for beam in fan["sampleAmplitude05dB_p"]])
    assert_array_equal(arrays["beam_angle_deg"], angles_deg)
    assert_array_equal(arrays["amplitude_db"], amplitudes / 2)


def check_echoes(data, path):
    import ektools

    arrays = extract_middle(data, path)
    index = ektools.index(str(path))
    assert index[0][1] in ("CON0", "XML0")
    echoes = [ektools.parse(entry[3]) for entry in index if entry[1] in ("RAW0", "RAW3")]
    assert len(echoes) == len(arrays["echo_time"])

    def theirs(name):
        return np.concatenate([echo[name].ravel() for echo in echoes if echo.get(name) is not None])

    if "complex" in arrays:
        assert_array_equal(arrays["complex"], theirs("complex"))
    else:
        assert_allclose(arrays["power_db"], theirs("power") * (10 * math.log10(2) / 256), rtol=1e-6)
        angles_deg = [arrays[f"{axis}ship_electrical_deg"] for axis in ("athwart", "along")]
        assert_array_equal(np.stack(angles_deg, axis=1).ravel(), theirs("angle") * (180 / 128))


CHECKS = {".kmall": check_soundings, ".kmwcd": check_water_column, ".raw": check_echoes}


@pytest.mark.parametrize(
    ("variant", "suffix"),
    [
        ("kmall-I", ".kmall"),
        ("kmall-F", ".kmall"),
        ("kmwcd-phase0", ".kmwcd"),
        ("ek60", ".raw"),
        ("ek80-power-angle", ".raw"),
        ("ek80-float32", ".raw"),
    ],
)
def test_simulated_extracts_agree_with_other_readers(variant, suffix, tmp_path):
    CHECKS[suffix](simulated(variant, LINE), tmp_path / f"extract{suffix}")


@pytest.mark.parametrize("suffix", CHECKS)
def test_real_extracts_agree_with_other_readers(suffix, corpus, tmp_path):
    paths = [path for path in corpus.glob(f"sonar/*/*{suffix}") if path.parent.name != "odd"]
    assert paths
    for path in paths:
        CHECKS[suffix](path.read_bytes(), tmp_path / path.name)
