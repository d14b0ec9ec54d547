"""Files that no format reads: what their owner is told, and their size under the most effort."""

import bz2
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pytest
import zstandard

from hydrovault.codecs import thorough
from hydrovault.codecs.choice import CodecId, choose_codec
from hydrovault.errors import DamagedDataError
from hydrovault.warning_kinds import WarningKind, kind_of
from standalone import container
from standalone.members import restore_in_memory
from tests.codecs import signals
from tests.support.wavs import noise, wav

RANDOM = np.random.default_rng(0)
WAV, TEXT = wav(noise(300)), b"The tide was high.\n" * 4000
SAMPLES = np.cumsum(RANDOM.integers(-90, 91, 40_000)).astype("<i4").tobytes()
WORDS = "".join(RANDOM.choice(["port ", "starboard ", "ahead ", "astern "], 9000)).encode()


def tar(members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as bundle:
        for name, data in members.items():
            (member := tarfile.TarInfo(name)).size = len(data)
            bundle.addfile(member, io.BytesIO(data))
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, data in members.items():
            bundle.writestr(name, data)
    return file.getvalue()


WARNED = {
    "a.tar": (tar({"notes.txt": TEXT, "day/a.WAV": WAV}), "holds recordings, such as 'day/a.WAV'"),
    "unnamed": (tar({"0001": WAV}), "holds recordings"),
    "lines.tar": (tar({"0001.all.gz": b"x"}), "holds recordings"),
    "long.tar": (tar({f"{n}.txt": b"" for n in range(300)}), "may hold recordings"),
    "a.zip": (zipped({"notes.txt": TEXT, "a.flac": b"x"}), "such as 'a.flac'"),
    "nested.zip": (zipped({"a.tar": b"x"}), "may hold recordings"),
    "cut.zip": (zipped({"a.wav": WAV})[:-30], "may hold recordings"),
    "a.7z": (b"7z\xbc\xaf\x27\x1c" + bytes(40), "may hold recordings"),
    "a.tar.xz": (lzma.compress(tar({"a.wav": WAV})), "holds other files"),
    "a.bz2": (bz2.compress(WAV), "seems to hold a recording"),
    "a.kmall.zst": (zstandard.compress(b"x"), "seems to hold a recording"),
    "song": (b"OggS\0" + bytes(90), "looks like Ogg"),
    "line.SGY": (bytes(4000), "looks like seismic data"),
    "headerless.dat": (SAMPLES, "looks like samples"),
    "floats.bin": (signals.sea("float32", 20_000).tobytes(), "looks like samples"),
}
QUIET = {
    "notes.txt": TEXT,
    "notes.tar": tar({"notes.txt": TEXT, "._a.wav": b"attributes"}),
    "report.docx": zipped({"word/document.xml": TEXT}),
    "notes.txt.xz": lzma.compress(TEXT),
    "random.bin": RANDOM.bytes(100_000),
    "zeros.bin": bytes(100_000),
    "._a.mp3": b"attributes",
    "empty": b"",
}


def test_only_what_looks_like_a_recording_or_holds_some_is_warned_of(vault):
    for name, data in ({name: data for name, (data, _) in WARNED.items()} | QUIET).items():
        vault.add(name, data)
    warnings = {r.item.source.key.rpartition("/")[2]: r.warnings for r in vault.round_trip()}
    assert {name for name in warnings if warnings[name]} == WARNED.keys()
    for name, (_, words) in WARNED.items():
        (warning,) = warnings[name]
        assert words in warning
        assert kind_of(warning) is WarningKind.NO_TIME


@pytest.mark.parametrize(
    ("data", "codec"),
    [(SAMPLES, CodecId.XZ), (WORDS, CodecId.BZIP2), (RANDOM.bytes(9000), CodecId.ZSTD)],
    ids=["numbers", "words", "noise"],
)
def test_the_most_effort_is_no_larger_than_xz(vault, data, codec):
    vault.add("file", data)
    vault.round_trip(codec=choose_codec("auto", {"effort": "max"}))
    (frame,) = vault.archive().index
    assert frame.codec == codec
    assert frame.payload_bytes < len(lzma.compress(data))
    archive = (vault.archives / "file.hva").read_bytes()
    assert restore_in_memory(container.by_index(archive)) == {b"file": data}


def test_the_most_effort_finds_repeats_that_lie_parts_apart(vault):
    vault.add("file", (once := RANDOM.bytes(60_000)) * 5)
    vault.round_trip(codec=choose_codec("auto", {"effort": "max"}), part_bytes=50_000)
    assert vault.archive().ref.size < 1.05 * len(once)


@pytest.mark.parametrize("data", [SAMPLES[:9000], WORDS], ids=["xz", "bzip2"])
def test_a_payload_must_hold_just_its_frame(data):
    codec, payload = thorough.compress(data)
    size = len(data)
    wrong = [(payload[:-1], size), (payload + b"x", size), (payload[1:], size)]
    for each in [*wrong, (payload, size - 1), (payload, size + 1)]:
        with pytest.raises(DamagedDataError):
            thorough.decompress(codec, *each)
