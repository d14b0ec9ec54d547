"""The normal equations of linear prediction, solved for many blocks at once.

Burstein and Henkel, equations 5 and 8; Martí, equation 5.4. Both matrices are Toeplitz, so each
order's solution follows from the one before.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def solve(correlations: Floats) -> tuple[Floats, Floats]:
    """The best filters, and the power of each channel's residual.

    `correlations[..., lag, i, j]` is the mean of x_i(t) x_j(t - lag). In the result,
    `filters[..., lag - 1, i, j]` weighs x_j(t - lag) in the prediction of x_i(t).
    """
    if correlations.shape[-1] > 1:
        return _multichannel(correlations)
    filters, power = _single_channel(correlations[..., 0, 0])
    return filters[..., np.newaxis, np.newaxis], power[..., np.newaxis]


def _single_channel(lags: Floats) -> tuple[Floats, Floats]:
    """The Levinson-Durbin recursion."""
    filters = np.zeros_like(lags[..., 1:])
    power = lags[..., 0].copy()
    for order in range(filters.shape[-1]):
        known = filters[..., :order]
        unexplained = lags[..., order + 1] - np.sum(known * lags[..., order:0:-1], axis=-1)
        reflection = unexplained / power
        known -= reflection[..., np.newaxis] * known[..., ::-1]
        filters[..., order] = reflection
        power -= reflection * unexplained
    return filters, power


def _multichannel(lags: Floats) -> tuple[Floats, Floats]:
    """The same with matrices. Backward prediction is no longer the mirror image of forward."""
    forward, backward = np.zeros((2, *lags[..., 1:, :, :].shape))
    forward_error, backward_error = lags[..., 0, :, :].copy(), lags[..., 0, :, :].copy()
    for order in range(forward.shape[-3]):
        ahead, behind = forward[..., :order, :, :], backward[..., :order, :, :]
        explained = np.sum(ahead @ lags[..., order:0:-1, :, :], axis=-3)
        unexplained = lags[..., order + 1, :, :] - explained
        forward_step = np.linalg.solve(backward_error.mT, unexplained.mT).mT
        backward_step = np.linalg.solve(forward_error.mT, unexplained).mT
        change = forward_step[..., np.newaxis, :, :] @ np.flip(behind, -3)
        behind -= backward_step[..., np.newaxis, :, :] @ np.flip(ahead, -3)
        ahead -= change
        forward[..., order, :, :], backward[..., order, :, :] = forward_step, backward_step
        forward_error -= forward_step @ unexplained.mT
        backward_error -= backward_step @ unexplained
    return forward, np.diagonal(forward_error, axis1=-2, axis2=-1)
