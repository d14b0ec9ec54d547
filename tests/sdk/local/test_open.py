import shutil

import pytest
from numpy.testing import assert_array_equal

import hydrovault
from hydrovault import errors
from tests.support.commands import hydrovault_json
from tests.support.recordings import RATE, SOUND, at
from tests.support.vault import NAME, run
from tests.support.wavs import noise, wav


@pytest.fixture
def archived(vault):
    vault.add(f"north/{NAME}", wav(SOUND[:RATE]))
    vault.add("north/rec_20240101_000001.wav", wav(SOUND[RATE : 2 * RATE]))
    vault.compress()
    return vault.archives


def test_an_archive_that_does_not_open_is_not_taken_for_a_gap(archived):
    (archived / "north" / f"{NAME}.hva").write_bytes(bytes(1000))
    with pytest.raises(errors.DamagedDataError, match=NAME):
        hydrovault.open(archived)

    with pytest.warns(RuntimeWarning, match="1 archive left out"):
        archives = hydrovault.open(archived, skip_unreadable=True)
    assert [NAME in str(error) for error in archives.errors] == [True]
    assert archives.stream("north.rec").start == at(1)


def test_a_place_without_archives_is_refused(tmp_path):
    with pytest.raises(errors.InvalidRequestError, match="matches no archive"):
        hydrovault.open(tmp_path / "typo")


def test_one_archive_opens_alone_and_answers_to_its_id_in_the_tree(archived):
    archives = hydrovault.open(archived / "north" / f"{NAME}.hva")
    assert [file.id for file in archives.files()] == [NAME]
    assert_array_equal(archives.audio("north.rec", at(0), at(1)).samples, SOUND[:RATE])


def test_a_path_that_two_archives_hold_is_not_guessed(archived):
    shutil.copy(archived / "north" / f"{NAME}.hva", archived / "north" / "copy.hva")
    archives = hydrovault.open(archived)
    with pytest.raises(errors.ConflictError, match="both hold"):
        archives.open_file(f"north/{NAME}")
    with archives.open_file(next(archives.files())) as file:
        assert file.read() == wav(SOUND[:RATE])


def test_archives_in_s3_read_as_local_ones_do(vault, bucket):
    vault.add(NAME, wav(SOUND))
    run("compress", vault.raw, f"{bucket}/site")
    archives = hydrovault.open(bucket)
    assert_array_equal(archives.to_dask("site.rec").compute(), SOUND)
    with archives.open_file(f"site/{NAME}") as file:
        assert file.read() == wav(SOUND)


def test_a_public_bucket_needs_no_credentials(vault, s3, bucket, monkeypatch):
    vault.add(NAME, wav(SOUND))
    run("compress", vault.raw, f"{bucket}/public")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(errors.StoreError, match="anonymous"):
        hydrovault.open(f"{bucket}/")  # A store of its own, which no test has connected to.
    with s3.public():
        archives = hydrovault.open(bucket, anonymous=True)
        assert_array_equal(archives.to_dask("public.rec").compute(), SOUND)
        assert hydrovault_json("verify", bucket, "--anonymous")["counts"]["successful"] == 1


def test_the_settings_of_a_server_do_not_concern_a_reader(vault, monkeypatch):
    vault.add(NAME, wav(noise(1000)))
    vault.compress()
    monkeypatch.setenv("HYDROVAULT_PORT", "tcp://127.0.0.1:8000")  # As Kubernetes sets it.
    assert [stream.id for stream in hydrovault.open(vault.archives).streams()] == ["rec"]
