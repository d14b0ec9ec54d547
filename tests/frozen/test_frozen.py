"""What any release has written is read for ever. If this fails, mend the code and not the files."""

import sqlite3
import subprocess
from contextlib import closing

import pytest

from hydrovault.archive.tree import open_tree
from hydrovault.codecs import _audio, _flac, _sonar
from hydrovault.codecs.choice import CODEC_NAMES, CodecId
from hydrovault.formats.model import AudioTrack, FormatId, FrameKind, SampleType
from hydrovault.query.coverage import covered_ns
from hydrovault.service.db.database import Database
from hydrovault.stores import user_location
from hydrovault.times import parse_time
from tests.frozen import generate, observing
from tests.frozen.observing import RELEASES, known_part, recorded
from tests.support.commands import hydrovault, standalone
from tests.support.programs import require
from tests.support.vault import files_in


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(params=_audio.paths())
def vector_path(request):
    """Kernels that lack this path take their slowest."""
    previous = {
        kernels: kernels.use_path(request.param if request.param in paths else paths[0])
        for kernels in (_audio, _flac, _sonar)
        if (paths := kernels.paths())
    }
    yield
    for kernels, name in previous.items():
        kernels.use_path(name)


def test_every_id_has_a_frozen_file():
    folders = (each for release in RELEASES for each in (release / "archives", release / "linked"))
    trees = (open_tree(user_location(str(folder))) for folder in folders if folder.exists())
    archives = [opened.archive for tree in trees for opened in tree]
    frames = [frame for archive in archives for frame in archive.index]
    assert {frame.codec for frame in frames} == set(CodecId)
    assert {frame.extent.kind for frame in frames} == set(FrameKind)
    wrappers = {FormatId.GZIP for archive in archives if archive.is_gzipped}
    assert {archive.coder.format for archive in archives} | wrappers == set(FormatId)
    tracks = [track for archive in archives for track in archive.coder.tracks]
    assert {t.signal.sample_type for t in tracks if isinstance(t, AudioTrack)} == set(SampleType)
    named = {path.name for folder in RELEASES for path in (folder / "archives/codec").iterdir()}
    assert named >= set(CODEC_NAMES)


def test_the_newest_schema_has_a_frozen_catalog(tmp_path):
    def revision(path):
        with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as catalog:
            return catalog.execute("SELECT version_num FROM alembic_version").fetchone()

    Database(f"sqlite:///{tmp_path}/new").close()
    assert revision(tmp_path / "new") in [revision(each / "catalog.sqlite") for each in RELEASES]


@pytest.mark.slow
@pytest.mark.usefixtures("vector_path")
def test_archives_restore_and_blobs_decode(release, tmp_path):
    assert observing.restored_files(release / "archives", tmp_path) == recorded(release)["files"]
    assert observing.decoded_blobs(release / "blobs") == recorded(release)["blobs"]


@pytest.mark.slow
@pytest.mark.usefixtures("vector_path")
def test_streams_keep_their_ids_times_and_content(release):
    seen, then = observing.streams(release / "archives"), recorded(release)["streams"]
    assert known_part(seen, then) == then


@pytest.mark.slow
def test_the_standalone_decoder_restores_the_archives_without_hydrovault(release, tmp_path):
    standalone(release / "archives", tmp_path / "restored", scratch=tmp_path)
    restored = files_in(tmp_path / "restored")
    assert {name: observing.digest(restored[name]) for name in restored} == recorded(release)[
        "files"
    ]


def test_the_manifest_vouches_for_what_is_restored(release, tmp_path):
    observing.restored_files(release / "archives/site", tmp_path)
    (manifest,) = (release / "archives/site").glob("*.sha256")
    subprocess.run([require("sha256sum"), "--check", manifest], cwd=tmp_path, check=True)


def test_the_service_takes_up_the_catalog(release, tmp_path):
    then = recorded(release)["service"]
    tokens, waiting = then["tokens"], then["waiting"]
    with observing.serving_a_copy(release, tmp_path, tokens["write"]) as api:
        seen = observing.answers(api, then["answers"])
        assert known_part(seen, then["answers"]) == then["answers"]

        files, stores = api.all("/v1/files"), api.all("/v1/stores")
        assert sum(store["totals"]["files"] for store in stores) == len(files)
        assert sum(s["totals"]["source_bytes"] for s in stores) == sum(f["size"] for f in files)
        assert files[0] in api.all("/v1/files", q=files[0]["name"].upper())
        for stream in api.all("/v1/streams"):
            spans = api.all(f"/v1/streams/{stream['id']}/availability")
            held_ns = covered_ns([(parse_time(s["start"]), parse_time(s["end"]))] for s in spans)
            assert stream["data_seconds"] == pytest.approx(held_ns / 1e9, abs=1e-3)

        assert api.wait(waiting)["status"] == "successful"
        again = api.post("/v1/jobs", json=waiting["request"], headers={"Idempotency-Key": "frozen"})
        assert again.json()["id"] == waiting["id"]

        # Files keep their ids, and so their links, when they are catalogued again.
        assert api.run("index", "archive:site/", None)["status"] == "successful"
        assert observing.answers(api, then["answers"]) == seen

        for name, statuses in {"read": (200, 403), "revoked": (401, 401)}.items():
            api.headers["Authorization"] = f"Bearer {tokens[name]}"
            answers = api.get("/v1/jobs"), api.post("/v1/jobs", json=waiting["request"])
            assert tuple(answer.status_code for answer in answers) == statuses


def test_the_generator_leaves_a_release_alone(release):
    with pytest.raises(SystemExit, match="is frozen"):
        generate.main(release.name)


@pytest.mark.slow
@pytest.mark.parametrize(
    "release", [r for r in RELEASES if "encrypted" in recorded(r)], ids=lambda r: r.name
)
def test_encrypted_archives_restore(release, tmp_path):
    archives, key = release / "encrypted/archives", ("--age-key", release / "encrypted/key.txt")
    hydrovault("verify", archives, *key)
    hydrovault("decompress", archives, tmp_path, *key)
    restored = {name: observing.digest(data) for name, data in files_in(tmp_path).items()}
    assert restored == recorded(release)["encrypted"]

    require("age")
    standalone(archives, plain := tmp_path / "plain", *key, scratch=tmp_path)
    assert {name: observing.digest(data) for name, data in files_in(plain).items()} == restored


@pytest.mark.parametrize(
    "release", [r for r in RELEASES if "linked" in recorded(r)], ids=lambda r: r.name
)
def test_links_lead_to_their_originals(release, tmp_path):
    links, then = release / "linked/hva", recorded(release)["linked"]
    assert observing.restored_files(links, tmp_path) == then["files"]
    assert known_part(observing.streams(links), then["streams"]) == then["streams"]


def test_verify_misses_nothing_that_the_records_list(release):
    hydrovault("verify", release / "archives/site")


@pytest.mark.parametrize(
    "release", [r for r in RELEASES if "levels" in recorded(r)], ids=lambda r: r.name
)
def test_stored_levels_are_found_current_and_unchanged(release):
    assert observing.stored_levels(release / "levels") == recorded(release)["levels"]
