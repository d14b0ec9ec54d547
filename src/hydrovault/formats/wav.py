"""WAV as recorders write it: finds the samples, and keeps every other byte as it is."""

import struct
from collections.abc import Iterator
from fractions import Fraction

from hydrovault.formats.base import Source, Warn
from hydrovault.formats.metadata import MAX_CHUNK_BYTES, is_telling, read_statement
from hydrovault.formats.model import AudioTrack, FormatId, Run, SampleType, Signal
from hydrovault.formats.pcm import PcmFormat, PcmLayout
from hydrovault.formats.riff import MAX_CHUNKS, Chunk, NoAudioError, Riff, check_channels

INTEGER_TAG = 1
FLOAT_TAG = 3
_EXTENSIBLE_TAG = 0xFFFE
UNKNOWN_SIZE = 0xFFFFFFFF

_SAMPLE_TYPES = {
    (INTEGER_TAG, 1): SampleType.UINT8,
    (INTEGER_TAG, 2): SampleType.INT16,
    (INTEGER_TAG, 3): SampleType.INT24,
    (INTEGER_TAG, 4): SampleType.INT32,
    (FLOAT_TAG, 4): SampleType.FLOAT32,
    (FLOAT_TAG, 8): SampleType.FLOAT64,
}


class Wav(PcmFormat):
    """The format of WAV files, with RIFX, RF64 and Wave64."""

    id = FormatId.WAV

    def inspect(self, source: Source, warn: Warn) -> PcmLayout | None:
        if (riff := Riff.detect(source)) is None:
            return None
        try:
            chunks = list(_chunks(riff, warn))
            description, data = _required(chunks)
            signal = _read_signal(riff, description, warn)
        except NoAudioError as cause:
            warn(cause.warning("WAV"))
            return None
        sample_count, rest = divmod(data.size, signal.row_bytes)
        if rest:
            warn("the audio ends in part of a sample, which is kept but not served")
        track = AudioTrack(signal, (Run(sample_count),), big_endian=riff.byte_order == "big")
        statement = read_statement(_telling_bodies(source, chunks), track, warn)
        return PcmLayout(statement.track or track, data.start, sample_count, statement)


def _chunks(riff: Riff, warn: Warn) -> Iterator[Chunk]:
    """The chunks before and after the audio, and the `data` chunk with its true size."""
    found: dict[bytes, Chunk] = {}
    chunk = riff.first()
    for _ in range(MAX_CHUNKS):
        if chunk is None:
            return
        if chunk.name == b"data" and b"data" not in found:
            chunk = _measured(riff, _with_long_size(riff, chunk, found.get(b"ds64")), warn)
        found.setdefault(chunk.name, chunk)
        yield chunk
        chunk = riff.after(chunk.stop, chunk.size)


def _required(chunks: list[Chunk]) -> tuple[Chunk, Chunk]:
    """The first `fmt ` chunk and the first `data` chunk."""
    found = {chunk.name: chunk for chunk in reversed(chunks)}
    if b"fmt " in found and b"data" in found:
        return found[b"fmt "], found[b"data"]
    if len(chunks) == MAX_CHUNKS:
        raise NoAudioError(f"has more than {MAX_CHUNKS} chunks before its audio")
    raise NoAudioError(f"has no {'data' if b'fmt ' in found else 'format'} chunk")


def _telling_bodies(source: Source, chunks: list[Chunk]) -> dict[bytes, bytes]:
    bodies: dict[bytes, bytes] = {}
    for chunk in chunks:
        if chunk.name not in bodies and is_telling(chunk.name, source.read(chunk.start, 4)):
            bodies[chunk.name] = source.read(chunk.start, min(chunk.size, MAX_CHUNK_BYTES))
    return bodies


def _with_long_size(riff: Riff, data: Chunk, ds64: Chunk | None) -> Chunk:
    if ds64 is None or data.size != UNKNOWN_SIZE:
        return data
    return Chunk(
        data.name, data.start, int.from_bytes(riff.source.read(ds64.start + 8, 8), "little")
    )


def _measured(riff: Riff, data: Chunk, warn: Warn) -> Chunk:
    """`data` with the size of the audio that is really there."""
    if riff.is_all_chunks(data.stop, data.size):
        return data
    surplus = riff.source.size - data.stop
    if surplus >= 2**32:
        unwrapped = data.size + surplus // 2**32 * 2**32
        if riff.is_all_chunks(data.start + unwrapped, unwrapped):
            warn("the data size has wrapped past 4 GiB; all of the audio is served")
            return Chunk(data.name, data.start, unwrapped)
    # A recorder that stops counting at a 32-bit limit leaves one of these behind.
    at_limit = data.size in range(2**31 - 4096, 2**31) or data.size in range(2**32 - 4096, 2**32)
    if data.size == 0 or at_limit or not 0 <= surplus < 2**32:
        size = riff.closing_chunks_start(data.start) - data.start
        warn(
            f"the header states {data.size:,} bytes of audio and the file holds {size:,}, "
            "as after a loss of power; the audio that is there is served"
        )
        return Chunk(data.name, data.start, size)
    warn(
        f"the {surplus:,} bytes after the audio are not whole chunks; they are kept but not served"
    )
    return data


def _read_signal(riff: Riff, chunk: Chunk, warn: Warn) -> Signal:
    body = riff.source.read(chunk.start, min(chunk.size, 40))
    if len(body) < 16:
        raise NoAudioError("has a format chunk that is cut short")
    order = ">" if riff.byte_order == "big" else "<"
    tag, channels, rate_hz, _, row_bytes, bits = struct.unpack_from(order + "HHIIHH", body)
    if tag == _EXTENSIBLE_TAG and len(body) >= 28:
        (first_word,) = struct.unpack_from(order + "I", body, 24)
        # Big-endian writers disagree on which half of the GUID's first word holds the tag.
        tag = first_word & 0xFFFF or first_word >> 16
    check_channels(channels)
    if rate_hz == 0:
        raise NoAudioError("states a sample rate of 0")

    width = -(-bits // 8)
    if row_bytes % channels == 0 and width <= row_bytes // channels <= max(width, 4):
        width = row_bytes // channels
    elif (tag, width) in _SAMPLE_TYPES:
        warn(f"the header's block size disagrees with its {bits} bits a sample; the bits are used")
    if (tag, width) not in _SAMPLE_TYPES:
        raise NoAudioError(
            f"holds {bits}-bit samples in encoding {tag}, not integers of up to 32 bits or floats"
        )
    return Signal(Fraction(rate_hz), channels, _SAMPLE_TYPES[tag, width])
