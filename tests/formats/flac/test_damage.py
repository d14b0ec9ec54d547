"""Whatever is wrong with a file, it comes back, and what can be decoded is served on time."""

import random

import numpy as np
import pytest

from hydrovault.formats.model import FormatId
from tests.formats.flac import builder
from tests.formats.flac.builder import BLOCK, RATE_HZ, sound
from tests.formats.inspecting import inspected

NAME = "rec_20240101_000000.flac"
COUNT = 20
SAMPLES = sound(COUNT * BLOCK)
HEADER = builder.header(len(SAMPLES), blocks=[(1, bytes(100))])
FRAMES = builder.frames(SAMPLES)
OTHER = builder.frames(sound(COUNT * BLOCK, seed=1))
AUDIO = b"".join(FRAMES)
ID3 = b"ID3\3\0\0\0\0\1\2" + bytes(130)


def at(sample):
    return f"2024-01-01T00:00:{sample / RATE_HZ:09.6f}Z"


def flipped(data, offset):
    return data[:offset] + bytes([data[offset] ^ 0x10]) + data[offset + 1 :]


def with_frames(start, stop, *replacement):
    return b"".join([HEADER, *FRAMES[:start], *replacement, *FRAMES[stop:]])


# The file, the frames that are lost, and words of the warning.
FAULTS = {
    "a flipped bit": (with_frames(5, 6, flipped(FRAMES[5], 99)), [5], "frames are damaged"),
    "a bad frame header": (with_frames(5, 6, flipped(FRAMES[5], 3)), [5], "frames are damaged"),
    "zeroed sectors": (with_frames(4, 7, FRAMES[4][:50], bytes(1500)), [4, 5, 6], "are damaged"),
    "inserted bytes": (with_frames(9, 9, b"\xff\xf8junk"), [], "frames are damaged"),
    "missing frames": (with_frames(8, 11), [8, 9, 10], "frames are missing"),
    "repeated frames": (with_frames(9, 9, *FRAMES[3:5]), [], "repeated"),
    "overlapping frames": (with_frames(9, 9, *FRAMES[7:9]), [], "repeated"),
    "later frames of another file": (with_frames(3, 5, *OTHER[15:17]), [3, 4], "another recording"),
    "a number centuries ahead": (
        HEADER + AUDIO + builder.frame(SAMPLES[:BLOCK], 2**36 - 1),
        [],
        "out of order",
    ),
    "a damaged first frame": (with_frames(0, 1, flipped(FRAMES[0], 99)), [0], "first frames"),
    "cut in a frame": (HEADER + AUDIO[:-30], [19], "cut off or damaged at its end"),
    "cut between frames": (with_frames(15, 20), range(15, 20), "fewer samples"),
    "zeros at the end": (HEADER + AUDIO + bytes(200_000), [], "damaged at its end"),
    "an ID3 tag in front": (ID3 + HEADER + AUDIO, [], "begins with an ID3 tag"),
    "two ID3 tags and padding": (ID3 + ID3 + bytes(77) + HEADER + AUDIO, [], "ID3 tag"),
    "an ID3 tag behind": (HEADER + AUDIO + b"TAG" + bytes(125), [], "ends with a tag"),
    "no header": (AUDIO, [], "no header"),
    "an overwritten header": (bytes(900) + (HEADER + AUDIO)[900:], [0, 1], "no header"),
    "a block that swallows audio": (flipped(HEADER, 44) + AUDIO, [], "header or first frames"),
    "a block past the end": (flipped(HEADER, 43) + AUDIO, [], "header or first frames"),
    "a wrong rate in the header": (flipped(HEADER, 18) + AUDIO, [], "frames are believed"),
    "no total": (builder.header(0) + AUDIO, [], "no total"),
    "too small a total": (builder.header(1000) + AUDIO, [], "more samples"),
}


