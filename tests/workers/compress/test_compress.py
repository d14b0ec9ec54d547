import json
import os
from contextlib import closing
from itertools import chain
from threading import current_thread

import numpy as np
import pytest

from hydrovault.archive.payloads import PayloadCoder
from hydrovault.codecs.choice import CodecChoice
from hydrovault.errors import DamagedDataError, InvalidRequestError
from hydrovault.formats.pcm import PcmFormat, PcmLayout
from hydrovault.formats.wav import Wav
from hydrovault.simulate.cruise import Line, kmwcd
from hydrovault.stores import user_folder, user_location
from hydrovault.stores.local import LocalStore
from hydrovault.stores.source import StoredSource
from hydrovault.times import format_time
from hydrovault.workers import decoding
from hydrovault.workers.compress import sharing
from hydrovault.workers.engine.base import ThreadEngine
from hydrovault.workers.engine.tasks import Watch
from hydrovault.workers.listing import list_items
from hydrovault.workers.model import Job, Operation, Options
from hydrovault.workers.results import Outcome
from hydrovault.workers.run import run_job
from tests.support.vault import NAME, files_in, run
from tests.support.wavs import noise, wav

SAMPLES = noise(1000)
LARGE = wav(noise(1_500_000))
SPLIT = {"part_bytes": 1 << 20}


def outcomes(results):
    return [result.outcome.value for result in results]


def starts(vault):
    return {name: format_time(spans[0].start_ns) for name, spans in vault.streams().items()}


def test_a_tree_keeps_its_shape_and_modification_times(vault):
    os.utime(vault.add(f"a/b/{NAME}", wav(SAMPLES)), ns=(0, 1_500_000_000_123_456_789))
    vault.round_trip()
    assert list(files_in(vault.archives)) == [f"a/b/{NAME}.hva"]
    assert (vault.restored / "a/b" / NAME).stat().st_mtime_ns == 1_500_000_000_123_456_789


