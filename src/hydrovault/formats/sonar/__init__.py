"""Sonar files: sequences of datagrams that state their own length, kind and time.

A format has a `Framing` that tells datagrams apart, a `SonarFormat` that knows what is inside them,
and `Sensors` that read its navigation. All work on the datagrams of a frame at once, as arrays.
`Extract` gives a time range of any format through those three.
"""

from hydrovault.formats.sonar.base import SonarFormat
from hydrovault.formats.sonar.extract import Extract
from hydrovault.formats.sonar.framing import CONFIGURATION_MARKS, PING_MARK
from hydrovault.formats.sonar.gsf import Gsf
from hydrovault.formats.sonar.hac import Hac
from hydrovault.formats.sonar.kmall import Kmall
from hydrovault.formats.sonar.kongsberg_all import KongsbergAll
from hydrovault.formats.sonar.recording import Recording
from hydrovault.formats.sonar.s7k import S7k
from hydrovault.formats.sonar.simrad import SimradRaw
from hydrovault.formats.sonar.xtf import Xtf

__all__ = [
    "CONFIGURATION_MARKS", "PING_MARK", "Extract", "Gsf", "Hac", "Kmall", "KongsbergAll",
    "Recording", "S7k", "SimradRaw", "SonarFormat", "Xtf",
]  # fmt: skip
