"""The originals through a real mount."""

import errno
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
import soundfile

from tests.support.commands import hydrovault, mounted
from tests.support.programs import require
from tests.support.recordings import LONG, LONG_NAME, damage_middle, record
from tests.support.vault import Vault, files_in
from tests.support.wavs import wav

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def vault(tmp_path_factory):
    record(vault := Vault(tmp_path_factory.mktemp("mounted")))
    vault.add(os.fsdecode(b"odd/caf\xe9 \n.txt"), b"odd")
    hydrovault("compress", vault.raw, vault.archives)
    return vault


def test_programs_find_the_originals_and_cannot_change_them(vault, tmp_path):
    with mounted(vault.archives, folder := tmp_path / "mount") as process:
        (manifest,) = vault.archives.glob("*.sha256")
        subprocess.run([require("sha256sum"), "--quiet", "-c", manifest], cwd=folder, check=True)
        assert files_in(folder) == files_in(vault.raw)
        path, original = folder / LONG_NAME, vault.raw / LONG_NAME
        assert path.stat().st_mtime_ns == original.stat().st_mtime_ns
        for command in ["flac", "-0sc"], ["sox", "--info", "-s"]:
            command[0] = require(command[0])
            assert (
                len({subprocess.check_output([*command, each]) for each in (path, original)}) == 1
            )

        data, offsets = original.read_bytes(), range(3_600_000, 0, -170_001)
        with path.open("rb") as file, ThreadPoolExecutor(4) as pool:
            read = pool.map(lambda at: os.pread(file.fileno(), 99_999, at), offsets)
            assert list(read) == [data[at : at + 99_999] for at in offsets]

        for change in path.unlink, path.touch, (folder / "new").mkdir:
            with pytest.raises(OSError, match=os.strerror(errno.EROFS)):
                change()
        assert not (folder / "absent").exists()
        process.send_signal(signal.SIGTERM)
        assert (process.wait(60), process.stderr.read()) == (0, "")
        assert not os.listdir(folder)


def test_a_failed_read_is_an_error_and_never_a_short_file(tmp_path):
    vault = Vault(tmp_path)
    vault.add(LONG_NAME, data := wav(LONG))
    vault.add("lost.txt", b"lost")
    vault.compress()
    damage_middle(vault.archives / f"{LONG_NAME}.hva")
    (vault.archives / "lost.txt.hva").write_bytes(b"")
    with mounted(vault.archives, folder := tmp_path / "mount") as process:
        assert sorted(os.listdir(folder)) == [LONG_NAME, "lost.txt"]
        for path in folder.iterdir():
            with pytest.raises(OSError, match=os.strerror(errno.EIO)):
                path.read_bytes()
        with pytest.raises(soundfile.LibsndfileError):
            soundfile.read(folder / LONG_NAME)
        with (folder / LONG_NAME).open("rb") as file:
            assert file.read(2_000_000) == data[:2_000_000]
            assert os.pread(file.fileno(), 999, len(data) - 99) == data[-99:]
        subprocess.run(["fusermount3", "-u", folder], check=True)
        assert process.wait(60) == 0
        assert f"{LONG_NAME}.hva is damaged" in process.stderr.read()


@pytest.mark.parametrize(
    ("archives", "folder", "cause"),
    [
        ("raw", "mount", "matches no archive"),
        ("hva", "raw", "would be hidden"),
        ("hva", "hva/mount", "among the archives"),
    ],
)
def test_a_wrong_place_is_refused(vault, archives, folder, cause):
    require("fusermount3")
    done = hydrovault("mount", archives, folder, cwd=vault.raw.parent, status=2, timeout=60)
    assert cause in done.stderr
