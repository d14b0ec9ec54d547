"""The C kernels in kernels/flac. Every array must be C-contiguous; all release the GIL."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

_Bytes: TypeAlias = bytes | memoryview
_Chain: TypeAlias = tuple[int, int, int, int, int, bool, int, int, int, int]

MAX_FRAME_BYTES: int

def paths() -> tuple[str, ...]:
    """The vector paths that this processor can run, slowest first. The last is the default."""

def use_path(name: str, /) -> str:
    """Switch the whole process to one of `paths()`, and return the path that was in use."""

def find_chain(
    data: _Bytes, start: int, before: int, stream_depth: int, max_samples: int, wasted_bytes: int, /
) -> tuple[_Chain | None, int]:
    """The fields of the first `Chain` in the range, and `wasted_bytes` for the next call."""

def split(frames: _Bytes, samples: NDArray[Any], channels: int, depth: int, /) -> bytes | None:
    """Fill `samples` and return the coded choices, if any. ValueError if `frames` is malformed."""

def join(choices: _Bytes, samples: NDArray[Any], channels: int, depth: int, size: int, /) -> bytes:
    """The `size` bytes of the frames. ValueError if the choices do not give just that many."""
