from dataclasses import replace

import numpy as np
import pytest

from hydrovault.codecs.sonar.image import Image
from hydrovault.codecs.sonar.predictors import Rows, Rule, choose_predictor
from hydrovault.codecs.sonar.speckle import Speckle
from hydrovault.codecs.sonar.table import Column, Table
from standalone import sonar, sonar_codes, sonar_models
from tests.codecs.sonar import coding
from tests.formats.sonar.archiving import LINE, archive, simulated

SHORT = replace(LINE, pings=2, beams=40, samples=100)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variant", "line"),
    [
        ("kmall-two-fans", LINE),
        ("kmwcd-phase8", SHORT),
        ("kmwcd-phase16", SHORT),
        ("all-big-endian", LINE),
        ("older-f", LINE),
        ("mb57", LINE),
        ("mb59", LINE),
        ("wcd-big-endian", SHORT),
        ("ek60", replace(SHORT, pings=60)),
        ("ek80-float16", SHORT),
        ("ek80-float32", SHORT),
        ("hac-thresholded", LINE),
        ("xtf", replace(SHORT, pings=32, samples=400)),
        ("xtf-r2sonic", replace(SHORT, pings=14)),
        ("s7k", replace(SHORT, pings=16)),
        ("s7k-reduced", SHORT),
        ("gsf-2", LINE),
        ("gsf-checksums", LINE),
    ],
)
def test_the_document_is_enough_to_decode_a_frame(variant, line):
    assert_frame_plainly_decoded(variant, line)


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["kmall-two-fans", "all-big-endian", "xtf-r2sonic", "ek60"])
def test_the_document_is_enough_for_the_highest_effort_which_is_smaller(variant):
    line = replace(LINE, pings=4, beams=120, samples=300)
    size = assert_frame_plainly_decoded(variant, line, effort="max")
    assert size < archive(simulated(variant, line)).size


def assert_frame_plainly_decoded(variant, line, **options):
    data = b"".join(simulated(variant, line))
    archived = archive(data, **options)
    (payload,) = archived.payloads.values()
    order = "big" if archived.track.big_endian else "little"
    assert sonar.decode(payload, archived.format.id.label, order) == data
    return len(payload)


def assert_plainly_decoded(model, plain_model, runs):
    units = coding.units_of(model, runs)
    source = sonar_codes.Bits(coding.encoded(model, units))
    data = plain_model(source, model.unit_bytes, units.counts.tolist(), "little")
    assert data == units.frame.tobytes()


@pytest.mark.parametrize("width", [1, 2, 4])
def test_fitted_columns_that_wrap_around_follow_the_document(width):
    drift = np.arange(3000) * 2 ** (8 * width) // 1000
    noise = np.random.default_rng(0).normal(0, 10**width / 2, 3000).astype(int)
    values = (drift + noise).astype(f"i{width}")
    predictor, _ = choose_predictor(values.astype(np.int32), 8 * width, Rows(np.full(6, 500)))
    assert predictor.rule is Rule.FITTED
    assert_plainly_decoded(Table((Column(0, width),)), sonar_models.table, np.split(values, 6))


@pytest.mark.parametrize("size", [400, 401, 8192, 32768])
def test_codes_of_every_length_follow_the_document(size):
    random = np.random.default_rng(0)
    values = random.integers(-(2**31), 2**31, size) >> np.arange(size) // 7 % 32
    assert_plainly_decoded(Table((Column(0, 4),)), sonar_models.table, [values.astype(np.int32)])


def test_an_image_with_fine_tables_follows_the_document():
    random = np.random.default_rng(0)
    beams = np.full((64, 400), -128, np.int8)
    beams.flat[random.choice(beams.size, 60)] = random.integers(-127, 128, 60)
    source = sonar_codes.Bits(coding.encoded(Image(), coding.units_of(Image(), beams)))
    source.signed(7)
    assert source.blob()[0] & 1, "these tables are coarse"
    assert_plainly_decoded(Image(), sonar_models.image, beams)


@pytest.mark.parametrize("peak", [0, 31, 32, 20_000, 65535])
def test_speckle_of_any_height_follows_the_document(peak):
    random = np.random.default_rng(0)
    pings = random.rayleigh(np.geomspace(1, 50_000, 200), (16, 200)).clip(max=peak).astype("<u2")
    assert_plainly_decoded(Speckle(), sonar_models.speckle, pings)
