"""The main job with every part real: `serve`, Dask worker processes and an S3 server."""

import numpy as np
import psutil
import pytest

from hydrovault.archive.tree import open_tree
from hydrovault.stores import user_location
from tests.support.commands import hydrovault, served
from tests.support.vault import NAME, files_in
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

pytestmark = pytest.mark.slow

RATE = 8000
TEN_SECONDS = ("2024-01-01T00:30:00", "2024-01-01T00:30:10")

# What an answer's status line and headers add to its body, at most.
HEADER_BYTES = 1000


@pytest.fixture
def service(bucket, tmp_path):
    stores = [f"--store={name}={bucket}/{name}" for name in ("raw", "archive", "restored")]
    with served("--data", tmp_path, "--workers", 2, *stores) as api:
        yield api


def test_an_hour_on_s3_from_job_to_range_to_restored_bytes(s3, bucket, service, tmp_path):
    samples = noise(3600 * RATE)
    source = wav(samples, RATE)
    s3.put(f"{bucket}/raw/site/{NAME}", source)
    job = service.run()
    assert job["status"] == "successful"
    inventory, *others = sorted(s3.keys(f"{bucket}/archive"))
    assert (inventory[-4:], others) == (".hvi", [job["manifest"], f"site/{NAME}.hva"])

    url, wanted = f"{bucket}/archive/site/{NAME}.hva", range(1800 * RATE, 1810 * RATE)
    archive = next(open_tree(user_location(url))).archive
    frames = archive.index.of_track(0).holding_samples(wanted.start, wanted.stop, (0,))
    needed_bytes = frames.stored_bytes + archive.ref.size - archive.ref.tail_offset
    s3.relay.reset()
    np.testing.assert_array_equal(service.samples("site.rec", *TEN_SECONDS), samples[wanted])
    assert len(s3.relay.requests) == 2
    assert needed_bytes < s3.relay.bytes_received <= needed_bytes + 2 * HEADER_BYTES

    s3.relay.reset()
    start, end = TEN_SECONDS
    hydrovault("extract", url, "--start", start, "--end", end, "-o", tmp_path / "ten.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "ten.npy"), samples[wanted])
    assert len(s3.relay.requests) == 3

    assert service.run()["counts"]["skipped"] == 1
    assert service.run("decompress", "archive", "restored")["status"] == "successful"
    assert s3.keys(f"{bucket}/restored") == [f"site/{NAME}"]
    assert s3.get(f"{bucket}/restored/site/{NAME}") == source

    workers = psutil.Process(service.process.pid).children(recursive=True)
    assert len(workers) >= 2
    service.process.terminate()
    assert service.process.wait() == 0
    wait_for(lambda: not any(is_alive(worker) for worker in workers))


def is_alive(process):
    return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


def test_real_recordings_on_s3(corpus, s3, bucket, service):
    sources = files_in(corpus / "underwater")
    for key, data in sources.items():
        s3.put(f"{bucket}/raw/{key}", data)
    job = service.run()
    assert job["status"] == "successful"
    assert job["bytes_out"] < job["bytes_in"] / 2

    first = sources["osekit/sample_220925_223450.wav"]
    served_range = service.samples("osekit.sample", "2022-09-25T22:34:50", "2022-09-25T22:35:00")
    assert served_range.tobytes() == first[44:]
    service.run("decompress", "archive", "restored")
    assert {
        key: s3.get(f"{bucket}/restored/{key}") for key in s3.keys(f"{bucket}/restored")
    } == sources
