"""What a predictor leaves: all of it under the entropy coder, or only what is not zero."""

import numpy as np

from hydrovault.codecs import _sonar
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.predictors import Values

# With fewer than one in so many not zero, a list of those is both smaller and quicker.
_SPARSE_RATIO = 6


def write_residuals(out: Writer, residuals: Values) -> None:
    if np.count_nonzero(residuals) * _SPARSE_RATIO >= len(residuals):
        out.number(0)
        out.blob(_sonar.encode_residuals(residuals))
        return
    places = (residuals != 0).nonzero()[0]
    skips = places.astype(np.int32)
    skips[1:] -= skips[:-1] + 1
    out.number(len(places) + 1)
    # The coder folds signed numbers into codes, so these are unfolded to be their own.
    out.blob(_sonar.encode_residuals(skips >> 1 ^ -(skips & 1)))
    out.blob(_sonar.encode_residuals(residuals[places]))


def read_residuals(source: Reader, count: int) -> Values:
    listed = source.number(count + 1) - 1
    if listed < 0:
        return read_dense(source, count)
    unfolded = read_dense(source, listed)
    skips = (unfolded << 1 ^ unfolded >> 31).view(np.uint32)
    places = (skips + np.int64(1)).cumsum() - 1
    require(not listed or places[-1] < count, "a residual lies past the end")
    residuals = np.zeros(count, np.int32)
    residuals[places] = read_dense(source, listed)
    return residuals


def read_dense(source: Reader, count: int) -> Values:
    residuals = np.empty(count, np.int32)
    require(_sonar.decode_residuals(source.blob(), residuals), "residuals are damaged")
    return residuals
