import contextlib
from dataclasses import replace

import numpy as np
import pytest

from hydrovault.codecs.choice import CodecChoice, CodecId, choose_codec
from hydrovault.errors import DamagedDataError
from hydrovault.formats.model import FormatId, FrameKind, Part, Run
from hydrovault.formats.x3 import Sud, scanning
from tests.formats.inspecting import Memory, inspected
from tests.formats.x3.builders import (
    AUDIO,
    START_NS,
    audio_chunk,
    audio_chunks,
    sound,
    sud_chunk,
    sud_start,
    swapped,
)

SAMPLES = sound(8000)
CHUNKS = audio_chunks(SAMPLES)


def sud(*chunks, **settings):
    return sud_start(**settings) + b"".join(chunks)


def archived(vault, data, **options):
    """Checks the round trip, and gives its warnings as one text."""
    vault.add("7867.sud", data)
    (result,) = vault.round_trip(**options)
    return "\n".join(result.warnings)


def spans(vault):
    (stream,) = vault.streams().values()
    return [((span.start_ns - START_NS) // 1000, span.sample_count) for span in stream]


def audio_frames(vault):
    return [frame for frame in vault.archive().index if frame.extent.kind is FrameKind.SAMPLES]


def without_chunk(number):
    samples = SAMPLES.copy()
    samples[400 * number : 400 * (number + 1)] = 0
    return samples


def test_the_xml_and_the_chunks_describe_the_recording():
    found = inspected(sud(*audio_chunks(sound(900, 2), late_us=lambda _: 384_992), channels=2))
    assert (found.format, found.warnings) == (FormatId.SUD, [])
    assert (str(found.track.signal), found.track.runs) == (
        "2 channels of int16 at 8000 Hz",
        (Run(900),),
    )
    assert found.layout.stated_time.time_ns == START_NS + 384_992_000
    assert found.layout.metadata == {"equipment": "ST600"}


@pytest.mark.parametrize("codec", ["auto", "x3", "mlp-rice", "zstd"])
@pytest.mark.parametrize("channels", [1, 18])
def test_a_recording_comes_back_and_is_served(vault, codec, channels):
    samples = sound(2100, channels)
    data = sud(*audio_chunks(samples), channels=channels)
    assert not archived(vault, data, codec=CodecChoice(codec))
    np.testing.assert_array_equal(vault.read_all(), samples)


def test_other_streams_and_the_fill_are_kept(vault):
    others = [
        sud_chunk(14, b"1700000000, 11.8\n"),
        sud_chunk(9, bytes(80), 50),
        sud_chunk(AUDIO, b"", 0),
    ]
    mixed = [chunk + others[number % 3] for number, chunk in enumerate(CHUNKS)]
    assert not archived(vault, sud(*mixed, sud_chunk(0, b"<EVENT><END/></EVENT>"), b"\xff" * 5001))
    assert len(audio_frames(vault)) == 1
    np.testing.assert_array_equal(vault.read_all(), SAMPLES)


@pytest.mark.parametrize(
    "habit",
    [
        {},
        {"escapes": {33: 5, 38: 1, 391: 9}},
        {"x3": {"block": 16, "thresholds": (1, 11, 30)}},
        {"crc_error": 0x1234},
        {"header_crc_error": 0x1234},
    ],
    ids=str,
)
def test_a_writers_habits_cost_only_side_data(habit):
    data = sud(*audio_chunks(sound(8000, 2), **habit), channels=2)
    track, piece = first_piece(data)
    codec, payload = Sud().pack(track, piece, CodecChoice())
    assert int.from_bytes(payload[:4], "little") < 0.02 * len(data)
    assert Sud().unpack(track, piece.extent, codec, payload) == piece.data


def first_piece(data):
    found = inspected(data)
    pieces = found.layout.pieces(Memory(data), Part(0, len(data)), lambda _: None)
    return found.track, next(piece for piece in pieces if piece.extent.kind is FrameKind.SAMPLES)


def test_a_chunk_that_does_not_rebuild_is_kept_alone():
    odd = audio_chunk(SAMPLES[400:800], 50_000, x3={"block": 16, "thresholds": (20, 20, 20)})
    track, piece = first_piece(sud(CHUNKS[0], odd, *CHUNKS[2:]))
    codec, payload = Sud().pack(track, piece, choose_codec("lp-rice", {"partition": 32}))
    side = (
        piece.data
        if codec is CodecId.ZSTD
        else payload[: 4 + int.from_bytes(payload[:4], "little")]
    )
    assert len(side) < len(odd) + 200
    assert Sud().unpack(track, piece.extent, codec, payload) == piece.data


def test_an_unknown_encoders_chunks_are_not_stored_twice(vault):
    padded = [
        sud_chunk(AUDIO, swapped(chunk[20:]) + b"\0\1", 400, 50_000 * n)
        for n, chunk in enumerate(CHUNKS)
    ]
    archived(vault, sud(*padded))
    assert [frame.codec for frame in audio_frames(vault)] == [CodecId.ZSTD]
    np.testing.assert_array_equal(vault.read_all(), SAMPLES)


def test_wrongly_declared_codes_are_found_out(vault):
    assert not archived(vault, sud(*CHUNKS, codes=(0, 1, 1)))
    np.testing.assert_array_equal(vault.read_all(), SAMPLES)


def test_audio_that_is_not_compressed_is_served(vault):
    samples = sound(700, 2)
    assert not archived(
        vault, sud(sud_chunk(AUDIO, samples.astype(">i2").tobytes(), 700), channels=2, source=2)
    )
    np.testing.assert_array_equal(vault.read_all(), samples)


def test_a_lossy_codec_is_not_used(vault):
    assert "auto" in archived(vault, sud(*CHUNKS), codec=choose_codec("wave", {"loss": 3}))


def test_dropped_samples_give_a_span_each(vault):
    assert not archived(vault, sud(*CHUNKS[:7], *CHUNKS[8:]))
    assert spans(vault) == [(0, 2800), (400_000, 4800)]
    assert [frame.extent.count for frame in audio_frames(vault)] == [2800, 4800]
    np.testing.assert_array_equal(vault.read_all(), without_chunk(7))


def test_a_large_file_is_read_in_windows_and_coded_in_parts(vault, monkeypatch):
    monkeypatch.setattr(scanning, "WINDOW_BYTES", 150_000)
    payload, count = swapped(audio_chunk(SAMPLES, 0)[20:]), 150
    chunks = [sud_chunk(AUDIO, payload, 8000, 10**6 * (n + 5 * (n >= 100))) for n in range(count)]
    data = sud(*chunks, b"\xff" * 300_000)
    assert len(inspected(data).layout.parts(Memory(data), 100_000)) > 4
    assert not archived(vault, data, part_bytes=100_000)
    assert spans(vault) == [(0, 800_000), (105_000_000, 400_000)]
    np.testing.assert_array_equal(vault.read_all()[-400_000:], np.tile(SAMPLES, (50, 1)))


class TestDamage:
    def test_a_wrong_crc_is_kept_and_named(self, vault):
        wrong = audio_chunk(SAMPLES[:400], 0, crc_error=1)
        assert "audio chunks fail their CRC" in archived(vault, sud(wrong, *CHUNKS[1:]))
        np.testing.assert_array_equal(vault.read_all(), SAMPLES)

    def test_a_damaged_time_moves_nothing(self, vault):
        wrong = audio_chunk(SAMPLES[-400:], 99_000_000, header_crc_error=1)
        assert "headers fail their CRC" in archived(vault, sud(*CHUNKS[:-1], wrong))
        assert spans(vault) == [(0, 8000)]

    def test_a_chunk_that_does_not_decode_is_a_gap(self, vault):
        wiped = CHUNKS[5][:40] + bytes(len(CHUNKS[5]) - 40)
        assert "do not decode" in archived(vault, sud(*CHUNKS[:5], wiped, *CHUNKS[6:]))
        assert spans(vault) == [(0, 2000), (300_000, 5600)]
        np.testing.assert_array_equal(vault.read_all(), without_chunk(5))

    def test_a_file_whose_chunks_all_fail_has_no_spans(self, vault):
        assert "do not decode" in archived(vault, sud(sud_chunk(AUDIO, bytes(300), 400)))
        assert not vault.streams()

    def test_an_impossible_count_is_not_believed(self, vault):
        boastful = sud_chunk(AUDIO, bytes(20), 60_000, 250_000)
        assert "impossible shape" in archived(vault, sud(*CHUNKS[:5], boastful, *CHUNKS[6:]))
        np.testing.assert_array_equal(vault.read_all(), without_chunk(5))

    @pytest.mark.parametrize(
        "garbage", [b"odd", b"\x52\xa9" + b"\4\0" * 40, bytes(70_000)], ids=len
    )
    @pytest.mark.parametrize("header_crc_error", [0, 1])
    def test_chunks_are_found_again_after_garbage(self, vault, garbage, header_crc_error):
        chunks = audio_chunks(SAMPLES, header_crc_error=header_crc_error)
        assert "are no chunk" in archived(vault, sud(*chunks[:5], garbage, *chunks[5:]))
        np.testing.assert_array_equal(vault.read_all(), SAMPLES)

    def test_a_file_that_is_cut_off_serves_its_whole_chunks(self, vault):
        assert "does not end with a whole chunk" in archived(vault, sud(*CHUNKS)[:-33])
        np.testing.assert_array_equal(vault.read_all(), SAMPLES[:-400])

    @pytest.mark.parametrize(
        "settings", [{"rate": 0}, {"rate": "1e999999999"}, {"channels": 0}, {"rate": "<"}]
    )
    def test_a_file_without_usable_xml_is_stored_whole(self, vault, settings):
        assert "no 16-bit audio" in archived(vault, sud(*CHUNKS, **settings))

    def test_entities_are_not_expanded(self):
        found = inspected(sud(*CHUNKS, rate="&r;", extra='<!DOCTYPE CFG [<!ENTITY r "8000">]>'))
        assert found.format is FormatId.PLAIN

    def test_a_damaged_payload_raises_nothing_else(self):
        track, piece = first_piece(
            sud(audio_chunk(SAMPLES[:99], 0, escapes={17: 3}), sud_chunk(5, b"ab"), CHUNKS[1])
        )
        codec, payload = Sud().pack(track, piece, CodecChoice("x3"))
        for bit in range(8 * 120):
            damaged = bytearray(payload)
            damaged[bit // 8] ^= 1 << bit % 8
            with contextlib.suppress(DamagedDataError):
                assert len(Sud().unpack(track, piece.extent, codec, bytes(damaged))) == len(
                    piece.data
                )
        for extent in (replace(piece.extent, count=2**31), replace(piece.extent, marks=0)):
            with pytest.raises(DamagedDataError):
                Sud().unpack(track, extent, codec, payload)
            with pytest.raises(DamagedDataError):
                Sud().samples_in(track, extent, piece.data)


def test_another_file_is_ruled_out_from_a_few_bytes():
    source = Memory(bytes(100_000))
    assert Sud().inspect(source, pytest.fail) is None
    assert source.bytes_read < 64
