"""Arrays that are kept as one mono file for each hydrophone."""

import tracemalloc
from contextlib import closing
from threading import current_thread

import numpy as np
import pytest

from hydrovault.archive.payloads import PayloadCoder
from hydrovault.errors import ConflictError
from hydrovault.query.request import Gaps
from hydrovault.simulate.sound import line_array
from hydrovault.stores.local import LocalStore
from hydrovault.workers.engine.base import ThreadEngine
from tests.support import wavs
from tests.support.vault import START, files_in, run
from tests.support.wavs import noise, wav

RATE = 1000


def name(channel, second=0):
    return f"AMAR7.{channel}.20240101T0000{second:02}Z.wav"


def record(vault, samples, second=0, without=()):
    for number, column in enumerate(samples.T, start=1):
        if number not in without:
            vault.add(name(number, second), wav(column[:, None], RATE))


def test_one_archive_one_stream_and_prediction_across_files(vault, tmp_path):
    samples = line_array(30_000, 12, rate_hz=RATE, seed=1)
    record(vault, samples)
    (result,) = vault.round_trip()
    assert list(files_in(vault.archives)) == [f"{name(1)}.hva"]
    assert list(vault.streams()) == ["AMAR7"]
    np.testing.assert_array_equal(vault.read_all(), samples)
    np.testing.assert_array_equal(vault.read_all(channels=[11, 1]), samples[:, [11, 1]])
    apart = [run("compress", path, tmp_path / "apart")[0] for path in vault.raw.iterdir()]
    assert result.bytes_out < 0.95 * sum(each.bytes_out for each in apart)


@pytest.mark.parametrize("part_bytes", [1 << 20, 32 << 20])
def test_files_of_different_lengths_and_headers(vault, part_bytes):
    samples = noise(150_000, 20, "int32", bits=24)
    lengths = [150_000 - 7_001 * (channel % 3) * (channel % 7) for channel in range(20)]
    for channel, length in enumerate(lengths):
        mono = samples[:length, channel : channel + 1]
        description = wavs.chunk(b"fmt ", wavs.format_body(mono, RATE, bits=24))
        data = wavs.chunk(b"data", wavs.sample_bytes(mono, bits=24))
        note = wavs.chunk(b"note", b"x" * channel)
        vault.add(name(channel + 1), wavs.riff(note, description, data, note))
        samples[length:, channel] = 0
    vault.round_trip(part_bytes=part_bytes)
    assert len(files_in(vault.archives)) == 1
    assert vault.verify()[0].error is None
    np.testing.assert_array_equal(vault.read_all(), samples)


def test_restoring_decodes_each_frame_once(vault, monkeypatch):
    record(vault, noise(5000, 6))
    vault.compress()
    decoded, unpack = [], PayloadCoder.unpack
    monkeypatch.setattr(PayloadCoder, "unpack", lambda *a: decoded.append(a[1]) or unpack(*a))
    vault.restore()
    assert len(decoded) == len(vault.archive().index)


def test_a_missing_channel_is_a_gap_until_its_file_arrives(vault):
    samples = noise(2 * RATE, 4)
    record(vault, samples[:RATE], without=[1])
    record(vault, samples[RATE:], second=1, without=[3])
    vault.compress()
    holed = samples.copy()
    holed[:RATE, 0] = holed[RATE:, 2] = 0
    np.testing.assert_array_equal(vault.read_all(), holed)
    assert vault.answer(START, "2024-01-01T00:00:02", channels=[1, 2]).plan.gap_samples == RATE
    with pytest.raises(ConflictError, match="gap at 2024-01-01T00:00:01Z"):
        vault.read_all(channels=[2], gaps=Gaps.ERROR)

    before = files_in(vault.archives)
    record(vault, samples[:RATE]), record(vault, samples[RATE:], second=1)
    results = vault.round_trip()
    assert files_in(vault.archives).keys() - before == {f"{name(1)}.hva", f"{name(3, 1)}.hva"}
    assert before.items() < files_in(vault.archives).items()
    assert [result.warnings for result in results] == [(), ()]
    np.testing.assert_array_equal(vault.read_all(gaps=Gaps.ERROR), samples)
    assert {result.outcome for result in vault.compress()} == {"skipped"}


