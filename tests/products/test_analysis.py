import gzip
import io
from math import e, hypot, log2, pi

import numpy as np
import pytest
import soundfile

from hydrovault.codecs.choice import CODEC_NAMES, choose_codec
from hydrovault.errors import InvalidRequestError
from hydrovault.products.analysis.report import analyze
from hydrovault.products.analysis.statistics import Distribution
from hydrovault.simulate import cruise
from hydrovault.stores import user_location
from tests.support.wavs import noise, wav

LINE = cruise.Line(pings=3, beams=128)
SONAR_CODECS = {"echo", "beam", "beam-2019"}


@pytest.fixture
def measured(tmp_path):
    def measure(data, *names, most_bytes=10**7, **options):
        (path := tmp_path / "file").write_bytes(data)
        codecs = [choose_codec(name, options) for name in names or CODEC_NAMES]
        report = analyze(user_location(str(path)), codecs, most_bytes, print)
        return report, {result.trial.name: result for result in report.results}

    return measure


def flac(samples):
    soundfile.write(data := io.BytesIO(), samples, 8000, format="FLAC")
    return data.getvalue()


def test_entropy_and_percentiles_of_joined_parts():
    parts = np.array([0, 0, 5, 2**31 - 1]), np.array([[0, 5], [0, -3]])
    whole = Distribution.joined([Distribution.of(part) for part in parts])
    assert whole.entropy_bits == 1.75
    assert [whole.percentile(percent) for percent in (5, 50, 80, 100)] == [-3, 0, 5, 2**31 - 1]


def test_negentropy_is_zero_for_a_gaussian_and_ignores_scale():
    random = np.random.default_rng(0)
    assert Distribution.of(np.rint(random.normal(9, 99, 200_000))).negentropy < 1e-6
    peaked = np.rint(random.laplace(0, 99, 200_000))
    standard = (peaked - peaked.mean()) / peaked.std()
    expected = np.log(np.cosh(standard)).mean() - np.log(np.cosh(random.normal(size=10**6))).mean()
    assert Distribution.of(peaked).negentropy == pytest.approx(expected**2, rel=0.1)
    assert Distribution.of(7 * peaked + 3).negentropy == pytest.approx(expected**2, rel=0.1)


def test_the_figures_of_a_known_process(measured):
    # x(t) = 0.95 x(t - 1) + noise, so the noise is what a predictor can at best leave.
    white = np.random.default_rng(1).normal(0, 50, 60_000)
    samples = np.rint(np.convolve(white, 0.95 ** np.arange(300), "valid")).astype(np.int16)
    data = wav(samples[:, None] + np.int16(4000))
    report, results = measured(data)
    assert results.keys() == {*CODEC_NAMES, "gzip", "flac"} - SONAR_CODECS
    assert report.unsuitable.keys() == SONAR_CODECS
    assert report.measured_bytes == len(data)
    assert results["gzip"].trial.size == len(gzip.compress(data, 6))
    assert results["flac"].trial.size == pytest.approx(len(flac(samples + np.int16(4000))), 0.01)

    rice = results["lp-rice"]
    entropy_bits = log2(2 * pi * e * 50**2) / 2
    assert rice.prediction.residuals.entropy_bits == pytest.approx(entropy_bits, abs=0.03)
    assert rice.prediction.gain_db == pytest.approx(-10 * np.log10(1 - 0.95**2), abs=0.3)
    assert rice.prediction.efficiency == pytest.approx(entropy_bits / (16 * rice.share), 0.01)
    assert results["lp-expgolomb"].prediction.efficiency < rice.prediction.efficiency < 1
    assert results["zstd"].prediction.gain_db == 0
    seconds = rice.trial.encode_seconds / results["gzip"].trial.encode_seconds
    assert rice.distance == pytest.approx(hypot(seconds, rice.trial.size / len(data)))


@pytest.mark.parametrize(
    ("datagrams", "names"),
    [
        (cruise.kmwcd(LINE, phase_bits=8), {"beam", "beam-2019"}),
        (cruise.hac(LINE, threshold_db=-112), {"echo"}),
        (cruise.ek60(LINE), {"echo"}),
        (cruise.kmall(LINE), set()),
        ([b"plain text"], set()),
    ],
)
def test_only_codecs_that_suit_are_measured(measured, datagrams, names):
    _, results = measured(b"".join(datagrams))
    assert results.keys() == {"auto", "zstd", "gzip", *names}
    for name in names:
        assert results[name].prediction.gain_db > 3
        assert 0.6 < results[name].prediction.efficiency < 1.1


@pytest.mark.parametrize(
    ("data", "left_out"),
    [
        (wav(noise(900, 20, "uint8")), set()),
        (wav(noise(900, 2, "int32", bits=24), bits=24), set()),
        (wav(noise(900, 1, "int32")), {"flac"}),
        (wav(noise(900, 2, "float32")), {"flac", "x3"}),
        (wav(noise(1)), set()),
        (flac(noise(9000)), set()),
    ],
    ids=["wide", "24 bits", "32 bits", "floats", "one sample", "flac"],
)
def test_any_sound_is_measured(measured, data, left_out):
    report, results = measured(data, "x3", "wave")
    assert report.unsuitable.keys() == left_out
    assert results["wave"].prediction.samples.total == results["wave"].prediction.residuals.total


def test_efficiency_does_not_depend_on_the_container(measured):
    samples = noise(9000)
    one, other = (
        measured(data, "x3")[1]["x3"].prediction for data in (wav(samples), flac(samples))
    )
    assert one.efficiency == other.efficiency


def test_silence_has_no_gain_and_no_negentropy(measured):
    prediction = measured(wav(np.zeros((999, 1), np.int16)), "wave")[1]["wave"].prediction
    assert prediction.gain_db is prediction.samples.negentropy is None
    assert prediction.residuals.entropy_bits == 0


def test_a_large_file_is_measured_from_start_to_end(measured):
    samples = np.repeat(np.arange(8, dtype=np.int16), 2**19)[:, None]
    report, results = measured(wav(samples), "x3", most_bytes=10**6)
    assert report.measured_bytes < 0.6 * report.size
    assert results["x3"].prediction.samples.values.tolist() == [0, 2, 4, 6]


def test_a_lossy_level_is_marked_or_left_out(measured):
    assert "within 4" in measured(wav(noise(900)), "wave", loss=3)[1]["wave"].trial.lossy
    assert "wave" in measured(flac(noise(900)), "wave", loss=3)[0].unsuitable


def test_an_empty_file_and_a_folder_are_refused(measured, tmp_path):
    with pytest.raises(InvalidRequestError, match="is empty"):
        measured(b"")
    with pytest.raises(InvalidRequestError, match="is a folder"):
        analyze(user_location(str(tmp_path)), [], 1, print)
