"""Rebuilds a lost index from the frame headers themselves."""

from collections.abc import Callable

import numpy as np

from hydrovault.archive.frames import HEADER_BYTES, ROW, SYNC, Frame, parse_header
from hydrovault.archive.index import FrameIndex

_WINDOW_BYTES = 8 << 20


def scan(read: Callable[[int, int], bytes], archive_bytes: int, archive_id: int) -> FrameIndex:
    """Finds every intact header. Payloads are searched too, in case bytes were cut out of one."""
    frames: list[Frame] = []
    for start in range(0, archive_bytes, _WINDOW_BYTES):
        window = read(start, min(_WINDOW_BYTES + HEADER_BYTES - 1, archive_bytes - start))
        position = -1
        while 0 <= (position := window.find(SYNC, position + 1)) < _WINDOW_BYTES:
            candidate = window[position : position + HEADER_BYTES]
            if frame := parse_header(candidate, archive_id, start + position):
                frames.append(frame)
    rows = np.frombuffer(b"".join(frame.row() for frame in frames), ROW)
    return FrameIndex(rows, np.array([frame.offset for frame in frames], np.int64))
