"""Sound files from real encoders, through whole jobs."""

import io
import subprocess
import tarfile
from dataclasses import replace
from statistics import geometric_mean

import numpy as np
import pytest
import soundfile

from hydrovault.codecs.choice import CodecChoice, CodecId
from hydrovault.errors import DamagedDataError, UnsuitableCodecError
from hydrovault.formats.flac import Flac, search
from hydrovault.formats.model import FormatId, FrameKind, Part
from hydrovault.formats.registry import identify
from hydrovault.simulate.sound import ambient, clicks, quantise
from tests.formats.flac import builder
from tests.formats.flac.builder import BLOCK, as_served, sound
from tests.formats.inspecting import Memory, inspected
from tests.support.programs import require
from tests.support.wavs import wav

NAME = "rec_20240101_000000.flac"
SEA = quantise(ambient(200_000, seed=1, rms=30) + clicks(200_000, seed=2, peak=900))[:, None]


def run_flac(*options, data):
    command = [require("flac"), "--totally-silent", "--channel-map=none", *options, "--stdout", "-"]
    return subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout


def libsndfile(samples, subtype="PCM_16"):
    soundfile.write(encoded := io.BytesIO(), samples, 8000, subtype, format="FLAC")
    return encoded.getvalue()


def decoded_by_flac(data, depth, channels):
    """Raw output takes only whole bytes, and flac 1.4 garbles the WAV of a header-less file."""
    if depth % 8:
        decoded, form = run_flac("-d", data=data), {}
    else:
        decoded = run_flac(
            "-d", "--force-raw-format", "--endian=little", "--sign=signed", data=data
        )
        subtype = "PCM_S8" if depth == 8 else f"PCM_{depth}"
        form = {"format": "RAW", "subtype": subtype, "channels": channels, "samplerate": 8000}
    return soundfile.read(io.BytesIO(decoded), dtype="int32", always_2d=True, **form)[0]


def widened(samples, signal):
    """As libsndfile reads a WAV into 32 bits."""
    kind = signal.sample_type
    return (samples.astype(np.int32) - kind.silence) << 32 - 8 * kind.width_bytes


def sample_pieces(data):
    layout = inspected(data).layout
    pieces = layout.pieces(Memory(data), Part(0, len(data)), lambda _: None)
    return layout.tracks, [piece for piece in pieces if piece.extent.kind is FrameKind.SAMPLES]


