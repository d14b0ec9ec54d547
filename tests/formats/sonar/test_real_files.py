import lzma
from statistics import geometric_mean

import pytest

from tests.formats.sonar.archiving import MemorySource, archive, identify

pytestmark = pytest.mark.slow

# What an archive adds to its payloads.
FILE_BYTES, FRAME_BYTES = 550, 90


@pytest.mark.parametrize(
    ("folder", "most"), [("water-column", 0.85), ("soundings", 0.76), ("echosounder", 0.94)]
)
def test_real_files_are_much_smaller_than_under_xz(folder, most, corpus):
    shares = []
    for path in (corpus / "sonar" / folder).iterdir():
        archived = archive(data := path.read_bytes())
        assert not archived.warnings
        size = archived.size + FILE_BYTES + FRAME_BYTES * len(archived.extents)
        shares.append(size / len(lzma.compress(data)))
    assert geometric_mean(shares) <= most


@pytest.mark.parametrize(
    ("pattern", "most"), [("odd/*em120.mb56", 0.9), ("*/*.gsf*", 0.85), ("xtf/*", 0.9)]
)
def test_each_real_file_of_an_older_format_is_smaller_than_under_xz(pattern, most, corpus):
    paths = list((corpus / "sonar").glob(pattern))
    assert paths
    for path in paths:
        archived = archive(data := path.read_bytes())
        assert not archived.warnings
        size = archived.size + FILE_BYTES + FRAME_BYTES * len(archived.extents)
        assert size <= most * len(lzma.compress(data))


def test_real_files_come_back_cut_off_and_with_bytes_inserted(corpus):
    files = [path.read_bytes() for path in corpus.glob("sonar/*/*")]
    known = [data for data in files if len(data) > 60_000 and identify(MemorySource(data))[0]]
    assert known
    for data in known:
        middle = len(data) // 2
        whole = archive(data).datagram_count
        assert archive(data[:middle]).datagram_count < whole
        assert archive(data[:middle] + b"extra" + data[middle:]).datagram_count >= whole - 1
