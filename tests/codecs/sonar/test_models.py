from dataclasses import replace

import numpy as np
import pytest

from hydrovault.codecs import _sonar
from hydrovault.codecs.sonar.image import Image
from hydrovault.codecs.sonar.payload import Reader, Writer
from hydrovault.codecs.sonar.planes import Planes
from hydrovault.codecs.sonar.runs import offsets
from hydrovault.codecs.sonar.sections import Section, read_sections, write_sections
from hydrovault.codecs.sonar.speckle import Speckle
from hydrovault.codecs.sonar.table import Column, SwappedTable, Table
from hydrovault.codecs.sonar.wave import Wave
from hydrovault.errors import DamagedDataError
from hydrovault.simulate.cruise import Line
from tests.codecs.sonar.coding import FILLER, decoded, encoded, units_of

(PING,) = Line(pings=1, beams=200, samples=300)
AMPLITUDES = [amplitudes for amplitudes, _ in PING.water_column()]
(LONG_PING,) = Line(pings=1, samples=4000)
ECHO = np.ascontiguousarray(LONG_PING.echo(0)).view(np.float64)


def size_under(model, runs):
    units = units_of(model, runs)
    payload = encoded(model, units)
    assert np.array_equal(decoded(model, payload, units), units.frame)
    return len(payload)


def entropy_bytes(values):
    counts = np.unique(values, return_counts=True)[1]
    return -(counts * np.log2(counts / counts.sum())).sum() / 8


def twin_floats():
    """Float32 whose low half is the top of a nearby float, as an EK80 writes them."""
    nearby = (ECHO + np.roll(ECHO, 1, axis=0)) / 2
    high, low = (values.astype(np.float32).view(np.uint32) >> 16 for values in (ECHO, nearby))
    return high << 16 | low


CASES = {
    "image": (Image(), AMPLITUDES),
    "phases": (Image(circular=True), AMPLITUDES),
    "float16": (Wave(4, 2), [ECHO.astype(np.float16)]),
    "float32": (Wave(4, 4), [ECHO.astype(np.float32)]),
    "twin": (Wave(4, 4), [twin_floats()]),
    "table": (
        Table((Column(0, 4), Column(4, 4, guides=(0,)))),
        [ECHO.cumsum(0).astype(np.float32).T.copy().reshape(2, -1).T],
    ),
    "speckle": (
        Speckle(),
        [(2 ** (each / 10 + 13)).clip(max=40_000).astype("<u2") for each in AMPLITUDES],
    ),
    "swapped": (SwappedTable((Column(0, 2),)), [np.arange(0, 60_000, 7).astype(">u2")]),
    "planes": (Planes(12), [np.arange(30_000, dtype=np.uint32)]),
}


@pytest.mark.parametrize("case", CASES)
def test_every_instruction_set_reads_what_another_wrote(case, path):
    model, runs = CASES[case]
    payload = encoded(model, units := units_of(model, runs))
    for reader in _sonar.paths():
        _sonar.use_path(reader)
        assert np.array_equal(decoded(model, payload, units), units.frame)


def spaced_out(model, runs):
    """The runs with a byte of filler before each."""
    tight = units_of(model, runs)
    frame = np.insert(tight.frame, tight.starts, FILLER)
    return replace(tight, frame=frame, starts=tight.starts + np.arange(len(runs)) + 1)


@pytest.mark.parametrize("case", CASES)
def test_what_lies_between_runs_is_neither_coded_nor_touched(case, path):
    model, runs = CASES[case]
    payload = encoded(model, units := spaced_out(model, runs))
    assert payload == encoded(model, units_of(model, runs))
    assert np.array_equal(decoded(model, payload, units), units.frame)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_damage_is_refused_or_stays_inside_the_runs(case, path):
    model, runs = CASES[case]
    payload = encoded(model, units := spaced_out(model, runs))
    random, refused = np.random.default_rng(0), 0
    for _ in range(60):
        damaged = bytearray(payload)
        damaged[int(len(payload) * random.random() ** 4)] ^= int(random.integers(1, 256))
        try:
            assert (decoded(model, damaged, units)[units.starts - 1] == FILLER).all()
        except DamagedDataError:
            refused += 1
    assert refused


