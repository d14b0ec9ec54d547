"""A list of numbers under cascade codes of its own, as one field of a payload."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.papers import entropy
from hydrovault.codecs.papers.settings import Coder
from hydrovault.codecs.sonar.payload import Reader, Writer
from hydrovault.codecs.sonar.predictors import Values


def write_cascade(out: Writer, values: NDArray[Any]) -> None:
    """Values wrap to 32 bits. An empty list takes no room."""
    if len(values):
        out.blob(entropy.encode(values.astype(np.int32, copy=False), Coder.CASCADE))


def read_cascade(source: Reader, count: int) -> Values:
    return entropy.decode(source.blob(), count, Coder.CASCADE) if count else np.empty(0, np.int32)
