"""Writes WAV, or RF64 when the sizes do not fit in 32 bits."""

import struct

import numpy as np

from hydrovault.formats.base import Samples
from hydrovault.formats.metadata.bext import bext_body
from hydrovault.formats.metadata.guano import guano_text
from hydrovault.formats.model import SampleType, Signal
from hydrovault.formats.pcm import to_bytes
from hydrovault.formats.wav import FLOAT_TAG, INTEGER_TAG, UNKNOWN_SIZE
from hydrovault.query.export.rows import RowFile


def wav_file(signal: Signal, sample_count: int, start_ns: int | None = None) -> RowFile:
    def encode(block: Samples) -> memoryview:
        if signal.sample_type is SampleType.INT8:  # WAV's 8-bit samples are unsigned.
            block = block ^ np.int8(-128)
        return to_bytes(block, signal.sample_type, big_endian=False)

    header = wav_header(signal, sample_count, start_ns)
    padding = bytes(sample_count * signal.row_bytes % 2)
    return RowFile("audio/wav", ".wav", header, signal.row_bytes, sample_count, encode, padding)


def wav_header(signal: Signal, sample_count: int, start_ns: int | None = None) -> bytes:
    """Everything before the samples. The plain format tags are those that every reader knows."""
    rate_hz = max(1, round(signal.rate_hz))
    is_float = signal.sample_type.dtype.kind == "f"
    description = struct.pack(
        "<HHIIHH",
        FLOAT_TAG if is_float else INTEGER_TAG,
        signal.channels,
        rate_hz,
        min(rate_hz * signal.row_bytes, UNKNOWN_SIZE),
        signal.row_bytes,
        8 * signal.sample_type.width_bytes,
    )
    chunks = _chunk(b"fmt ", description + bytes(2 * is_float))
    if is_float:
        chunks += _chunk(b"fact", _size(min(sample_count, UNKNOWN_SIZE)))
    if start_ns is not None:
        # Bioacoustics programs read GUANO, and audio editors bext.
        guano = guano_text(start_ns).encode()
        chunks += _chunk(b"bext", bext_body(start_ns, rate_hz))
        chunks += _chunk(b"guan", guano + b"\n" * (len(guano) % 2))

    data_bytes = sample_count * signal.row_bytes
    riff_bytes = 4 + len(chunks) + 8 + data_bytes + data_bytes % 2
    if riff_bytes < UNKNOWN_SIZE:
        return b"RIFF" + _size(riff_bytes) + b"WAVE" + chunks + b"data" + _size(data_bytes)
    sizes = _chunk(b"ds64", struct.pack("<QQQI", riff_bytes + 36, data_bytes, sample_count, 0))
    unknown = _size(UNKNOWN_SIZE)
    return b"RF64" + unknown + b"WAVE" + sizes + chunks + b"data" + unknown


def _chunk(name: bytes, body: bytes) -> bytes:
    return name + _size(len(body)) + body


def _size(count: int) -> bytes:
    return count.to_bytes(4, "little")
