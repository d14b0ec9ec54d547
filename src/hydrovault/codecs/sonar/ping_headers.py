"""The ping headers of `echo`: each less the one before, which leaves mostly zeros.

Wu, Zielinski and Bird, section III.B. What is not zero goes under cascade codes, and the counts of
the zeros between under a Huffman code. The layout is model 5 of docs/internals/format-sonar.md.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.sonar.cascades import read_cascade, write_cascade
from hydrovault.codecs.sonar.huffman import read_huffman, write_huffman
from hydrovault.codecs.sonar.model import Model
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.predictors import Values
from hydrovault.codecs.sonar.runs import Bytes, Units


@dataclass(frozen=True)
class PingHeaders(Model):
    """The model for the headers of pings, which have one size and change little."""

    header_bytes: int

    id = 5
    fewest_units = 2

    @property
    def unit_bytes(self) -> int:
        return self.header_bytes

    def encode(self, out: Writer, units: Units) -> None:
        changes, zero_counts = pre_encode(
            differences(units.joined().reshape(-1, self.header_bytes))
        )
        out.number(len(changes))
        write_cascade(out, changes)
        write_huffman(out, zero_counts, alphabet=self.header_bytes + 1)

    @staticmethod
    def decode(source: Reader, units: Units) -> None:
        headers, unit_bytes = units.total, units.unit_bytes
        row = unit_bytes + 1
        changes = read_cascade(source, source.number(headers * unit_bytes))
        zero_counts = read_huffman(source, len(changes) + headers, alphabet=row)
        places = np.cumsum(zero_counts + 1) - 1
        is_end = places % row == unit_bytes
        fits = places[-1] == headers * row - 1 and is_end.sum() == headers
        require(fits, "zero counts do not fill their headers")
        steps = np.zeros((headers, row), np.uint8)
        steps.reshape(-1)[places[~is_end]] = changes.astype(np.uint8)
        units.fill(steps[:, :-1].cumsum(axis=0, dtype=np.uint8))


def differences(headers: Bytes) -> NDArray[np.int16]:
    """Figure 5, for each row. The first header is compared with zeros."""
    rows = headers.astype(np.int16)
    rows[1:] -= headers[:-1]
    return rows


def pre_encode(rows: NDArray[np.int16]) -> tuple[NDArray[np.int16], Values]:
    """Figure 6: the differences that are not zero, and the zeros before each and at a row's end.

    The paper needs no count before a row's first difference, since its headers open with a ping
    number. Real ones do not.
    """
    stops = np.ones((len(rows), rows.shape[1] + 1), np.bool_)
    stops[:, :-1] = rows != 0
    zero_counts = np.diff(np.flatnonzero(stops), prepend=-1) - 1
    return rows[stops[:, :-1]], zero_counts.astype(np.int32)
