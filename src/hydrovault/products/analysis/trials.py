"""Runs one compressor on an excerpt: one of the codecs, or gzip or FLAC to set beside them."""

import gzip
import io
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from hydrovault.codecs.choice import CodecChoice
from hydrovault.errors import HydrovaultError, UnsuitableCodecError
from hydrovault.formats.base import Samples, audio_track
from hydrovault.formats.model import FrameKind, SampleType
from hydrovault.products.analysis.excerpt import Excerpt
from hydrovault.query.export import flac

GZIP, FLAC = "gzip", "flac"

_GZIP_LEVEL = 6
_FLAC_RATE_HZ = 48_000  # FLAC cannot state every rate, and codes all alike.

_MOST_RUNS = 3
_STEADY_SECONDS = 0.1

_T = TypeVar("_T")


@dataclass(frozen=True)
class Trial:
    name: str
    size: int
    sample_bytes: int
    """The part of `size` that is in frames of samples."""
    encode_seconds: float
    decode_seconds: float
    lossy: str | None = None


def try_codec(excerpt: Excerpt, codec: CodecChoice) -> Trial:
    """Raises `UnsuitableCodecError` where a job would turn to `auto`."""
    coder, pieces = excerpt.coder, excerpt.pieces
    if not excerpt.modelled and codec.name not in ("auto", "zstd"):
        raise UnsuitableCodecError("it holds neither sound nor sonar datagrams")
    lossy = _error_bound(excerpt, codec)
    packed, encode_seconds = _timed(lambda: [coder.pack(piece, codec) for piece in pieces])
    frames = list(zip(pieces, packed, strict=True))
    decoded, decode_seconds = _timed(lambda: [coder.unpack(p.extent, *made) for p, made in frames])
    for piece, data in zip(pieces, decoded, strict=True):
        is_exact = bytes(data) == bytes(piece.data)
        if not (is_exact or (lossy and coder.is_within_bound(piece, data, codec))):
            raise HydrovaultError(f"a frame did not come back under {codec.name}; report this")
    size = sum(len(payload) for _, payload in packed)
    sound = sum(len(made[1]) for piece, made in frames if piece.extent.kind is FrameKind.SAMPLES)
    return Trial(codec.name, size, sound, encode_seconds, decode_seconds, lossy)


def try_gzip(excerpt: Excerpt) -> Trial:
    data = b"".join(piece.data for piece in excerpt.pieces)
    packed, encode_seconds = _timed(lambda: gzip.compress(data, _GZIP_LEVEL))
    _, decode_seconds = _timed(lambda: gzip.decompress(packed))
    return Trial(GZIP, len(packed), 0, encode_seconds, decode_seconds)


def try_flac(excerpt: Excerpt) -> Trial:
    """libFLAC at its default level, on the samples alone. Raises `UnsuitableCodecError`."""
    import soundfile  # Loads a shared library, which a file without sound does not need.

    def encode(samples: Samples, subtype: str) -> bytes:
        soundfile.write(file := io.BytesIO(), samples, _FLAC_RATE_HZ, subtype, format="FLAC")
        return file.getvalue()

    def decode(stream: bytes, samples: Samples) -> object:
        return soundfile.read(io.BytesIO(stream), dtype=samples.dtype.name)

    groups = list(_flac_groups(excerpt))
    streams, encode_seconds = _timed(lambda: [encode(*group) for group in groups])
    pairs = list(zip(streams, (samples for samples, _ in groups), strict=True))
    _, decode_seconds = _timed(lambda: [decode(*pair) for pair in pairs])
    size = sum(map(len, streams))
    return Trial(FLAC, size, size, encode_seconds, decode_seconds)


def _flac_groups(excerpt: Excerpt) -> Iterator[tuple[Samples, str]]:
    """As many channels as FLAC takes at a time, at the top of the words that libsndfile takes."""
    if not excerpt.sound:
        raise UnsuitableCodecError("it holds no sound")
    for piece, samples in zip(excerpt.modelled, excerpt.sound, strict=True):
        sample_type = audio_track(excerpt.track_of(piece)).signal.sample_type
        if sample_type not in flac.SUBTYPES:
            raise UnsuitableCodecError("FLAC holds integers of up to 24 bits")
        if sample_type is not SampleType.INT16:
            word = np.int32 if sample_type is SampleType.INT24 else np.int16
            samples = np.subtract(samples, sample_type.silence, dtype=word) * 256
        for first in range(0, samples.shape[1], flac.MAX_CHANNELS):
            group = np.ascontiguousarray(samples[:, first : first + flac.MAX_CHANNELS])
            yield group, flac.SUBTYPES[sample_type]


def _error_bound(excerpt: Excerpt, codec: CodecChoice) -> str | None:
    if not (codec.is_lossy and excerpt.format):
        return None
    if bound := excerpt.format.error_bound(excerpt.coder.tracks[0], codec):
        return bound
    raise UnsuitableCodecError("it cannot be made lossy")


def _timed(work: Callable[[], _T]) -> tuple[_T, float]:
    """The result, and the CPU time of the quickest run. Only short runs are repeated."""
    durations: list[float] = []
    while True:
        start = time.thread_time()
        result = work()
        durations.append(time.thread_time() - start)
        if len(durations) == _MOST_RUNS or sum(durations) > _STEADY_SECONDS:
            return result, max(min(durations), 1e-9)
