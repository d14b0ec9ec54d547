"""Bit allocations of cascade codes: Wu, Zielinski and Bird, section III.B.3.

An allocation lists the bits of each stage. As in the paper, the first includes the sign bit, if
any value is negative. `entropy.encode` runs the same search for each partition; this module shows
what it finds, and how good that is.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs import _papers

Allocation = tuple[int, ...]


@dataclass(frozen=True)
class Decomposition:
    allocation: Allocation
    searches: int
    """The allocations that were tried."""


def decompose(values: NDArray[np.int32]) -> Decomposition:
    """The paper's search: settle one stage at a time, keeping the best two allocations."""
    widths, searches = _papers.design_cascade(np.ascontiguousarray(values, np.int32))
    return Decomposition((widths[0] + _sign_bits(values), *widths[1:]), searches)


def total_bits(values: NDArray[np.int32], allocation: Allocation) -> int:
    """The size of the codewords: the paper's equation 6."""
    magnitudes, sign_bits = _magnitudes(values), _sign_bits(values)
    bits, covered = sign_bits * len(values), 0
    for width in (allocation[0] - sign_bits, *allocation[1:]):
        bits += width * int(np.count_nonzero(magnitudes > covered))
        covered += 2**width - 1
    if covered < magnitudes.max():
        raise ValueError(f"the allocation {allocation} reaches only {covered}")
    return bits


def optimum(values: NDArray[np.int32]) -> Allocation:
    """The best of all allocations, in time proportional to the largest magnitude.

    The paper holds that dynamic programming cannot find it. It can: what later stages cost depends
    only on the magnitude that earlier ones have covered.
    """
    counts = np.bincount(_magnitudes(values))
    beyond = (len(values) - np.cumsum(counts)).tolist()
    largest = len(counts) - 1
    best = [(0, 0)] * (largest + 1)  # for each covered magnitude: bits to come, the next width
    for covered in reversed(range(largest)):
        best[covered] = min(
            (width * beyond[covered] + best[min(covered + 2**width - 1, largest)][0], width)
            for width in range(1, (largest - covered).bit_length() + 1)
        )
    widths, covered = [], 0
    while covered < largest:
        widths.append(best[covered][1])
        covered += 2 ** widths[-1] - 1
    return (widths[0] + _sign_bits(values), *widths[1:])


def _sign_bits(values: NDArray[np.int32]) -> int:
    return int(values.min() < 0)


def _magnitudes(values: NDArray[np.int32]) -> NDArray[np.int64]:
    """The code has no zero, so where there are zeros the positive values move up by one."""
    wide = values.astype(np.int64)
    return np.where(wide < 0, -wide, wide + (not wide.all()))
