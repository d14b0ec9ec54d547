"""Writes an X3 archive with the frames and XML of Johnson's toolbox."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.papers import x3
from hydrovault.codecs.papers.settings import X3Settings
from hydrovault.errors import InvalidRequestError
from hydrovault.formats.base import Samples
from hydrovault.formats.model import SampleType, Signal
from hydrovault.formats.x3.chunks import METADATA_STREAM, X3A, X3A_MAGIC
from hydrovault.formats.x3.streams import MAX_CHANNELS
from hydrovault.query.export.download import Download

_AUDIO_STREAM = 1
_CHUNK_SAMPLES = 10_000  # over all channels
_SETTINGS = X3Settings()


def write_x3a(signal: Signal, sample_count: int, blocks: Iterator[Samples]) -> Download:
    if signal.sample_type is not SampleType.INT16:
        raise _unsuitable(f"holds int16 samples, not {signal.sample_type.value}")
    if signal.channels > MAX_CHANNELS:
        raise _unsuitable(f"holds up to {MAX_CHANNELS} channels, not {signal.channels}")
    text = _description(signal.rate_hz, _SETTINGS).encode()
    text += bytes(len(text) % 2)
    start = X3A_MAGIC + _chunks(METADATA_STREAM, 0, [0], text, np.array([len(text)]))
    length = _CHUNK_SAMPLES // signal.channels
    audio = (audio_chunks(samples, length) for samples in _in_multiples(blocks, length))
    return Download("application/octet-stream", ".x3a", None, chain([start], audio))


def audio_chunks(
    samples: Samples, length: int, settings: X3Settings = _SETTINGS, stream: int = _AUDIO_STREAM
) -> bytes:
    """Chunks of `length` samples, and one of the rest. As other writers do, it states no time."""
    counts = [min(length, len(samples) - first) for first in range(0, len(samples), length)]
    payloads, sizes = x3.encode_frames(np.ascontiguousarray(samples, np.int32), counts, settings)
    return _chunks(stream, samples.shape[1], counts, payloads, sizes)


def _unsuitable(cause: str) -> InvalidRequestError:
    return InvalidRequestError(f"an X3 archive {cause}; ask for WAV or NPY")


def _description(rate_hz: Fraction, settings: X3Settings) -> str:
    rate = np.format_float_positional(float(rate_hz), precision=9, trim="-")
    codes = ",".join(f"RICE{order}" for order in settings.orders)
    thresholds = ",".join(map(str, settings.thresholds))
    return (
        '<X3ARCH PROG="hydrovault" VERSION="2.0" />'
        f'<CFG ID="{METADATA_STREAM}" FTYPE="XML" />'
        f'<CFG ID="{_AUDIO_STREAM}" FTYPE="WAV"><FS UNIT="Hz">{rate}</FS><SUFFIX>wav</SUFFIX>'
        f'<CODEC TYPE="X3" VERS="2"><BLKLEN>{settings.block}</BLKLEN>'
        f'<CODES N="4">{codes},BFP</CODES><FILTER>DIFF</FILTER><NBITS>16</NBITS>'
        f'<T N="3">{thresholds}</T></CODEC></CFG>'
    )


def _chunks(
    stream: int, channels: int, counts: list[int], payloads: bytes, sizes: NDArray[np.int64]
) -> bytes:
    starts = np.cumsum(sizes) - sizes
    headers = X3A.new_headers(len(counts), stream, channels)
    headers["count"], headers["size"] = counts, sizes
    headers["crc"] = x3.crc16(payloads, starts, sizes)
    headers["header_crc"] = X3A.header_crcs(headers)
    return b"".join(
        header.tobytes() + payloads[start : start + size]
        for header, start, size in zip(headers, starts, sizes, strict=True)
    )


def _in_multiples(blocks: Iterator[Samples], length: int) -> Iterator[Samples]:
    """The same samples, cut so that only the last block can end inside a chunk."""
    rest = None
    for block in blocks:
        samples = block if rest is None else np.concatenate([rest, block])
        whole = len(samples) - len(samples) % length
        if whole:
            yield samples[:whole]
        rest = samples[whole:]
    if rest is not None and len(rest):
        yield rest
