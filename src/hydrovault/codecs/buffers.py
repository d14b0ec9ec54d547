"""A buffer for a large result that is written once, from its start."""

import ctypes
import io
import mmap

import numpy as np

_LARGE_BYTES = 4 << 20


def roomy_buffer(expected_bytes: int) -> io.BytesIO:
    """A buffer that may already be as long as expected. Truncate it after the last write.

    Touching fresh memory a small page at a time can take a sixth as long as encoding into it. So
    this asks Linux for huge pages, as NumPy does for its arrays.
    """
    advice = getattr(mmap, "MADV_HUGEPAGE", None)
    if advice is None or expected_bytes < _LARGE_BYTES:
        return io.BytesIO()
    room = bytes(expected_bytes)
    address = np.frombuffer(room, np.uint8).ctypes.data
    skipped = address % mmap.PAGESIZE
    pages = ctypes.c_void_p(address - skipped), ctypes.c_size_t(expected_bytes + skipped)
    ctypes.CDLL(None).madvise(*pages, advice)
    return io.BytesIO(room)  # It takes the bytes over, since nothing else refers to them.
