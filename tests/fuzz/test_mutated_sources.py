"""Whatever a source holds, it is archived and comes back byte for byte."""

import pytest

from hydrovault.codecs.choice import choose_codec
from hydrovault.formats.model import FormatId
from tests.formats.inspecting import inspected
from tests.fuzz.mutation import allocating_at_most, mutated
from tests.fuzz.specimens import specimens

pytestmark = pytest.mark.slow

each_specimen = pytest.mark.parametrize("suffix", specimens())


def test_there_is_a_specimen_of_every_format():
    wrappers = {FormatId.GZIP for suffix in specimens() if suffix.endswith(".gz")}
    assert {inspected(data).format for data in specimens().values()} | wrappers == set(FormatId)


@each_specimen
def test_identifying_never_raises_or_believes_a_stated_size(suffix, chance):
    sources = [mutated(specimens()[suffix], chance) for _ in range(100)]
    with allocating_at_most(16 << 20):
        for source in sources:
            inspected(source)


@each_specimen
def test_a_job_restores_every_byte(vault, suffix, chance):
    for number in range(8):
        vault.add(f"{number}/rec_20240101_000000.{suffix}", mutated(specimens()[suffix], chance))
    vault.round_trip()


@pytest.mark.parametrize(
    ("codec", "suffix"),
    [("echo", "ek60.raw"), ("echo", "hac"), ("beam", "phase.kmwcd"), ("beam-2019", "wcd")],
)
def test_so_does_one_with_a_codec_from_the_papers(vault, codec, suffix, chance):
    for number in range(8):
        vault.add(f"{number}/line.{suffix}", mutated(specimens()[suffix], chance))
    vault.round_trip(codec=choose_codec(codec, {}))
