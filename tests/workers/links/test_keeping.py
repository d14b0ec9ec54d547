"""A link is never a copy, gives way to an archive, and never takes the place of one."""

import gzip
import shutil

import numpy as np
import pytest

import hydrovault
from hydrovault.archive import container
from hydrovault.archive.records import pack_description
from hydrovault.errors import ConflictError, NewerVersionError
from hydrovault.stores import user_folder, user_location
from hydrovault.workers.compress import pipeline
from hydrovault.workers.compress.items import begin_compression
from hydrovault.workers.listing import list_items
from hydrovault.workers.model import Job, Operation
from tests.support.keys import new_key
from tests.support.linking import record_every_kind, rot
from tests.support.preserving import command, failures, flipped, passes, set_clock
from tests.support.recordings import at
from tests.support.service import assert_problem, job_request, running
from tests.support.vault import NAME, archives_in, run
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

SOUND = noise(8000)
KEY = f"{NAME}.hva"


@pytest.fixture
def linked(vault):
    vault.add(NAME, wav(SOUND))
    passes("link", vault.raw, vault.archives)
    return vault


def is_link(vault):
    return vault.archive().description.link is not None


def manifests(folder):
    return b"".join(path.read_bytes() for path in folder.glob("*.sha256")).decode()


def test_a_link_is_in_no_manifest_and_never_passes_check(linked):
    assert manifests(linked.archives) == ""
    assert "only a link" in failures(command("check", linked.raw, linked.archives))[NAME]
    assert passes("link", linked.raw, linked.archives)["counts"]["skipped"] == 1
    preview = passes("compress", linked.raw, linked.archives, dry_run=True)
    assert (preview["counts"]["successful"], is_link(linked)) == (1, True)

    assert passes("compress", linked.raw, linked.archives)["counts"]["successful"] == 1
    assert NAME in manifests(linked.archives)
    passes("check", linked.raw, linked.archives)
    shutil.rmtree(linked.raw)
    passes("verify", linked.archives)


def test_only_links_have_the_version_that_release_1_0_refuses(linked):
    assert (linked.archives / KEY).read_bytes()[4:8] == b"\2\0\0\0"
    passes("compress", linked.raw, linked.archives)
    assert (linked.archives / KEY).read_bytes()[4:8] == b"\1\0\0\0"
    body = pack_description(linked.archive().description)
    with pytest.raises(NewerVersionError):
        container.parse_header(container.block(container.MAGIC, 2, body))


@pytest.mark.slow
def test_an_archive_keeps_all_that_its_link_was_given(vault, api):
    def seen():
        tree = hydrovault.open(vault.archives)
        files = [(f.id, f.streams, f.start, f.end, f.metadata) for f in tree.files()]
        return files, tree.streams()

    record_every_kind(vault)
    vault.add("untimed.wav", wav(SOUND))
    api.run("link", timezone="+02:00", metadata={"vessel": "Tern"})
    api.run("retime", "archive:2024/", None, stream="north", metadata={"site": "N"})
    files = {file["name"]: file["id"] for file in api.all("/v1/files")}
    change = {"start": "2020-02-03T04:05:06Z", "stream": "found"}
    api.patch(f"/v1/files/{files['untimed.wav']}", json=change).raise_for_status()
    api.patch("/v1/streams/AMAR7", json={"offset": 2.5, "private": True}).raise_for_status()
    wait_for(lambda: not api.service.corrections.replicate())
    before, served = seen(), api.all("/v1/streams")

    job = api.run("compress")
    assert job["counts"]["successful"] == job["counts"]["total"]
    assert "correction" not in job["warning_counts"]
    passes("check", vault.raw, vault.archives)
    assert not any(file["linked"] for file in api.all("/v1/files"))
    shutil.rmtree(vault.raw)
    assert seen() == before
    assert api.all("/v1/streams") == served


def test_compress_may_give_new_options_and_take_a_file_that_has_grown(vault):
    vault.add(NAME, wav(SOUND[:4000]))
    passes("link", vault.raw, vault.archives, stream="north", timezone="+01:00")
    vault.add(NAME, wav(SOUND))
    report = passes("compress", vault.raw, vault.archives, timezone="UTC")
    assert "has changed since it was linked" in " ".join(report["items"][0]["warnings"])
    audio = hydrovault.open(vault.archives).audio("north", at(0), at(1))
    assert np.array_equal(audio.samples, SOUND)


