"""The model of `effort=max`: it is exact, follows its document, and gains where it should."""

import hashlib
from dataclasses import replace

import numpy as np
import pytest

from hydrovault.codecs import _sonar
from hydrovault.codecs.sonar import learning
from hydrovault.codecs.sonar.image import Image
from hydrovault.codecs.sonar.learned_table import LearnedTable
from hydrovault.codecs.sonar.learning import OWN, Pace, Recipe, Track
from hydrovault.codecs.sonar.payload import Reader, Writer
from hydrovault.codecs.sonar.predictors import Rows
from hydrovault.codecs.sonar.sections import Section, read_sections, write_sections
from hydrovault.codecs.sonar.table import Column, Table
from hydrovault.errors import DamagedDataError
from standalone import sonar_codes, sonar_learned
from tests.codecs.sonar import coding, columns


def model_for(values, kind=LearnedTable):
    return kind((Column(0, values.itemsize),))


def size_under(model, runs):
    return len(coding.encoded(model, coding.units_of(model, runs)))


def recipe_for(values, **changes):
    recipe = Recipe(
        floats=False, circular=False, has_floor=False, has_repeats=False,
        lowest=int(values.min()), highest=int(values.max()), first=0, first_error=0,
        pace=Pace(0, 2, 2), tracks=(Track(OWN, 0, -3, 2), Track(OWN, 1, -1, 3)), guides=(),
    )  # fmt: skip
    return replace(recipe, **changes)


def assert_exact_everywhere(recipe, values, counts):
    rows, no_guides, payloads = Rows(np.array(counts)), np.empty((0, len(values))), set()
    for name in _sonar.paths():
        previous = _sonar.use_path(name)
        payloads.add(payload := recipe.encode(values, rows, no_guides))
        assert np.array_equal(recipe.decode(payload, rows, no_guides), values)
        _sonar.use_path(previous)
    assert len(payloads) == 1
    recipe.write(out := Writer())
    out.blob(payload)
    plain = sonar_learned.learned_column(sonar_codes.Bits(out.finish()), counts, 1, [])
    assert plain == values.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", columns.TYPICAL)
def test_each_kind_of_column_is_learned_alike_by_every_path_and_by_the_document(name):
    runs = columns.TYPICAL[name]()
    model, payloads = model_for(runs), set()
    for path in _sonar.paths():
        previous = _sonar.use_path(path)
        payloads.add(payload := coding.encoded(model, coding.units_of(model, runs)))
        assert (
            coding.decoded(model, payload, coding.units_of(model, runs)).tobytes() == runs.tobytes()
        )
        _sonar.use_path(previous)
    assert len(payloads) == 1
    assert len(payload) < size_under(model_for(runs, Table), runs)
    source, counts = sonar_codes.Bits(payload), list(map(len, runs))
    assert (
        sonar_learned.learned_table([], source, runs.itemsize, counts, "little") == runs.tobytes()
    )


@pytest.mark.parametrize("floats", [False, True])
@pytest.mark.parametrize("special", [False, True])
@pytest.mark.parametrize("first_error", [-128, 127])
def test_the_wildest_values_are_exact(floats, special, first_error):
    random = np.random.default_rng(0)
    noise = random.integers(-(2**31), 2**31, 150) >> random.integers(0, 32, 150)
    extremes = random.choice([-(2**31), 2**31 - 1, 0, -1, 1, 0x7F800000], 60)
    values = np.concatenate([noise, np.zeros(50), extremes]).astype(np.int32)
    changes = {"floats": floats, "has_floor": special, "has_repeats": special}
    recipe = recipe_for(values, first_error=first_error, **changes)
    assert_exact_everywhere(recipe, values, [1, 99, 2, 158])


def test_the_least_float_can_follow_a_long_floor_of_zeros():
    values = np.array([0] * 300 + [1, 0, 2, 0x3F800000], np.int32)
    recipe = recipe_for(values, floats=True, has_floor=True, first_error=-128)
    assert_exact_everywhere(recipe, values, [len(values)])