def test_an_image_is_smaller_than_differences_from_the_previous_beam():
    pairs = zip(AMPLITUDES[1:], AMPLITUDES[:-1], strict=True)
    steps = np.concatenate([beam - np.resize(before, len(beam)) for beam, before in pairs])
    assert size_under(Image(), AMPLITUDES) < 0.95 * entropy_bytes(steps)


def test_samples_at_the_floor_cost_almost_nothing():
    padded = [np.concatenate([beam, np.full(len(beam), -128, np.int8)]) for beam in AMPLITUDES]
    assert size_under(Image(), padded) < 1.05 * size_under(Image(), AMPLITUDES)


def test_phases_cost_the_same_across_their_wrap():
    phases = [(beam.astype(np.int16) + 100) // 4 for beam in AMPLITUDES]
    plain, wrapped = (
        size_under(Image(circular=True), [(beam + turn).astype(np.int8) for beam in phases])
        for turn in (0, 128)
    )
    assert wrapped < 1.02 * plain


@pytest.mark.parametrize("circular", [False, True])
@pytest.mark.parametrize("beams", [1, 3, 16, 17, 64, 65, 131])
def test_ragged_images_of_extreme_values_come_back(circular, beams, path):
    random = np.random.default_rng(beams)
    counts = random.choice([1, 2, 63, 64, 65, 128, 700], beams)
    for values in [-128], [127], [-128, 127], [-128, -127, 0, 1], range(-128, 128):
        size_under(Image(circular), [random.choice(values, n).astype(np.int8) for n in counts])


@pytest.mark.parametrize("float_bytes", [2, 4])
@pytest.mark.parametrize("sectors", [1, 3, 4])
def test_every_pattern_of_float_bits_comes_back(float_bytes, sectors, path):
    every = np.resize(np.arange(65536, dtype=np.uint16), 12 * 5501)
    shuffled = np.random.default_rng(0).permutation(every)
    for halves in every, shuffled, shuffled.repeat(2), shuffled & 0x80FF, np.zeros_like(every):
        size_under(Wave(sectors, float_bytes), [halves[: len(halves) // 48 * 48]])


def test_a_wave_gains_from_the_correlation_of_its_samples():
    floats = ECHO.astype(np.float16)
    assert size_under(Wave(4, 2), [floats]) < 0.95 * entropy_bytes(floats.view(np.uint16))


def test_low_halves_that_are_floats_cost_less_than_noise():
    noise_bytes = size_under(Wave(4, 4), [ECHO.astype(np.float32)])
    assert size_under(Wave(4, 4), [twin_floats()]) < 0.7 * noise_bytes


def frame_size(data, sections):
    write_sections(out := Writer(), data.copy(), sections, False)
    assert np.array_equal(read_sections(Reader(out.finish()), len(data), False), data)
    return len(out.finish())


def test_a_count_that_a_frame_repeats_is_stored_once():
    random = np.random.default_rng(0)
    counts = random.integers(50, 250, 500)
    data = np.concatenate([np.concatenate([[count, 0], np.full(count, 7)]) for count in counts])
    starts = offsets(counts + 2) + 2
    twice, once = (
        frame_size(data.astype(np.uint8), [Section(Image(), starts, counts, distance)])
        for distance in (0, 2)
    )
    assert once < twice - 0.9 * len(counts)


def test_more_sections_than_a_frame_can_name_still_come_back():
    data = np.random.default_rng(0).integers(0, 4, 300 * 100, np.uint8)
    frame_size(data, [Section(Planes(1), np.array([100 * n]), np.array([99])) for n in range(300)])


def test_one_long_beam_among_short_ones_is_left_to_zstandard():
    data, counts = np.zeros(60_015, np.uint8), np.array([60_000] + [1] * 15)
    assert frame_size(data, [Section(Image(), offsets(counts), counts)]) == frame_size(data, [])


def test_sections_that_overlap_are_a_mistake():
    sections = [Section(Planes(1), np.array([start]), np.array([100])) for start in (0, 99)]
    with pytest.raises(ValueError, match="overlap"):
        write_sections(Writer(), np.zeros(200, np.uint8), sections, False)
