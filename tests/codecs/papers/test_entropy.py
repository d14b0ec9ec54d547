import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hydrovault.codecs.papers import entropy
from hydrovault.codecs.papers.entropy import Coder
from hydrovault.errors import DamagedDataError
from tests.codecs.papers.bitstrings import field, folded, to_bytes, unfolded

each_coder = pytest.mark.parametrize("coder", Coder, ids=lambda coder: coder.name)


def golomb(value, divisor):
    """Martí's Algorithm 2.1."""
    quotient, remainder = divmod(value, divisor)
    width = (divisor - 1).bit_length()
    spare = 2**width - divisor
    suffix = field(remainder, width - 1) if remainder < spare else field(remainder + spare, width)
    return "0" * quotient + "1" + suffix if quotient < 24 else "0" * 24 + field(value, 32)


def exp_golomb(value, order):
    """Burstein and Henkel, section II.C.2, with a floor for its ceiling."""
    prefix = (1 + value // 2**order).bit_length() - 1
    return "0" * prefix + "1" + field(value - 2**order * (2**prefix - 1), prefix + order)


def subexponential(value, order):
    """Section II.C.3, likewise."""
    if value < 2**order:
        return "1" + field(value, order)
    prefix = value.bit_length() - order
    return "0" * prefix + "1" + field(value - 2 ** (prefix + order - 1), prefix + order - 1)


def divisor_of(index):
    return index if index < 8 else (8 + index % 8) << (index // 8 - 1)


# For each universal coder: its codeword, the width of its parameter, and the parameter's range.
UNIVERSAL = {
    Coder.GOLOMB: (lambda value, index: golomb(value, divisor_of(index)), 8, range(1, 120)),
    Coder.RICE: (lambda value, order: golomb(value, 2**order), 5, range(20)),
    Coder.EXPGOLOMB: (exp_golomb, 5, range(20)),
    Coder.SUBEXP: (subexponential, 5, range(20)),
}


def ints(values):
    return np.array(values, np.int32)


def bits_each(values, coder):
    data = entropy.encode(ints(values), coder)
    np.testing.assert_array_equal(entropy.decode(data, len(values), coder), values)
    return 8 * len(data) / len(values)


@pytest.mark.parametrize(
    ("order", "codewords"),
    [
        (0, "1 01 001 0001 00001 000001"),
        (1, "10 11 010 011 0010 0011"),
        (2, "100 101 110 111 0100 0101"),
        (3, "1000 1001 1010 1011 1100 1101"),
    ],
)
def test_rice_codes_are_those_of_martis_table_2_1(order, codewords):
    values = entropy.decode(to_bytes(field(order, 5), codewords), 6, Coder.RICE)
    assert [folded(value) for value in values] == list(range(6))


def test_exp_golomb_of_order_zero_is_the_elias_gamma_of_johnsons_table_i():
    data = to_bytes("00000", "1 010 011 00100 00101 00110 00111 0001000 0001001")
    assert entropy.decode(data, 9, Coder.EXPGOLOMB).tolist() == [0, -1, 1, -2, 2, -3, 3, -4, 4]


@pytest.mark.parametrize("coder", UNIVERSAL, ids=lambda coder: coder.name)
@pytest.mark.parametrize("scale", [0.3, 2, 11, 900])
@pytest.mark.parametrize("outlier", [0, 2**31 - 1])
def test_universal_codes_are_the_papers_with_the_best_parameter(coder, scale, outlier):
    codeword, parameter_bits, parameters = UNIVERSAL[coder]
    values = ints([*np.random.default_rng(1).laplace(0, scale, 127).round(), outlier])
    codes = [folded(value) for value in values.tolist()]
    written = {each: "".join(codeword(code, each) for code in codes) for each in parameters}

    data = entropy.encode(values, coder)
    chosen = data[0] >> (8 - parameter_bits)
    assert data == to_bytes(field(chosen, parameter_bits), written[chosen])
    # Among Golomb's many divisors, the descent may stop a few bits short of the very best.
    slack = 4 if coder is Coder.GOLOMB else 0
    assert len(written[chosen]) <= min(map(len, written.values())) + slack


def test_rice_beats_the_subexponential_code_on_gaussian_residuals():
    values = np.random.default_rng(2).normal(0, 300, 20_000).round()
    assert bits_each(values, Coder.RICE) < bits_each(values, Coder.SUBEXP)


@each_coder
@settings(max_examples=30)
@given(
    values=st.lists(st.integers(-(2**31), 2**31 - 1) | st.integers(-2, 2), max_size=300),
    partition=st.sampled_from([None, 1, 17, 4096]),
)
def test_any_values_come_back(coder, values, partition):
    data = entropy.encode(ints(values), coder, partition)
    assert entropy.decode(data, len(values), coder, partition).tolist() == values


@each_coder
def test_one_outlier_costs_a_few_bytes(coder):
    values = np.random.default_rng(3).integers(-3, 4, 4096).astype(np.int32)
    without = len(entropy.encode(values, coder))
    values[1000] = -(2**31)
    assert len(entropy.encode(values, coder)) < without + 40


@each_coder
def test_values_that_are_cut_short_or_run_on_are_damage(coder):
    values = np.random.default_rng(4).integers(-50, 50, 300).astype(np.int32)
    data = entropy.encode(values, coder)
    for wrong in (data[:-1], data + b"\0", b""):
        with pytest.raises(DamagedDataError):
            entropy.decode(wrong, len(values), coder)
    with pytest.raises(DamagedDataError):
        entropy.decode(data, 2**40, coder)


def test_values_too_wide_for_int32_are_refused():
    with pytest.raises(TypeError):
        entropy.encode(np.array([2**40]), Coder.RICE)


class TestAdaptive:
    def test_noise_passes_through(self):
        values = np.random.default_rng(5).integers(-(2**15), 2**15, 128)
        expected = to_bytes("01", field(15, 5), *(field(folded(int(v)), 16) for v in values))
        assert entropy.encode(ints(values), Coder.ADAPTIVE) == expected

    def test_six_ternary_values_take_ten_bits(self):
        values = np.random.default_rng(6).choice([-1, 0, 1], 12_800)
        assert bits_each(values, Coder.ADAPTIVE) <= (22 * 10 + 7) / 128

    def test_ternary_groups_carry_outliers(self):
        values = np.random.default_rng(7).choice([-1, 0, 1, 9], 12_800, p=[0.33, 0.33, 0.33, 0.01])
        assert bits_each(values, Coder.ADAPTIVE) < 1.95 < bits_each(values, Coder.RICE)

    def test_five_zeros_or_more_are_a_run(self):
        values = [0] * 5 + [1, -1, 0, 1, 5, 1] + [0] * 117
        five_zeros, outlier = "111 100", "110 100 1010"
        group, rest = field(int("210202", 3), 10), "111" + exp_golomb(117 - 5, 2)
        expected = to_bytes("11", field(3, 5), five_zeros, outlier, group, rest)
        assert entropy.encode(ints(values), Coder.ADAPTIVE) == expected
        assert entropy.decode(expected, 128, Coder.ADAPTIVE).tolist() == values

    def test_a_silent_block_takes_two_bits(self):
        assert entropy.encode(np.zeros(4 * 128, np.int32), Coder.ADAPTIVE) == b"\0"

    def test_each_block_of_128_adapts_alone(self):
        quiet, loud = np.random.default_rng(8).normal(0, [[2], [2000]], (2, 128)).round()
        apart = bits_each(quiet, Coder.ADAPTIVE) + bits_each(loud, Coder.ADAPTIVE)
        assert bits_each(np.concatenate([quiet, loud]), Coder.ADAPTIVE) <= apart / 2

    @pytest.mark.parametrize("input_bits", [8, 16, 24, 32])
    def test_no_codeword_is_twice_as_long_as_the_input(self, input_bits):
        # Eight equal blocks end on a byte, so their bytes count the bits of one.
        values, zero_bits = np.resize(ints([2, -2, 0, 1]), (8, 128)), 2
        for width in range(4, input_bits + 1):
            values[:, 2], values[:, 6] = unfolded(2**width - 1), 0
            with_one = len(entropy.encode(values, Coder.ADAPTIVE))
            values[:, 6] = values[:, 2]
            second_bits = len(entropy.encode(values, Coder.ADAPTIVE)) - with_one + zero_bits
            assert second_bits < 2 * input_bits