def test_a_column_so_long_that_the_network_learns_less_keeps_its_payload(path):
    """The standalone decoder reads this payload too, but takes too long to do so in every run."""
    values = np.frombuffer(hashlib.shake_128(b"").digest(2**17 + 400), np.uint8) // 16
    values = np.convolve(values.astype(np.int32), np.ones(2, np.int32))
    recipe = recipe_for(values, tracks=(), pace=Pace(15, 15, 0))
    payload = recipe.encode(values, Rows(np.array([len(values)])), np.empty((0, len(values))))
    assert hashlib.sha256(payload).hexdigest().startswith("b59ef6ea91b54acd")


def test_water_column_is_smaller_than_as_an_image():
    beams = columns.speckle(beams=100, samples=300)
    assert size_under(model_for(beams), beams) < 0.97 * size_under(Image(), beams)


def test_noise_costs_no_more_than_in_an_ordinary_table():
    runs = np.random.default_rng(0).integers(0, 2**32, (4, 500), np.uint32)
    assert size_under(model_for(runs), runs) <= size_under(model_for(runs, Table), runs) + 2


def frame_of(pings):
    """Pings of (section, values), as a frame and its sections."""
    data, places = b"", {}
    for name, values in pings:
        places.setdefault(name, []).append((len(data), len(values)))
        data += values.tobytes()
    model = LearnedTable((Column(0, 4),))
    sections = [Section(model, *np.array(each).T.copy()) for each in places.values()]
    write_sections(out := Writer(), np.frombuffer(data, np.uint8).copy(), sections, False)
    return data, out.finish()


def depths_and_times(cut=slice(None)):
    depths = columns.depths(pings=8)
    times = (depths / 750).astype(np.float32)
    return [each for z, t in zip(depths, times, strict=True) for each in (("z", z), ("t", t))][cut]


@pytest.mark.parametrize("cut", [slice(None), slice(1, None), slice(-1), slice(1, -1)])
def test_another_section_guides_a_column_wherever_the_frame_was_cut(cut):
    pings = depths_and_times(cut)
    data, payload = frame_of(pings)
    apart = sum(len(frame_of([each for each in pings if each[0] == name])[1]) for name in "zt")
    assert len(payload) < 0.85 * apart
    assert read_sections(Reader(payload), len(data), False).tobytes() == data


@pytest.mark.slow
def test_a_damaged_payload_is_refused_or_fills_the_frame():
    data, payload = frame_of([(name, values[:100]) for name, values in depths_and_times()[:8]])
    random, refused = np.random.default_rng(0), 0
    for at in range(len(payload)):
        damaged = bytearray(payload)
        damaged[at] ^= 1 << int(random.integers(8))
        try:
            assert len(read_sections(Reader(damaged), len(data), False)) == len(data)
        except DamagedDataError:
            refused += 1
    assert refused > len(payload) / 2


@pytest.mark.parametrize(
    "track", [Track(OWN, 0, -1, 1), Track(OWN, 0, -2, 3), Track(1, 0, -3, 1), Track(2, 0, 0, 1)]
)
def test_a_track_cannot_see_what_the_decoder_does_not_have(track):
    values, rows = np.arange(9, dtype=np.int32), Rows(np.array([9]))
    (recipe := recipe_for(values, tracks=(track,))).write(out := Writer())
    with pytest.raises(DamagedDataError, match="a track"):
        Recipe.read(Reader(out.finish()), rows, [])
    with pytest.raises(ValueError, match="do not fit"):
        recipe.encode(values, rows, np.empty((0, 9)))


def test_a_section_too_long_to_learn_is_refused_before_anything_is_decoded(monkeypatch):
    size, out = learning.MAX_VALUES + 1, Writer()
    section = Section(LearnedTable((Column(0, 1),)), np.array([0]), np.array([size]))
    with monkeypatch.context() as patch:
        patch.setattr(LearnedTable, "suits", staticmethod(lambda _: True))
        write_sections(out, np.zeros(size, np.uint8), [section], False)
    with pytest.raises(DamagedDataError, match="do not suit"):
        read_sections(Reader(out.finish()), size, False)
