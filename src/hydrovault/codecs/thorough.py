"""xz and bzip2, for bytes that no model understands, under `effort=max`.

A payload is one `.xz` or `.bz2` stream, which the programs of those names can unpack.
"""

import bz2
import lzma
from collections.abc import Callable
from functools import partial

from hydrovault.codecs import plain
from hydrovault.codecs.choice import CodecId
from hydrovault.errors import DamagedDataError

CODEC_IDS = (CodecId.XZ, CodecId.BZIP2)

FRAME_BYTES = 32 << 20
"""Each frame starts with an empty dictionary, so frames are long."""

# Twice that of `xz -6`, which makes up for the cuts between frames. Coding takes 12 times this.
_DICTIONARY_BYTES = 16 << 20
_LEAST_DICTIONARY_BYTES = 4096
_DECODER_BYTES = 80 << 20
_SAMPLES, _SAMPLE_BYTES = 4, 48 << 10

_Bytes = bytes | memoryview
_Coded = tuple[CodecId, bytes]


def _xz(data: _Bytes, delta: int = 0, **options: int) -> _Coded:
    dictionary = min(max(len(data), _LEAST_DICTIONARY_BYTES), _DICTIONARY_BYTES)
    filters = [{"id": lzma.FILTER_DELTA, "dist": delta}] if delta else []
    filters.append({"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": dictionary, **options})
    return CodecId.XZ, lzma.compress(data, check=lzma.CHECK_NONE, filters=filters)


# For text, for bytes without alignment, and for numbers of 2, 3, 4 and 8 bytes.
_RIVALS: tuple[Callable[[_Bytes], _Coded], ...] = (
    lambda data: (CodecId.BZIP2, bz2.compress(data)),
    *(partial(_xz, lc=bits, pb=0, nice_len=273) for bits in (1, 4)),
    partial(_xz, lc=2, lp=2, nice_len=273),
    *(partial(_xz, lc=1, lp=bits, pb=bits) for bits in (1, 2, 3)),
    *(partial(_xz, delta=1 << bits, lc=1, lp=bits, pb=bits) for bits in (1, 2)),
    partial(_xz, delta=3, pb=0),
)


def compress(data: _Bytes) -> _Coded:
    """The smallest of zstd, xz with its usual settings, and what does best on a sample."""
    step = max(_SAMPLE_BYTES, len(data) // _SAMPLES // _SAMPLE_BYTES * _SAMPLE_BYTES)
    sample = b"".join(data[at : at + _SAMPLE_BYTES] for at in range(0, len(data), step))
    rival = min(_RIVALS, key=lambda code: len(code(sample)[1]))
    results = (CodecId.ZSTD, plain.compress(data)), _xz(data), rival(data)
    return min(results, key=lambda result: len(result[1]))


def decompress(codec: CodecId, payload: _Bytes, size: int) -> bytes:
    """The `size` bytes in `payload`. No more than that is ever unpacked."""
    decoder = (
        lzma.LZMADecompressor(lzma.FORMAT_XZ, _DECODER_BYTES)
        if codec is CodecId.XZ
        else bz2.BZ2Decompressor()
    )
    try:
        data = decoder.decompress(payload, size + 1)
    except (lzma.LZMAError, OSError) as error:
        raise DamagedDataError(f"a payload of {codec.label} does not decode ({error})") from None
    if len(data) != size or not decoder.eof or decoder.unused_data:
        raise DamagedDataError(f"a payload of {codec.label} has the wrong size")
    return data
