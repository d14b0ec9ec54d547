"""docs/internals/format-gzip.md is enough to rebuild a gzip file."""

import gzip

import pytest

from hydrovault.codecs.choice import CodecId
from standalone import container
from standalone.members import restore_in_memory
from tests.formats.gzip import builder
from tests.formats.gzip.lines import line


def check(vault, data):
    vault.add("line.gz", data)
    vault.round_trip()
    assert CodecId.DEFLATE in {frame.codec for frame in vault.archive().index}
    archive = (vault.archives / "line.gz.hva").read_bytes()
    assert restore_in_memory(container.by_index(archive)) == {b"line.gz": data}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lazy", "greedy", "members", "cut-off", "odd-choices"])
def test_specimens(vault, name):
    check(vault, builder.specimens(line(6, 30))[name])


@pytest.mark.parametrize("seed", range(4))
def test_arbitrary_choices(vault, seed):
    content = line(4, 20) + bytes(3000) + line(4, 20)
    data = builder.arbitrary(content, seed)
    assert gzip.decompress(data) == content
    check(vault, data)


def test_an_encoder_of_another_family(vault):
    check(vault, builder.by("libdeflate-gzip", line(4, 20)))


@pytest.mark.slow
@pytest.mark.usefixtures("small_segments")
@pytest.mark.parametrize("level", [2, 6])
def test_frames_that_begin_inside_a_byte_and_match_against_earlier_ones(vault, level):
    check(vault, builder.by_zlib(line(12, 100)[:60_000], level, memory=6))
    assert vault.archive().index.of_gzip().rows["marks"].max() == 32768
