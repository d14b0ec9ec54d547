import contextlib
import struct
from dataclasses import replace

import numpy as np
import pytest

from hydrovault.codecs.choice import CodecId
from hydrovault.errors import DamagedDataError, NotFoundError
from hydrovault.formats.model import NO_TIME, FrameKind
from hydrovault.formats.sonar.base import MISCOUNTED
from hydrovault.formats.sonar.layout import CUT_OFF, GARBAGE, OVERSIZED
from hydrovault.formats.sonar.scanning import Scanner
from hydrovault.simulate.cruise import simrad
from hydrovault.simulate.cruise.kmall import datagram as kmall_datagram
from hydrovault.simulate.cruise.kongsberg_all import Writer
from hydrovault.times import SECOND_NS
from tests.formats.sonar.archiving import (
    BUILDERS,
    EVER,
    LINE,
    ONE_OF_EACH,
    WITHOUT_TRAILERS,
    archive,
    simulated,
)

each_format = pytest.mark.parametrize("variant", ONE_OF_EACH)


def noise(size, seed=0):
    return np.random.default_rng(seed).bytes(size)


def patched(datagram, offset, code, value):
    changed = bytearray(datagram)
    struct.pack_into(code, changed, offset, value)
    return bytes(changed)


@pytest.mark.slow
@each_format
@pytest.mark.parametrize("size", [1, 333, 100_000])
def test_parsing_resumes_after_garbage(variant, size):
    clean = simulated(variant)
    dirty = archive([noise(size, 1), *clean[:6], noise(size, 2), *clean[6:], noise(size, 3)])
    assert dirty.warnings == {GARBAGE}
    assert dirty.native(*EVER) == archive(clean).native(*EVER)


@each_format
def test_bytes_inserted_into_a_datagram_cost_only_that_one(variant):
    datagrams = list(simulated(variant))
    datagrams[-3] = datagrams[-3][:30] + noise(7) + datagrams[-3][30:]
    assert archive(datagrams).datagram_count == archive(simulated(variant)).datagram_count - 1


@each_format
def test_a_cut_off_datagram_is_kept_as_plain_bytes(variant):
    *whole, last = simulated(variant)[:-1]
    archived = archive([*whole, last[:-9]])
    assert archived.warnings == {CUT_OFF}
    assert [extent.kind for extent in archived.extents] == [FrameKind.DATAGRAMS, FrameKind.BYTES]
    assert archived.extents[1].source_bytes == len(last) - 9


@each_format
def test_garbage_between_all_datagrams_makes_no_more_frames(variant):
    clean = simulated(variant)
    archived = archive([datagram + b"\xff\xfe\xfd" for datagram in clean[:-1]] + [clean[-1]])
    assert archived.datagram_count == archive(clean).datagram_count
    assert len(archived.extents) <= 2


def test_long_garbage_gets_frames_of_its_own():
    clean = simulated("ek60")
    archived = archive([*clean[:5], bytes(9 << 20), *clean[5:]])
    kinds = [extent.kind for extent in archived.extents]
    assert kinds[0] is kinds[-1] is FrameKind.DATAGRAMS
    assert set(kinds[1:-1]) == {FrameKind.BYTES}
    assert archived.native(*EVER) == b"".join(clean)


