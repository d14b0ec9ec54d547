import struct
import subprocess
import sys

import numpy as np
import pytest
import xxhash

from hydrovault import codecs
from hydrovault.errors import DamagedDataError, InvalidRequestError, NewerVersionError
from tests.codecs.signals import assert_identical, sea

SOUND = sea("int16", 6000)
BLOB = codecs.encode(SOUND[:300])


def altered(offset, new_bytes):
    """BLOB with other contents and a checksum that suits them."""
    body = BLOB[:offset] + new_bytes + BLOB[offset + len(new_bytes) : -8]
    return body + xxhash.xxh3_64_digest(body)


@pytest.mark.parametrize("codec", ["auto", "zstd"])
@pytest.mark.parametrize(
    "samples",
    [
        SOUND[::-3],
        SOUND.reshape(-1, 1),
        SOUND.reshape(20, -1).T,
        SOUND.astype(">i2"),
        (SOUND / 7).astype(">f8").reshape(-1, 3),
        np.broadcast_to(SOUND[:, np.newaxis], (len(SOUND), 3)),
        np.empty(0, np.float32),
        np.empty((0, 40), np.uint8),
    ],
)
def test_any_layout_comes_back_with_its_type_and_shape(samples, codec):
    decoded = codecs.decode(codecs.encode(samples, codec))
    assert_identical(decoded, samples)
    assert decoded.flags.writeable


@pytest.mark.parametrize("holder", [bytearray, memoryview])
def test_a_blob_may_be_any_buffer(holder):
    assert_identical(codecs.decode(holder(BLOB)), SOUND[:300])


def test_every_flipped_bit_is_noticed():
    for bit in range(8 * len(BLOB)):
        damaged = bytearray(BLOB)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(DamagedDataError):
            codecs.decode(damaged)


def test_every_other_length_is_noticed():
    for length in [*range(len(BLOB)), len(BLOB) + 1]:
        with pytest.raises(DamagedDataError):
            codecs.decode((BLOB + b"\0")[:length])


@pytest.mark.parametrize(("offset", "field"), [(3, b"\2"), (4, b"<c8"), (18, b"\xf0")])
def test_an_unknown_version_type_or_codec_asks_for_an_upgrade(offset, field):
    with pytest.raises(NewerVersionError, match="newer Hydrovault"):
        codecs.decode(altered(offset, field))


@pytest.mark.parametrize(
    ("offset", "field"),
    [(7, struct.pack("<H", 5000)), (9, b"\x3c"), (10, struct.pack("<Q", 2**60)), (19, b"\xff" * 4)],
)
def test_a_false_size_under_a_good_checksum_is_refused(offset, field):
    with pytest.raises(DamagedDataError):
        codecs.decode(altered(offset, field))


@pytest.mark.parametrize(
    ("samples", "remedy"),
    [
        ([1, 2, 3], "pass a NumPy array"),
        (np.zeros(3, np.int64), "convert them to one of int8"),
        (np.zeros(3, np.complex64), "convert them"),
        (np.zeros((), np.int16), r"pass \(n,\)"),
        (np.zeros((2, 2, 2), np.int16), r"pass \(n,\)"),
        (np.zeros((2, 0), np.int16), "1 to 4096 channels"),
        (np.zeros((2, 4097), np.int16), "time first"),
        (np.ma.zeros(3, np.int16), "filled"),
    ],
)
def test_unsuitable_samples_are_refused_with_a_remedy(samples, remedy):
    with pytest.raises(InvalidRequestError, match=remedy):
        codecs.encode(samples)


@pytest.mark.parametrize(
    ("choice", "remedy"),
    [
        ({"codec": "mp3"}, "choose from auto"),
        ({"level": 3}, "choose from effort"),
        ({"effort": "huge"}, "choose from default, max"),
        ({"codec": "zstd", "level": 99}, "from 1 to 19"),
    ],
)
def test_a_wrong_codec_or_option_is_refused_with_the_valid_ones(choice, remedy):
    with pytest.raises(InvalidRequestError, match=remedy):
        codecs.encode(SOUND, **choice)


def test_text_is_not_a_blob():
    with pytest.raises(InvalidRequestError, match="pass the bytes"):
        codecs.decode("HVC")


def test_importing_the_codecs_loads_no_service_library():
    script = "import sys, hydrovault.codecs; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"dask", "distributed", "fastapi", "fsspec", "sqlalchemy"} & set(loaded)
