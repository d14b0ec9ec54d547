"""The parts of `echo` and `beam`, against the papers' equations and figures."""

import contextlib

import numpy as np
import pytest

from hydrovault.codecs import _sonar
from hydrovault.codecs.sonar.alarms import AlarmBlocks
from hydrovault.codecs.sonar.beams import BeamRule, Beams
from hydrovault.codecs.sonar.echoes import Echoes
from hydrovault.codecs.sonar.huffman import code_lengths, read_huffman, write_huffman
from hydrovault.codecs.sonar.payload import Reader, Writer
from hydrovault.codecs.sonar.ping_headers import PingHeaders, differences, pre_encode
from hydrovault.codecs.sonar.settings import EchoPredictor, EchoSettings
from hydrovault.errors import DamagedDataError
from tests.codecs.sonar import coding

DPCM = EchoSettings(EchoPredictor.DPCM)
COUNTS = np.array([300, 1, 280, 700, 5, 310])
FANS = np.array([4, 2])
MODELS = {
    **{f"beams-{r.name}-{w}": Beams(r, w, FANS) for r in BeamRule for w in (1, 2)},
    "headers": PingHeaders(3),
    "power": Echoes(EchoSettings(), 2),
    "angles": Echoes(DPCM, 1, fields=2),
    "numbered": Echoes(EchoSettings(flip=False, order=32, block=256), 2, 2, numbered=True),
    "wide": Echoes(DPCM, 4, 2, numbered=True),
    "wide-linear": Echoes(EchoSettings(), 4, 2, numbered=True),
}


def encoded(model, data, counts, big_endian=False):
    return coding.encoded(model, coding.end_to_end(model, data, counts, big_endian))


def decoded(model, payload, counts, big_endian=False):
    room = np.empty(counts.sum() * model.unit_bytes, np.uint8)
    return coding.decoded(model, payload, coding.end_to_end(model, room, counts, big_endian))


def residuals(model, *runs, dtype=np.int8):
    units = coding.units_of(model, [np.asarray(run).astype(dtype) for run in runs])
    return model.stages(units).residuals.tolist()


FAN = [-120, -110, -100], [-118, -111], [-115, -109, -93, -90, -50, -48, -47]


def test_equations_6_4_to_6_7():
    assert residuals(Beams(BeamRule.OVERLAP, 1, np.array([3])), *FAN) == [
        *(-120 + 128, 10, 10),
        *(2, -1),
        *(3, 2, 16, 3, 40, 2, 1),
    ]


def test_equations_6_1_to_6_4():
    # The shortest beam has two samples. Beyond them, C = (7, 6, 4, 3) / 16 of the last errors.
    corrections = 32 // 16, 122 // 16, 73 // 16, 290 // 16, 130 // 16
    rises = 16, 3, 40, 2, 1
    assert residuals(Beams(BeamRule.RECTANGLE, 1, np.array([3])), *FAN) == [
        *(-120, 10, 10),
        *(2, -1),
        *(3, 2, *(rise - correction for rise, correction in zip(rises, corrections, strict=True))),
    ]


def test_phases_follow_their_own_beam_around_the_circle():
    model = Beams(BeamRule.ALONG, 1, np.array([2]))
    assert residuals(model, [126, -127, 120], [5, 7]) == [126, 3, -9, 5, 2]


def test_a_fan_does_not_look_at_the_one_before():
    assert residuals(Beams(BeamRule.OVERLAP, 1, np.array([1, 1])), *FAN[:2])[3:] == [10, 7]


def test_figures_5_and_6():
    before = [6, 0, 50, 0, 16, 92, 1, 23, 16, 10, 21, 62, 4, 0, 1, 16, 2, 0, 1, 0, 15, 39, 28, 5]
    after = [7, 0, 70, 0, 16, 92, 1, 23, 16, 10, 22, 61, 4, 0, 1, 16, 2, 0, 1, 0, 15, 39, 27, 5]
    headers = np.array([[*before, *[0] * 16], [*after, *[0] * 12, 2, 0, 1, 0]], np.uint8)
    changes, zero_counts = pre_encode(differences(headers)[1:])
    assert changes.tolist() == [1, 20, 1, -1, -1, 2, 1]
    assert zero_counts.tolist() == [0, 1, 7, 0, 10, 13, 1, 1]


def test_a_ping_number_that_counts_up_costs_under_two_bytes_a_header():
    headers = np.tile(np.random.default_rng(0).integers(0, 256, 88, np.uint8), (200, 1))
    headers[:, 40] = np.arange(200)
    assert len(encoded(PingHeaders(88), headers.ravel(), np.ones(200, np.int64))) < 2 * 200


def test_huffman_codes_are_optimal():
    assert code_lengths(np.array([45, 13, 0, 12, 16, 9, 5])).tolist() == [1, 3, 0, 3, 3, 4, 4]
    assert code_lengths(np.array([0, 7])).tolist() == [0, 1]


def test_the_deepest_huffman_trees_come_back():
    frequencies = [1, 1]
    while len(frequencies) < 22:
        frequencies.append(sum(frequencies[-2:]))
    symbols = np.repeat(np.arange(235, 257, dtype=np.int32), frequencies)
    write_huffman(out := Writer(), symbols, 257)
    np.testing.assert_array_equal(read_huffman(Reader(out.finish()), len(symbols), 257), symbols)


