"""Records of one size and unknown layout: each byte less the same byte of the record before."""

from dataclasses import dataclass

import numpy as np

from hydrovault.codecs.sonar.model import Model
from hydrovault.codecs.sonar.payload import Reader, Writer
from hydrovault.codecs.sonar.residuals import read_residuals, write_residuals
from hydrovault.codecs.sonar.runs import Units


@dataclass(frozen=True)
class Planes(Model):
    """The model for records of one size and of unknown fields, coded by byte position."""

    record_bytes: int

    id = 3
    fewest_units = 48

    @property
    def unit_bytes(self) -> int:
        return self.record_bytes

    def encode(self, out: Writer, units: Units) -> None:
        planes = units.joined().view(np.int8).reshape(-1, self.record_bytes).T
        steps = np.diff(planes, prepend=np.int8(0))
        write_residuals(out, steps.astype(np.int32, order="C").ravel())

    @staticmethod
    def decode(source: Reader, units: Units) -> None:
        steps = read_residuals(source, units.total * units.unit_bytes).astype(np.uint8)
        units.fill(steps.reshape(units.unit_bytes, -1).cumsum(axis=1, dtype=np.uint8).T.ravel())
