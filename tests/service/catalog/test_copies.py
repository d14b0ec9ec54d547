"""A primary and its backup in one catalog."""

import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from sqlalchemy import update

from hydrovault.archive import fallback
from hydrovault.archive.tree import open_corrected
from hydrovault.service.db.tables import ArchiveRow
from hydrovault.simulate.cruise import Line, kmwcd
from hydrovault.stores import StoreSpec, open_store
from hydrovault.stores.base import StoreUnavailableError
from hydrovault.stores.local import LocalStore
from hydrovault.times import parse_time
from tests.support.service import assert_problem, running
from tests.support.vault import NAME, START, run
from tests.support.wavs import noise, wav

SOUND = noise(200_000, 8)  # Several frames.
END = "2024-01-01T00:00:25Z"
RANGE = {"start": START, "end": END}
SONAR = "line.kmwcd"


@pytest.fixture
def vault(vault):
    vault.add(NAME, wav(SOUND))
    vault.add(SONAR, b"".join(kmwcd(Line(parse_time(START), pings=6, beams=33, samples=20))))
    vault.add("notes.txt", b"calm")
    vault.compress()
    vault.backup = vault.raw.parent / "backup"
    shutil.copytree(vault.archives, vault.backup)
    return vault


@contextmanager
def serving(vault, order=("archive", "backup"), **settings):
    with running(vault, **{"stores": {"backup": str(vault.backup)}} | settings) as api:
        jobs = [api.run("index", store, None) for store in order]
        assert [job["status"] for job in jobs] == ["successful"] * len(order)
        api.warnings = [text for job in jobs for i in api.items(job) for text in i["warnings"]]
        yield api


def responses(api):
    """What every route for data gives."""
    (sonar,) = (stream["id"] for stream in api.all("/v1/streams") if stream["kind"] == "sonar")
    paths = [f"/v1/streams/rec/{route}" for route in ("audio", "spectrogram.png", "availability")]
    paths += [f"/v1/streams/{sonar}/{route}" for route in ("pings", "echogram.png")]
    paths += [f"/v1/files/{file['id']}/content" for file in api.all("/v1/files")]
    found = [api.get(path, params=RANGE | {"width": 320}) for path in paths]
    assert [response.text for response in found if response.status_code != 200] == []
    return [response.content for response in found]


def spoil(path, which=slice(None)):
    """Damages some of an archive's frames."""
    archive = open_corrected(open_store(StoreSpec(str(path.parent))), path.name).archive
    data = bytearray(path.read_bytes())
    for frame in list(archive.index)[which]:
        data[frame.stop - 1] ^= 1
    path.write_bytes(data)


def test_a_recording_is_catalogued_once_whichever_came_first(vault, tmp_path, database_url):
    with serving(vault, database=database_url) as api:
        files, streams = api.all("/v1/files"), api.all("/v1/streams")
        assert api.warnings == []
        assert "Hydrovault-Warnings" not in api.audio("rec", START, END).headers
    places = [(file["archive"]["store"], file["copies"][0]["store"]) for file in files]
    assert places == [("archive", "backup")] * 3
    with serving(vault, ("backup",), data=tmp_path / "other") as api:
        backups = api.all("/v1/files")
        api.run("index", "archive", None)
        assert (api.all("/v1/files"), api.all("/v1/streams")) == (files, streams)
        for file in backups:
            assert api.json(f"/v1/files/{file['id']}")["archive"] == file["archive"]
            content = api.get(f"/v1/files/{file['id']}/content").content
            assert content == (vault.raw / file["name"]).read_bytes()


@pytest.mark.parametrize("loss", ["frames", "tail", "all"])
def test_answers_come_from_whichever_is_intact(vault, loss):
    shutil.rmtree(vault.backup)
    run("compress", vault.raw, vault.backup)  # Not a copy: archived again.
    with serving(vault) as api:
        expected = responses(api)
    with serving(vault, ()) as api:
        for path in vault.archives.glob("*.hva"):
            if loss == "frames":
                spoil(path, slice(0, None, 2))
                spoil(vault.backup / path.name, slice(1, None, 2))
            elif loss == "tail":
                path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
            else:
                path.unlink()
        assert responses(api) == expected


def test_what_no_copy_has_is_an_error(vault):
    with serving(vault) as api:
        for folder in (vault.archives, vault.backup):
            spoil(folder / f"{NAME}.hva")
        assert_problem(api.audio("rec", START, END), 500, f"archive:{NAME}.hva is damaged")


