"""docs/internals/format.md is enough to restore an archive."""

import io
import os
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hydrovault.codecs.choice import CodecId, choose_codec
from hydrovault.codecs.papers.settings import Coder
from hydrovault.formats.model import FormatId
from standalone import container
from standalone.frames import AUDIO, CODECS, FORMATS, SONAR, ZSTD
from standalone.members import restore_in_memory
from tests.codecs.signals import SIGNALS
from tests.formats.flac import builder
from tests.fuzz.specimens import specimens
from tests.support.vault import NAME, files_in
from tests.support.wavs import noise, wav

DOCS = Path(__file__).parents[2] / "docs/internals"
TYPES = {"uint8": 8, "int16": 16, "int32": 32, "float32": 32, "float64": 64}
WAYS = container.by_index, container.by_scanning


def check(vault, **options):
    """Restores the vault's one archive in both ways, and gives its frames."""
    vault.compress(**options)
    (path,) = vault.archives.glob("*.hva")
    archive = path.read_bytes()
    sources = {os.fsencode(name): data for name, data in files_in(vault.raw).items()}
    for way in WAYS:
        assert restore_in_memory(way(archive)) == sources
    assert container.by_index(archive) == container.by_scanning(archive)
    return [frame for frame, _ in container.by_index(archive)[1]]


def codecs_of(frames):
    return {frame.codec for frame in frames if frame.kind}


@pytest.mark.parametrize(("heading", "ids"), [("File formats", FormatId), ("Codecs", CodecId)])
def test_the_document_lists_every_id(heading, ids):
    section = (DOCS / "format.md").read_text().split(f"\n## {heading}\n")[1].split("\n#")[0]
    listed = re.findall(r"^\| (\d+) \| `(.*?)` ", section, re.M)
    assert listed == [(str(each.value), each.label) for each in ids]


def test_the_standalone_decoder_knows_every_id():
    of_links = {80, 81}
    assert (set(CodecId) - of_links, set(FormatId)) == (CODECS, FORMATS)


def test_the_links_of_the_document_lead_to_headings():
    links = re.findall(r"\]\(([\w./-]+\.md)?(?:#([\w-]+))?\)", (DOCS / "format.md").read_text())
    assert links
    for page, anchor in links:
        headings = re.findall(r"^#+ (.*)", (DOCS / (page or "format.md")).read_text(), re.M)
        anchors = {re.sub(r"[^\w -]", "", text).replace(" ", "-").lower() for text in headings}
        assert anchor in {"", *anchors}, page


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("dtype", "bits"), [*TYPES.items(), ("int32", 24)])
def test_wav_of_every_sample_type(vault, dtype, bits, order):
    vault.add(NAME, wav(noise(601, 2, dtype, bits=bits), order=order, bits=bits))
    assert codecs_of(check(vault)) == {AUDIO}


@pytest.mark.parametrize("subtype", ["PCM_S8", "PCM_16", "PCM_24", "FLOAT"])
def test_aiff(vault, subtype):
    soundfile.write(file := io.BytesIO(), noise(600, 2, "float32"), 8000, subtype, format="AIFF")
    vault.add("rec.aif", file.getvalue())
    assert codecs_of(check(vault)) == {AUDIO}


@pytest.mark.parametrize(("codec", "codec_id"), [("auto", AUDIO), ("zstd", ZSTD)])
def test_channel_groups(vault, codec, codec_id):
    vault.add(NAME, wav(noise(300, 19, "int32", bits=24), order=">", bits=24))
    frames = check(vault, codec=choose_codec(codec, {}))
    assert codecs_of(frames) == {codec_id}
    assert len({frame.first_channel for frame in frames}) == 2


@pytest.mark.parametrize(("codec", "codec_id"), [("auto", AUDIO), ("zstd", ZSTD)])
def test_an_array_of_files_of_unequal_length(vault, codec, codec_id):
    for channel, column in enumerate(noise(400, 18).T):
        samples = column[: 400 - 7 * channel, np.newaxis]
        vault.add(f"AMAR7.{channel + 1}.20240101T000000Z.wav", wav(samples))
    assert codecs_of(check(vault, codec=choose_codec(codec, {}))) == {codec_id}


def test_an_array_of_several_frames_in_time(vault):
    for channel, count in enumerate([700_000, 1000]):
        samples = np.resize(noise(999, seed=channel), (count, 1))
        vault.add(f"AMAR7.{channel + 1}.20240101T000000Z.wav", wav(samples))
    assert any(frame.first_sample for frame in check(vault, codec=choose_codec("zstd", {})))


@pytest.mark.parametrize("codec", ["x3", "wave", *(f"mlp-{each.name.lower()}" for each in Coder)])
def test_the_papers_codecs_on_extreme_signals(vault, codec):
    vault.add(NAME, wav(np.stack([signal("int16", 300) for signal in SIGNALS], axis=1)))
    assert ZSTD not in codecs_of(check(vault, codec=choose_codec(codec, {})))


@pytest.mark.parametrize("depth", [8, 12, 16, 20, 24])
def test_flac(vault, depth):
    vault.add("rec.flac", builder.flac(builder.sound(1500, 2, depth=depth), depth=depth))
    assert codecs_of(check(vault)) == {AUDIO}


@pytest.mark.parametrize("ending", ["kmall", "all", "wcd", "ek60.raw", "hac"])
def test_sonar(vault, ending):
    vault.add(f"line.{ending}", specimens()[ending])
    assert codecs_of(check(vault)) == {SONAR}


@pytest.mark.parametrize("data", [b"", b"words\n" * 1_000_000], ids=["empty", "long"])
def test_any_other_file(vault, data):
    vault.add("notes.txt", data)
    assert codecs_of(check(vault)) == set()


def test_a_scan_passes_over_damage_and_the_frames_of_another_archive(vault):
    vault.add(NAME, wav(noise(600)))
    check(vault)
    (path,) = vault.archives.glob("*.hva")
    archive = path.read_bytes()
    vault.compress(overwrite=True)
    first_frame = archive.index(b"\x89HVF")
    mixed = archive[:first_frame] + path.read_bytes() + archive[first_frame:-30]
    assert container.by_scanning(mixed) == container.by_index(archive)
