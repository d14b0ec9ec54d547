"""Jobs on a remote store: what they ask of it, what they overlap, and what they leave behind."""

import threading
import time
from collections import Counter
from contextlib import closing
from itertools import cycle

import numpy as np
import pytest

from hydrovault.formats.pcm import PcmFormat, PcmLayout
from hydrovault.settings import ReaderSettings
from hydrovault.simulate.cruise import Line, kmwcd
from hydrovault.stores import open_store, user_folder, user_location
from hydrovault.stores.s3 import S3Store
from hydrovault.workers.compress import reading, sharing
from hydrovault.workers.engine.base import ThreadEngine
from hydrovault.workers.engine.tasks import Watch
from hydrovault.workers.listing import list_items
from hydrovault.workers.model import Job, Operation
from hydrovault.workers.run import run_job
from tests.support.commands import hydrovault
from tests.support.far_s3 import RefusedError
from tests.support.service import running
from tests.support.vault import NAME, files_in, run
from tests.support.wavs import noise, wav

pytestmark = pytest.mark.slow

MIB = 1 << 20
LOUD = np.random.default_rng(1).integers(-(2**15), 2**15, (12 * MIB, 1), np.int16)
LARGE = wav(LOUD)
SMALL = wav(noise(1000))


class Bucket:
    """Sources under raw/, archives under hva/, and restored files under back/."""

    def __init__(self, server):
        self.server = server

    def add(self, name, data):
        self.server.put(f"raw/{name}", data)

    def run(self, operation, *folders, threads=2, **options):
        self.server.take_calls()
        with closing(ThreadEngine(threads)) as engine:
            urls = (f"{self.server.bucket}/{folder}/" for folder in folders)
            results = run(operation, *urls, **{"engine": engine, "part_bytes": 2 * MIB} | options)
        self.calls = self.server.take_calls()
        return results

    def compress(self, **options):
        return self.run("compress", "raw", "hva", **options)

    def files(self, folder):
        keys = self.server.keys(f"{folder}/")
        return {key.partition("/")[2]: self.server.get(key) for key in keys}

    def moved(self, method, folder):
        own = (c for c in self.calls if c.method == method and c.key.startswith(folder))
        return sum(call.moved_bytes for call in own)

    def check_round_trip(self):
        assert set(outcomes(self.run("decompress", "hva", "back"))) == {"successful"}
        assert self.files("back") == self.files("raw")
        assert sorted(set(self.server.published)) == self.server.keys("back/") + self.server.keys(
            "hva/"
        )
        assert self.server.uploads == {}


@pytest.fixture
def far(far_s3):
    return Bucket(far_s3)


def outcomes(results):
    """A file that is rescued as plain bytes succeeds, but here that would hide a fault."""
    results = list(results)
    rescues = [text for result in results for text in result.warnings if "its parser" in text]
    return rescues or [result.error or result.outcome.value for result in results]


def refusing(wanted, status=403, code="AccessDenied"):
    def before(call):
        if wanted(call):
            raise RefusedError(status, code)

    return before


def meeting(wanted, count):
    """Holds wanted requests until so many are there at once, which the event then says."""
    waiting, met = [], threading.Event()

    def before(call):
        if wanted(call):
            waiting.append(call)
            if len(waiting) >= count:
                met.set()
            if not met.wait(20):
                raise RefusedError(400, "Alone")

    return before, met


def test_a_small_file_costs_three_requests_and_one_once_it_is_done(far):
    for number in range(50):
        far.add(f"{number:02}.wav", SMALL)
    for outcome, methods in ("successful", ["GET", "PUT", "HEAD"]), ("skipped", ["GET"]):
        assert outcomes(far.compress()) == [outcome] * 50
        assert Counter(c.method for c in far.calls if c.key) == Counter(methods * 50)
        assert sum(not call.key for call in far.calls) < 10
    far.check_round_trip()
    assert Counter(c.method for c in far.calls if c.key) == Counter(["GET", "PUT", "HEAD"] * 50)
    for operation in ("verify", "index"):
        assert outcomes(far.run(operation, "hva")) == ["successful"] * 50
        assert [call.method for call in far.calls if call.key] == ["GET"] * 50


