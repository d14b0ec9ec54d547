import tracemalloc
from fractions import Fraction
from math import floor

import dask
import distributed
import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

import hydrovault
from hydrovault import errors
from hydrovault.archive.corrections import write_stream_settings
from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.stores import open_store
from tests.support.recordings import ARRAY, LONG, LONG_NAME, RATE, SOUND, at, damage_middle, record
from tests.support.vault import NAME, Vault
from tests.support.wavs import noise, wav

FRAME = 1 << 19


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    vault = Vault(tmp_path_factory.mktemp("recorded"))
    record(vault)
    for year in (2014, 2024):
        vault.add(f"decade_{year}0101_000000.wav", wav(SOUND[:RATE, :1]))
    # At 44.1 kHz a period is no whole number of nanoseconds. The second file is off the grid.
    vault.add("odd_20240101T000000.000Z.wav", wav(noise(1000), 44100))
    vault.add("odd_20240101T000000.051Z.wav", wav(noise(1000, seed=3), 44100))
    vault.compress()
    return hydrovault.open(vault.archives)


class TestDask:
    @pytest.mark.parametrize("chunk_bytes", [5000, 1 << 20])
    @pytest.mark.parametrize("stream", ["rec", "AMAR7"])
    def test_it_equals_the_audio_of_the_same_range(self, archives, stream, chunk_bytes):
        wanted = stream, at(-0.3), at(4.7)
        lazy = archives.to_dask(*wanted, channels=[1, 0], chunk_bytes=chunk_bytes)
        expected = archives.audio(*wanted, channels=[1, 0]).samples
        assert_array_equal(lazy.compute(), expected, strict=True)
        for key in np.s_[7:30_000:11, 1], np.s_[::-3], np.s_[2500], np.s_[5:5], np.s_[[9, 2600]]:
            assert_array_equal(lazy[key].compute(), expected[key])

    def test_chunks_are_whole_frames(self, archives):
        def chunks(chunk_bytes):
            return archives.to_dask("long", at(1), chunk_bytes=chunk_bytes).chunks[0]

        assert chunks(1) == (FRAME - RATE, FRAME, FRAME, len(LONG) - 3 * FRAME)
        assert chunks(5 * FRAME) == (2 * FRAME - RATE, len(LONG) - 2 * FRAME)

    def test_the_mean_square_is_numpys(self, archives):
        lazy = archives.to_dask("long", chunk_bytes=1)
        assert (lazy.astype("f8") ** 2).mean().compute() == (LONG.astype("f8") ** 2).mean()

    def test_memory_follows_the_chunks_and_not_the_range(self, archives):
        lazy = archives.to_dask("decade", end="2014-01-01T01", chunk_bytes=1 << 19)
        total = (lazy.astype("f8") ** 2).sum()
        tracemalloc.start()
        try:
            assert total.compute(num_workers=2) == (SOUND[:RATE, 0].astype("f8") ** 2).sum()
            peak_bytes = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        assert peak_bytes < lazy.nbytes / 3

    def test_gaps_can_be_nan(self, archives):
        expected = ARRAY.astype("f4")
        expected[RATE // 2 :, 2] = np.nan
        assert_array_equal(archives.to_dask("AMAR7", gaps="nan").compute(), expected, strict=True)
        missing = np.isnan(archives.to_dask("rec", gaps="nan", chunk_bytes=9000).compute()[:, 0])
        assert_array_equal(np.flatnonzero(missing), np.arange(2 * RATE, 3 * RATE))

    def test_different_arrays_do_not_share_their_tasks(self, archives):
        left, right = (archives.to_dask("rec", channels=[n]) for n in (0, 1))
        assert_array_equal(np.hstack(dask.compute(left, right)), SOUND)

    def test_it_runs_on_the_distributed_scheduler(self, archives):
        loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
        with (
            distributed.LocalCluster(n_workers=1, **loopback) as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
        ):
            peak = archives.to_dask("long", chunk_bytes=1).max()
            assert client.compute(peak).result() == LONG.max()

    def test_damage_fails_only_the_chunk_that_holds_it(self, vault):
        vault.add(LONG_NAME, wav(LONG))
        vault.compress()
        damage_middle(vault.archives / f"{LONG_NAME}.hva")
        lazy = hydrovault.open(vault.archives).to_dask("long", chunk_bytes=1)
        assert_array_equal(lazy[:FRAME].compute(), LONG[:FRAME])
        with pytest.raises(errors.DamagedDataError):
            lazy.compute()

    def test_refusals(self, archives):
        sonar = next(stream for stream in archives.streams() if stream.kind == "sonar")
        with pytest.raises(errors.InvalidRequestError, match="ask for its pings"):
            archives.to_dask(sonar)
        with pytest.raises(errors.InvalidRequestError, match="over 4,000,000 chunks"):
            archives.to_dask("decade", chunk_bytes=1 << 20)
        with pytest.raises(errors.ConflictError, match="gap at 2024-01-01T00:00:02Z"):
            archives.to_dask("rec", gaps="error")
        with pytest.raises(errors.NotFoundError, match="nearest data"):
            archives.to_dask("rec", at(60))


class TestXarray:
    def test_ten_years_are_sliced_without_their_times_in_memory(self, archives):
        sound = archives.to_xarray("decade", chunk_bytes=1 << 28)
        assert sound.time.nbytes > 10**13
        assert "2014-01-01" in repr(sound)
        last = (sound * sound).sel(time=slice("2024-01-01", None), channel=0)
        assert_array_equal(last.time[[0, -1]], [at(0), at(1 - 1 / RATE)])
        assert_array_equal(
            sound.sel(time=slice(at(0.5), at(0.75))).values, SOUND[RATE // 2 : 3 * RATE // 4, :1]
        )

    def test_a_slice_holds_what_the_same_range_of_audio_does(self, archives):
        sound, random = archives.to_xarray("odd"), np.random.default_rng(0)
        for start, end in random.uniform([0, 0.052], [0.05, 0.073], (20, 2)):
            audio = archives.audio("odd", at(start), at(end))
            part = sound.sel(time=slice(at(start), None)).sel(time=slice(None, at(end)))
            assert part.time.values[0] == audio.start
            assert_array_equal(part.values, audio.samples)

    @pytest.mark.parametrize("drift_ppm", [0, 12.3456789012])
    def test_times_are_exact_to_the_nanosecond(self, vault, drift_ppm):
        vault.add(NAME, wav(noise(5000), 44100))
        vault.compress()
        ref, start_ns = vault.archive().ref, int(at(0).astype(np.int64))
        settings = StreamSettings(1, drift_ppm=drift_ppm, drift_origin_ns=start_ns)
        write_stream_settings(open_store(ref.store), ref.key, settings)
        period_ns = Fraction(10**9, 44100) * (1 + Fraction(str(drift_ppm)) / 10**6)
        times = hydrovault.open(vault.archives).to_xarray("rec", at(1e-9)).time.values
        expected = [start_ns + floor(row * period_ns) for row in range(1, 5000)]
        assert times.astype(np.int64).tolist() == expected

    def test_single_times_are_exact_unless_a_method_is_given(self, archives):
        sound, between = archives.to_xarray("rec"), at(1.4 / RATE)
        assert_array_equal(sound.sel(time=at(1)), SOUND[RATE])
        assert_array_equal(sound.sel(time=sound.time[[5, 2]]), SOUND[[5, 2]])
        for method, row in {"nearest": 1, "pad": 1, "backfill": 2}.items():
            assert sound.sel(time=between, method=method).time == at(row / RATE)
        with pytest.raises(KeyError, match="no sample lies at"):
            sound.sel(time=between)

    def test_the_usual_operations_work(self, archives):
        sound = archives.to_xarray("rec", channels=[1], gaps="nan")
        assert (sound.attrs["rate_hz"], sound.channel.item()) == (RATE, 1)
        expected = [second.max() for second in np.split(SOUND[:, 1], 4)]
        expected[2] = np.nan
        assert_array_equal(sound.coarsen(time=RATE).max().sel(channel=1), expected)
        assert_array_equal(sound.load().resample(time="1s").max().sel(channel=1), expected)
        assert sound[::RATE].to_pandas().index[1] == at(1)
        assert sound.rename(time="t").sel(t=slice(at(1), at(2))).sizes["t"] == RATE

    def test_different_times_are_not_combined_as_if_they_were_the_same(self, archives):
        sound = archives.to_xarray("rec")
        with pytest.raises(errors.InvalidRequestError, match="different times"):
            sound[:10] + sound[10:20]

    def test_slices_are_joined_once_their_times_are_stored(self, archives):
        sound = archives.to_xarray("rec")
        parts = [sound[:10], sound[RATE : RATE + 10]]
        with pytest.raises(errors.InvalidRequestError, match="drop_indexes"):
            xarray.concat(parts, "time")
        joined = xarray.concat([p.drop_indexes("time").set_xindex("time") for p in parts], "time")
        assert_array_equal(joined.sel(time=at(1)), SOUND[RATE])
