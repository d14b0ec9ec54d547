"""A link gives what an archive would, or says that its source has changed."""

import hashlib
import io
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import hydrovault
from hydrovault.errors import BrokenLinkError, ConflictError
from hydrovault.simulate.cruise import Line, write_cruise
from tests.support.commands import hydrovault as run_command
from tests.support.linking import record_every_kind, rot
from tests.support.preserving import command, failures, passes
from tests.support.recordings import ARRAY, LONG, LONG_NAME, at, record
from tests.support.service import assert_problem
from tests.support.vault import START, Vault, files_in, run
from tests.support.wavs import noise, wav

FAULTS = {
    "rotten": (lambda path: rot(path, 100), "has changed"),
    "grown": (lambda path: path.write_bytes(path.read_bytes() + b"more"), "has changed"),
    "cut": (lambda path: os.truncate(path, 1000), "has changed"),
    "gone": (lambda path: path.unlink(), "is missing"),
}


def content(tree, stream, span):
    try:
        if stream.kind == "audio":
            return tree.audio(stream, span.start, span.end).samples.tobytes()
        return {k: v.tobytes() for k, v in tree.pings(stream, span.start, span.end).arrays.items()}
    except hydrovault.errors.NotFoundError:  # Some real files hold only sensors' datagrams.
        return None


def assert_alike(raw, folder, **options):
    """Returns the number of spans whose data was compared."""
    for operation in "link", "compress":
        assert not [r.error for r in run(operation, raw, folder / operation, **options) if r.error]
    links, archives = hydrovault.open(folder / "link"), hydrovault.open(folder / "compress")
    assert links.streams() == archives.streams()
    compared = 0
    for stream in archives.streams():
        assert links.availability(stream) == archives.availability(stream)
        for span in archives.availability(stream)[:3]:
            wanted = content(archives, stream, span)
            assert content(links, stream, span) == wanted
            compared += wanted is not None
    for linked, archived in zip(links.files(), archives.files(), strict=True):
        same = {"store": archived.store, "archive_size": archived.archive_size, "linked": False}
        assert linked.linked
        assert replace(linked, **same) == archived
        assert links.open_file(linked).read() == (raw / linked.id).read_bytes()
    return compared


@pytest.mark.slow
def test_links_give_what_archives_do(vault, tmp_path):
    record_every_kind(vault)
    before = files_in(vault.raw)
    assert assert_alike(vault.raw, tmp_path, part_bytes=20_000) > 10
    passes("verify", tmp_path / "link")
    passes("decompress", tmp_path / "link", vault.restored)
    assert files_in(vault.restored) == files_in(vault.raw) == before


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_links_to_real_files_give_what_their_archives_do(corpus, tmp_path):
    assert assert_alike(corpus, tmp_path) > 40


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["wav", "array", "quiet flac", "sonar"])
def test_a_link_grows_by_under_a_thousandth_of_its_source(tmp_path, kind):
    def sizes(count):
        vault = Vault(tmp_path / str(count))
        if kind == "sonar":
            write_cruise(vault.raw, Line(pings=count * 6, beams=64), lines=1)
        elif kind == "quiet flac":
            sound = np.random.default_rng(0).integers(-2, 3, count << 20, np.int16)
            soundfile.write(file := io.BytesIO(), sound, 8000, format="flac")
            vault.add("rec_20240101_000000.flac", file.getvalue())
        else:
            for n in range(1 if kind == "wav" else 3):
                vault.add(f"AMAR7.{n + 1}.20240101T000000Z.wav", wav(noise(count << 19)))
        results = run("link", vault.raw, vault.archives)
        return np.sum([(result.bytes_out, result.bytes_in) for result in results], axis=0)

    links, sources = sizes(3) - sizes(1)
    assert sources > 500_000
    assert links < sources / 1000


