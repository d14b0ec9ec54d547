"""Tunes the memory management of a process that runs tasks or serves."""

import ctypes
import gc
from contextlib import suppress

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8


def freeze_heap() -> None:
    """Readies a long-lived process for work, once it has loaded its modules."""
    keep_freed_memory()
    # A full collection that walked all those modules would halt the process for 0.2 s.
    if not gc.get_freeze_count():
        gc.freeze()


def keep_freed_memory() -> None:
    """glibc hands large blocks back at once, so every frame would fault its pages in anew.

    That costs a job about a tenth of its time. Other C libraries have no such call.
    """
    with suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        # With a heap for each thread, each would keep as much as the thread had ever held.
        mallopt(_M_ARENA_MAX, 1)
