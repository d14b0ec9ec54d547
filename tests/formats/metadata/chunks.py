"""The chunks that recorders write, and files that carry them."""

import struct
from datetime import datetime

from tests.formats.flac import builder
from tests.support import wavs
from tests.support.wavs import chunk

SAMPLES = wavs.noise(2400)
AUDIO = wavs.sample_bytes(SAMPLES)


def harp(*entries, version=1, rate_hz=8000, channels=1, count=None, step=None):
    """Each entry is a start, as ISO text or as six bytes, and a number of samples."""
    extra = bytes(4 * channels if version in (2, ord("2")) else 0)
    body = struct.pack("<B10s4s4s8sB8s", version, b"V2.98", b"D111", b"K___", b"Kona", 1, b"1")
    count = len(entries) if count is None else count
    body += struct.pack("<Hiih", count, -15601530, 1958150, 650) + extra + bytes(8)
    offset = 108 + 32 * len(entries)
    for start, samples in entries:
        size = 2 * channels * samples
        body += _harp_time(start) + struct.pack("<IIIIB7x", offset, size, 0, rate_hz, 1) + extra
        offset += step or size
    return chunk(b"harp", body)


def _harp_time(start):
    if isinstance(start, bytes):
        return start + bytes(2)
    moment = datetime.fromisoformat(start)
    year, *fields = moment.timetuple()[:6]
    return struct.pack("<6BH", year - 2000, *fields, moment.microsecond // 1000)


def rtsys(seconds):
    body = bytearray(460)
    struct.pack_into("<d", body, 8, seconds)
    struct.pack_into("<5f", body, 20, 8000, -180.5, -170, 0, 0)
    body[72:86] = b"EA-SDA_2003003"
    return chunk(b"conf", bytes(body))


def bext(date, clock, samples=0):
    body = struct.pack(
        "<256x32s32x10s8sQ256x", b"Recorder 7", date.encode(), clock.encode(), samples
    )
    return chunk(b"bext", body)


def guano_text(*lines):
    return "\n".join(["GUANO|Version: 1.0", *lines]).encode()


def guano(*lines):
    return chunk(b"guan", guano_text(*lines))


def wamd(*fields):
    """Each field is a number and its text."""
    parts = (struct.pack("<HI", number, len(text)) + text.encode() for number, text in fields)
    return chunk(b"wamd", struct.pack("<HIH", 0, 2, 1) + b"".join(parts))


def audiomoth_text(moment="10:00:00 28/05/2024", zone="UTC"):
    return (
        f"Recorded at {moment} ({zone}) by AudioMoth 0123456789ABCDEF at low-medium gain "
        "while battery was 4.1V."
    ).encode()


def audiomoth(**sentence):
    return chunk(b"LIST", b"INFO" + chunk(b"ICMT", audiomoth_text(**sentence) + bytes(9)))


def wav_with(*chunks, samples=SAMPLES):
    description = chunk(b"fmt ", wavs.format_body(samples))
    return wavs.riff(description, *chunks, chunk(b"data", wavs.sample_bytes(samples)))


def wav_ending_with(*chunks):
    return wavs.riff(chunk(b"fmt ", wavs.format_body(SAMPLES)), chunk(b"data", AUDIO), *chunks)


def riff_blocks(*chunks):
    """As `flac --keep-foreign-metadata` keeps a WAV's chunks."""
    return [(2, b"riff" + data) for data in (b"RIFF\0\0\0\0WAVE", *chunks, b"data\0\0\0\0")]


_FRAMES = b"".join(builder.frames(SAMPLES))


def flac_with_blocks(*blocks):
    return builder.header(len(SAMPLES), blocks=blocks) + _FRAMES


def flac_with(*chunks):
    return flac_with_blocks(*riff_blocks(*chunks))
