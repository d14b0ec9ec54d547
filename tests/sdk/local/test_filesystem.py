"""The originals through fsspec."""

import hashlib
import os
import pickle
import random

import fsspec
import pytest
import soundfile
from numpy.testing import assert_array_equal

from hydrovault import errors
from hydrovault.archive.payloads import PayloadCoder
from hydrovault.codecs.choice import choose_codec
from hydrovault.sdk.local import member_file, originals
from tests.archive.forging import rewrite, with_member
from tests.formats.flac import builder
from tests.support.commands import hydrovault
from tests.support.keys import age, new_key
from tests.support.levels import run_levels
from tests.support.recordings import LONG, LONG_NAME, damage_middle, record
from tests.support.vault import NAME, Vault, files_in, run
from tests.support.wavs import noise, wav

MEMBER = "AMAR7.2.20240101T000000Z.wav"
FRAME_BYTES = 1 << 20


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    record(vault := Vault(tmp_path_factory.mktemp("recorded")))
    vault.add("odd/a [1] 50% #?.txt", b"odd")
    vault.compress()
    return vault


@pytest.fixture
def fs(recorded):
    return fsspec.filesystem("hydrovault", fo=recorded.archives)


@pytest.fixture
def decoded(monkeypatch):
    """The offset of each frame that is decoded."""
    offsets, unpack = [], PayloadCoder.unpack

    def noting(coder, extent, *others):
        offsets.append(extent.source_offset)
        return unpack(coder, extent, *others)

    monkeypatch.setattr(PayloadCoder, "unpack", noting)
    return offsets


def test_stored_levels_are_no_folder_of_the_originals(vault):
    vault.add(NAME, wav(noise(16000)))
    vault.add("copy/hydrovault-levels/day.hvl", b"archived as any other file")
    vault.compress()
    run_levels(vault.archives)
    assert (vault.archives / "hydrovault-levels").is_dir()
    fs = fsspec.filesystem("hydrovault", fo=vault.archives)
    assert not fs.exists("hydrovault-levels")
    assert fs.ls("", detail=False) == ["copy", NAME]
    assert fs.find("copy") == ["copy/hydrovault-levels/day.hvl"]


def test_it_shows_what_decompress_would_restore(fs, recorded):
    files = files_in(recorded.raw)
    assert {path: fs.cat_file(path) for path in fs.find("")} == files
    assert fs.ls("/", detail=False) == sorted(os.listdir(recorded.raw))
    assert fs.glob("**/rec_*0[01].wav") == [f"2024/rec_20240101_00000{n}.wav" for n in (0, 1)]
    assert fs.du("") == sum(map(len, files.values()))
    assert fs.ls(MEMBER) == [facts := fs.info(f"hydrovault:///{MEMBER}")]
    assert facts["sha256"] == hashlib.sha256(files[MEMBER]).hexdigest()
    assert fs.modified(MEMBER).timestamp() == pytest.approx((recorded.raw / MEMBER).stat().st_mtime)


def test_a_folder_is_copied_out(fs, recorded, tmp_path):
    fs.get("cruise/", str(tmp_path), recursive=True)
    assert files_in(tmp_path) == files_in(recorded.raw / "cruise")


@pytest.mark.parametrize("tree", ["{}", "{}/", "file://{}", "{}/AMAR7.1.20240101T000000Z.wav.hva"])
def test_a_chained_url_opens_a_file(recorded, tree):
    url = f"hydrovault://{MEMBER}::{tree.format(recorded.archives)}"
    with fsspec.open(url) as file:
        assert file.read() == (recorded.raw / MEMBER).read_bytes()
    assert len(fsspec.open_files(url.replace(MEMBER, "AMAR*.wav"))) == 3


def test_text_and_ranges(fs):
    assert fs.read_text("notes.txt") == (text := "first\nsecond\n")
    for start, end in [(2, 7), (-4, None), (None, -3), (7, 2), (5, 5), (9, 99), (99, None)]:
        assert fs.cat_file("notes.txt", start, end) == text.encode()[start:end]
    assert fs.cat_ranges(["notes.txt", LONG_NAME], [1, 0], [3, 4]) == [b"ir", b"RIFF"]


@pytest.mark.parametrize(
    "path", ["absent", "absent/a", "notes.txt/a", "notes.txt.hva", "../raw/notes.txt", "a//b"]
)
def test_what_no_archive_holds_is_not_found(fs, path):
    assert not fs.exists(path)
    for call in fs.open, fs.ls:
        with pytest.raises(FileNotFoundError):
            call(path)


