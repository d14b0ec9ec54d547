import io
import zipfile

import numpy as np
import pytest

from hydrovault.formats.registry import identify
from tests.support import wavs
from tests.support.vault import NAME
from tests.support.wavs import chunk, noise, riff, wav

SAMPLES = noise(1001, 2)
FORMAT = chunk(b"fmt ", wavs.format_body(SAMPLES))
AUDIO = wavs.sample_bytes(SAMPLES)
DATA = chunk(b"data", AUDIO)
LIST = chunk(b"LIST", b"INFOICMT\x05\0\0\0text\0\0")


def assert_same_bits(served, expected):
    assert (served.dtype, served.shape) == (expected.dtype, expected.shape)
    assert served.tobytes() == expected.tobytes()


@pytest.mark.parametrize("extensible", [False, True])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("dtype", "bits"),
    [("uint8", 8), ("int16", 16), ("int32", 24), ("int32", 32), ("float32", 32), ("float64", 64)],
)
def test_every_sample_type(vault, dtype, bits, order, extensible):
    samples = noise(777, 3, dtype, bits=bits)
    vault.add(NAME, wav(samples, order=order, bits=bits, extensible=extensible))
    (result,) = vault.round_trip()
    assert result.warnings == ()
    assert_same_bits(vault.read_all(), samples)


SOUND_FORMS = {
    "rf64": wavs.rf64_header(SAMPLES, len(AUDIO)) + AUDIO + LIST,
    "wave64": wavs.wave64(SAMPLES),
    "outer size too small": riff(FORMAT, DATA, size=36),
    "odd chunk, padded": riff(chunk(b"note", b"abc"), FORMAT, DATA),
    "odd chunk, padded with a space": riff(FORMAT, chunk(b"note", b"abc", pad=False), b" ", DATA),
    "odd chunk, not padded": riff(FORMAT, chunk(b"note", b"abc", pad=False), DATA),
    "odd chunks in a row": riff(FORMAT, *[chunk(b"note", b"A" * 65, pad=False)] * 3, DATA),
    "format of 18 bytes": riff(chunk(b"fmt ", wavs.format_body(SAMPLES) + bytes(2)), DATA),
    "format after the audio": riff(DATA, FORMAT),
    "chunks after the audio": riff(FORMAT, DATA, LIST, chunk(b"abcd", b"x", pad=False)),
    "the word data inside a chunk": riff(FORMAT, chunk(b"JUNK", chunk(b"data", bytes(40))), DATA),
}


@pytest.mark.parametrize("form", SOUND_FORMS)
def test_audio_is_found_and_no_chunk_is_taken_for_it(vault, form):
    vault.add(NAME, SOUND_FORMS[form])
    (result,) = vault.round_trip()
    assert result.warnings == ()
    assert_same_bits(vault.read_all(), SAMPLES)


@pytest.mark.parametrize("closing", [b"", LIST], ids=["bare", "with a closing chunk"])
@pytest.mark.parametrize("stated", [0, 0xFFFFFFFF, 10**6])
def test_a_loss_of_power_loses_no_audio(vault, stated, closing):
    vault.add(NAME, riff(FORMAT, chunk(b"data", AUDIO, size=stated), closing))
    (result,) = vault.round_trip()
    assert "loss of power" in result.warnings[0]
    assert_same_bits(vault.read_all(), SAMPLES)


def test_a_part_of_a_sample_is_kept_but_not_served(vault):
    vault.add(NAME, riff(FORMAT, chunk(b"data", AUDIO + b"abc")))
    (result,) = vault.round_trip()
    assert "part of a sample" in result.warnings[0]
    assert_same_bits(vault.read_all(), SAMPLES)


def test_bytes_after_the_audio_are_kept_and_named(vault):
    vault.add(NAME, riff(FORMAT, DATA) + bytes(512))
    (result,) = vault.round_trip()
    assert "512 bytes after the audio" in result.warnings[0]
    assert_same_bits(vault.read_all(), SAMPLES)


def test_a_wav_without_samples_has_no_span(vault):
    vault.add(NAME, riff(FORMAT, chunk(b"data", b""), LIST))
    vault.round_trip()
    assert vault.streams() == {}