@pytest.mark.parametrize("operation", ["link", "compress"])
def test_another_file_of_the_same_name_does_not_displace_a_link(linked, tmp_path, operation):
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / NAME).write_bytes(wav(noise(8000, seed=1)))
    report = command(operation, tmp_path / "other", linked.archives)
    assert "a link to a different file" in failures(report)[NAME]


def test_linking_again_follows_a_move_but_takes_a_change_only_if_asked(linked, tmp_path):
    passes("retime", linked.archives, stream="north")
    moved = linked.raw.rename(tmp_path / "moved")
    assert passes("link", moved, linked.archives)["counts"]["successful"] == 1
    assert np.array_equal(linked.read_all("north"), SOUND)
    passes("verify", linked.archives)

    (moved / NAME).write_bytes(wav(SOUND[:4000]))
    assert "has changed" in failures(command("link", moved, linked.archives))[NAME]
    passes("link", moved, linked.archives, overwrite=True)
    assert np.array_equal(linked.read_all(), SOUND[:4000])


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("state", ["same", "different", "cut", "unreadable", "missing"])
def test_a_link_never_replaces_an_archive(vault, state, overwrite):
    vault.add(NAME, wav(SOUND))
    passes("compress", vault.raw, vault.archives)
    archive = vault.archives / KEY
    if state == "different":
        vault.add(NAME, wav(SOUND[:100]))
    elif state == "missing":
        archive.unlink()
    elif state != "same":
        archive.write_bytes(archive.read_bytes()[1 if state == "unreadable" else 0 : -50])
    before = archives_in(vault.archives)
    report = command("link", vault.raw, vault.archives, overwrite=overwrite)
    assert report["items"][0]["status"] == ("skipped" if state == "same" else "failed")
    assert archives_in(vault.archives) == before


def test_a_link_yields_to_a_compression_that_ends_first(linked, monkeypatch):
    def with_rival(*arguments):
        monkeypatch.undo()
        linked.compress()
        return pipeline.checked_ends(*arguments)

    monkeypatch.setattr(pipeline, "checked_ends", with_rival)
    (result,) = run("link", linked.raw, linked.archives, overwrite=True)
    assert "never replaces" in result.error
    assert not is_link(linked)


def test_a_gzipped_recording_is_refused_and_stops_no_other(vault):
    vault.add(NAME, wav(SOUND))
    vault.add("a_20240101_000000.wav.gz", gzip.compress(wav(SOUND)))
    (message,) = failures(command("link", vault.raw, vault.archives)).values()
    assert "cannot be linked; compress it" in message
    assert list(archives_in(vault.archives)) == [KEY]


def test_a_dry_run_writes_nothing(vault):
    record_every_kind(vault)
    report = passes("link", vault.raw, vault.archives, dry_run=True)
    assert all(file["linked"] for item in report["items"] for file in item["files"])
    assert not vault.archives.exists()


def test_links_may_lie_beside_their_sources_and_rm_leaves_those(vault):
    source = vault.add(NAME, wav(SOUND))
    passes("link", vault.raw, vault.raw)
    assert passes("link", vault.raw, vault.raw)["counts"]["total"] == 1
    passes("decompress", vault.raw, vault.raw, overwrite=True)
    passes("rm", vault.raw)
    assert archives_in(vault.raw) == {source.name: wav(SOUND)}


def test_damage_to_any_byte_of_a_link_is_found_and_mended(linked):
    whole = (path := linked.archives / KEY).read_bytes()
    for place in range(0, len(whole), 53):
        path.write_bytes(flipped(whole, place))
        assert np.array_equal(linked.read_all(), SOUND)
        assert failures(command("verify", linked.archives)), place
        passes("repair", linked.archives)
        assert path.read_bytes() == whole


def test_a_missing_link_is_noticed_and_comes_back_from_a_copy(linked, tmp_path):
    copy = shutil.copytree(linked.archives, tmp_path / "copy")
    (linked.archives / KEY).unlink()
    assert "missing" in failures(command("verify", linked.archives))[KEY]
    passes("repair", linked.archives, copies=[copy])
    assert archives_in(linked.archives) == archives_in(copy)


@pytest.mark.parametrize("witness", ["*.hvi", "*.sha256"])
def test_a_link_neither_stands_for_an_archive_nor_mends_one(linked, tmp_path, witness):
    passes("compress", linked.raw, kept := tmp_path / "kept")
    next(kept.glob(witness)).unlink()
    copy = shutil.copytree(kept, tmp_path / "copy")
    (kept / KEY).unlink()
    assert failures(command("repair", kept, copies=[linked.archives]))
    shutil.copy(linked.archives / KEY, kept)
    assert failures(command("verify", kept))
    passes("repair", kept, copies=[copy])
    assert archives_in(kept) == archives_in(copy)