def test_a_number_that_never_came_keeps_its_place(vault):
    samples = noise(RATE, 6)
    record(vault, samples, without=[3])
    vault.compress()
    samples[:, 2] = 0
    np.testing.assert_array_equal(vault.read_all(), samples)


@pytest.mark.parametrize(
    ("template", "pattern", "stream", "archives"),
    [
        ("buoy_20240101_000000_H{}.wav", "{stream}_%Y%m%d_%H%M%S_H{channel}.wav", "buoy", 1),
        ("{}-buoy-20240101_000000.wav", "{channel}-buoy", "buoy", 1),
        ("buoy/{}/20240101.wav", "{stream}/{channel}/%Y%m%d", "buoy", 3),
    ],
)
def test_a_pattern_names_the_channel(vault, template, pattern, stream, archives):
    samples = noise(RATE, 3)
    for tag, column in zip(["A2", "A10", "B1"], samples.T, strict=True):
        vault.add(template.format(tag), wav(column[:, None], RATE))
    vault.round_trip(pattern=pattern)
    assert (list(vault.streams()), len(files_in(vault.archives))) == ([stream], archives)
    np.testing.assert_array_equal(vault.read_all(), samples)


def test_a_later_pattern_joins_files_that_were_archived_apart(vault):
    samples = noise(RATE, 2)
    for channel in (0, 1):
        vault.add(f"h{channel}_20240101_000000.wav", wav(samples[:, channel : channel + 1], RATE))
    vault.compress()
    assert list(vault.streams()) == ["h0", "h1"]
    vault.compress(pattern="h{channel}_%Y%m%d_%H%M%S")
    np.testing.assert_array_equal(vault.read_all(), samples)


def test_odd_files_of_an_array_stop_no_other(vault):
    samples = noise(RATE, 4)
    record(vault, samples, without=[2, 4])
    vault.add(name(2), b"not audio")
    vault.add(name(4), wav(samples[:, 3:], RATE, order=">"))
    (vault.raw / name(5)).symlink_to(__file__)
    (result,) = vault.compress()
    assert name(5) in result.error
    (vault.raw / name(5)).unlink()
    vault.restore()
    assert files_in(vault.restored) == files_in(vault.raw)
    samples[:, 1] = 0
    np.testing.assert_array_equal(vault.read_all(), samples)


def test_files_with_several_channels_stay_apart(vault):
    for channel in (1, 2):
        vault.add(name(channel), wav(noise(RATE, 2), RATE))
    vault.round_trip()
    assert list(vault.streams()) == ["AMAR7.1", "AMAR7.2"]


def test_overwriting_never_drops_the_other_members(vault):
    record(vault, noise(RATE, 3))
    vault.compress()
    before = files_in(vault.archives)
    (result,) = run("compress", vault.raw / name(1), vault.archives, overwrite=True)
    assert "overwriting would lose" in result.error
    assert files_in(vault.archives) == before
    record(vault, noise(RATE, 3, seed=5))
    assert "different file" in vault.compress()[0].error
    vault.round_trip(overwrite=True)


def test_each_file_restores_alone(api, vault):
    record(vault, noise(5000, 3))
    api.run()
    files = api.all("/v1/files", stream="AMAR7")
    assert [file["channel"] for file in files] == api.json("/v1/streams/AMAR7")["channel_tags"]
    contents = {file["name"]: api.get(f"/v1/files/{file['id']}/content").content for file in files}
    assert contents == files_in(vault.raw)


def test_the_service_shows_where_a_channel_is_missing(api, vault):
    samples = noise(2 * RATE, 3)
    record(vault, samples[:RATE], without=[3]), record(vault, samples[RATE:], second=1)
    api.run()
    path = "/v1/streams/AMAR7/availability"
    assert [(span["start"], span["channels"]) for span in api.all(path)] == [(START, 3)]
    assert [span["start"] for span in api.all(path, channel=2)] == ["2024-01-01T00:00:01Z"]
    samples[:RATE, 2] = 0
    np.testing.assert_array_equal(api.samples("AMAR7", START, "2024-01-01T00:00:02"), samples)


