"""AIFF and uncompressed AIFC: finds the samples, and keeps every other byte as it is."""

import struct
from fractions import Fraction

from hydrovault.formats.base import Source, Warn
from hydrovault.formats.model import AudioTrack, FormatId, Run, SampleType, Signal
from hydrovault.formats.pcm import PcmFormat, PcmLayout
from hydrovault.formats.riff import MAX_CHUNKS, Chunk, NoAudioError, Riff, check_channels

# Channels, samples in each, bits, and the rate's exponent and mantissa. AIFC adds an encoding.
_COMMON = struct.Struct(">HIHHQ")
_SOUND_HEAD_BYTES = 8

_BY_WIDTH = {1: SampleType.INT8, 2: SampleType.INT16, 3: SampleType.INT24, 4: SampleType.INT32}

# Each encoding's sample type, where the stated bits do not give it, and whether it is big-endian.
_ENCODINGS: dict[bytes, tuple[SampleType | None, bool]] = {
    b"none": (None, True),
    b"twos": (None, True),
    b"sowt": (None, False),
    b"raw ": (SampleType.UINT8, True),
    b"in24": (SampleType.INT24, True),
    b"42ni": (SampleType.INT24, False),
    b"42n1": (SampleType.INT24, False),
    b"in32": (SampleType.INT32, True),
    b"23ni": (SampleType.INT32, False),
    b"fl32": (SampleType.FLOAT32, True),
    b"fl64": (SampleType.FLOAT64, True),
}


class Aiff(PcmFormat):
    """The format of AIFF and AIFC files."""

    id = FormatId.AIFF

    def inspect(self, source: Source, warn: Warn) -> PcmLayout | None:
        head = source.read(0, 12)
        if head[:4] != b"FORM" or head[8:] not in (b"AIFF", b"AIFC"):
            return None
        riff = Riff(source, "big", is_wave64=False)
        try:
            common, sound = _find_chunks(riff)
            body = source.read(common.start, min(common.size, _COMMON.size + 4))
            signal, big_endian, stated_count = _read_common(body, is_aifc=head[8:] == b"AIFC")
        except NoAudioError as cause:
            warn(cause.warning("AIFF"))
            return None
        start, stop = _audio_range(riff, sound, warn)
        count = (stop - start) // signal.row_bytes
        # Writers may pad the chunk to a whole block, so a smaller count in an intact file stands.
        if stop == sound.stop and stated_count:
            if stated_count > count:
                warn("the header states more samples than there are; those present are served")
            count = min(count, stated_count)
        return PcmLayout(AudioTrack(signal, (Run(count),), big_endian), start, count)


def _find_chunks(riff: Riff) -> tuple[Chunk, Chunk]:
    found: dict[bytes, Chunk] = {}
    chunk = riff.first()
    for _ in range(MAX_CHUNKS):
        if chunk is None:
            break
        found.setdefault(chunk.name, chunk)
        if b"COMM" in found and b"SSND" in found:
            return found[b"COMM"], found[b"SSND"]
        chunk = riff.after(chunk.stop, chunk.size)
    raise NoAudioError(f"has no {'sound' if b'COMM' in found else 'format'} chunk")


def _read_common(body: bytes, is_aifc: bool) -> tuple[Signal, bool, int]:
    """The signal, whether it is big-endian, and the stated number of samples."""
    if len(body) < _COMMON.size:
        raise NoAudioError("has a format chunk that is cut short")
    channels, count, bits, exponent, mantissa = _COMMON.unpack_from(body)
    encoding = (body[_COMMON.size :] if is_aifc else b"") or b"NONE"
    if encoding.lower() not in _ENCODINGS:
        raise NoAudioError(f"is compressed as {encoding.decode('latin-1')!r}")
    sample_type, big_endian = _ENCODINGS[encoding.lower()]
    if (sample_type := sample_type or _BY_WIDTH.get(-(-bits // 8))) is None:
        raise NoAudioError(f"holds {bits}-bit samples, not integers of up to 32 bits or floats")
    check_channels(channels)
    return Signal(_rate_hz(exponent, mantissa), channels, sample_type), big_endian, count


def _rate_hz(exponent: int, mantissa: int) -> Fraction:
    """An 80-bit float, as the simple fraction that it stands for: 22254.5454... is 244800/11."""
    exact = mantissa * Fraction(2) ** (exponent - 16383 - 63)
    if not Fraction(1, 1000) <= exact < 2**32:
        raise NoAudioError("states an impossible sample rate")
    return exact.limit_denominator(100_000)


def _audio_range(riff: Riff, sound: Chunk, warn: Warn) -> tuple[int, int]:
    size = riff.source.size
    skipped = int.from_bytes(riff.source.read(sound.start, 4), "big")
    start = min(sound.start + _SOUND_HEAD_BYTES + skipped, size)
    if start <= sound.stop and riff.is_all_chunks(sound.stop, sound.size):
        return start, sound.stop
    if start < sound.stop <= size:
        warn("the bytes after the audio are not whole chunks; they are kept but not served")
        return start, sound.stop
    warn(
        "the header's size is not that of the audio, as after a loss of power; "
        "the audio that is there is served"
    )
    return start, riff.closing_chunks_start(start)