@pytest.mark.parametrize(
    "options", ["-0", "-3", "-5", "-8", "-8 -e -p", "--lax -l 32 -b 16384 -r 15", "-b 16", "-l 0"]
)
def test_every_level_comes_back_smaller_and_is_served(vault, options):
    samples = np.hstack([SEA[:60_000], SEA[1:60_001] // 2])
    vault.add(NAME, run_flac(*options.split(), "--no-padding", data=wav(samples)))
    (result,) = vault.round_trip()
    assert result.warnings == ()
    assert result.bytes_out < result.bytes_in
    np.testing.assert_array_equal(vault.read_all(), samples, strict=True)


@pytest.mark.parametrize(
    ("depth", "channels"), [(8, 1), (12, 2), (16, 8), (20, 3), (24, 2), (32, 2)]
)
def test_every_depth_is_served_as_flac_decodes_it(vault, depth, channels):
    samples = sound(3 * BLOCK + 5, channels, depth)
    vault.add(NAME, data := builder.flac(samples, depth))
    vault.round_trip()
    served = vault.read_all()
    np.testing.assert_array_equal(served, as_served(samples, depth), strict=True)
    expected = decoded_by_flac(data, depth, channels)
    assert np.array_equal(widened(served, inspected(data).track.signal), expected)


@pytest.mark.parametrize("says_so", [True, False], ids=["variable", "as early encoders wrote it"])
def test_variable_block_sizes(vault, says_so):
    samples, starts = sound(2000), [0, 300, 316, 1000, 1256, 2000]
    blocks = zip(starts, np.split(samples, starts[1:-1]), strict=False)
    frames = (builder.frame(block, start, variable=says_so) for start, block in blocks)
    vault.add(NAME, builder.header(2000) + b"".join(frames))
    assert vault.round_trip()[0].warnings == ()
    assert np.array_equal(vault.read_all(), samples)


def test_frames_may_leave_their_rate_and_depth_to_the_header(vault):
    samples = sound(600, depth=14)
    frames = builder.frames(samples, depth=14, rate_hz=0)
    vault.add(NAME, data := builder.header(600, 1, 14, 576_001) + b"".join(frames))
    vault.round_trip()
    assert inspected(data).track.signal.rate_hz == 576_001
    assert np.array_equal(vault.read_all(), samples * 4)


def test_a_large_file_is_coded_in_parts_that_lose_no_frame(vault):
    vault.add(NAME, libsndfile(SEA))
    (result,) = vault.round_trip(part_bytes=20_000)
    assert result.warnings == ()
    assert sum(frame.extent.kind is FrameKind.SAMPLES for frame in vault.archive().index) > 4
    assert np.array_equal(vault.read_all(), SEA)
    middle = vault.read("2024-01-01T00:00:10Z", "2024-01-01T00:00:12.5Z")
    assert np.array_equal(middle, SEA[80_000:100_000])


def test_the_size_of_the_window_changes_no_piece(monkeypatch):
    data = libsndfile(np.tile(SEA, (8, 1)))
    _, whole = sample_pieces(data)
    monkeypatch.setattr(search, "_WINDOW_BYTES", 5000)
    assert len(whole) > 2
    assert sample_pieces(data)[1] == whole


def test_a_large_file_is_inspected_and_split_with_small_reads():
    source = Memory(libsndfile(np.tile(sound(500_000).astype(np.int16), (20, 1))))
    _, layout = identify(source, pytest.fail)
    assert len(layout.parts(source, 4 << 20)) > 2
    assert source.bytes_read < source.size / 10


def test_long_silence_is_decoded_a_little_at_a_time():
    silence = np.zeros((65535, 1), np.int32)
    constant = [builder.Subframe("constant")]
    frames = b"".join(builder.frame(silence, number, subframes=constant) for number in range(200))
    _, pieces = sample_pieces(builder.header(200 * 65535, block_size=65535) + frames)
    assert sum(piece.extent.count for piece in pieces) == 200 * 65535
    assert max(piece.extent.count for piece in pieces) <= 1 << 20


def test_frames_that_we_cannot_beat_or_rebuild_are_kept_and_served(vault):
    ramp = np.arange(BLOCK).reshape(-1, 1) * 200
    overflowing = builder.header(BLOCK) + builder.frame(ramp, 0)
    tiny = builder.header(1) + builder.frame(ramp[1:2], 0, subframes=[builder.Subframe("constant")])
    vault.add("a_" + NAME, overflowing)
    vault.add("b_" + NAME, tiny)
    vault.round_trip()
    for data in (overflowing, tiny):
        (track,), (piece,) = sample_pieces(data)
        assert Flac().pack(track, piece, CodecChoice())[0] is CodecId.ZSTD
    assert np.array_equal(vault.read_all("a_rec"), ramp.astype(np.int16))
    assert np.array_equal(vault.read_all("b_rec"), ramp[1:2])


def test_under_zstd_the_frames_are_still_served(vault):
    vault.add(NAME, libsndfile(SEA))
    vault.round_trip(codec=CodecChoice("zstd"))
    assert np.array_equal(vault.read_all(), SEA)


def test_a_lossy_codec_is_refused():
    (track,), (piece,) = sample_pieces(libsndfile(SEA))
    with pytest.raises(UnsuitableCodecError):
        Flac().pack(track, piece, CodecChoice("wave", {"loss": 1}))


def test_a_payload_that_is_cut_or_of_another_depth_is_refused():
    (track,), (piece,) = sample_pieces(libsndfile(SEA[:9000]))
    codec, payload = Flac().pack(track, piece, CodecChoice())
    for length in [*range(80), len(payload) - 1]:
        with pytest.raises(DamagedDataError):
            Flac().unpack(track, piece.extent, codec, payload[:length])
    for depth in (0, 8, 12, 24, 65535):
        with pytest.raises(DamagedDataError):
            Flac().unpack(track, replace(piece.extent, marks=depth), codec, payload)


def test_flac_inside_another_file_is_not_taken_for_flac():
    member = tarfile.TarInfo(NAME)
    member.size = len(data := libsndfile(SEA[:20_000]))
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as tar:
        tar.addfile(member, io.BytesIO(data))
    for other in (packed.getvalue(), b"\xff\xf8" * 50_000, b"ID3\4\0\0\0\0\0\0" + bytes(99)):
        found = inspected(other)
        assert (found.format, found.warnings) == (FormatId.PLAIN, [])


def test_every_flac_in_the_corpus_is_served_as_flac_decodes_it(corpus):
    compared = 0
    for path in sorted(corpus.rglob("*.flac")):
        tracks, pieces = sample_pieces(data := path.read_bytes())
        served = []
        for piece in pieces:
            track = tracks[piece.extent.track]
            codec, payload = Flac().pack(track, piece, CodecChoice())
            if codec is CodecId.ZSTD:
                samples = Flac().samples_in(track, piece.extent, piece.data)
            else:
                assert Flac().unpack(track, piece.extent, codec, payload) == piece.data
                samples = Flac().samples(track, piece.extent, codec, payload)
            served.append(widened(samples, track.signal))
        if len(tracks) == 1:
            expected = decoded_by_flac(data, piece.extent.marks, piece.extent.channel_count)
            assert np.array_equal(np.concatenate(served), expected), path.name
            compared += 1
    assert compared


def test_real_recordings_become_smaller(vault, corpus):
    for folder in ("flac", "soundtrap-flac"):
        for path in (corpus / "legacy" / folder).glob("*.flac"):
            vault.add(path.name, path.read_bytes())
    shares = [result.bytes_out / result.bytes_in for result in vault.round_trip()]
    assert max(shares) < 1
    assert geometric_mean(shares) <= 0.98
