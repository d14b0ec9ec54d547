"""The C kernels in kernels/miniseed. Every array must be C-contiguous."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

_Bytes: TypeAlias = bytes | memoryview

def is_header(data: _Bytes, /) -> bool:
    """Whether `data` starts with a record's header. The record may be longer than `data`."""

def find_records(data: _Bytes, before: int, table: NDArray[Any], /) -> tuple[int, int]:
    """Fill `table` with whole records that start before an offset: how many, and where to go on."""

def split(data: NDArray[Any], choices: NDArray[Any], samples: NDArray[Any], width: int, /) -> bool:
    """Turn adjoining records into their residue, and fill `samples` and the zeroed `choices`."""

def join(data: NDArray[Any], choices: _Bytes, samples: NDArray[Any], width: int, /) -> bool:
    """Turn a residue into its records. False, as from `split`, if the arguments do not fit."""
