import io
import struct
from fractions import Fraction

import numpy as np
import pytest
import soundfile

from hydrovault.formats.model import FormatId
from tests.formats.inspecting import inspected
from tests.support.wavs import chunk, noise, sample_bytes

NAME = "rec_20240101_000000.aif"
SAMPLES = noise(1001, 2)
AUDIO = sample_bytes(SAMPLES, ">")
NOTE = chunk(b"ANNO", b"odd", ">")


def common(count=1001, channels=2, bits=16, rate=8000, encoding=b""):
    exponent = int(rate).bit_length() - 1
    fields = (channels, count, bits, 16383 + exponent, round(Fraction(rate) * 2 ** (63 - exponent)))
    return chunk(b"COMM", struct.pack(">HIHHQ", *fields) + encoding, ">")


def sound(audio=AUDIO, offset=0, size=None):
    return chunk(b"SSND", struct.pack(">II", offset, 0) + bytes(offset) + audio, ">", size)


def aiff(*chunks, kind=b"AIFF"):
    return chunk(b"FORM", kind + b"".join(chunks), ">", pad=False)


@pytest.mark.parametrize(
    ("subtype", "endian", "dtype", "bits"),
    [
        ("PCM_S8", "FILE", "int8", 8),
        ("PCM_U8", "FILE", "uint8", 8),
        *(("PCM_16", endian, "int16", 16) for endian in ("FILE", "BIG", "LITTLE")),
        *(("PCM_24", endian, "int32", 24) for endian in ("FILE", "BIG", "LITTLE")),
        *(("PCM_32", endian, "int32", 32) for endian in ("FILE", "BIG", "LITTLE")),
        ("FLOAT", "FILE", "float32", 32),
        ("DOUBLE", "FILE", "float64", 64),
    ],
)
def test_every_encoding_that_libsndfile_writes(vault, subtype, endian, dtype, bits):
    written = samples = noise(778, 3, dtype, bits=bits)
    if samples.dtype.kind != "f":
        written = (samples.astype(np.int32) - 128 * (dtype == "uint8")) << 32 - bits
    soundfile.write(data := io.BytesIO(), written, 8000, subtype, endian, "AIFF")
    vault.add(NAME, data.getvalue())
    assert vault.round_trip()[0].warnings == ()
    np.testing.assert_array_equal(vault.read_all(), samples, strict=True)


FORMS = {
    "sound first": (aiff(sound(), common()), None),
    "odd chunks around": (aiff(NOTE, common(), NOTE, sound(), NOTE), None),
    "aligned to blocks": (aiff(common(), sound(AUDIO + bytes(92), offset=458)), None),
    "no count": (aiff(common(count=0), sound()), None),
    "too large a count": (aiff(common(count=5000), sound()), "more samples than there are"),
    "never closed": (aiff(common(count=0), sound(size=0)), "loss of power"),
    "an empty chunk and audio": (aiff(common(count=0), sound(size=8), NOTE), "loss of power"),
    "cut off": (aiff(common(count=5000), sound(AUDIO + b"ab", size=20008)), "loss of power"),
    "bytes after": (aiff(common(), sound()) + bytes(99), "not whole chunks"),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_audio_is_found_and_a_fault_is_named(vault, form):
    data, cause = FORMS[form]
    vault.add(NAME, data)
    (result,) = vault.round_trip()
    assert [cause in warning for warning in result.warnings] == [True] * bool(cause)
    assert np.array_equal(vault.read_all(), SAMPLES)


@pytest.mark.parametrize("rate", [Fraction(125, 2), Fraction(244800, 11), 576000])
def test_the_rate_is_exact(rate):
    assert inspected(aiff(common(rate=rate), sound())).track.signal.rate_hz == rate


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (aiff(common(encoding=b"ulaw\0\0"), sound(), kind=b"AIFC"), "compressed as 'ulaw'"),
        (aiff(common(channels=0), sound()), "0 channels"),
        (aiff(common(bits=40), sound()), "40-bit"),
        (aiff(common(rate=0), sound()), "sample rate"),
        (aiff(common()), "no sound chunk"),
        (aiff(sound()), "no format chunk"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_aiff_that_cannot_be_coded_is_plain_with_the_reason(data, cause):
    found = inspected(data)
    assert found.format is FormatId.PLAIN
    assert cause in found.warnings[0]


def test_a_header_cut_or_spoilt_anywhere_comes_back(vault):
    data = aiff(common(encoding=b"sowt\0\0"), sound(AUDIO[:200]), kind=b"AIFC")
    for offset in range(64):
        vault.add(f"cut{offset}_{NAME}", data[:offset])
        vault.add(f"spoilt{offset}_{NAME}", data[:offset] + b"\xff" + data[offset + 1 :])
    assert len(vault.round_trip()) == 128


def test_the_corpus_is_served_as_libsndfile_reads_it(vault, corpus):
    paths = sorted((corpus / "forms/aiff").glob("*.aiff"))
    for path in paths:
        vault.add(f"{path.stem}_20240101_000000.aiff", path.read_bytes())
    assert vault.round_trip()
    for path in paths:
        expected, _ = soundfile.read(path, dtype="int32")
        bits = 8 * inspected(path.read_bytes()).track.signal.sample_type.width_bytes
        assert np.array_equal(vault.read_all(path.stem), expected >> 32 - bits)
