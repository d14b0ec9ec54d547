"""Bad input in the formats where only the next datagram confirms a length."""

import struct

import pytest

from hydrovault.formats.sonar.layout import CUT_OFF, GARBAGE
from hydrovault.formats.sonar.scanning import Scanner
from tests.formats.sonar.archiving import EVER, LINE, WITHOUT_TRAILERS, archive, simulated
from tests.formats.sonar.test_bad_input import noise

pytestmark = pytest.mark.parametrize("variant", WITHOUT_TRAILERS)


@pytest.mark.parametrize("size", [1, 333, 300_000])
@pytest.mark.parametrize("part_bytes", [3000, 1 << 20])
def test_parsing_resumes_after_garbage(variant, size, part_bytes):
    clean = simulated(variant)
    dirty = archive([*clean[:6], noise(size, 2), *clean[6:], noise(size, 3)], part_bytes)
    assert dirty.warnings == {GARBAGE}
    assert dirty.native(*EVER) == archive(clean).native(*EVER)


def test_garbage_between_all_datagrams_loses_none(variant):
    clean = simulated(variant)
    archived = archive([datagram + b"\xff\xfe\xfd" for datagram in clean[:-1]] + [clean[-1]])
    assert archived.native(*EVER) == archive(clean).native(*EVER)
    assert len(archived.extents) == 1


def test_a_cut_off_datagram_is_kept_as_plain_bytes(variant):
    *whole, last = simulated(variant)
    archived = archive([*whole, last[:-1]])
    assert archived.warnings == {
        CUT_OFF if len(last) > archived.format.framing.least_bytes else GARBAGE
    }
    assert archived.datagram_count == len(whole)


def test_a_datagram_cut_off_mid_file_does_not_swallow_the_next(variant):
    clean = simulated(variant)
    longest = max(range(1, len(clean) // 2), key=lambda at: len(clean[at]))
    before, after = clean[:longest], clean[longest + 1 :]
    for missing in range(1, 200, 6):
        archived = archive([*before, clean[longest][:-missing], *after])
        assert archived.datagram_count == len(clean) - 1


def test_a_file_cut_into_parts_has_the_same_datagrams(variant):
    clean = simulated(variant)
    for part_bytes in 700, 1111, 5000:
        archived = archive(clean, part_bytes)
        assert not archived.warnings
        assert archived.datagram_count == len(clean)
        assert archived.recording.first_ns == LINE.start_ns


@pytest.mark.parametrize("filler", ["small datagrams", "false beginnings", "lengths of zero"])
def test_searching_takes_few_passes_over_any_garbage(variant, filler, monkeypatch):
    searched, search = [], Scanner._candidates

    def counted(scanner, data, first, end, bytes_to_come):
        searched.append(end - first)
        return search(scanner, data, first, end, bytes_to_come)

    clean = simulated(variant)
    framing = archive(clean).format.framing
    piece = bytearray(min(clean[4:], key=len) + b"?")
    if filler != "small datagrams":
        code = ">I" if framing.byte_orders[0] else "<I"
        struct.pack_into(code, piece, framing.length_offset, (filler == "false beginnings") << 20)
    monkeypatch.setattr(Scanner, "_candidates", counted)
    data = b"".join(clean) + bytes(piece) * ((5 << 20) // len(piece))
    archive(data)
    assert sum(searched) < 2 * len(data)
    assert len(searched) < 100
