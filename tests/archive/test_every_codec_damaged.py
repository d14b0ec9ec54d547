"""A small archive of each codec, cut at every offset and with each byte altered."""

import gzip
import random
from pathlib import Path

import pytest

from hydrovault.archive import reader
from hydrovault.archive.rebuild import Rebuilder
from hydrovault.codecs.choice import CODEC_NAMES, CodecId, choose_codec
from hydrovault.errors import DamagedDataError
from hydrovault.simulate.cruise import Line, ek60, kmwcd
from hydrovault.stores import Entry
from hydrovault.stores.local import LocalStore
from tests.fuzz.mutation import allocating_at_most
from tests.support.vault import Vault
from tests.support.wavs import noise, wav

pytestmark = pytest.mark.slow

LINE = Line(pings=1, beams=3, samples=12)
SOUND = wav(noise(48, 2, bits=10))
ECHOES = b"".join(ek60(LINE, [38]))
WATER_COLUMN = b"".join(kmwcd(LINE))
WORDS = b"".join(random.Random(0).choices([b"port ", b"starboard ", b"ahead ", b"astern "], k=900))

SOURCES = {"echo": ECHOES, "beam": WATER_COLUMN, "beam-2019": WATER_COLUMN}
CASES = {name: (name, {}, SOURCES.get(name, SOUND)) for name in CODEC_NAMES} | {
    "xz": ("auto", {"effort": "max"}, bytes(range(256))),
    "bzip2": ("auto", {"effort": "max"}, WORDS),
    "deflate": ("auto", {}, gzip.compress(SOUND, mtime=0)),
    "auto-sonar": ("auto", {}, WATER_COLUMN),
    "auto-sonar-max": ("auto", {"effort": "max"}, WATER_COLUMN),
    "wave-lossy": ("wave", {"loss": 2}, SOUND),
    "beam-lossy": ("beam", {"amplitude_loss": 2}, WATER_COLUMN),
    "beam-2019-lossy": ("beam-2019", {"amplitude_loss": 2}, WATER_COLUMN),
}


class InMemory(LocalStore):
    def _read(self, key, offset, length, etag):
        return self.data[offset : offset + length]


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    def archive_of(name, options, source):
        vault = Vault(tmp_path_factory.mktemp(name))
        vault.add("a", source)
        vault.compress(codec=choose_codec(name, options))
        return vault.archive()

    return {case: archive_of(*arguments) for case, arguments in CASES.items()}


def salvaged(store, data):
    """What can be had from an archive's bytes, and the ranges that are reported lost."""
    store.data, damage = data, []
    archive = reader.Archive.open(store, Entry("a.hva", len(data)))
    wanted = range(archive.description.members[0].size)
    content = b"".join(Rebuilder(archive, damage.append).member(0, wanted))
    return content, [each.source_range for each in damage if each.source_range]


def without(content, lost):
    content = bytearray(content)
    for each in lost:
        content[each.start : each.stop] = bytes(len(each))
    return content


def test_the_cases_hold_every_codec(archives):
    """Links hold no data, and tests/workers/links harms each of their bytes."""
    coding = set(CodecId) - {CodecId.LINK, CodecId.LINK_SCATTERED}
    assert {frame.codec for each in archives.values() for frame in each.index} == coding


@pytest.mark.parametrize("case", CASES)
def test_harm_costs_just_the_frames_that_it_touches(archives, case, monkeypatch):
    try_every_harm(archives[case], CASES[case][2], monkeypatch)


def test_no_harmed_size_is_believed(archives, monkeypatch):
    """Tracing is slow. One codec stands for all, since checksums keep harm from every decoder."""
    with allocating_at_most(1 << 20):
        try_every_harm(archives["zstd"], SOUND, monkeypatch)


def try_every_harm(archive, source, monkeypatch):
    store, sound = InMemory(archive.ref.store), Path(str(archive.ref)).read_bytes()
    monkeypatch.setattr(reader, "open_store", lambda _: store)
    whole = salvaged(store, sound)[0] if archive.description.lossy else source
    frames = list(archive.index)

    def lost_with(frames):
        """A gzip file this short is one frame, which needs all the others."""
        ranges = [frame.extent.source_range for frame in frames]
        return [range(len(source))] if ranges and archive.is_gzipped else ranges

    for at in range(len(sound)):
        altered = sound[:at] + bytes([sound[at] ^ 1 << at % 8]) + sound[at + 1 :]
        lost = lost_with(f for f in frames if 0 < f.stop - at <= f.payload_bytes)
        assert salvaged(store, altered) == (without(whole, lost), lost)

    for at in range(frames[0].offset):
        with pytest.raises(DamagedDataError):
            salvaged(store, sound[:at])
    for at in range(frames[0].offset, len(sound)):
        content, reported = salvaged(store, sound[:at])
        lost = lost_with(f for f in frames if f.stop > at)
        assert content == without(whole, lost)
        assert sum(map(len, reported)) == sum(map(len, lost))
