"""Two attempts at one target, and what an attempt leaves behind."""

import os
from contextlib import closing

import pytest

from hydrovault.stores import StoreSpec, open_store
from hydrovault.stores.keys import draft_key
from hydrovault.workers.engine.base import ThreadEngine
from hydrovault.workers.model import Outcome
from hydrovault.workers.parts import Scratch
from tests.support.vault import NAME, files_in, run
from tests.support.wavs import noise, wav

SOURCE = wav(noise(100_000))
SPLIT = {"part_bytes": 50_000}


def test_a_part_is_written_while_a_rival_tidies_up(tmp_path):
    scratch = Scratch(StoreSpec(str(tmp_path)), "a", "mine")

    def chunks():
        yield b"be"
        open_store(scratch.store).remove_parts("a", "theirs")
        yield b"side"

    assert b"".join(scratch.joined([scratch.put(0, chunks())])) == b"beside"


@pytest.mark.usefixtures("one_core_machines")
@pytest.mark.parametrize("operation", ["compress", "restore"])
def test_a_job_whose_rival_publishes_the_same_file_succeeds(vault, monkeypatch, operation):
    vault.add(NAME, SOURCE)
    if operation == "restore":
        vault.compress()
    step, joined, rivals = getattr(vault, operation), Scratch.joined, []

    def overtaken(*arguments):
        monkeypatch.setattr(Scratch, "joined", joined)
        rivals.extend(step(**SPLIT))
        return joined(*arguments)

    monkeypatch.setattr(Scratch, "joined", overtaken)
    results = step(**SPLIT) + rivals
    assert [result.outcome for result in results] == [Outcome.SUCCESSFUL] * 2
    vault.restore()
    assert os.listdir(vault.archives) == [f"{NAME}.hva"]
    assert files_in(vault.restored) == {NAME: SOURCE}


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