@pytest.mark.slow
@pytest.mark.parametrize("part_bytes", [1 << 20, 2500], ids=["whole", "in parts"])
@pytest.mark.parametrize("fault", FAULTS)
def test_what_is_left_is_served_at_its_time(vault, fault, part_bytes):
    data, lost, cause = FAULTS[fault]
    vault.add(NAME, data)
    (result,) = vault.round_trip(part_bytes=part_bytes)
    expected = SAMPLES.reshape(COUNT, BLOCK).copy()
    expected[list(lost)] = 0
    assert np.array_equal(vault.read(at(0), at(len(SAMPLES))).reshape(COUNT, BLOCK), expected)
    (spans,) = vault.streams().values()
    assert sum(span.sample_count for span in spans) == (COUNT - len(lost)) * BLOCK
    assert any(cause in warning for warning in result.warnings), result.warnings


def test_many_faults_give_one_warning_and_a_span_between_each_two(vault):
    frames = (flipped(frame, 50) if n % 4 == 2 else frame for n, frame in enumerate(FRAMES))
    vault.add(NAME, HEADER + b"".join(frames))
    (result,) = vault.round_trip()
    assert len(result.warnings) == 1
    assert [span.sample_count // BLOCK for span in vault.streams()["rec"]] == [2, 3, 3, 3, 3, 1]


@pytest.mark.parametrize("front", [HEADER, b"", FRAMES[0][-99:]], ids=["header", "none", "a part"])
def test_a_cutting_from_a_longer_stream_begins_at_its_first_frame(vault, front):
    vault.add(NAME, front + b"".join(builder.frames(SAMPLES, first_number=5000)))
    vault.round_trip()
    assert np.array_equal(vault.read(at(0), at(len(SAMPLES))), SAMPLES)


@pytest.mark.parametrize("part_bytes", [1 << 20, 2500], ids=["whole", "in parts"])
@pytest.mark.parametrize("counts", [(2560, 2560), (100, 5000), (5000, 100)])
def test_joined_files_are_served_one_after_the_other(vault, counts, part_bytes):
    first, second = (sound(count, seed=seed) for seed, count in enumerate(counts))
    vault.add(NAME, builder.flac(first) + builder.flac(second))
    (result,) = vault.round_trip(part_bytes=part_bytes)
    (warning,) = result.warnings
    assert "files are joined" in warning
    assert np.array_equal(vault.read_all(), np.concatenate([first, second]))


def test_each_depth_of_a_changing_file_is_served_at_its_time(vault):
    stretches = [(depth, sound(4 * BLOCK, depth=depth, seed=depth)) for depth in (16, 8, 24, 12)]
    frames = (
        frame
        for place, (depth, samples) in enumerate(stretches)
        for frame in builder.frames(samples, 4 * place, depth=depth)
    )
    vault.add(NAME, builder.header(0) + b"".join(frames))
    (result,) = vault.round_trip()
    assert "changes within" in result.warnings[0]
    for place, (depth, samples) in enumerate(stretches):
        served = vault.read(at(4 * BLOCK * place), at(4 * BLOCK * (place + 1)))
        np.testing.assert_array_equal(served, builder.as_served(samples, depth), strict=True)


@pytest.mark.parametrize("data", [b"fLaC", HEADER, HEADER + FRAMES[0][:-1]], ids=len)
def test_a_file_without_a_whole_frame_is_stored_with_the_reason(data):
    found = inspected(data)
    assert found.format is FormatId.PLAIN
    assert "no frame that can be decoded" in found.warnings[0]


@pytest.mark.slow
def test_files_mangled_at_random_all_come_back(vault):
    chance, sound_file = random.Random(0), HEADER + AUDIO
    for number in range(80):
        data = bytearray(sound_file)
        for _ in range(chance.randint(1, 4)):
            start = chance.randrange(chance.choice([200, len(data) + 1]))
            copied = sound_file[chance.randrange(len(sound_file)) :][: chance.randrange(3000)]
            filling = chance.choice([b"", chance.randbytes(3), copied])
            data[start : start + chance.choice([3, 2000])] = filling
        vault.add(f"{number}_{NAME}", data)
    assert len(vault.round_trip()) == 80
    for stream in vault.streams():
        assert vault.read_all(stream).any()