def test_a_store_that_does_not_answer_is_avoided_for_a_while(vault, monkeypatch):
    monkeypatch.setattr(fallback, "_avoided_until", {})
    read, refused = LocalStore._read, []

    def unless_primary(store, *arguments):
        if store.spec.name == "archive":
            refused.append(arguments)
            raise StoreUnavailableError("no answer")
        return read(store, *arguments)

    with serving(vault) as api:
        monkeypatch.setattr(LocalStore, "_read", unless_primary)
        assert np.array_equal(api.samples("rec", START, END), SOUND)
        assert refused
        refused.clear()
        responses(api)
        assert not refused


@pytest.mark.parametrize("dropped", ["archive", "backup"])
def test_the_other_stands_in_when_one_is_dropped(vault, dropped):
    with serving(vault) as api:
        expected = responses(api)
        folder = {"archive": vault.archives, "backup": vault.backup}[dropped]
        for name in (NAME, SONAR):
            (folder / f"{name}.hva").unlink()
        api.run("index", dropped, None)
        assert responses(api) == expected
        left = {file["name"]: file for file in api.all("/v1/files")}[NAME]
        assert (left["archive"]["store"] != dropped, left["copies"]) == (True, [])


def test_other_recordings_of_the_same_name_or_stream_are_no_copies(vault):
    vault.add("notes.txt", b"rough")
    run("compress", vault.raw / "notes.txt", vault.backup, overwrite=True)
    (vault.backup / f"{NAME}.hva").unlink()
    run("compress", vault.raw / NAME, vault.backup, stream="twin")
    with serving(vault) as api:
        counts = [(file["name"], len(file["copies"])) for file in api.all("/v1/files")]
    assert counts == [(SONAR, 1), ("notes.txt", 0), ("notes.txt", 0), (NAME, 0), (NAME, 0)]


def test_a_backup_under_a_folder_of_dates_is_still_a_copy(vault):
    (vault.backup / "2024").mkdir()
    (vault.backup / f"{NAME}.hva").rename(vault.backup / "2024" / f"{NAME}.hva")
    with serving(vault) as api:
        (file,) = api.all("/v1/files", stream="rec")
    assert [copy["key"] for copy in file["copies"]] == [f"2024/{NAME}.hva"]


def test_copies_in_a_catalog_of_release_1_are_found_at_the_start(vault):
    with serving(vault) as api:
        files, expected = api.all("/v1/files"), responses(api)
        with api.service.database.writing() as session:
            unmatched = dict.fromkeys(["place_hash", "time_hash", "copy_of"])
            session.execute(update(ArchiveRow).values(**unmatched, has_copies=False))
        assert len(api.all("/v1/files")) == 2 * len(files)
    with serving(vault, ()) as api:
        assert (api.all("/v1/files"), responses(api)) == (files, expected)


def test_corrections_reach_every_copy(vault, tmp_path):
    with serving(vault) as api:
        (file,) = api.all("/v1/files", stream="rec")
        assert api.patch(f"/v1/files/{file['id']}", json={"start": END}).status_code == 200
        stream = api.patch("/v1/streams/rec", json={"private": True}).json()
        assert [span["start"] for span in api.all("/v1/streams/rec/availability")] == [END]
    with serving(vault, ["backup"], data=tmp_path / "other") as api:
        assert api.json("/v1/streams/rec") == stream


def test_a_read_only_backup_neither_blocks_nor_undoes_a_correction(vault, tmp_path, caplog):
    stores = {"backup": {"url": str(vault.backup), "read_only": True}}
    with serving(vault, stores=stores, public_read=True) as api:
        (file,) = api.all("/v1/files", stream="rec")
        assert api.patch(f"/v1/files/{file['id']}", json={"stream": "east"}).status_code == 200
        assert api.patch("/v1/streams/east", json={"private": True}).status_code == 200
    assert "could not be copied" not in caplog.text
    with serving(
        vault, ["backup"], stores=stores, data=tmp_path / "other", public_read=True
    ) as api:
        (copy,) = api.all("/v1/files", stream="rec")
        job = api.run("index", "archive", None)
        assert "places it in stream rec" in str(api.items(job))
        assert [stream["kind"] for stream in api.all("/v1/streams")] == ["sonar"]
        assert_problem(api.get(f"/v1/files/{copy['id']}/content"), 404)
