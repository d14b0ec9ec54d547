import random

import pytest

from hydrovault.formats.metadata import Statement
from hydrovault.formats.metadata.side_files import read_side_files
from hydrovault.times import parse_time
from tests.formats.flac.builder import comment_block
from tests.formats.inspecting import inspected
from tests.formats.metadata import chunks
from tests.formats.metadata.chunks import audiomoth, bext, guano, rtsys, wamd, wav_with
from tests.support.wavs import chunk

NOON = 12 * 3600 * 8000

# A chunk and the time that it states. Without a Z, it is the reading of a clock in no known zone.
TIMES = {
    "harp": (chunks.harp(("2013-06-17 09:48:35.5", 2400)), "2013-06-17T09:48:35.5Z"),
    "rtsys": (rtsys(1633957869.25), "2021-10-11T13:11:09.25Z"),
    "bext": (bext("2020-01-05", "07:56:18"), "2020-01-05T07:56:18"),
    "bext, other separators": (bext("2020:01:05", "07.56.18"), "2020-01-05T07:56:18"),
    "bext, to the sample": (bext("2020-01-05", "12:00:00", NOON + 1), "2020-01-05T12:00:00.000125"),
    "bext, over midnight": (
        bext("2020-01-05", "00:00:00", 2 * NOON - 800),
        "2020-01-04T23:59:59.9",
    ),
    "bext, slow timecode": (
        bext("2020-01-05", "12:00:00", NOON * 1001 // 1000),
        "2020-01-05T12:00:00",
    ),
    "guano": (guano("Timestamp: 2022-03-04T05:06:07.5-05:00"), "2022-03-04T10:06:07.5Z"),
    "guano, short zone": (guano("Timestamp:2022-03-04 05:06:07+1:00\r"), "2022-03-04T04:06:07Z"),
    "guano, no zone": (guano("Timestamp: 2022-03-04T05:06:07"), "2022-03-04T05:06:07"),
    "wamd": (wamd((1, "SM4"), (5, "2021-06-21 20:57:06+10:00")), "2021-06-21T10:57:06Z"),
    "wamd, no zone": (wamd((5, "2021-06-21 20:57:06.250")), "2021-06-21T20:57:06.25"),
    "audiomoth": (audiomoth(), "2024-05-28T10:00:00Z"),
    "audiomoth, west": (audiomoth(zone="UTC-3:30"), "2024-05-28T13:30:00Z"),
    "audiomoth, east": (audiomoth(zone="UTC+10"), "2024-05-28T00:00:00Z"),
}


def assert_states(found, text):
    time = found.layout.stated_time
    assert (time.time_ns, time.is_utc) == (parse_time(text), text.endswith("Z"))


@pytest.mark.parametrize("carrier", [wav_with, chunks.wav_ending_with, chunks.flac_with])
@pytest.mark.parametrize("kind", TIMES)
def test_a_time_is_read_wherever_its_chunk_lies(kind, carrier):
    data, text = TIMES[kind]
    found = inspected(carrier(chunk(b"LIST", b"adtl"), data))
    assert_states(found, text)
    assert found.warnings == []


@pytest.mark.parametrize(
    ("comments", "text"),
    [
        ([b"TITLE=x", b"COMMENT=" + chunks.audiomoth_text()], "2024-05-28T10:00:00Z"),
        (
            [b"GUANO=" + chunks.guano_text("Timestamp: 2022-03-04T05:06:07Z")],
            "2022-03-04T05:06:07Z",
        ),
        (
            [b"date=2020-01-05", b"creation_time=12:00:00", b"time_reference=%d" % (NOON + 800)],
            "2020-01-05T12:00:00.1",
        ),
    ],
)
def test_a_time_is_read_from_flac_comments(comments, text):
    assert_states(inspected(chunks.flac_with_blocks(comment_block(*comments))), text)


def test_what_may_be_the_day_of_a_conversion_is_no_start():
    block = comment_block(b"DATE=2024-05-28T10:00:00Z", b"creation_time=2024-05-28T10:00:00Z")
    assert inspected(chunks.flac_with_blocks(block)).layout.stated_time is None


@pytest.mark.parametrize(
    ("data", "facts"),
    [
        (TIMES["harp"][0], {"site": "K", "position": "19.58150, -156.01530", "depth_m": "650"}),
        (rtsys(1.6e9), {"serial": "EA-SDA_2003003", "sensitivity": "A -180.5 dB, B -170 dB"}),
        (
            guano("Make: Acme", "Model: X", "Site Name: Røst", "Loc Position: 67.5 12.1"),
            {"recorder": "Acme X", "site": "Røst", "position": "67.50000, 12.10000"},
        ),
        (
            wamd((2, "S4U1"), (6, "WGS84,27.5,S,153.25,W,12")),
            {"serial": "S4U1", "position": "-27.50000, -153.25000"},
        ),
        (wamd((6, "WGS84, -27.5, 153.25")), {"position": "-27.50000, 153.25000"}),
        (audiomoth(), {"serial": "0123456789ABCDEF", "gain": "low-medium"}),
        (guano("Site Name: a\x1b[2J"), {"site": "a\\x1b[2J"}),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else "+".join(value),
)
def test_the_site_and_the_equipment_are_read(data, facts):
    assert facts.items() <= inspected(wav_with(data)).layout.metadata.items()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (chunk(b"harp", bytes(10)), "cut short"),
        (chunk(b"bext", bytes(300)), "cut short"),
        (chunk(b"wamd", b"\5\0\xff\xff\xff\xff2021"), "cut short"),
        (rtsys(float("nan")), "no time"),
        (bext("2020-13-45", "07:56:18"), "not a real moment"),
        (guano("Timestamp: 2022-03-04"), "not a real moment"),
        (guano("Timestamp: 9999-03-04T05:06:07Z"), "not a real moment"),
        (audiomoth(moment="10:00:00 31/02/2024"), "not a real moment"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_a_malformed_chunk_gives_a_warning_and_no_time(data, cause):
    found = inspected(wav_with(data))
    assert found.layout.stated_time is None
    assert cause in found.warnings[0]


def test_a_bext_chunk_left_blank_says_nothing():
    found = inspected(wav_with(bext("", "")))
    assert (found.layout.stated_time, found.warnings) == (None, [])


def test_a_bext_chunk_that_contradicts_itself_goes_by_its_clock():
    found = inspected(wav_with(bext("2020-01-05", "10:27:11", 51 * 8000)))
    assert_states(found, "2020-01-05T10:27:11")
    assert "contradicts" in found.warnings[0]


def test_chunks_that_disagree_are_named():
    found = inspected(wav_with(audiomoth(), guano("Timestamp: 2024-05-28T11:00:00Z")))
    assert_states(found, "2024-05-28T11:00:00Z")
    assert "AudioMoth comment 2024-05-28T10:00:00Z" in found.warnings[0]


def test_a_time_with_a_zone_beats_one_without():
    found = inspected(wav_with(audiomoth(), guano("Timestamp: 2024-05-28T12:00:00")))
    assert_states(found, "2024-05-28T10:00:00Z")
    assert found.warnings == []


@pytest.mark.parametrize("kind", TIMES)
def test_no_spoilt_chunk_raises_or_loses_audio(kind):
    chance, (data, _) = random.Random(kind), TIMES[kind]
    for _ in range(150):
        body = bytearray(data[8:])
        for _ in range(chance.randint(1, 6)):
            body[chance.randrange(len(body))] = chance.choice(
                [0, 255, *b"09:-", *chance.randbytes(3)]
            )
        found = inspected(wav_with(chunk(data[:4], body[: chance.randrange(3 * len(body))])))
        assert sum(run.sample_count for run in found.track.runs) == len(chunks.SAMPLES)


def test_real_files(corpus):
    assert_states(
        inspected((corpus / "forms/wav/audiomoth_gps.wav").read_bytes()), "2024-05-28T10:00:00Z"
    )
    assert_states(
        inspected((corpus / "forms/wav/A101_1_1.WAV").read_bytes()), "2018-12-31T12:40:00"
    )
    (path,) = (corpus / "underwater/harp").glob("*.x.wav")
    assert_states(inspected(path.read_bytes()), "2013-06-17T09:48:35.5Z")


def test_a_wamd_position_of_endless_spaces_is_passed_over():
    found = inspected(wav_with(wamd((2, "S4U1"), (6, f"WGS84,27.5{' ' * 1_000_000}x"))))
    assert found.layout.metadata == {"serial": "S4U1"}


def test_an_xml_file_of_endless_open_tags_is_passed_over():
    files, track = {"a.xml": b"<CUE " * 400_000}, inspected(wav_with()).layout.track
    assert read_side_files("a.wav", track, files.get, None, pytest.fail) == Statement()