def test_lengths_that_no_prefix_code_has_are_refused():
    assert not _sonar.decode_huffman(b"\0", np.ones(3, np.int32), np.empty(8, np.int32))


def test_ranges_become_alarm_blocks():
    ranges, counts = (
        np.array([20, 21, 22, 30, 31, 50, 18, 19, 20, 21], np.int32),
        np.array([6, 3, 1]),
    )
    blocks = AlarmBlocks.of(ranges, counts)
    assert blocks.initial_differences.tolist() == [20, -2, 3]
    assert blocks.step_counts.tolist() == [2, 0, 0]
    assert (blocks.lengths.tolist(), blocks.steps.tolist()) == ([3, 2], [8, 19])
    np.testing.assert_array_equal(blocks.ranges(counts), ranges)


def test_flipping_lets_seabed_meet_seabed():
    pings = [1, 5, 900], [2, 4, 905], [3, 910]
    flipped = residuals(Echoes(DPCM, 2), *pings, dtype=np.int16)
    assert flipped == [1, 4, 895, 5, -901, -2, 1, 907]
    plain = Echoes(EchoSettings(EchoPredictor.DPCM, flip=False), 2)
    assert residuals(plain, *pings, dtype=np.int16)[3] == -898


def test_linear_prediction_beats_dpcm_on_a_resonance():
    noise = np.random.default_rng(1).normal(0, 3, 5000)
    data = (3000 * np.sin(np.arange(5000) * 0.9) + noise).astype(np.int16).view(np.uint8)
    linear, dpcm = (encoded(Echoes(s, 2), data, np.array([5000])) for s in (EchoSettings(), DPCM))
    assert len(linear) < 0.6 * len(dpcm)


def test_samples_set_to_a_threshold_cost_nothing():
    values = np.full((20, 2000), -20_000, np.int16)
    values[1:, 700:750] = np.random.default_rng(2).integers(-9000, -8000, (19, 50))
    model, data, counts = Echoes(DPCM, 2), values.view(np.uint8).ravel(), np.full(20, 2000)
    payload = encoded(model, data, counts)
    assert len(payload) < 2 * 19 * 50
    np.testing.assert_array_equal(decoded(model, payload, counts), data)


def extremes(model, units):
    width = getattr(model, "field_bytes", min(model.unit_bytes, 2) if model.id == 4 else 1)
    size, limits = units * model.unit_bytes // width, np.iinfo(f"i{width}")
    random = np.random.default_rng(3)
    noise = random.integers(limits.min, limits.max, size, endpoint=True)
    for values in (
        np.zeros(size),
        np.full(size, limits.min),
        np.resize([limits.min, limits.max], size),
        np.resize([limits.min, limits.min, limits.max, limits.max], size),
        np.where(np.arange(size) == size // 2, limits.max, np.arange(size) // 2 % 2),
        np.where(random.random(size) < 0.3, noise, limits.min),
        noise,
    ):
        yield values.astype(limits.dtype).view(np.uint8)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_extreme_input_comes_back_and_never_blows_up(model):
    for counts in COUNTS, np.ones_like(COUNTS):
        for number, data in enumerate(extremes(model, counts.sum())):
            big_endian = bool(number % 2)
            payload = encoded(model, data.copy(), counts, big_endian)
            assert len(payload) < 1.7 * len(data) + 100
            np.testing.assert_array_equal(decoded(model, payload, counts, big_endian), data)


@pytest.mark.parametrize(
    "model", [Beams(BeamRule.RECTANGLE, 1, np.array([1])), Echoes(EchoSettings(), 2, 2, True)]
)
def test_one_sample_comes_back(model):
    data, counts = np.full(model.unit_bytes, 0x80, np.uint8), np.array([1])
    np.testing.assert_array_equal(decoded(model, encoded(model, data, counts), counts), data)


@pytest.mark.parametrize(("width", "loss"), [(1, 1), (1, 4), (1, 7), (2, 9), (2, 15)])
def test_a_loss_moves_samples_by_half_its_step_at_most(width, loss):
    model = Beams(BeamRule.RECTANGLE, width, FANS, loss)
    worst = 0
    for data in extremes(model, COUNTS.sum()):
        back = decoded(model, encoded(model, data, COUNTS), COUNTS).view(f"i{width}")
        worst = max(worst, np.abs(back.astype(int) - data.view(f"i{width}")).max())
    assert worst == 2 ** (loss - 1)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_cut_is_refused_and_other_damage_raises_nothing_else(model):
    counts, random = COUNTS // 20 + 1, np.random.default_rng(4)
    *_, data, _ = extremes(model, counts.sum())
    payload = encoded(model, data, counts)
    for size in range(0, len(payload), 3):
        with pytest.raises(DamagedDataError):
            decoded(model, payload[:size], counts)
    for at in range(len(payload)):
        damaged = bytearray(payload)
        damaged[at] ^= random.integers(1, 256)
        with contextlib.suppress(DamagedDataError):
            decoded(model, bytes(damaged), counts)
