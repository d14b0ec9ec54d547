"""Writes NumPy's `.npy`, always of shape (samples, channels)."""

import io
from collections.abc import Iterator
from itertools import chain

import numpy as np

from hydrovault.formats.base import Samples
from hydrovault.formats.export.download import Download
from hydrovault.formats.model import Signal


def write_npy(signal: Signal, sample_count: int, blocks: Iterator[Samples]) -> Download:
    dtype = signal.sample_type.dtype
    header = io.BytesIO()
    fields = {"descr": dtype.str, "fortran_order": False, "shape": (sample_count, signal.channels)}
    np.lib.format.write_array_header_1_0(header, fields)
    data = (np.ascontiguousarray(block).reshape(-1).view(np.uint8).data for block in blocks)
    size = header.tell() + sample_count * signal.channels * dtype.itemsize
    return Download("application/x-npy", ".npy", size, chain([header.getvalue()], data))
