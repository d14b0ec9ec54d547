"""Writes NumPy's `.npy`, always of shape (samples, channels)."""

import io

import numpy as np

from hydrovault.formats.base import Samples
from hydrovault.formats.model import Signal
from hydrovault.query.export.rows import RowFile


def npy_file(signal: Signal, sample_count: int) -> RowFile:
    dtype = signal.sample_type.dtype
    header = io.BytesIO()
    fields = {"descr": dtype.str, "fortran_order": False, "shape": (sample_count, signal.channels)}
    np.lib.format.write_array_header_1_0(header, fields)
    row_bytes = signal.channels * dtype.itemsize
    return RowFile("application/x-npy", ".npy", header.getvalue(), row_bytes, sample_count, _bytes)


def _bytes(block: Samples) -> memoryview:
    return np.ascontiguousarray(block).reshape(-1).view(np.uint8).data