@pytest.mark.parametrize(
    "filler",
    [
        kmall_datagram("#SCL", LINE.start_ns, b"") + b"?",
        struct.pack("<I4s", 3 << 20, b"#MWC"),
    ],
    ids=["tiny datagrams", "false beginnings"],
)
def test_searching_takes_few_passes_over_any_garbage(filler, monkeypatch):
    searched, search = [], Scanner._candidates

    def counted(scanner, data, first, end, bytes_to_come):
        searched.append(end - first)
        return search(scanner, data, first, end, bytes_to_come)

    monkeypatch.setattr(Scanner, "_candidates", counted)
    data = b"".join(simulated("kmall-I")) + filler * ((5 << 20) // len(filler))
    archive(data)
    assert sum(searched) < 2 * len(data)
    assert len(searched) < 100


def test_a_datagram_over_64_mib_is_kept_as_plain_bytes():
    clean = simulated("kmall-I")
    archived = archive(
        [*clean[:5], kmall_datagram("#MWC", LINE.start_ns, bytes(64 << 20)), *clean[5:]]
    )
    assert archived.warnings == {OVERSIZED}
    assert archived.datagram_count == len(clean)


@pytest.mark.parametrize(
    ("variant", "index", "count_offset", "time_array"),
    [
        ("kmall-I", 3, 36 + 152 + 48 + 2, "swath_time"),
        ("kmwcd-phase8", 3, 36 + 12 + 16 + 2, "fan_time"),
        ("kmwcd-phase0", 3, 36 + 12 + 16 + 16 + 10, "fan_time"),
        ("all", 3, 24, "ranges_time"),
        ("all", 4, 28, "swath_time"),
        ("all", 5, 36 + 2, "snippets_time"),
        ("wcd", 3, 28, "fan_time"),
        ("ek60", 2, 84, "echo_time"),
        ("ek80-float32", 8, 152, "echo_time"),
    ],
)
def test_a_datagram_with_wrong_counts_is_kept_and_returned(
    variant, index, count_offset, time_array
):
    datagrams = list(simulated(variant))
    datagrams[index] = patched(datagrams[index], count_offset, "<H", 60_000)
    archived, clean = archive(datagrams), archive(simulated(variant))
    assert archived.warnings == {MISCOUNTED}
    assert archived.native(*EVER) == b"".join(datagrams)
    assert len(archived.arrays()[time_array]) == len(clean.arrays()[time_array]) - 1


@pytest.mark.parametrize("trailer", [b"\3\x12\x34", b"\0\0\0"])
def test_a_wrong_checksum_is_kept_and_a_right_one_is_free(trailer):
    clean = simulated("all")
    one_wrong = archive([*clean[:4], clean[4][:-3] + trailer, *clean[5:]])
    assert one_wrong.datagram_count == len(clean)
    assert not one_wrong.warnings
    all_wrong = archive([each[:-2] + noise(2, seed) for seed, each in enumerate(clean)])
    assert archive(clean).size < all_wrong.size - len(clean)


def test_a_datagram_cut_off_mid_file_does_not_swallow_the_next():
    clean = simulated("all")
    for missing in range(30, 50):  # Its stated end falls on every byte of a record, zeros too.
        archived = archive([*clean[:3], clean[3][: -missing - 40], *clean[4:]])
        assert archived.datagram_count == len(clean) - 1


def test_new_kinds_and_surplus_bytes_leave_the_known_parts_compressed():
    clean, newer = simulated("kmall-I"), []
    for index, datagram in enumerate(clean):
        time_ns = LINE.start_ns + index
        newer.append(kmall_datagram(datagram[4:8].decode(), time_ns, datagram[20:-4] + b"more", 9))
        newer.append(kmall_datagram("#NEW", time_ns, b"\xff\x00odd"))
    archived = archive(newer)
    assert not archived.warnings
    assert archived.size < archive(clean).size * 1.03
    assert len(archived.arrays()["swath_time"]) == LINE.pings


def test_odd_text_in_the_installation_parameters_gives_a_safe_name():
    odd = kmall_datagram("#IIP", LINE.start_ns, b"\xff\xfeSN=../\xe6\xf8\0")
    assert archive([odd, *simulated("kmall-I")[1:]]).track.instrument == "EM2040-40.kmall"


def test_partitions_are_kept_without_being_parsed():
    datagrams = list(simulated("kmwcd-phase0"))
    datagrams[3] = kmall_datagram("#MWC", LINE.start_ns, struct.pack("<HH", 2, 2) + noise(500))
    archived = archive(datagrams)
    assert not archived.warnings
    assert archived.native(*EVER) == b"".join(datagrams)


@pytest.mark.parametrize(
    ("variant", "wild"),
    [
        ("kmall-I", kmall_datagram("#SPO", 0, b"")),
        ("kmall-I", kmall_datagram("#SPO", 4_000_000_000 * SECOND_NS, b"")),
        ("all", Writer(LINE.serial).datagram("U", LINE.start_ns - 12 * 86400 * SECOND_NS, 0, b"")),
        ("all", patched(Writer(LINE.serial).datagram("P", LINE.start_ns, 0, b""), 8, "<I", 99)),
        ("ek60", patched(simrad.datagram("NME0", 0, b""), 8, "<Q", 2**64 - 1)),
        ("ek60", patched(simrad.datagram("NME0", 0, b""), 8, "<Q", 2**62)),
    ],
)
def test_a_wild_time_does_not_stretch_the_file(variant, wild):
    datagrams = [*simulated(variant)[:7], wild, *simulated(variant)[7:]]
    archived = archive(datagrams)
    (extent,) = archived.extents
    assert LINE.start_ns == extent.first_ns < extent.last_ns < LINE.end_ns
    assert archived.native(LINE.start_ns, LINE.end_ns) == b"".join(datagrams)


def test_configuration_alone_has_no_time():
    archived = archive(simulated("kmall-I")[:3])
    assert archived.extents[0].first_ns == archived.extents[0].last_ns == NO_TIME
    with pytest.raises(NotFoundError):
        archived.native(*EVER)


@pytest.mark.slow
@pytest.mark.parametrize("variant", BUILDERS)
def test_files_with_random_bytes_overwritten_come_back_and_can_be_read(variant):
    datagrams = simulated(variant)
    random = np.random.default_rng(0)
    starts = np.cumsum([len(datagram) for datagram in datagrams])[2:-1]
    for _ in range(12):
        data = np.frombuffer(b"".join(datagrams), np.uint8).copy()
        places = random.choice(starts, 12) + random.geometric(0.015, 12)
        data[places % len(data)] = random.choice([0, 1, 2, 4, 128, 255], 12)
        archived = archive(data.tobytes())
        assert len(archived.native(*EVER)) <= len(data) + 24
        with contextlib.suppress(NotFoundError):
            archived.arrays()


@pytest.mark.slow
@pytest.mark.parametrize(
    "variant", [*ONE_OF_EACH, *WITHOUT_TRAILERS, "kmwcd-phase8", "ek80-float16"]
)
def test_a_damaged_payload_is_refused_or_gives_a_frame_of_the_right_size(variant):
    archived = archive(simulated(variant))
    ((extent, payload),) = archived.payloads.items()
    random, refused = np.random.default_rng(0), 0
    for _ in range(200):
        damaged = bytearray(payload)
        damaged[int(len(payload) * random.random() ** 3)] ^= int(random.integers(1, 256))
        try:
            data = archived.format.unpack(archived.track, extent, CodecId.AUTO_SONAR, damaged)
        except DamagedDataError:
            refused += 1
        else:
            assert len(data) == extent.source_bytes
    assert refused > 20


@each_format
def test_a_payload_of_the_wrong_length_or_for_another_frame_is_refused(variant):
    archived = archive(simulated(variant))
    ((extent, payload),) = archived.payloads.items()
    cases = [(extent, payload[:size]) for size in range(0, len(payload), len(payload) // 40)]
    cases += [(replace(extent, source_bytes=size), payload) for size in (0, 1 << 20, 1 << 40)]
    for claimed, damaged in [*cases, (extent, payload + b"\0")]:
        with pytest.raises(DamagedDataError):
            archived.format.unpack(archived.track, claimed, CodecId.AUTO_SONAR, damaged)