@pytest.mark.parametrize(("count", "channels"), [(1_500_000, 1), (70_000, 40)])
def test_a_large_file_is_split_by_time_and_by_channel_group(vault, monkeypatch, count, channels):
    parts, code_share = [], sharing.code_share

    def recording(plan, upload, share):
        parts.extend(chain(*share.work))
        return code_share(plan, upload, share)

    monkeypatch.setattr(sharing, "code_share", recording)
    samples = noise(count, channels)
    vault.add(NAME, wav(samples))
    vault.round_trip(**SPLIT)
    assert len({part.start for part in parts if part.channels}) > 1
    assert len({part.channels for part in parts if part.channels}) == -(-channels // 16)
    assert os.listdir(vault.archives) == [f"{NAME}.hva"]
    assert os.listdir(vault.restored) == [NAME]
    np.testing.assert_array_equal(vault.read_all(), samples)


def test_zstd_archives_answer_ranges_too(vault):
    samples = noise(500, 20, "int32", bits=24)
    vault.add(NAME, wav(samples, order=">", bits=24))
    vault.round_trip(codec=CodecChoice("zstd"))
    assert set(vault.archive().index.rows["codec"]) == {0}
    np.testing.assert_array_equal(vault.read_all(), samples)


def test_a_second_run_skips_what_is_done_even_if_it_was_touched(vault):
    path = vault.add(NAME, wav(SAMPLES))
    vault.compress()
    before = files_in(vault.archives)
    assert outcomes(vault.compress()) == ["skipped"]
    os.utime(path, (1, 1))
    assert outcomes(vault.compress()) == ["skipped"]
    assert files_in(vault.archives) == before


def test_a_different_archive_is_overwritten_only_when_asked(vault):
    vault.add(NAME, wav(SAMPLES))
    vault.compress()
    before = files_in(vault.archives)
    os.utime(vault.add(NAME, wav(SAMPLES[::-1])), (1, 1))
    (result,) = vault.compress()
    assert "already holds a different file" in result.error
    assert files_in(vault.archives) == before
    vault.round_trip(overwrite=True)


@pytest.mark.parametrize("keep", [0, -5])
def test_a_damaged_archive_does_not_count_as_done(vault, keep):
    vault.add(NAME, wav(SAMPLES))
    vault.compress()
    path = vault.archives / f"{NAME}.hva"
    path.write_bytes(path.read_bytes()[:keep])
    (result,) = vault.compress()
    assert "damaged" in result.error
    assert "overwrite" in result.error


def test_a_restore_skips_an_equal_file_and_spares_a_different_one(vault):
    vault.add(NAME, wav(SAMPLES))
    vault.round_trip()
    assert outcomes(vault.restore()) == ["skipped"]
    (vault.restored / NAME).write_bytes(b"precious")
    assert "is a different file" in vault.restore()[0].error
    assert files_in(vault.restored) == {NAME: b"precious"}
    vault.restore(overwrite=True)
    assert files_in(vault.restored) == files_in(vault.raw)


def test_a_rerun_with_other_options_writes_a_correction(vault):
    vault.add("take 03.02.2021.wav", wav(SAMPLES))
    (result,) = vault.compress()
    assert "no start time" in result.warnings[0]
    archive = files_in(vault.archives)

    vault.compress(pattern="%d.%m.%Y", metadata={"site": "Bay"})
    assert starts(vault) == {"take": "2021-02-03T00:00:00Z"}
    vault.compress(timezone="+02:00")
    vault.compress(stream="bay")
    (plain,) = vault.compress()
    assert plain.warnings == ()
    assert starts(vault) == {"bay": "2021-02-02T22:00:00Z"}
    assert vault.archive().description.members[0].metadata == {"site": "Bay"}
    assert archive.items() < files_in(vault.archives).items()
    np.testing.assert_array_equal(vault.read_all(), SAMPLES)


def test_a_correction_binds_only_its_own_archive(vault):
    vault.add(NAME, wav(SAMPLES))
    vault.compress()
    vault.compress(stream="old")
    path = vault.archives / f"{NAME}.hva.json"
    correction = path.read_bytes()
    vault.compress(overwrite=True)
    assert not path.exists()
    path.write_bytes(correction)
    assert list(vault.streams()) == ["rec"]


def test_a_broken_correction_is_loud_but_stops_no_restore(vault):
    vault.add(NAME, wav(SAMPLES))
    vault.compress()
    vault.compress(stream="a")
    path = vault.archives / f"{NAME}.hva.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"tracks": [{"start": 5}]}))
    with pytest.raises(DamagedDataError, match="not a valid correction"):
        vault.archive()
    assert "not a valid correction" in vault.verify()[0].error
    assert outcomes(vault.restore()) == ["successful"]


def test_trees_compressed_apart_do_not_merge(vault):
    vault.add(NAME, wav(SAMPLES))
    for site in ("north", "south"):
        run("compress", vault.raw, vault.archives / site / "2024")
    assert list(vault.streams()) == ["north.rec", "south.rec"]


@pytest.mark.parametrize("folder", [".", "out"])
def test_a_target_inside_the_source_is_not_archived_again(vault, folder):
    vault.add(NAME, wav(SAMPLES))
    run("compress", vault.raw, vault.raw / folder)
    assert outcomes(run("compress", vault.raw, vault.raw / folder)) == ["skipped"]


def test_bad_files_fail_alone_and_say_why(vault):
    for name in ("good", "vanishes"):
        vault.add(name, wav(SAMPLES))
    vault.add("n" * 255, b"")
    os.mkfifo(vault.raw / "pipe")
    (vault.raw / "link").symlink_to(__file__)
    job = Job(Operation.COMPRESS, user_location(str(vault.raw)), user_folder(str(vault.archives)))
    items = list(list_items(job))
    (vault.raw / "vanishes").unlink()
    vault.archives.mkdir()
    with closing(ThreadEngine(1)) as engine:
        errors = {r.item.source.key: r.error for r in run_job(job, items, engine, lambda _: None)}
    assert errors.pop("good") is None
    causes = {
        "link": "symbolic link",
        "n" * 255: "too long",
        "pipe": "regular",
        "vanishes": "vanished",
    }
    for name, cause in causes.items():
        assert str(vault.raw / name) in errors[name]
        assert cause in errors[name]
    assert list(files_in(vault.archives)) == ["good.hva"]


def test_a_prefix_that_matches_nothing_says_so(vault):
    vault.add("a", b"")
    with pytest.raises(InvalidRequestError, match="nowhere matches no file"):
        run("compress", vault.raw / "nowhere", vault.archives)
    with pytest.raises(InvalidRequestError, match="matches no archive"):
        run("verify", vault.raw)


@pytest.fixture(params=[16 << 20, 1 << 20, 30_000], ids=["loaded", "streamed", "in parts"])
def options(request):
    """Each way to compress `LARGE`. With one worker, only its size can have it split."""
    with closing(ThreadEngine(1)) as engine:
        yield {"part_bytes": request.param, "engine": engine}


@pytest.mark.parametrize(("count", "is_split"), [(1, True), (2, False)])
def test_files_are_split_only_to_keep_workers_busy(vault, monkeypatch, count, is_split):
    begun, begin = [], LocalStore.begin_upload
    monkeypatch.setattr(LocalStore, "begin_upload", lambda *a: [begun.append(1), begin(*a)][1])
    for number in range(count):
        vault.add(f"{number}.wav", LARGE)
    vault.round_trip(**SPLIT)
    assert len(begun) == is_split


def test_a_large_sonar_file_is_read_once_by_one_task_and_leaves_no_parts(vault, monkeypatch):
    path = vault.add("line.kmwcd", b"".join(kmwcd(Line(pings=12, beams=64))))
    monkeypatch.delattr(sharing, "hash_source")
    with closing(ThreadEngine(1)) as engine:
        options = {"engine": engine, "part_bytes": path.stat().st_size // 5}
        with monkeypatch.context() as patch:
            patch.setattr(StoredSource, "check_unchanged", lambda _: 1 / 0)
            assert outcomes(vault.compress(**options)) == ["failed"]
        assert os.listdir(vault.archives) == []
        vault.round_trip(**options)
    assert os.listdir(vault.archives) == ["line.kmwcd.hva"]


def test_a_file_is_restored_in_threads_where_there_are_cores(vault, monkeypatch):
    threads, unpack = set(), PcmFormat.unpack
    vault.add(NAME, LARGE)
    vault.compress()
    monkeypatch.setattr(decoding, "usable_cores", lambda: 2)
    monkeypatch.setattr(
        PcmFormat, "unpack", lambda *given: [threads.add(current_thread().name), unpack(*given)][1]
    )
    vault.restore(**SPLIT)
    assert {name.rpartition("_")[0] for name in threads} == {"hydrovault-ahead"}
    assert files_in(vault.restored) == files_in(vault.raw)


def test_a_source_that_changes_while_it_is_read_fails(vault, monkeypatch, options):
    path, pack = vault.add(NAME, LARGE), PcmFormat.pack

    def touching(*arguments):
        os.utime(path, (1, 1))
        return pack(*arguments)

    monkeypatch.setattr(PcmFormat, "pack", touching)
    (result,) = vault.compress(**options)
    assert "changed while it was read" in result.error
    assert files_in(vault.archives) == {}


def test_a_change_between_two_reads_that_hides_its_time_is_still_caught(vault, monkeypatch):
    path, hash_source = vault.add(NAME, LARGE), sharing.hash_source
    before = path.stat()

    def hashing_then_changing(*arguments):
        digests = hash_source(*arguments)
        path.write_bytes(LARGE[:-2] + b"xx")
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        return digests

    monkeypatch.setattr(sharing, "hash_source", hashing_then_changing)
    with closing(ThreadEngine(1)) as engine:
        (result,) = vault.compress(engine=engine, part_bytes=30_000)
    assert "changed while it was read" in result.error
    assert files_in(vault.archives) == {}


def test_a_faulty_codec_costs_space_but_not_the_file(vault, monkeypatch):
    unpack = PcmFormat.unpack
    monkeypatch.setattr(PcmFormat, "unpack", lambda *arguments: bytes(unpack(*arguments))[::-1])
    vault.add(NAME, wav(SAMPLES))
    (result,) = vault.compress()
    assert "kept under zstd" in result.warnings[0]
    np.testing.assert_array_equal(vault.read_all(), SAMPLES)


def test_nothing_is_published_that_does_not_decode(vault, monkeypatch, options):
    monkeypatch.setattr(PayloadCoder, "unpack", lambda _, extent, *rest: bytes(extent.source_bytes))
    vault.add(NAME, LARGE)
    (result,) = vault.compress(**options)
    assert "did not decode to its source" in result.error
    assert files_in(vault.archives) == {}


def raising(*_):
    raise IndexError("out of range")


PIECES = PcmLayout.pieces
PARSER_FAULTS = {
    "inspect": (Wav, "inspect", raising),
    "pieces": (PcmLayout, "pieces", raising),
    "a frame left out": (PcmLayout, "pieces", lambda *given: list(PIECES(*given))[:-1]),
}


@pytest.mark.parametrize("fault", PARSER_FAULTS.values(), ids=PARSER_FAULTS)
def test_a_parser_that_fails_costs_the_index_and_never_the_file(vault, monkeypatch, options, fault):
    monkeypatch.setattr(*fault)
    vault.add(NAME, LARGE)
    if fault[2] is raising:
        (preview,) = vault.compress(dry_run=True)
        assert "its parser failed" in preview.warnings[0]
    (result,) = vault.round_trip(**options)
    assert "its parser failed" in result.warnings[0]
    assert result.files()[0]["format"] == "plain"
    assert list(files_in(vault.archives)) == [f"{NAME}.hva"]


@pytest.mark.parametrize("slots", [1, 2], ids=["streamed", "in parts"])
def test_tasks_may_run_twice(vault, slots):
    class Twice(ThreadEngine):
        def start(self, task, on_end):
            task.run(Watch())
            return super().start(task, on_end)

    vault.add(NAME, LARGE)
    vault.add("small.wav", wav(SAMPLES))
    with closing(Twice(slots)) as engine:
        results = vault.compress(engine=engine, **SPLIT) + vault.restore(engine=engine, **SPLIT)
    assert Outcome.FAILED not in outcomes(results)
    assert files_in(vault.restored) == files_in(vault.raw)
    assert len(files_in(vault.archives)) == 2


def test_a_description_past_its_limit_is_refused(vault, monkeypatch):
    monkeypatch.setattr("hydrovault.archive.container.MAX_DESCRIPTION_BYTES", 1000)
    vault.add(NAME, wav(SAMPLES))
    assert "give less metadata" in vault.compress(metadata={"notes": "n" * 1000})[0].error
    assert files_in(vault.archives) == {}


def test_twin_recorders_are_not_taken_for_each_other(vault):
    os.utime(vault.add(NAME, wav(SAMPLES)), (2, 2))
    vault.compress()
    os.utime(vault.add(NAME, wav(SAMPLES[::-1])), (2, 2))
    assert "already holds a different file" in vault.compress()[0].error


def test_a_name_too_long_for_corrections_still_works(vault):
    vault.add("n" * 250, b"text")
    vault.round_trip()
    assert outcomes(vault.compress() + vault.verify()) == ["skipped", "successful"]
    assert outcomes(vault.compress(overwrite=True)) == ["successful"]


def test_a_named_codec_on_a_plain_file_is_a_warning(vault):
    vault.add("notes.txt", b"text")
    (result,) = vault.round_trip(codec=CodecChoice("x3"))
    assert "does not suit" in result.warnings[0]


def test_progress_neither_falls_nor_passes_the_whole_while_salvaging(vault):
    vault.add(NAME, LARGE)
    vault.compress()
    path = vault.archives / f"{NAME}.hva"
    damaged = bytearray(path.read_bytes())
    damaged[list(vault.archive().index)[-1].stop - 1] ^= 1
    path.write_bytes(damaged)

    class Unhurried(ThreadEngine):
        """A task is seen to have done all of its work before it is seen to end."""

        def start(self, task, on_end):
            ends.append(on_end)
            (running := super().start(task, lambda: None)).result()
            return running

    def note(done_bytes):
        seen.append(done_bytes)
        while ends:
            ends.pop()()

    seen, ends = [], []
    folders = user_location(str(vault.archives)), user_folder(str(vault.restored))
    job = Job(Operation.DECOMPRESS, *folders, Options(salvage=True))
    with closing(Unhurried(1)) as engine:
        assert outcomes(run_job(job, list(list_items(job)), engine, note)) == ["failed"]
    assert seen == [len(damaged)] * 2
