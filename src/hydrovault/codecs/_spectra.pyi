"""The C kernel in kernels/spectra. Every array must be C-contiguous."""

import numpy as np
from numpy.typing import NDArray

def add_power(
    samples: NDArray[np.float64],
    hop: int,
    taper: NDArray[np.float64],
    radices: bytes,
    table: NDArray[np.complex128],
    power: NDArray[np.float64],
    /,
) -> None:
    """Add the squared magnitudes of every whole window's transform, as fft.h describes them."""
