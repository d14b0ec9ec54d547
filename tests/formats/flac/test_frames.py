"""The kernels, on frames from a writer that shares nothing with them."""

import random
from contextlib import suppress

import numpy as np
import pytest

from hydrovault.codecs import _flac
from hydrovault.codecs.flac import MAX_FRAME_BYTES, find_chains, join, split
from hydrovault.errors import DamagedDataError
from standalone.flac import rebuild as rebuild_plainly
from tests.formats.flac import builder
from tests.formats.flac.builder import BLOCK, Subframe, arbitrary_chain, as_served, sound


@pytest.fixture(params=_flac.paths())
def each_path(request):
    previous = _flac.use_path(request.param)
    yield
    _flac.use_path(previous)


def chains(data, depth=16, max_samples=1 << 20):
    return list(find_chains(data, len(data), depth, max_samples))


@pytest.mark.usefixtures("each_path")
@pytest.mark.parametrize("seed", range(80))
def test_any_choices_are_found_decoded_and_rebuilt(seed):
    data, expected, depth = arbitrary_chain(seed)
    (chain,) = chains(data, depth)
    assert (chain.stop, chain.sample_count, chain.channels) == (len(data), *expected.shape)
    samples, choices = split(data, expected.shape, depth)
    np.testing.assert_array_equal(samples, as_served(expected, depth), strict=True)
    assert join(choices, samples, depth, len(data)) == data


@pytest.mark.usefixtures("each_path")
@pytest.mark.parametrize("order", [3, 8, 11, 20])
def test_a_side_channel_that_outgrows_32_bits_midway_is_restored(order):
    samples = sound(600, 2, 20).astype(np.int64)
    samples[301] = 2**31 - 1, -(2**31)
    subframes = [Subframe("linear", [5, -3, *[1] * (order - 2)], 8, 12)] * 2
    data = builder.frame(samples, 0, 32, subframes, channel_code=8)
    restored, choices = split(data, samples.shape, 32)
    np.testing.assert_array_equal(restored, samples)
    assert join(choices, restored, 32, len(data)) == data


@pytest.mark.parametrize("seed", range(20))
def test_the_choices_are_as_documented(seed):
    data, samples, depth = arbitrary_chain(seed)
    assert rebuild_plainly(split(data, samples.shape, depth)[1], samples, depth) == data


def test_the_odds_settle_as_documented():
    samples = sound(600 * 16)
    blocks = enumerate(np.split(samples, 600))
    data = b"".join(builder.frame(block, number, rate_hz=12345) for number, block in blocks)
    assert rebuild_plainly(split(data, samples.shape, 16)[1], samples, 16) == data


def test_a_rice_code_longer_than_many_words():
    samples = np.zeros((BLOCK, 1), np.int32)
    samples[100] = -30000
    data = builder.frame(samples, 0, subframes=[Subframe(slack=-20)])
    decoded, choices = split(data, samples.shape, 16)
    assert np.array_equal(decoded, samples)
    assert join(choices, decoded, 16, len(data)) == data


def test_choices_that_the_samples_foretell_cost_next_to_nothing():
    swelling = sound(64 * BLOCK) >> (np.arange(64 * BLOCK)[:, None] // 32 % 7)
    data = b"".join(builder.frames(swelling, subframes=[Subframe(partition_order=3)]))
    _, choices = split(data, swelling.shape, 16)
    parameter_bytes_in_flac = 64 * 8 * 4 // 8
    assert len(choices) < parameter_bytes_in_flac / 6


def test_samples_that_overflow_their_depth_give_no_choices():
    samples = np.arange(BLOCK).reshape(-1, 1) * 200
    decoded, choices = split(builder.frame(samples, 0), samples.shape, 16)
    assert choices is None
    assert np.array_equal(decoded, samples.astype(np.int16))


def test_a_chain_ends_at_its_limit_at_a_jump_and_at_a_change():
    block = sound(BLOCK)
    data = b"".join(builder.frame(block, number) for number in (0, 1, 2, 3, 4, 9))
    data += builder.frame(block, 10, depth=20)
    found = chains(data, max_samples=3 * BLOCK + 1)
    assert [(chain.number, chain.frame_count) for chain in found] == [
        (0, 3),
        (3, 2),
        (9, 1),
        (10, 1),
    ]


def test_no_frame_with_a_flipped_bit_or_a_cut_is_found():
    data = builder.frame(sound(32), 0)
    assert chains(data)
    for bit in range(8 * len(data)):
        flipped = (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data))
        assert not chains(flipped)
        assert not chains(data[: bit // 8])


def test_false_headers_cost_linear_work_and_hide_no_later_frame():
    # Each claims two megabytes of plain samples, which only the closing checksum can disprove.
    decoy = builder.frame_header(65535, 0, channel_code=0, depth=32) + b"\x02"
    data = decoy * 40_000 + b"\x55" * (1 << 20) + builder.frame(sound(BLOCK), 7)
    fields, wasted_bytes = _flac.find_chain(data, 0, len(data), 16, BLOCK, 0)
    assert fields[1] == len(data)
    assert 0 < wasted_bytes < 5 * MAX_FRAME_BYTES + 16 * len(data)


@pytest.mark.parametrize("seed", range(12))
def test_malformed_input_is_refused_or_harmless(seed):
    data, expected, depth = arbitrary_chain(seed)
    samples, choices = split(data, expected.shape, depth)
    chance = random.Random(seed)
    for _ in range(150):
        with pytest.raises(DamagedDataError):
            join(choices[: chance.randrange(len(choices))], samples, depth, len(data))
        with pytest.raises(DamagedDataError):
            split(data[: chance.randrange(len(data))], expected.shape, depth)
        altered = bytearray(choices)
        altered[chance.randrange(len(altered))] ^= chance.randrange(1, 256)
        with suppress(DamagedDataError):
            assert len(join(bytes(altered), samples, depth, len(data))) == len(data)


@pytest.mark.parametrize("change", [-1, 1, 1 << 40])
def test_a_wrong_size_or_count_is_refused(change):
    data, expected, depth = arbitrary_chain(0)
    samples, choices = split(data, expected.shape, depth)
    with pytest.raises(DamagedDataError):
        join(choices, samples, depth, len(data) + change)
    with pytest.raises(DamagedDataError):
        split(data, (len(expected) + change, expected.shape[1]), depth)