def test_wrong_calls(fs, tmp_path):
    with pytest.raises(IsADirectoryError):
        fs.open("cruise")
    for write in fs.touch, fs.rm, fs.mkdir, lambda path: fs.mv(path, "b"):
        with pytest.raises(PermissionError):
            write("notes.txt")
    with pytest.raises(errors.InvalidRequestError, match="no archives are named"):
        fsspec.open("hydrovault://a.wav")
    with pytest.raises(FileNotFoundError, match="matches no archive"):
        fsspec.filesystem("hydrovault", fo=tmp_path / "absent").ls("")


def test_a_seek_costs_the_frames_that_it_touches(fs, decoded):
    with fs.open(LONG_NAME) as file:
        samples, _ = soundfile.read(file, start=1_700_000, frames=9, dtype="int16", always_2d=True)
    assert_array_equal(samples, LONG[1_700_000:1_700_009])
    assert len(decoded) <= 3  # The header, the first samples, which libsndfile probes, and these.


def test_reading_ahead_decodes_each_frame_once_and_never_changes_the_bytes(
    fs, decoded, monkeypatch
):
    monkeypatch.setattr(member_file, "_IN_ORDER_BYTES", 1000)
    data, choose = wav(LONG), random.Random(0)
    with fs.open(LONG_NAME) as file:
        assert b"".join(iter(lambda: file.read(70_001), b"")) == data
        assert len(decoded) == len(set(decoded))
        for _ in range(40):
            at = (file.tell() + choose.choice([0, 9, 200_000, -9, 2_000_000])) % len(data)
            file.seek(at)
            assert file.read(count := int(2 ** choose.uniform(0, 21))) == data[at : at + count]


def test_damage_ahead_costs_only_its_own_frame(vault, monkeypatch):
    monkeypatch.setattr(member_file, "_IN_ORDER_BYTES", 1000)
    vault.add(LONG_NAME, data := wav(LONG))
    vault.compress()
    damage_middle(vault.archives / f"{LONG_NAME}.hva")
    with fsspec.open(f"hydrovault://{LONG_NAME}::{vault.archives}") as file:
        assert file.read(2 * FRAME_BYTES) == data[: 2 * FRAME_BYTES]
        for _ in range(2):
            with pytest.raises(errors.DamagedDataError):
                file.read()
        file.seek(-99, os.SEEK_END)
        assert file.read() == data[-99:]


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("suffix", ["wav", "flac"])
def test_soundfile_never_gives_short_data(vault, suffix):
    soundfile.write(vault.add(name := f"long.{suffix}", b""), LONG, builder.RATE_HZ)
    vault.compress()
    damage_middle(vault.archives / f"{name}.hva")
    opener = fsspec.open(f"hydrovault://{name}::{vault.archives}")
    with pytest.raises(errors.DamagedDataError), opener as file:
        soundfile.read(file)
    with pytest.raises(soundfile.LibsndfileError):  # Nobody closes these.
        soundfile.read(opener.open())
    with pytest.raises(soundfile.LibsndfileError):
        list(soundfile.blocks(opener.open(), 4096))


@pytest.mark.parametrize("harm", ["emptied", "forged"])
def test_an_archive_that_does_not_open_is_listed_and_fails_alone(vault, harm):
    vault.add(NAME, wav(noise(99)))
    vault.compress()
    path, archive = vault.archives / f"{NAME}.hva", vault.archive()
    vault.add("whole", b"whole")
    vault.compress()
    if harm == "forged":
        rewrite(path, archive, with_member(archive, name="../out"))
    else:
        path.write_bytes(b"")
    (vault.archives / "whole.hva.json").write_text("A damaged side file changes no original.")
    fs = fsspec.filesystem("hydrovault", fo=vault.archives)
    assert fs.find("") == [NAME, "whole"]
    assert path.name in fs.info(NAME)["error"]
    assert fs.cat("whole") == b"whole"
    with pytest.raises(errors.HydrovaultError, match=path.name):
        fs.cat(NAME)


