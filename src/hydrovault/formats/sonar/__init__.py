"""Sonar files: sequences of datagrams that state their own length, kind and time.

A format is one module, with a `Framing` that tells datagrams apart and a `SonarFormat` that knows
what is inside them. Both work on all the datagrams of a frame at once, as arrays.
"""

from hydrovault.formats.sonar.base import SonarFormat
from hydrovault.formats.sonar.framing import CONFIGURATION_MARKS, PING_MARK
from hydrovault.formats.sonar.hac import Hac
from hydrovault.formats.sonar.kmall import Kmall
from hydrovault.formats.sonar.kongsberg_all import KongsbergAll
from hydrovault.formats.sonar.selection import Recording
from hydrovault.formats.sonar.simrad import SimradRaw

FORMATS: tuple[SonarFormat, ...] = (Kmall(), SimradRaw(), KongsbergAll(), Hac())

__all__ = ["CONFIGURATION_MARKS", "FORMATS", "PING_MARK", "Recording", "SonarFormat"]
