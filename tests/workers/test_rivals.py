"""Two attempts at one target, and what an attempt leaves behind."""

import os
import threading
from contextlib import closing

import pytest

from hydrovault.stores import StoreSpec, open_store
from hydrovault.stores.keys import draft_key
from hydrovault.stores.local import LocalStore
from hydrovault.workers.engine.base import ThreadEngine
from hydrovault.workers.results import Outcome
from tests.support.vault import NAME, files_in, run
from tests.support.wavs import noise, wav

SOURCE = wav(noise(100_000))
SPLIT = {"part_bytes": 50_000}


def test_parts_stay_while_a_rival_tidies_up(tmp_path):
    store = open_store(StoreSpec(str(tmp_path)))
    mine, theirs = store.begin_upload("a"), store.begin_upload("a")
    receipts = [store.upload_part(mine, 1, b"be")]
    store.upload_part(theirs, 1, b"other")
    store.abort_upload(theirs)
    receipts.append(store.upload_part(mine, 2, b"side"))
    store.complete_upload(mine, receipts, overwrite=False)
    assert files_in(tmp_path) == {"a": b"beside"}


@pytest.mark.parametrize(
    ("operation", "moment"),
    [("compress", "upload_part"), ("compress", "complete_upload"), ("restore", "write")],
)
def test_a_job_whose_rival_publishes_the_same_file_succeeds(vault, monkeypatch, operation, moment):
    vault.add(NAME, wav(noise(1_500_000)) if operation == "compress" else SOURCE)
    if operation == "restore":
        vault.compress()
    step, original, rivals = getattr(vault, operation), getattr(LocalStore, moment), []
    first = threading.Lock()

    def overtaken(*arguments, **keywords):
        if first.acquire(blocking=False):
            rivals.extend(step(**SPLIT))
        return original(*arguments, **keywords)

    monkeypatch.setattr(LocalStore, moment, overtaken)
    results = step(**SPLIT) + rivals
    assert [result.outcome for result in results] == [Outcome.SUCCESSFUL] * 2
    vault.restore()
    assert os.listdir(vault.archives) == [f"{NAME}.hva"]
    assert files_in(vault.restored) == files_in(vault.raw)


def test_the_draft_of_a_killed_task_goes_when_it_is_run_again(vault):
    """Drafts have names on file systems such as NFS."""
    vault.add(NAME, SOURCE)
    for folder, key in (vault.archives, f"{NAME}.hva"), (vault.restored, NAME):
        (folder / draft_key(key)).parent.mkdir(parents=True)
        (folder / draft_key(key)).write_bytes(b"half")
    with closing(ThreadEngine(1)) as engine:
        vault.compress(engine=engine, **SPLIT)
        vault.restore(engine=engine, **SPLIT)
    assert os.listdir(vault.archives) == [f"{NAME}.hva"]
    assert os.listdir(vault.restored) == [NAME]


def test_an_item_that_loses_its_store_is_marked_for_sweeping(vault, s3, bucket, monkeypatch):
    monkeypatch.setattr("hydrovault.stores.retry.JOB_RETRY_SECONDS", 0)
    vault.add(NAME, SOURCE)
    with s3.relay.away():
        (result,) = run("compress", vault.raw, bucket)
    assert (result.outcome, result.may_have_leftovers) == (Outcome.FAILED, True)
