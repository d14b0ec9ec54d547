"""Which codec suits which file, and the models that it puts in place of those of `auto`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hydrovault.codecs.choice import CodecChoice, CodecId
from hydrovault.codecs.sonar.beams import BeamRule, Beams
from hydrovault.codecs.sonar.content import Content
from hydrovault.codecs.sonar.echoes import Echoes
from hydrovault.codecs.sonar.image import Image
from hydrovault.codecs.sonar.learned_table import LearnedTable
from hydrovault.codecs.sonar.model import Model
from hydrovault.codecs.sonar.ping_headers import PingHeaders
from hydrovault.codecs.sonar.sections import Section
from hydrovault.codecs.sonar.settings import EchoSettings, echo_settings
from hydrovault.codecs.sonar.table import Column, SwappedTable, Table
from hydrovault.errors import UnsuitableCodecError
from hydrovault.formats.sonar import losses
from hydrovault.formats.sonar.datagrams import Datagrams
from hydrovault.formats.sonar.framing import Framing

CODEC_IDS = frozenset(
    [
        CodecId.AUTO_SONAR,
        CodecId.AUTO_SONAR_MAX,
        CodecId.ECHO,
        CodecId.BEAM,
        CodecId.BEAM_2019,
        CodecId.BEAM_LOSSY,
        CodecId.BEAM_2019_LOSSY,
    ]
)

_ECHOES = frozenset([Content.LEVELS, Content.NUMBERED_LEVELS, Content.ANGLES])
_BEAMS = {
    "beam": (BeamRule.OVERLAP, CodecId.BEAM, CodecId.BEAM_LOSSY),
    "beam-2019": (BeamRule.RECTANGLE, CodecId.BEAM_2019, CodecId.BEAM_2019_LOSSY),
}


@dataclass(frozen=True)
class Scheme:
    """As it stands, that of `auto`."""

    id: CodecId

    def sections(
        self, framing: Framing, datagrams: Datagrams, found: Iterable[Section]
    ) -> Iterable[Section]:
        return found


def scheme_for(codec: CodecChoice, contents: frozenset[Content]) -> Scheme:
    """For a file that holds `contents`. Raises `UnsuitableCodecError`."""
    if codec.name == "auto":
        return _Learned(CodecId.AUTO_SONAR_MAX) if codec.is_thorough else Scheme(CodecId.AUTO_SONAR)
    if codec.name == "echo":
        if not contents & _ECHOES:
            raise UnsuitableCodecError("it holds no echosounder power or angles")
        return _Echo(CodecId.ECHO, echo_settings(codec.options))
    if codec.name not in _BEAMS:
        raise UnsuitableCodecError("it holds sonar datagrams, not sound")
    if Content.AMPLITUDES not in contents:
        raise UnsuitableCodecError("it holds no water column")
    rule, exact, lossy = _BEAMS[codec.name]
    lost_bits = losses.lost_bits(codec, contents)
    return _Beam(lossy if lost_bits else exact, rule, lost_bits)


@dataclass(frozen=True)
class _Learned(Scheme):
    """That of `effort=max`."""

    def sections(
        self, framing: Framing, datagrams: Datagrams, found: Iterable[Section]
    ) -> Iterator[Section]:
        for old in found:
            yield replace(old, model=self._model(old)) if LearnedTable.suits(old.counts) else old

    @staticmethod
    def _model(old: Section) -> Model:
        match old.model:
            case Table(columns, period):
                return LearnedTable(columns, period, isinstance(old.model, SwappedTable))
            case Image(circular=False):
                return LearnedTable((Column(0, 1),))
        return old.model


@dataclass(frozen=True)
class _Echo(Scheme):
    settings: EchoSettings

    def sections(
        self, framing: Framing, datagrams: Datagrams, found: Iterable[Section]
    ) -> Iterator[Section]:
        return (replace(old, model=self._model(old)) for old in found)

    def _model(self, old: Section) -> Model:
        size = old.model.unit_bytes
        match old.content:
            case Content.PING_HEADERS:
                return PingHeaders(size)
            case Content.LEVELS:
                return Echoes(self.settings, size)
            case Content.NUMBERED_LEVELS:
                return Echoes(self.settings, size // 2, fields=2, numbered=True)
            case Content.ANGLES:
                return Echoes(self.settings, size // 2, fields=2)
        return old.model


@dataclass(frozen=True)
class _Beam(Scheme):
    rule: BeamRule
    lost_bits: Mapping[Content, int]

    def sections(
        self, framing: Framing, datagrams: Datagrams, found: Iterable[Section]
    ) -> Iterator[Section]:
        for old in found:
            if old.content not in losses.WATER_COLUMN:
                yield old
                continue
            rule = self.rule if old.content is Content.AMPLITUDES else BeamRule.ALONG
            for beams, loss in losses.shares(framing, datagrams, old, self.lost_bits):
                _, beam_counts = np.unique(datagrams.holding(beams.starts), return_counts=True)
                yield replace(beams, model=Beams(rule, old.model.unit_bytes, beam_counts, loss))
