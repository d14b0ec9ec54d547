import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hydrovault.codecs.sonar.columns import read_column, write_column
from hydrovault.codecs.sonar.payload import Reader, Writer
from hydrovault.codecs.sonar.predictors import Rows, Rule, choose_predictor

PINGS, BEAMS = 40, 250
SIZE = PINGS * BEAMS
ROWS = Rows(np.full(PINGS, BEAMS))


def noise(scale, size=SIZE, seed=0):
    return np.rint(np.random.default_rng(seed).normal(0, scale, size)).astype(np.int64)


def bits_per_value(values, bits=32, rows=None, guides=()):
    values = np.asarray(values).astype(f"i{bits // 8}").astype(np.int32)
    rows = rows or Rows(np.array([len(values)]))
    out = Writer()
    write_column(out, values, bits, rows, guides)
    source = Reader(payload := out.finish())
    read_column(source, decoded := np.empty_like(values), bits, rows, guides)
    assert np.array_equal(decoded, values)
    source.finish()
    return 8 * len(payload) / len(values)


def entropy_bits(scale):
    return np.log2(scale * np.sqrt(2 * np.pi * np.e))


@given(arrays(np.int32, st.integers(1, 900)), st.sampled_from([8, 16, 32]))
def test_any_column_comes_back(values, bits):
    bits_per_value(values, bits)


@pytest.mark.parametrize("size", [1, 2, 400, 401, 415, 8191, 8192, 32767, 32768, 50_001])
@pytest.mark.parametrize("bits", [8, 16, 32])
def test_extremes_come_back_at_every_size(size, bits, path):
    top = 2 ** (bits - 1)
    outlier = np.where(np.arange(size) == size // 2, -top, 0)
    full_scale = np.random.default_rng(0).integers(-top, top, size)
    for values in np.resize([top - 1, -top], size), outlier, full_scale:
        assert bits_per_value(values, bits) < 1.02 * bits + 3 + 1000 / size


@pytest.mark.parametrize(
    ("rule", "values"),
    [
        (Rule.NOTHING, noise(50)),
        (Rule.DELTA, noise(50).cumsum()),
        (Rule.SECOND, noise(50).cumsum().cumsum()),
        (Rule.ABOVE, noise(50).reshape(PINGS, BEAMS).cumsum(axis=0) + noise(1e4, BEAMS, 1)),
        (Rule.PLANE, noise(50).reshape(PINGS, BEAMS).cumsum(axis=0).cumsum(axis=1)),
        (Rule.FITTED, noise(50) + 10**6),
    ],
)
def test_the_predictor_that_made_a_column_is_found(rule, values, path):
    values = values.ravel().astype(np.int32)
    assert choose_predictor(values, 32, ROWS)[0].rule is rule
    assert bits_per_value(values, rows=ROWS) < entropy_bits(50) + 0.7


def test_the_matching_ping_of_a_second_head_is_two_back():
    values = np.tile(noise(1e6, 2 * BEAMS), PINGS // 2) + noise(3, seed=1)
    assert bits_per_value(values, rows=Rows(ROWS.counts, period=2)) < 7
    assert bits_per_value(values, rows=ROWS) > 20


def test_pings_of_unequal_length_come_back(path):
    counts = np.random.default_rng(0).integers(1, 60, 200)
    values = np.concatenate([noise(1e4, 60)[:count] for count in counts])
    assert bits_per_value(values, rows=Rows(counts)) < bits_per_value(values)


def test_a_constant_costs_a_few_bytes():
    assert bits_per_value(np.full(SIZE, -77)) * SIZE <= 32


def test_a_rare_value_costs_under_two_bytes():
    places = np.random.default_rng(0).choice(SIZE, 50, replace=False)
    values = np.zeros(SIZE, np.int64)
    values[[0, *places, -1]] = 1
    assert bits_per_value(values) * SIZE < 16 * np.count_nonzero(values)


def test_floats_on_a_grid_cost_no_more_than_their_steps():
    floats = (noise(20) * 0.1).astype(np.float32)
    assert bits_per_value(floats.view(np.int32)) < entropy_bits(20) + 1


def test_a_changing_scale_is_followed():
    loud = np.arange(SIZE) // 200 % 2 == 0
    ideal_bits = (entropy_bits(2) + entropy_bits(2000)) / 2
    assert bits_per_value(np.where(loud, noise(2000), noise(2))) < ideal_bits + 0.6


def test_a_column_computed_from_its_guides_costs_little(path):
    x, y = (100 + noise(1e3, seed=seed).cumsum() / 1e6 for seed in (1, 2))
    x_bits, y_bits, values = (
        v.astype(np.float32).view(np.int32) for v in (x, y, 0.3 * x + 0.6 * y)
    )
    assert bits_per_value(values, guides=[x_bits, y_bits]) < bits_per_value(values) / 2


def test_guides_that_tell_nothing_cost_nothing():
    guide = noise(1000, seed=1).astype(np.int32)
    assert bits_per_value(noise(50), guides=[guide]) == bits_per_value(noise(50))