def test_the_service_asks_for_no_source_twice(far, vault):
    far.add(NAME, SMALL)
    with running(vault, stores={"s3": far.server.bucket}) as api:
        assert api.run("compress", "s3:raw/", "s3:hva/")["status"] == "successful"
    assert [call.method for call in far.server.calls if call.key == f"raw/{NAME}"] == ["GET"]


def test_what_is_done_is_found_beyond_the_first_page_of_the_target(far, monkeypatch):
    monkeypatch.setattr("hydrovault.workers.lookups._PAGE_KEYS", 3)
    for number in range(20):
        far.add(f"{number % 3}/{number}.wav", SMALL)
    far.compress()
    far.server.remove("hva/1/10.wav")
    assert Counter(outcomes(far.compress())) == {"skipped": 19, "successful": 1}
    assert far.moved("GET", "raw/") == len(SMALL)


@pytest.mark.parametrize("kind", ["sound", "sonar"])
def test_one_task_moves_each_byte_once_and_needs_no_right_to_delete(far, kind):
    data = LARGE if kind == "sound" else b"".join(kmwcd(Line(pings=4, beams=256))) * 60
    far.add("a", data)
    far.server.before = refusing(lambda call: call.method == "DELETE")
    assert outcomes(far.compress(threads=1, part_bytes=8 * MIB)) == ["successful"]
    assert any("uploadId" in call.query for call in far.calls)
    assert len(data) <= far.moved("GET", "raw/") < 1.05 * len(data)
    assert far.moved("PUT", "hva/") == len(far.files("hva")["a.hva"])
    far.check_round_trip()


