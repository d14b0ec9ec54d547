import shutil

import numpy as np
import pytest
import soundfile

from tests.support.vault import files_in, run


@pytest.mark.slow
def test_every_real_file_comes_back(corpus, tmp_path):
    results = run("compress", corpus, tmp_path / "hva")
    assert [result.error for result in results if result.error] == []
    assert [text for result in results for text in result.warnings if "under zstd" in text] == []
    assert all(result.bytes_out <= 1.01 * result.bytes_in + 1000 for result in results)
    run("decompress", tmp_path / "hva", tmp_path / "restored")
    assert files_in(tmp_path / "restored") == files_in(corpus)


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        ("underwater/cornell/NOPP6_EST_20090329_121500.wav", "int16"),
        ("underwater/deepship/6.wav", "float32"),
        ("underwater/harp/LJ21P1_130617_094835_10s_2xSealBomb.x.wav", "int16"),
        ("forms/wav/test-44100Hz-2ch-32bit-float-be.wav", "float32"),
        ("forms/wav/test-44100Hz-le-1ch-4bytes-rf64.wav", "int32"),
        ("forms/wav/test-48000Hz-2ch-64bit-float-le-wavex.wav", "float64"),
    ],
)
def test_served_samples_are_those_that_libsndfile_reads(corpus, vault, name, dtype):
    vault.add("rec_20240101_000000.wav", (corpus / name).read_bytes())
    vault.compress()
    expected, _ = soundfile.read(corpus / name, dtype=dtype, always_2d=True)
    np.testing.assert_array_equal(vault.read_all(), expected)


def test_a_real_gap_is_zeros(corpus, vault):
    shutil.copytree(corpus / "underwater/osekit", vault.raw)
    vault.compress()
    before, after = (
        soundfile.read(vault.raw / f"sample_220925_{clock}.wav", dtype="int16")[0]
        for clock in ("223530", "223600")
    )
    expected = np.concatenate([before[-48_000:], np.zeros(20 * 48_000), after[:48_000]])
    served = vault.read("2022-09-25T22:35:39", "2022-09-25T22:36:01", stream="sample")
    np.testing.assert_array_equal(served[:, 0], expected)