def test_a_lossy_copy_does_not_pass_for_the_original(vault):
    vault.add("rec.wav", wav(noise(999)))
    vault.compress(codec=choose_codec("wave", {"loss": 2}))
    vault.restore()
    fs = fsspec.filesystem("hydrovault", fo=vault.archives)
    assert not fs.exists("rec.wav")
    assert fs.cat(["rec.lossy.wav"]) == files_in(vault.restored)
    assert fs.info("rec.lossy.wav")["sha256"] is None


def test_a_link_gives_its_source_until_that_changes(vault):
    source = vault.add(LONG_NAME, data := wav(LONG))
    run("link", vault.raw, vault.archives)
    fs = fsspec.filesystem("hydrovault", fo=vault.archives)
    assert fs.cat(fs.find("")) == {LONG_NAME: data}
    damage_middle(source)
    with pytest.raises(errors.ConflictError):
        fs.cat(LONG_NAME)


def test_new_archives_are_seen(vault, monkeypatch):
    vault.add("a", b"a")
    vault.compress()
    fs = fsspec.filesystem("hydrovault", fo=vault.archives)
    assert fs.find("") == ["a"]
    vault.add("b", b"b")
    vault.compress()
    assert fs.cat("b") == b"b"
    assert fsspec.filesystem("hydrovault", fo=vault.archives).find("") == ["a", "b"]
    now = originals.time.monotonic
    monkeypatch.setattr(originals.time, "monotonic", lambda: now() + 3600)
    assert fs.find("") == ["a", "b"]


def test_a_worker_needs_neither_the_folder_nor_the_key_file(vault, tmp_path, monkeypatch):
    vault.add("notes.txt", b"first\nsecond\n")
    vault.compress()
    path, public = vault.archives / "notes.txt.hva", new_key(key := tmp_path / "key")
    path.write_bytes(age(path.read_bytes(), "-r", public))
    monkeypatch.chdir(tmp_path)
    with pytest.raises(errors.StoreError, match="age_key"):
        fsspec.filesystem("hydrovault", fo="hva").exists("notes.txt")
    opener = fsspec.open("hydrovault://notes.txt::./hva", age_key="key")
    with opener as file:
        file.readline()
        sent = pickle.dumps((opener, file))
    key.unlink()
    monkeypatch.chdir("/")
    opener, file = pickle.loads(sent)
    with opener as again, file:
        assert (again.read(5), file.read()) == (b"first", b"second\n")


@pytest.mark.slow
def test_a_bucket_is_listed_from_its_inventory_and_a_file_opened_with_no_listing(vault, far_s3):
    names = [f"{folder}/{number}.txt" for folder in "ab" for number in range(3)]
    for name in names:
        vault.add(name, name.encode())
    hydrovault("compress", vault.raw, tree := f"{far_s3.bucket}/archive")
    far_s3.take_calls()
    fs, _ = fsspec.url_to_fs(f"hydrovault://::{tree}")
    assert fs.du("", total=False) == dict.fromkeys(names, 7)
    assert not [call for call in far_s3.take_calls() if call.key.endswith(".hva")]
    with fsspec.open(f"hydrovault://b/1.txt::{tree}") as file:
        assert file.read() == b"b/1.txt"
    assert len(far_s3.take_calls()) <= 4


def test_storage_options_reach_the_bucket(vault, far_s3, monkeypatch, tmp_path):
    vault.add("a", b"a")
    run("compress", vault.raw, far_s3.bucket)
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:9")
    url, there = f"hydrovault://a::{far_s3.bucket}/", {"endpoint_url": far_s3.url}

    def signatures(url, **options):
        far_s3.take_calls()
        with fsspec.open(url, **options) as file:
            assert file.read() == b"a"
        headers = [{k.lower(): v for k, v in c.headers.items()} for c in far_s3.take_calls()]
        return {each.get("authorization", "").partition("/")[0][-4:] for each in headers}

    assert signatures(url, s3={"key": "mine", "secret": "s", "client_kwargs": there}) == {"mine"}
    assert signatures(url, s3={"anon": True, **there}) == {""}
    assert signatures(url, s3=there, anonymous=True) == {""}
    (config := tmp_path / "stores.toml").write_text(
        f'[stores.far]\nurl = "{far_s3.bucket}"\nendpoint = "{far_s3.url}"'
    )
    assert signatures("hydrovault://a", fo="far:", config=config) == {"test"}
    with pytest.raises(errors.InvalidRequestError, match="ssl_colour"):
        fsspec.open(url, s3={"ssl_colour": 1})
