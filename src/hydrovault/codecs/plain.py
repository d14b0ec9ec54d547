"""Zstandard, for bytes that no model understands. A payload is one Zstandard frame."""

import zstandard

from hydrovault.errors import DamagedDataError

DEFAULT_LEVEL = 3


def compress(data: bytes | memoryview, level: int = DEFAULT_LEVEL) -> bytes:
    return zstandard.ZstdCompressor(level=level).compress(data)


def decompress(payload: bytes | memoryview, size: int) -> bytes:
    """The `size` bytes in `payload`. A payload that claims another size allocates nothing."""
    try:
        if zstandard.frame_content_size(payload) != size:
            raise DamagedDataError("a zstd payload states the wrong size")
        return zstandard.ZstdDecompressor().decompress(payload, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise DamagedDataError(f"a zstd payload does not decode ({error})") from None


def decompress_up_to(payload: bytes | memoryview, most_bytes: int) -> bytes:
    """As `decompress`, where only the payload knows its size."""
    try:
        return decompress(payload, min(max(zstandard.frame_content_size(payload), 0), most_bytes))
    except zstandard.ZstdError as error:
        raise DamagedDataError(f"a zstd payload does not decode ({error})") from None