@pytest.mark.parametrize("fault", FAULTS)
def test_every_reader_says_that_a_source_has_changed(vault, api, fault):
    source, (harm, words) = vault.add(LONG_NAME, wav(LONG[:16000])), FAULTS[fault]
    assert api.run("link")["status"] == "successful"
    tree, (file,) = hydrovault.open(vault.archives), api.all("/v1/files")
    second = {"start": START, "end": str(at(1))}
    assert np.array_equal(api.samples("long", **second), LONG[:8000])
    assert np.array_equal(tree.audio("long", at(0), at(1)).samples, LONG[:8000])

    harm(source)
    for read in (
        lambda: tree.audio("long", at(0), at(1)),
        lambda: tree.to_dask("long").compute(),
        lambda: tree.open_file(LONG_NAME).read(),
    ):
        with pytest.raises(BrokenLinkError, match=f"{LONG_NAME} {words}"):
            read()
    for route in "audio", "spectrogram.png":
        answer = api.get(f"/v1/streams/long/{route}", params=second)
        assert_problem(answer, 409, f"raw:{LONG_NAME} {words}")
    with hydrovault.Client(str(api.base_url)) as client, pytest.raises(ConflictError, match=words):
        client.open_file(file["id"]).read()
    assert_problem(api.get(f"/v1/files/{file['id']}/content"), 409, words)

    assert words in failures(command("verify", vault.archives))[f"{LONG_NAME}.hva"]
    for salvage in False, True:
        report = command("decompress", vault.archives, vault.restored, salvage=salvage)
        assert words in failures(report)[f"{LONG_NAME}.hva"]
    assert not files_in(vault.restored)
    assert api.run("verify", "archive", None)["status"] == "failed"
    assert api.json(f"/v1/files/{file['id']}")["archive"]["damaged"]


def test_pings_of_a_changed_source_are_refused(vault):
    write_cruise(vault.raw, Line(pings=3, beams=8), lines=1)
    run("link", vault.raw, vault.archives)
    for path in (path for path in vault.raw.rglob("*") if path.is_file()):
        rot(path, path.stat().st_size // 2)
    tree = hydrovault.open(vault.archives)
    assert len(tree.streams()) >= 3
    for stream in tree.streams():
        with pytest.raises(BrokenLinkError, match="has changed"):
            tree.pings(stream, stream.start, stream.end)


def test_a_change_costs_only_its_own_frame_and_file(vault):
    record(vault)
    run("link", vault.raw, vault.archives)
    rot(vault.raw / LONG_NAME, 3_000_000)
    (vault.raw / "AMAR7.2.20240101T000000Z.wav").unlink()
    tree = hydrovault.open(vault.archives)
    assert np.array_equal(tree.audio("long", at(0), at(1)).samples, LONG[:8000])
    others = tree.audio("AMAR7", at(0), at(1), channels=[0, 2]).samples
    assert np.array_equal(others, ARRAY[:, [0, 2]])
    with pytest.raises(BrokenLinkError, match=r"AMAR7\.2\.\S+ is missing"):
        tree.audio("AMAR7", at(0), at(1))
    assert len(failures(command("decompress", vault.archives, vault.restored))) == 2
    assert len(files_in(vault.restored)) == len(files_in(vault.raw)) - 1


def test_links_survive_a_new_time_and_a_move_alone_or_with_their_sources(tmp_path):
    def is_read(links):
        return np.array_equal(hydrovault.open(links).audio("long", at(0), at(1)).samples, sound)

    vault, sound = Vault(tmp_path / "disk"), LONG[:8000]
    source = vault.add(LONG_NAME, wav(sound))
    run("link", vault.raw, vault.archives)
    os.utime(source, (1, 1))
    assert is_read(shutil.copytree(vault.archives, tmp_path / "elsewhere"))
    assert is_read((tmp_path / "disk").rename(tmp_path / "mounted") / "hva")


@pytest.mark.slow
def test_the_commands(vault, tmp_path):
    source = vault.add(LONG_NAME, wav(LONG[:16000]))
    vault.add("notes.txt", b"left out")
    flags = "--include", "*.wav", "--stream", "north", "--timezone", "+01:00"
    said = run_command("link", vault.raw, vault.archives, *flags).stdout
    assert "1 file linked" in said
    assert "keep 1 original" in said
    assert "saved" not in said
    shown = run_command("info", vault.archives).stdout
    assert f"LINK    to {source}" in shown
    assert "ratio" not in shown

    output = tmp_path / "out.npy"
    extract = "extract", vault.archives, "--start", "2023-12-31T23:00", "--duration", 1, "-o"
    run_command(*extract, output, "--stream", "north")
    assert np.array_equal(np.load(output), LONG[:8000])
    rot(source, 100)
    assert "has changed" in run_command(*extract, tmp_path / "no.npy", status=1).stderr
    assert not (tmp_path / "no.npy").exists()


def test_a_large_file_that_is_hashed_on_another_core_has_its_hash(vault):
    source = vault.add(LONG_NAME, wav(LONG))
    (result,) = run("link", vault.raw, vault.archives, part_bytes=1 << 20)
    assert result.files()[0]["sha256"] == hashlib.sha256(source.read_bytes()).hexdigest()
