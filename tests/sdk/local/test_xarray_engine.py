"""`xarray.open_dataset(..., engine="hydrovault")`, and the attributes of both ways to xarray."""

import json
import pickle

import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

import hydrovault
from hydrovault import errors
from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.archive.tree import open_corrected, with_settings
from hydrovault.sdk.local import to_dask
from hydrovault.stores import StoreSpec, open_store
from tests.support.recordings import ARRAY, LONG, LONG_NAME, RATE, SOUND, at, record
from tests.support.vault import NAME, Vault
from tests.support.wavs import noise, wav


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    record(vault := Vault(tmp_path_factory.mktemp("recorded")))
    vault.compress(metadata={"site": "Nord"})
    return vault.archives


def opened(archives, stream=None, **options):
    return xarray.open_dataset(archives, engine="hydrovault", stream=stream, **options)


@pytest.mark.filterwarnings("ignore:The specified chunks separate")
@pytest.mark.parametrize("chunks", [None, {}, "auto", {"time": 5000}])
def test_it_gives_the_array_of_to_xarray(archives, chunks):
    dataset, expected = opened(archives, "rec", chunks=chunks), hydrovault.open(archives)
    assert (dataset.audio.chunks is None) == (chunks is None)
    assert_array_equal(dataset.time, (expected := expected.to_xarray("rec")).time)
    assert dataset.attrs == dataset.audio.attrs == {"stream": "rec", **expected.attrs}
    assert expected.attrs == {"rate_hz": RATE, "sample_type": "int16", "site": "Nord"}
    dataset = pickle.loads(pickle.dumps(dataset))
    assert_array_equal(dataset.audio.sel(time=slice(at(1), at(3.5))), SOUND[RATE : 7 * RATE // 2])
    assert_array_equal(dataset.audio, SOUND)


@pytest.mark.parametrize(
    "rows", [7, -1, slice(0), slice(None, None, 999), slice(30_000, 5, -7), [31_000, 3, 3, 900], []]
)
@pytest.mark.parametrize("columns", [1, slice(None), [1, 0]])
def test_any_selection(archives, rows, columns):
    audio = opened(archives, "rec").audio.isel(time=rows, channel=columns)
    assert_array_equal(audio, SOUND[rows][..., columns], strict=True)


def test_ten_years_cost_only_what_is_selected(vault, monkeypatch):
    for year in 2014, 2024:
        vault.add(f"rec_{year}0101_000000.wav", wav(noise(99, seed=year)))
    vault.compress()
    read, rows = to_dask.read_audio, []
    monkeypatch.setattr(to_dask, "read_audio", lambda *a: rows.append(len(a[2])) or read(*a))
    dataset = opened(vault.archives)
    assert "audio" in repr(dataset)
    assert not rows
    assert_array_equal(dataset.audio.sel(time=slice("2024-01-01", None)), noise(99, seed=2024))
    assert_array_equal(dataset.audio[[0, -1]], [noise(99, seed=2014)[0], noise(99, seed=2024)[-1]])
    assert sum(rows) == 101


def test_dask_gets_chunks_that_fit_in_memory(vault):
    for day in 1, 2:
        vault.add(f"rec_2024010{day}_000000.wav", wav(noise(99, seed=day)))
    vault.compress()
    audio = (dataset := opened(vault.archives, chunks={})).audio
    assert audio.data.blocks[0].nbytes == 16 << 20
    assert dataset.chunks["time"] == audio.chunks[0]  # It raises if the times have others.
    assert_array_equal(audio.sel(time=slice("2024-01-02", None)), noise(99, seed=2))


def test_its_options(archives):
    audio = opened(archives, "AMAR7", start=at(0.25), end=at(0.75), channels=[2], gaps="nan").audio
    assert_array_equal(audio[: RATE // 4, 0], ARRAY[RATE // 4 : RATE // 2, 2])
    assert np.isnan(audio[RATE // 4 :]).all()
    assert audio.channel.values.tolist() == [2]
    assert not opened(archives, "rec", drop_variables="audio").data_vars
    assert_array_equal(xarray.open_dataarray(archives / f"{LONG_NAME}.hva")[-9:], LONG[-9:])


@pytest.mark.parametrize(
    ("stream", "cause"),
    [
        (None, "several streams"),
        ("absent", "no stream"),
        ("cruise.EM2040-40-1001.kmall", "sonar|pings"),
    ],
)
def test_a_wrong_stream_is_refused(archives, stream, cause):
    with pytest.raises(errors.HydrovaultError, match=cause):
        opened(archives, stream)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_any_metadata_survives_netcdf_and_changes_no_sample(vault, tmp_path, engine):
    vault.add(NAME, wav(samples := noise(99)))
    vault.compress(metadata={"vessel": "Tern", "site": "replaced"})
    kept = {"site": "Tromsø", "depth_m": 80, "gain": 1.5, "position": [48.4, -126], "a_b": ""}
    as_json = {"names": ["top", 2], "rig": {"a": None}, "ok": True, "none": [], "serial": 10**30}
    renamed = {"scale_factor": 2, "units": "days since 2000-01-01", "rate_hz": 1, "_FillValue": 0}
    renamed |= {"mode": "x", "NAME": "x", "2nd": "x", "": "x"}
    metadata = kept | as_json | renamed | {"a/b": "slash", "température": 4}
    facts = open_corrected(open_store(StoreSpec(str(vault.archives))), f"{NAME}.hva").summary
    with_settings(facts, StreamSettings(metadata=metadata, created_ns=1, updated_ns=1))

    expected = {"rate_hz": RATE, "sample_type": "int16", "vessel": "Tern", **kept}
    expected |= {key: json.dumps(value) for key, value in as_json.items()}
    expected |= {f"metadata_{key}": value for key, value in renamed.items()}
    expected |= {"a_b_": "slash", "temperature": 4}
    for data in opened(vault.archives), hydrovault.open(vault.archives).to_xarray("rec"):
        data.to_netcdf(path := tmp_path / f"{type(data).__name__}.nc", engine=engine)
        back = xarray.load_dataarray(path, engine=engine)
        assert back.attrs.pop("stream", "rec") == "rec"
        assert {key: np.asarray(value).tolist() for key, value in back.attrs.items()} == expected
        assert_array_equal(back, samples, strict=True)
        assert_array_equal(back.time, data.time)
