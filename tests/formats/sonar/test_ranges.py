import struct
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from hydrovault.errors import ConflictError, NotFoundError
from hydrovault.formats.sonar import CONFIGURATION_MARKS
from hydrovault.formats.sonar.scanning import Scanner
from hydrovault.simulate import cruise
from hydrovault.simulate.cruise.kmall import runtime_parameters
from hydrovault.times import SECOND_NS, format_time
from tests.formats.sonar.archiving import EVER, LINE, ONE_OF_EACH, archive, extract, simulated

NEXT_LINE = replace(LINE, start_ns=LINE.end_ns, first_ping=LINE.pings)
each_format = pytest.mark.parametrize("variant", ONE_OF_EACH)


def at(ping, line=LINE):
    return line.start_ns + ping * line.interval_ns


def readings(archived, data):
    """The datagrams of a file other than its configuration and its end."""
    framing = archived.format.framing
    datagrams = Scanner(framing, archived.track.big_endian).split(data)
    datagrams = datagrams[framing.marks(datagrams) & CONFIGURATION_MARKS == 0]
    return [bytes(each) for each in datagrams if not archived.format.closes_file(each)]


def joined(files, start_ns, end_ns):
    return extract(files, start_ns, end_ns).native()


@pytest.mark.parametrize("variant", ["kmall-I", "kmwcd-phase0", "all", "wcd-big-endian", "ek60"])
@pytest.mark.parametrize("part_bytes", [2000, 1 << 20])
def test_a_range_is_the_configuration_and_then_its_pings(variant, part_bytes):
    datagrams = simulated(variant)
    opening = 1 if variant == "ek60" else 3
    per_ping = (len(datagrams) - opening) // LINE.pings
    expected = datagrams[:opening] + datagrams[opening + 3 * per_ping : opening + 5 * per_ping]
    assert archive(datagrams, part_bytes).native(at(3), at(5)) == b"".join(expected)


@pytest.mark.parametrize("variant", [*ONE_OF_EACH, "kmall-two-fans"])
def test_adjacent_ranges_lose_and_double_nothing(variant):
    archived = archive(simulated(variant), part_bytes=2000)
    cuts = [LINE.start_ns, at(1), at(2) + 1, at(4) + 1_000_000, at(6) - 1, LINE.end_ns]
    pieces = [readings(archived, archived.native(*span)) for span in pairwise(cuts)]
    whole = readings(archived, b"".join(simulated(variant)))
    assert [datagram for piece in pieces for datagram in piece] == whole


@pytest.mark.parametrize("part_bytes", [2000, 1 << 20])
def test_a_ping_whose_fans_differ_in_time_is_not_split(part_bytes):
    archived = archive(simulated("kmall-two-fans"), part_bytes)
    assert archived.arrays(at(2), at(3) + 1)["swath_ping"].tolist() == [2, 2, 3, 3]
    assert archived.arrays(at(3) + 1, at(5))["swath_ping"].tolist() == [4, 4]


def test_a_stuck_ping_counter_does_not_merge_pings():
    stuck = [each[:16] + bytes(2) + each[18:] for each in simulated("all")]
    times = archive(stuck).arrays(at(3), at(5))["swath_time"]
    assert times.astype(np.int64).tolist() == [at(3), at(4)]


@pytest.mark.parametrize("back_s", [3, 102, 400 * 86400])
def test_pings_are_found_after_the_clock_steps_back(back_s):
    earlier = replace(LINE, start_ns=LINE.start_ns - back_s * SECOND_NS, first_ping=100, pings=2)
    datagrams = [*simulated("wcd"), *cruise.wcd(earlier)[3:], *cruise.wcd(NEXT_LINE)[3:]]
    for part_bytes in 20_000, 1 << 20:
        found = archive(datagrams, part_bytes).arrays(earlier.start_ns, earlier.end_ns)
        assert found["fan_ping"].tolist() == [100, 101]


def test_only_the_configuration_in_force_is_returned():
    datagrams = list(simulated("kmwcd-phase0"))
    installation, _, profile = datagrams[:3]
    old, current, future = (runtime_parameters(at(ping), str(ping)) for ping in (1, 2, 7))
    pings = datagrams[3:]
    datagrams[3:] = [pings[0], old, pings[1], current, *pings[2:7], future, pings[7]]
    archived = archive(datagrams, part_bytes=2000)
    assert archived.native(at(6), at(7)) == installation + profile + current + pings[6]
    assert archived.native(at(6), at(8)).endswith(pings[6] + future + pings[7])


def test_an_ek80_range_has_its_filters_and_each_channels_parameters():
    datagrams = simulated("ek80-power")
    data = archive(datagrams, part_bytes=700).native(at(5), at(6))
    assert data.startswith(b"".join(datagrams[:6]))
    assert data.endswith(b"".join(datagrams[6 + 5 * 5 : 6 + 6 * 5]))


@pytest.mark.parametrize("variant", ["kmall-I", "ek60"])
def test_a_short_range_reads_few_frames(variant):
    line = replace(LINE, pings=60, interval_ns=2 * SECOND_NS)
    archived = archive(simulated(variant, line), part_bytes=2500)
    archived.native(at(40, line), at(40, line) + SECOND_NS)
    assert len(archived.extents) > 50
    assert len(archived.frames_read) <= 4


@each_format
def test_a_range_across_files_is_one_valid_file_in_time_order(variant):
    files = [archive(simulated(variant, line)) for line in (NEXT_LINE, LINE)]
    data = b"".join(joined(files, at(6), at(10)))
    expected = archive(simulated(variant, replace(LINE, pings=16))).native(at(6), at(10))
    assert readings(files[0], data) == readings(files[0], expected)
    again = archive(data)
    assert again.track == files[0].track
    assert not again.warnings


def test_a_joined_hac_file_opens_and_ends_once():
    files = [archive(simulated("hac", line)) for line in (LINE, NEXT_LINE)]
    data = b"".join(joined(files, *EVER))
    preamble, signature = simulated("hac")[:2]
    end = struct.pack("<IH", 14, 65534)
    assert data.startswith(preamble + signature)
    assert data.count(signature) == data.count(end) == 1
    assert data[-24:].startswith(end)


def test_a_joined_raw_file_has_one_header():
    files = [archive(simulated("ek60", line)) for line in (LINE, NEXT_LINE)]
    assert b"".join(joined(files, *EVER)).count(b"CON0") == 1


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (cruise.ek60(LINE), cruise.ek60(NEXT_LINE, frequencies_khz=(38, 200))),
        (cruise.ek80(LINE), cruise.ek80(NEXT_LINE, frequencies_khz=(38, 200))),
        (cruise.all_file(LINE), cruise.all_file(NEXT_LINE, big_endian=True)),
    ],
    ids=["ek60", "ek80", "byte order"],
)
def test_a_change_that_one_file_cannot_hold_is_refused_before_any_byte(first, second):
    files = [archive(first), archive(second)]
    with pytest.raises(ConflictError, match=format_time(NEXT_LINE.start_ns)):
        joined(files, *EVER)
    assert b"".join(joined(files, LINE.start_ns, LINE.end_ns)) == b"".join(first)
    assert extract(files, *EVER).arrays()


@each_format
@pytest.mark.parametrize("span", [(at(-9), at(0)), (at(2) + 1, at(3)), (at(99), at(100))])
def test_a_range_without_data_is_not_found(variant, span):
    archived = archive(simulated(variant))
    with pytest.raises(NotFoundError):
        extract([archived], *span).native()
    with pytest.raises(NotFoundError):
        archived.arrays(*span)
