import io
import subprocess
from fractions import Fraction

import numpy as np
import pytest
import soundfile

from hydrovault.errors import InvalidRequestError
from hydrovault.formats.model import SampleType, Signal
from hydrovault.query.export import export_audio
from hydrovault.query.export.wav import wav_header
from tests.support.programs import require
from tests.support.vault import joined
from tests.support.wavs import noise


def exported(format_name, sample_type, count=30_001, channels=3, rate=48_000):
    kind = SampleType(sample_type)
    samples = noise(count, channels, kind.dtype, bits=8 * kind.width_bytes)
    signal = Signal(Fraction(rate), channels, kind)
    download = export_audio(format_name, signal, count, iter(np.array_split(samples, 5)))
    data = joined(download)
    assert download.size in (None, len(data))
    return samples, data


def as_libsndfile_reads(samples, sample_type):
    kind = SampleType(sample_type)
    if kind.dtype.kind == "f":
        return samples
    return (samples.astype(np.int32) - kind.silence) << (32 - 8 * kind.width_bytes)


@pytest.mark.parametrize(
    ("format_name", "sample_type"),
    [("wav", kind.value) for kind in SampleType]
    + [("flac", kind) for kind in ("uint8", "int8", "int16", "int24")],
)
def test_libsndfile_reads_the_same_samples(format_name, sample_type):
    samples, data = exported(format_name, sample_type)
    expected = as_libsndfile_reads(samples, sample_type)
    read, rate = soundfile.read(io.BytesIO(data), dtype=expected.dtype.name)
    assert rate == 48_000
    np.testing.assert_array_equal(read, expected)


@pytest.mark.parametrize("sample_type", [kind.value for kind in SampleType])
def test_npy_keeps_the_values(sample_type):
    samples, data = exported("npy", sample_type)
    loaded = np.load(io.BytesIO(data))
    assert loaded.dtype == samples.dtype
    np.testing.assert_array_equal(loaded, samples)


@pytest.mark.parametrize("count", [5, 30_001])
def test_the_reference_decoder_accepts_streamed_flac(count):
    samples, data = exported("flac", "int16", count, rate=200_000)
    raw = ["--force-raw-format", "--endian=little", "--sign=signed"]
    decoded = subprocess.check_output([require("flac"), "-sdc", *raw, "-"], input=data)
    assert decoded == samples.tobytes()
    assert soundfile.info(io.BytesIO(data)).frames == count


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"sample_type": "float32"}, "24 bits"),
        ({"sample_type": "int16", "channels": 9}, "8 channels"),
        ({"sample_type": "int16", "rate": 1_000_000}, "1000000 Hz"),
    ],
)
def test_flac_refuses_what_it_cannot_hold(arguments, cause):
    with pytest.raises(InvalidRequestError, match=f"{cause}.*WAV"):
        exported("flac", **arguments)


def test_a_large_answer_is_rf64(tmp_path):
    count = 2**30 + 5
    header = wav_header(Signal(Fraction(48_000), 2, SampleType.INT16), count)
    with open(tmp_path / "large.wav", "wb") as file:
        file.write(header)
        file.truncate(len(header) + 4 * count)
    info = soundfile.info(tmp_path / "large.wav")
    assert (info.format, info.frames) == ("RF64", count)
