"""Records of one size and unknown layout: each byte less the same byte of the record before."""

from dataclasses import dataclass

import numpy as np

from hydrovault.codecs import _sonar
from hydrovault.codecs.sonar.columns import read_residuals
from hydrovault.codecs.sonar.model import Model
from hydrovault.codecs.sonar.payload import Reader, Writer
from hydrovault.codecs.sonar.runs import Bytes, Ints


@dataclass(frozen=True)
class Planes(Model):
    record_bytes: int

    id = 3
    fewest_units = 48

    @property
    def unit_bytes(self) -> int:
        return self.record_bytes

    def encode(self, out: Writer, data: Bytes, counts: Ints, big_endian: bool) -> None:
        planes = data.view(np.int8).reshape(-1, self.record_bytes).T
        steps = np.diff(planes, prepend=np.int8(0))
        out.blob(_sonar.encode_residuals(steps.astype(np.int32, order="C")))

    @staticmethod
    def decode(source: Reader, unit_bytes: int, counts: Ints, big_endian: bool) -> Bytes:
        steps = read_residuals(source, int(counts.sum()) * unit_bytes).astype(np.uint8)
        return steps.reshape(unit_bytes, -1).cumsum(axis=1, dtype=np.uint8).T.ravel()
