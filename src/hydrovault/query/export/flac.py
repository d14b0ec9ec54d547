"""Writes FLAC through libsndfile, without a file to seek in."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from hydrovault.errors import InvalidRequestError
from hydrovault.formats.base import Samples
from hydrovault.formats.metadata.guano import guano_text
from hydrovault.formats.model import SampleType, Signal
from hydrovault.query.export.download import Download
from hydrovault.times import format_time

SUBTYPES = {
    SampleType.UINT8: "PCM_S8",
    SampleType.INT8: "PCM_S8",
    SampleType.INT16: "PCM_16",
    SampleType.INT24: "PCM_24",
}
MAX_CHANNELS = 8

# The sample count is the low 36 bits of this field of the STREAMINFO block.
_COUNT_FIELD = slice(18, 26)
_MAX_SAMPLES = 2**36 - 1


def write_flac(
    signal: Signal, sample_count: int, blocks: Iterator[Samples], start_ns: int | None
) -> Download:
    rate_hz = round(signal.rate_hz)
    if signal.sample_type not in SUBTYPES:
        raise _unsuitable(f"holds integers of up to 24 bits, not {signal.sample_type.value}")
    if signal.channels > MAX_CHANNELS:
        raise _unsuitable(f"holds up to {MAX_CHANNELS} channels, not {signal.channels}")
    if not (0 < rate_hz < 2**16 or (rate_hz % 10 == 0 and 0 < rate_hz // 10 < 2**16)):
        raise _unsuitable(f"cannot state a rate of {rate_hz} Hz")
    if not 0 < sample_count <= _MAX_SAMPLES:
        raise _unsuitable(f"cannot hold {sample_count:,} samples")
    return Download("audio/flac", ".flac", None, _encoded(signal, sample_count, blocks, start_ns))


def _unsuitable(cause: str) -> InvalidRequestError:
    return InvalidRequestError(f"FLAC {cause}; ask for WAV or NPY")


def _encoded(
    signal: Signal, sample_count: int, blocks: Iterator[Samples], start_ns: int | None
) -> Iterator[bytes]:
    import soundfile  # Loads a shared library that no other command needs.

    pipe = _Pipe(sample_count)
    subtype = SUBTYPES[signal.sample_type]
    shift = 32 - 8 * signal.sample_type.width_bytes
    rate_hz = round(signal.rate_hz)
    with soundfile.SoundFile(pipe, "w", rate_hz, signal.channels, subtype, format="FLAC") as flac:
        if start_ns is not None:
            flac.date, flac.comment = format_time(start_ns), guano_text(start_ns)
        for block in blocks:
            flac.write((block.astype(np.int32) - signal.sample_type.silence) << shift)
            yield pipe.take()
    yield pipe.take()


class _Pipe(io.RawIOBase):
    """Takes the encoder's output, and drops its last rewrite of the header, which is long sent.

    The count that the rewrite would fill in is known in advance. The MD5 stays unset.
    """

    def __init__(self, sample_count: int) -> None:
        self._sample_count = sample_count
        self._pending = bytearray()
        self._position = self._size = 0

    def write(self, data: Any) -> int:
        if self._position == self._size:
            self._pending += data
            self._size += len(data)
        self._position += len(data)
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def take(self) -> bytes:
        if self._pending and len(self._pending) == self._size:
            field = int.from_bytes(self._pending[_COUNT_FIELD]) | self._sample_count
            self._pending[_COUNT_FIELD] = field.to_bytes(8)
        taken, self._pending = bytes(self._pending), bytearray()
        return taken