@pytest.mark.parametrize("channels", [17, 400, 1000, 4096])
def test_any_channels_of_a_wide_array(vault, channels):
    samples = noise(60, channels, "int32")
    vault.add(NAME, wav(samples))
    vault.round_trip()
    assert_same_bits(vault.read_all(), samples)
    asked = [channels - 1, 0, 16, 0]
    assert_same_bits(vault.read_all(channels=asked), samples[:, asked])


def test_special_floats_keep_their_bits(vault):
    bits = noise(500, 2, "float32").view(np.uint32)
    bits[:6, 0] = [0x7FC12345, 0xFFA00001, 0x80000000, 1, 0x807FFFFF, 0x7F800000]
    vault.add(NAME, wav(bits.view(np.float32)))
    vault.round_trip()
    assert_same_bits(vault.read_all(channels=[1, 0]), bits[:, ::-1].copy().view(np.float32))


@pytest.mark.parametrize(
    ("offset", "value", "cause"),
    [
        (20, 7, "encoding 7"),
        (22, 0, "0 channels"),
        (22, 5000, "5000 channels"),
        (24, 0, "rate of 0"),
    ],
)
def test_a_wav_that_cannot_be_coded_is_stored_with_the_reason(vault, offset, value, cause):
    data = bytearray(wav(SAMPLES))
    data[offset : offset + 2] = value.to_bytes(2, "little")
    vault.add(NAME, data)
    (result,) = vault.round_trip()
    assert cause in result.warnings[0]


@pytest.mark.slow
def test_a_header_cut_anywhere_comes_back(vault):
    for length in range(90):
        vault.add(f"{length}.wav", SOUND_FORMS["rf64"][:length])
        vault.add(f"{length}.w64", SOUND_FORMS["wave64"][: 2 * length])
    assert len(vault.round_trip()) == 180


def test_the_format_is_found_by_content_and_names_are_unchanged(vault):
    names = [
        "A.WAV",
        "none",
        "wrong.txt",
        "a [1] #2 50%: é.wav",
        "-o.wav",
        "a::b",
        "*",
        "\udce9.wav",
    ]
    for name in names:
        vault.add(name, wav(SAMPLES))
    vault.add("empty.wav", b"")
    formats = {
        result.item.source.key: result.archives[0].description.members[0].format.label
        for result in vault.round_trip()
    }
    assert formats == dict.fromkeys(names, "wav") | {"empty.wav": "plain"}


def test_other_files_hardly_grow(vault):
    random = np.random.default_rng(1)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr("a.wav", wav(SAMPLES))
    vault.add(NAME, wav(SAMPLES))
    vault.compress()
    vault.add("ours.hva", (vault.archives / f"{NAME}.hva").read_bytes())
    vault.add("a.zip", packed.getvalue())
    vault.add("n" * 240, random.bytes(3))
    vault.add("random.bin", random.bytes(9 << 20))
    for result in vault.round_trip():
        assert result.bytes_out <= 1.01 * result.bytes_in + 1000


class SparseSource:
    """A huge file that is zeros between its head and its tail."""

    def __init__(self, head, size, tail=b""):
        self.head, self.size, self.tail = head, size, tail

    def read(self, offset, length):
        length = max(0, min(length, self.size - offset))
        data = bytearray(self.head[offset : offset + length].ljust(length, b"\0"))
        tail = self.tail[max(0, offset - self.size + len(self.tail)) :]
        start = max(0, self.size - len(self.tail) - offset)
        data[start:] = tail[: max(0, length - start)]
        return bytes(data)


@pytest.mark.parametrize("closing", [b"", LIST], ids=["bare", "with a closing chunk"])
@pytest.mark.parametrize("stated", [4000, 0xFFFFFFFF, 0x7FFFFFF0, None])
def test_audio_past_4_gib_is_all_found(stated, closing):
    data_bytes = 2**33 + 4000
    if stated is None:
        head = wavs.rf64_header(SAMPLES, data_bytes)
    else:
        head = riff(FORMAT, chunk(b"data", b"", size=stated))
    source = SparseSource(head, len(head) + data_bytes + len(closing), closing)
    _, layout = identify(source, lambda _: None)
    assert layout.tracks[0].runs[0].sample_count == data_bytes // 4