def test_the_real_array(corpus, vault, tmp_path):
    paths = sorted((corpus / "underwater/amar-array").glob("*.wav"))
    for path in paths:
        vault.add(path.name, path.read_bytes())
    (result,) = vault.round_trip()
    served = vault.read_all()
    assert served.shape == (544_230, 6)
    for channel, path in enumerate(paths):
        audio = path.read_bytes()[44:]
        assert wavs.sample_bytes(served[: len(audio) // 3, channel], bits=24) == audio
    apart = [run("compress", path, tmp_path / "apart")[0] for path in paths]
    assert result.bytes_out <= sum(each.bytes_out for each in apart)


def test_channels_that_start_apart_each_keep_their_time(vault):
    samples = noise(3 * RATE, 2)
    vault.add(name(1), wav(samples[: 2 * RATE, :1], RATE))
    vault.add(name(2, second=1), wav(samples[RATE:, 1:], RATE))
    vault.compress()
    samples[2 * RATE :, 0] = samples[:RATE, 1] = 0
    np.testing.assert_array_equal(vault.read_all(), samples)
    np.testing.assert_array_equal(vault.read_all(channels=[0]), samples[:, :1])
    assert not vault.read(START, "2024-01-01T00:00:01", channels=[1]).any()


def test_channels_of_different_rates_are_served_apart(vault):
    for channel in (1, 2):
        vault.add(name(channel), wav(noise(channel * RATE), channel * RATE))
    vault.compress()
    for channel in (1, 2):
        np.testing.assert_array_equal(vault.read_all(channels=[channel - 1]), noise(channel * RATE))
    with pytest.raises(ConflictError, match="differ in rate"):
        vault.read_all()


def test_a_member_given_alone_is_found_in_its_array(vault):
    record(vault, noise(RATE, 3))
    vault.compress()
    assert run("compress", vault.raw / name(3), vault.archives)[0].outcome == "skipped"
    vault.add(name(3), wav(noise(RATE, seed=9), RATE))
    assert "different file" in run("compress", vault.raw / name(3), vault.archives)[0].error
    assert len(files_in(vault.archives)) == 1


def test_no_fault_lets_overwriting_drop_a_member(vault, monkeypatch):
    record(vault, noise(RATE, 3))
    vault.compress()
    (vault.archives / f"{name(1)}.hva.json").write_text("{")
    before, read = files_in(vault.archives), LocalStore._read

    def failing(store, key, *rest):
        return b"" if key == name(2) else read(store, key, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(LocalStore, "_read", failing)
        assert name(2) in vault.compress(overwrite=True)[0].error
    (vault.raw / name(3)).unlink()
    assert "overwriting would lose" in vault.compress(overwrite=True)[0].error
    assert files_in(vault.archives) == before


def test_a_query_decodes_ahead_only_if_its_blocks_are_small(vault, monkeypatch):
    monkeypatch.setattr("hydrovault.query.audio_read._FEW_FRAMES", 1)
    threads, samples = set(), PayloadCoder.samples
    record(vault, noise(70_000, 1).repeat(160, axis=1))
    vault.compress()
    monkeypatch.setattr(
        PayloadCoder, "samples", lambda *given: [threads.add(current_thread()), samples(*given)][1]
    )
    vault.read_all()
    assert threads == {current_thread()}
    vault.read_all(channels=[0, 1])
    assert len(threads) > 1


@pytest.mark.slow
def test_a_streamed_array_is_not_held_in_memory(vault):
    record(vault, noise(100_000, 1).repeat(128, axis=1))
    with closing(ThreadEngine(1)) as engine:
        tracemalloc.start()
        try:
            (result,) = vault.compress(engine=engine, part_bytes=4 << 20)
            _, peak_bytes = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert peak_bytes < result.bytes_in
