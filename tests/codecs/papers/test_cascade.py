import itertools

import numpy as np
import pytest

from hydrovault.codecs.papers import cascade, entropy
from hydrovault.codecs.papers.entropy import Coder
from tests.codecs.papers.bitstrings import field, to_bytes

# Wu et al.'s Table I: each allocation without its closing ones, and the bits of 1,000 samples.
TABLE_I = {
    "2": 4489, "3": 4141, "4": 4121, "5": 5000,
    "42": 4144, "43": 4201, "32": 4083, "33": 4282,
    "322": 4100, "323": 4190, "412": 4131, "413": 4157,
    "3212": 4106, "3213": 4163, "3222": 4105, "3223": 4118,
    "32112": 4093, "32113": 4119, "32212": 4102,
    "321112": 4088, "321113": 4101, "321122": 4095,
    "3211112": 4085, "32111112": 4085,
}  # fmt: skip

# The paper does not list its samples. These counts of 1 to 13 solve the table's 24 equations.
COUNTS = [206, 240, 130, 131, 104, 75, 47, 37, 16, 8, 3, 2, 1]
SAMPLES = (np.repeat(np.arange(1, 14), COUNTS) * np.resize([1, -1], 1000)).astype(np.int32)

TABLE_II = {
    2: 96.16, 4: 98.17, 8: 98.87, 16: 96.55, 32: 97.67,
    64: 96.24, 128: 95.84, 256: 95.50, 512: 92.20, 1024: 94.32,
}  # fmt: skip


def quantised_gaussian(variance, seed):
    normal = np.random.default_rng([variance, seed]).normal(0, np.sqrt(variance), 1000)
    return np.copysign(np.floor(np.abs(normal)) + 1, normal).astype(np.int32)


def signed_header(*widths):
    """For values with negatives and without zeros. The widths leave out the sign bit."""
    sizes = ("0" * (width.bit_length() - 1) + f"{width:b}" for width in widths)
    return "10" + field(len(widths), 5) + "".join(sizes)


def test_the_codewords_of_figure_6():
    data = to_bytes(signed_header(2, 5), "001 00010001 001 101")
    assert entropy.decode(data, 4, Coder.CASCADE).tolist() == [1, 20, 1, -1]


def test_the_three_stages_of_figure_8():
    data = to_bytes(signed_header(1, 2, 3), "00 00 101", "10 11")
    assert entropy.decode(data, 2, Coder.CASCADE).tolist() == [9, -4]


def test_every_total_of_table_i():
    totals = {row: cascade.total_bits(SAMPLES, (*map(int, row), *[1] * 12)) for row in TABLE_I}
    assert totals == TABLE_I


def test_the_search_of_table_i():
    assert cascade.decompose(SAMPLES) == cascade.Decomposition((3, 2, 1, 1, 1, 1, 1, 1, 1), 24)


def test_the_coder_writes_the_allocation_that_the_search_finds():
    bits = len(signed_header(2, 2, 1, 1, 1, 1, 1, 1, 1)) + TABLE_I["32"]
    assert len(entropy.encode(SAMPLES, Coder.CASCADE)) == -(-bits // 8)


@pytest.mark.parametrize(("variance", "paper"), TABLE_II.items())
def test_the_efficiencies_of_table_ii(variance, paper):
    efficiencies = []
    for seed in range(20):
        values = quantised_gaussian(variance, seed)
        counts = np.unique_counts(values).counts
        bits = cascade.total_bits(values, cascade.decompose(values).allocation)
        assert 1 <= bits / cascade.total_bits(values, cascade.optimum(values)) < 1.02
        efficiencies.append(-100 * np.sum(counts * np.log2(counts / 1000)) / bits)
    assert np.mean(efficiencies) > paper - 1.5


def test_the_optimum_is_the_best_of_all_allocations():
    values = np.random.default_rng(1).geometric(0.3, 200).clip(1, 7).astype(np.int32)
    every = itertools.product([1, 2, 3], repeat=7)
    fewest = min(cascade.total_bits(values, allocation) for allocation in every)
    assert cascade.total_bits(values, cascade.optimum(values)) == fewest


@pytest.mark.parametrize("scale", [0.01, 3, 1e4, 1e7])
def test_heavy_tails_never_cost_more_than_plain_binary(scale):
    cauchy = np.random.default_rng(2).standard_cauchy(1024) * scale
    values = cauchy.clip(-(2**31), 2**31 - 1).astype(np.int32)
    plain_bits = 1 + (int(np.abs(values.astype(np.int64)).max()) + 1).bit_length()
    assert cascade.total_bits(values, cascade.decompose(values).allocation) <= 1024 * plain_bits


def test_positive_values_need_no_sign_bit():
    assert cascade.decompose(np.arange(1, 8, dtype=np.int32)).allocation == (3,)


def test_an_allocation_that_falls_short_is_refused():
    with pytest.raises(ValueError, match="reaches only 6"):
        cascade.total_bits(SAMPLES, (3, 2))
