"""What every model of a section provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from hydrovault.codecs.sonar.payload import Reader, Writer
from hydrovault.codecs.sonar.predictors import Values
from hydrovault.codecs.sonar.runs import Ints, Units


class Model(ABC):
    """Codes the units of a section, and decodes them into their places in the frame."""

    id: ClassVar[int]
    """Stored, so it never changes."""
    fewest_units: ClassVar[int]
    """A smaller section would not pay for its description, and is left to Zstandard."""

    @property
    @abstractmethod
    def unit_bytes(self) -> int: ...

    @staticmethod
    def suits(counts: Ints) -> bool:
        """Whether runs of these lengths can be coded at the usual speed."""
        return True

    @abstractmethod
    def encode(self, out: Writer, units: Units) -> None: ...

    @staticmethod
    @abstractmethod
    def decode(source: Reader, units: Units) -> None: ...


@dataclass(frozen=True)
class Stages:
    """What goes into a predictor, what it leaves, and the size of that once it is coded."""

    samples: Values
    residuals: Values
    coded_bytes: int


class StagedModel(Model):
    """A predictor and an entropy coder, which can be looked at apart."""

    @abstractmethod
    def stages(self, units: Units) -> Stages: ...