def with_silence(*stretches):
    samples = np.tile(LOUD, (2, 1))
    for start, stop in stretches:
        samples[start * MIB // 2 : stop * MIB // 2] = 0
    return wav(samples)


@pytest.mark.parametrize(
    "silences",
    [[], [(0, 20)], [(14, 32)], [(30, 48)], [(0, 48)]],
    ids=["loud", "silent start", "silent middle", "silent end", "silent"],
)
def test_workers_share_one_upload_however_little_a_share_comes_to(far, monkeypatch, silences):
    shares, code_share = [], sharing.code_share
    monkeypatch.setattr(sharing, "code_share", lambda *a: [shares.append(1), code_share(*a)][1])
    far.add(NAME, with_silence(*silences))
    # As in a file of gigabytes, part 1 ends in the middle of a step, and far from its share's end.
    monkeypatch.setattr(reading, "LAST_BYTES", MIB)
    assert outcomes(far.compress(part_bytes=4 * MIB)) == ["successful"]
    assert len(shares) > 2
    # A share that falls short of a part is coded again with its neighbour, which is sent again.
    sent = far.moved("PUT", "hva/") / len(far.files("hva")[f"{NAME}.hva"])
    assert sent < 2 if silences else sent == 1
    far.check_round_trip()


def test_an_upload_keeps_within_its_stores_number_of_parts(far, monkeypatch):
    monkeypatch.setattr(S3Store, "max_parts", 4)
    far.add(NAME, with_silence())
    for threads in (1, 2):
        assert outcomes(far.compress(threads=threads, overwrite=True)) == ["successful"]
        assert max(int(call.query.get("partNumber", 0)) for call in far.calls) <= 4


@pytest.mark.parametrize("kind", ["sound", "sonar"])
def test_a_store_whose_parts_must_go_in_order_gets_them_so(far, monkeypatch, kind):
    monkeypatch.setattr(S3Store, "takes_parts_in_any_order", False)
    written, write = [], S3Store.write
    monkeypatch.setattr(S3Store, "write", lambda *a, **k: [written.append(a[1]), write(*a, **k)][1])
    far.add("a", wav(LOUD[:MIB]) if kind == "sound" else b"".join(kmwcd(Line(pings=40))))
    assert outcomes(far.compress(part_bytes=100_000)) == ["successful"]
    assert written == ["a.hva"]
    assert outcomes(far.run("verify", "hva")) == ["successful"]
    far.check_round_trip()


def test_small_files_wait_together_but_code_in_turns(far, monkeypatch):
    coding, most, pack = [], [], PcmFormat.pack

    def counting(*arguments):
        coding.append(1)
        time.sleep(0.002)
        most.append(len(coding))
        coding.pop()
        return pack(*arguments)

    monkeypatch.setattr(PcmFormat, "pack", counting)
    for number in range(60):
        far.add(f"{number:02}.wav", SMALL)
    far.server.before, met = meeting(lambda call: call.method == "PUT", 16)
    assert outcomes(far.compress(threads=1)) == ["successful"] * 60
    assert met.is_set()
    assert max(most) == 1


def test_no_more_files_are_under_way_than_the_memory_allows(far, monkeypatch):
    monkeypatch.setattr("hydrovault.workers.engine.capacity.MEMORY_PER_THREAD_BYTES", 24 * MIB)
    for number in range(30):
        far.add(f"{number:02}.wav", SMALL)
    far.server.delay_s = 0.005
    far.compress(threads=1)
    steps = [{"GET": 1, "HEAD": -1}.get(call.method, 0) for call in far.calls if call.key]
    assert max(np.cumsum(steps)) <= 3


@pytest.mark.parametrize("method", ["GET", "PUT"])
def test_a_large_file_has_several_requests_under_way(far, method):
    far.add(NAME, LARGE)
    for step in (("compress", "raw", "hva"), ("decompress", "hva", "back")):
        # The first request for a file reads its header or its index, and has none beside it.
        def is_bulk(call):
            first, _, last = call.headers.get("range", "=0-0").partition("=")[2].partition("-")
            return call.method == method and call.moved_bytes + int(last) - int(first) > MIB

        far.server.before, met = meeting(is_bulk, 2)
        assert outcomes(far.run(*step, threads=1)) == ["successful"]
        assert met.is_set()


@pytest.mark.parametrize("samples", [1000, 200_000], ids=["small", "large"])
def test_an_array_is_read_once_each_way(far, samples):
    for channel in range(1, 21):
        far.add(f"AMAR1.{channel}.20190920T163858Z.wav", wav(noise(samples, seed=channel)))
    assert outcomes(far.compress(threads=1)) == ["successful"]
    assert not any(call.method == "HEAD" and "raw/" in call.key for call in far.calls)
    (archive,) = far.files("hva").values()
    far.check_round_trip()
    assert far.moved("GET", "hva/") < (2.1 if samples > 1000 else 1.01) * len(archive)


@pytest.mark.parametrize("threads", [1, 2], ids=["alone", "shared"])
def test_a_source_that_is_replaced_while_it_is_read_fails(far, threads):
    def replacing(call):
        if call.key == f"raw/{NAME}" and not call.headers["range"].startswith("bytes=0-"):
            far.server.before = lambda _: None
            far.add(NAME, LARGE[:-2] + b"xx")

    far.add(NAME, LARGE)
    far.server.before = replacing
    (result,) = far.compress(threads=threads)
    assert "changed while it was read" in result.error
    assert (far.files("hva"), far.server.uploads) == ({}, {})


def test_files_that_were_replaced_after_the_listing_are_taken_as_they_are(far):
    def after_listing(operation, source, target, change):
        places = f"{far.server.bucket}/{source}/", f"{far.server.bucket}/{target}/"
        settings = ReaderSettings()
        job = Job(operation, user_location(places[0], settings), user_folder(places[1], settings))
        items = list(list_items(job))
        change()
        with closing(ThreadEngine(1)) as engine:
            assert outcomes(run_job(job, items, engine, lambda _: None)) == ["successful"]

    far.add(NAME, SMALL)
    after_listing(Operation.COMPRESS, "raw", "hva", lambda: far.add(NAME, wav(noise(2000))))
    far.add(NAME, wav(noise(3000)))
    after_listing(Operation.DECOMPRESS, "hva", "back", lambda: far.compress(overwrite=True))
    assert far.files("back") == far.files("raw")


@pytest.mark.parametrize("threads", [1, 2], ids=["alone", "shared"])
def test_tasks_may_run_twice_and_clear_the_uploads_of_killed_ones(far, threads):
    class Twice(ThreadEngine):
        def start(self, task, on_end):
            task.run(Watch())
            return super().start(task, on_end)

    far.add(NAME, LARGE)
    far.server.uploads["killed"] = f"hva/{NAME}.hva", {}
    far.server.uploads["killed too"] = f"back/{NAME}", {}
    with closing(Twice(threads)) as engine:
        assert outcomes(far.compress(engine=engine)) == ["successful"]
    far.check_round_trip()


@pytest.mark.parametrize("threads", [1, 2], ids=["alone", "shared"])
def test_a_failed_part_or_parser_leaves_no_upload(far, monkeypatch, threads):
    far.add(NAME, LARGE)
    far.server.before = refusing(lambda call: call.query.get("partNumber") == "2")
    assert "s3:PutObject" in far.compress(threads=threads)[0].error
    assert (far.files("hva"), far.server.uploads) == ({}, {})

    far.server.before = lambda _: None
    monkeypatch.setattr(PcmLayout, "pieces", lambda *_: [][0])
    assert "its parser failed" in far.compress(threads=threads)[0].warnings[0]
    far.check_round_trip()


@pytest.mark.parametrize("threads", [1, 2], ids=["alone", "shared"])
def test_a_job_that_is_broken_off_leaves_no_upload(far, threads):
    def interrupt(_):
        if sent.is_set():
            stopped.set()
            raise KeyboardInterrupt

    def holding(call):
        if call.method == "PUT":
            sent.set()
            stopped.wait(20)
            time.sleep(0.2)

    far.add(NAME, with_silence())
    sent, stopped, settings = threading.Event(), threading.Event(), ReaderSettings()
    far.server.before = holding
    places = (
        user_location(f"{far.server.bucket}/raw/", settings),
        user_folder(far.server.bucket, settings),
    )
    job = Job(Operation.COMPRESS, *places, part_bytes=2 * MIB)
    with pytest.raises(KeyboardInterrupt):
        list(run_job(job, list(list_items(job)), ThreadEngine(threads), interrupt))
    assert (far.server.published, far.server.uploads) == ([], {})


def test_a_target_that_may_not_be_listed_still_works(far):
    far.add(NAME, SMALL)
    far.server.before = refusing(lambda call: "hva" in call.query.get("prefix", ""))
    assert outcomes(far.compress() + far.compress()) == ["successful", "skipped"]


def test_overwriting_deletes_only_corrections_that_exist_and_does_without_the_right(far):
    far.add(NAME, SMALL)
    far.compress()
    far.server.before = refusing(lambda call: call.method == "DELETE")
    assert far.compress(overwrite=True)[0].warnings == ()
    far.compress(stream="other")
    (result,) = far.compress(overwrite=True)
    assert outcomes([result]) == ["successful"]
    assert "s3:DeleteObject" in result.warnings[0]


def test_a_cold_archive_is_named_and_can_be_overwritten(far):
    far.add(NAME, SMALL)
    far.compress()
    cold = refusing(lambda c: c.method == "GET" and "hva/" in c.key, 403, "InvalidObjectState")
    far.server.before = cold
    assert "cold storage" in far.compress()[0].error
    assert outcomes(far.compress(overwrite=True)) == ["successful"]


@pytest.mark.slow
def test_a_second_run_skips_cold_archives_that_the_inventory_lists(far):
    far.add(NAME, SMALL)
    places = [f"{far.server.bucket}/{folder}" for folder in ("raw", "hva")]
    hydrovault("compress", *places)
    far.server.before = refusing(lambda c: c.key.endswith(".hva"), 403, "InvalidObjectState")
    assert "1 skipped" in hydrovault("compress", *places).stdout


@pytest.mark.parametrize("cloud", ["bucket", "gcs_bucket", "azure_container"])
def test_each_cloud_takes_the_front_last_from_one_task_or_several(request, vault, cloud):
    url = request.getfixturevalue(cloud)
    vault.add(NAME, LARGE)
    for threads in (1, 2):
        with closing(ThreadEngine(threads)) as engine:
            done = run("compress", vault.raw, f"{url}/{threads}", engine=engine, part_bytes=2 * MIB)
        assert outcomes(done) == ["successful"]
    assert outcomes(run("decompress", url, vault.restored)) == ["successful"] * 2
    assert files_in(vault.restored) == {f"{threads}/{NAME}": LARGE for threads in (1, 2)}
    left = open_store(user_folder(url, ReaderSettings()).store).walk("")
    assert [entry.key for entry in left] == [f"{threads}/{NAME}.hva" for threads in (1, 2)]


@pytest.mark.parametrize("threads", [1, 2], ids=["alone", "shared"])
def test_a_store_that_fails_every_third_request_costs_only_time(far, threads):
    turns = cycle([False, False, True])
    far.add(NAME, LARGE)
    far.server.before = refusing(lambda _: next(turns), 503, "SlowDown")
    assert outcomes(far.compress(threads=threads)) == ["successful"]
    far.check_round_trip()