def test_an_archive_that_no_job_has_recorded_is_not_turned_back_into_its_link(linked, tmp_path):
    copy = shutil.copytree(linked.archives, tmp_path / "copy")
    linked.compress()
    passes("repair", linked.archives, copies=[copy])
    assert not is_link(linked)


def test_encrypted_links_read_their_plain_sources(vault, tmp_path):
    vault.add(NAME, wav(SOUND))
    new_key(key := tmp_path / "key.txt")
    passes("link", vault.raw, vault.archives, age_key=key)
    assert (vault.archives / KEY).read_bytes().startswith(b"age-encryption")
    audio = hydrovault.open(vault.archives, age_key=key).audio("rec", at(0), at(1))
    assert np.array_equal(audio.samples, SOUND)


def test_the_service_never_shows_a_link_as_a_copy(vault, tmp_path):
    source = vault.add(NAME, wav(SOUND))
    with running(vault, stores={"kept": str(tmp_path / "kept")}) as api:
        with hydrovault.Client(str(api.base_url)) as client:
            job = client.wait(client.submit("link", "raw", "archive"))
            assert [file.linked for file in client.files()] == [True]
        assert_problem(api.get(f"/v1/jobs/{job.id}/manifest"), 409, "no manifest")
        assert_problem(api.post("/v1/jobs", json=job_request("link", codec="x3")), 422, "codec")

        totals = api.all("/v1/stores")[0]["totals"]
        assert (totals["files"], totals["saving"]) == (0, None)
        assert (totals["linked_files"], totals["linked_bytes"]) == (1, source.stat().st_size)

        api.run("compress", "raw", "kept")
        (file,) = api.all("/v1/files")
        assert (file["linked"], file["archive"]["store"], file["copies"]) == (False, "kept", [])
        rot(source, 100)
        assert np.array_equal(api.samples("rec", str(at(0)), str(at(1))), SOUND)


def test_a_reader_that_holds_a_replaced_link_is_told_so(linked):
    tree = hydrovault.open(linked.archives)
    linked.compress()
    shutil.rmtree(linked.raw)
    with pytest.raises(ConflictError, match="has been replaced"):
        tree.audio("rec", at(0), at(1))


def test_a_task_that_runs_twice_replaces_a_link_once(far_s3):
    far_s3.put(f"raw/{NAME}", wav(SOUND))
    raw, links = f"{far_s3.bucket}/raw", f"{far_s3.bucket}/links"
    passes("link", raw, links)
    job = Job(Operation.COMPRESS, user_location(raw), user_folder(links))
    (item,) = list_items(job)
    outcomes = [begin_compression(job, item)[0].outcome for _ in range(2)]
    assert outcomes == ["successful", "skipped"]


def test_compress_warns_of_rot_that_only_the_link_s_hash_shows(vault):
    source = vault.add(NAME, wav(noise(600_000)))
    passes("link", vault.raw, vault.archives)
    rot(source, 100_000)
    (result,) = vault.compress(part_bytes=100_000)
    assert result.warnings == (f"{NAME} has changed since it was linked",)
    assert not is_link(vault)


def test_rm_missing_lets_a_link_without_its_correction_be_replaced(linked):
    passes("retime", linked.archives, timezone="+02:00")
    (linked.archives / f"{KEY}.json").unlink()
    passes("rm", linked.archives, missing_only=True)
    passes("compress", linked.raw, linked.archives)
    assert not is_link(linked)


@pytest.mark.parametrize("suffix", [".json", ".stream.json"])
def test_replacing_a_link_hides_no_loss_of_its_side_files(linked, suffix):
    passes("retime", linked.archives, timezone="+02:00")
    set_clock(linked.archives, "", 5)
    before = linked.availability()
    (linked.archives / f"{KEY}{suffix}").unlink()
    assert (
        f"{suffix} is missing" in failures(command("compress", linked.raw, linked.archives))[NAME]
    )
    passes("repair", linked.archives)
    passes("compress", linked.raw, linked.archives)
    assert (is_link(linked), linked.availability()) == (False, before)

    (linked.archives / f"{KEY}.stream.json").unlink()
    (item,) = passes("compress", linked.raw, linked.archives, overwrite=True)["items"]
    assert any(".stream.json is missing" in text for text in item["warnings"])
    passes("verify", linked.archives)
