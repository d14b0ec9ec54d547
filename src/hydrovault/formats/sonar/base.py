"""What all sonar formats do alike: telling their files, and archiving their datagrams."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.choice import CodecChoice, CodecId
from hydrovault.codecs.sonar.content import Content
from hydrovault.codecs.sonar.model import StagedModel, Stages
from hydrovault.codecs.sonar.payload import require
from hydrovault.codecs.sonar.runs import Ints, Mask
from hydrovault.codecs.sonar.sections import Section
from hydrovault.formats.base import Format, Layout, Piece, Source, Warn
from hydrovault.formats.gzip import peek
from hydrovault.formats.model import Extent, SonarTrack, Track
from hydrovault.formats.sonar import losses
from hydrovault.formats.sonar.datagrams import Arrays, Buffer, Datagrams
from hydrovault.formats.sonar.framing import INSTALLATION_MARK, PING_MARK, Framing
from hydrovault.formats.sonar.identity import Identity
from hydrovault.formats.sonar.layout import DatagramLayout, ParsedPiece
from hydrovault.formats.sonar.packing import pack_frame, unpack_frame
from hydrovault.formats.sonar.scanning import SEARCH_BYTES, Scanner
from hydrovault.formats.sonar.schemes import CODEC_IDS, scheme_for
from hydrovault.formats.sonar.sensors import Sensors

MISCOUNTED = "a datagram's counts disagree with its length; it is kept as plain bytes"
NATIVE_ONLY = "its pings of kind {} are returned in native files, but not as arrays or pictures"

# How much of a file is read, in turn, to see a whole ping and so tell what the file holds.
_SURVEY_BYTES = (SEARCH_BYTES, 2 << 20, 16 << 20)
_AMPLITUDES = (Content.AMPLITUDES, Content.LEVELS, Content.NUMBERED_LEVELS)


class SonarFormat(Format):
    """A kind of file that consists of datagrams."""

    framing: ClassVar[Framing]
    sensors: ClassVar[Sensors] = Sensors()
    suffixes: ClassVar[tuple[str, ...]]
    """The usual endings of its files, without their dots."""
    opening_mark: ClassVar[int] = INSTALLATION_MARK
    """The mark of the configuration without which other programs cannot use a file."""
    fixed_marks: ClassVar[int] = 0
    """The marks of the datagrams that `fixed_settings` is asked about."""
    context_marks: ClassVar[int] = 0
    """The marks of the settings that `ping_arrays` and `sensors` get, each before its pings."""
    is_echosounder: ClassVar[bool] = False
    """Whether its pings need what `channel_settings` gives."""

    # What each format provides

    @abstractmethod
    def identity(self, opening: Datagrams) -> Identity | None:
        """What a file's first datagrams tell of its sonar, or None to refuse the file."""

    @abstractmethod
    def sections(self, datagrams: Datagrams, warn: Warn) -> Iterator[Section]:
        """The parts of these datagrams that have a model."""

    @abstractmethod
    def ping_arrays(self, pings: Datagrams) -> Arrays:
        """The contents of these datagrams. Those of later datagrams are appended by name."""

    def fixed_settings(self, configuration: Buffer) -> bytes:
        """The part of an opening datagram in which files must agree to be joined into one."""
        return b""

    def channel_settings(self, configuration: Buffer) -> dict[tuple[str, str], float]:
        """What a datagram sets for the `echo_` arrays, by quantity and channel ("" for all)."""
        return {}

    def closing(self, last_ns: int) -> bytes:
        """What ends a file."""
        return b""

    def closes_file(self, datagram: bytes | memoryview) -> bool:
        """Whether this datagram is one that `closing` replaces."""
        return False

    def in_extract(self, datagram: Buffer) -> Buffer:
        """A datagram without what is true only of the whole file. That may leave nothing."""
        return datagram

    # Archiving

    def inspect(self, source: Source, warn: Warn) -> Layout | None:
        head = source.read(0, SEARCH_BYTES)
        # A zip or tar file may hold a sonar file as it is, whose pings would then count twice.
        if head.startswith(b"PK\3\4") or head.startswith(b"ustar", 257):
            return None
        if peek(head, 1):  # Its stored blocks may show pings, but cut to pieces.
            return None
        return self._layout(source, head)

    def stated_identity(self, source: Source) -> Identity | None:
        """What a file's first bytes say of its sonar, for the files beside it."""
        head = source.read(0, SEARCH_BYTES)
        head = peek(head, SEARCH_BYTES) or head
        layout = self._layout(_Bytes(head), head)
        return layout.identity if layout else None

    def settled(
        self,
        layout: DatagramLayout,
        source: Source,
        file_name: str,
        neighbours: Callable[[], Iterable[Identity]],
        warn: Warn,
    ) -> DatagramLayout:
        """The layout under the name of its sonar's other files, whatever this one begins with."""
        identity, named = layout.identity, file_name.lower().split(".")[1:]
        suffix = next((each for each in reversed(named) if each in self.suffixes), identity.suffix)
        if suffix != identity.suffix or not identity.is_stated:
            opening = _opening(layout.scanner, source.read(0, _SURVEY_BYTES[-1]))
            identity = self.identity(opening) or identity
        name = identity.name if identity.is_stated else identity.among(neighbours(), warn)
        instrument = f"{name}.{identity.suffix if identity.has_pings else suffix}"
        return replace(layout, track=replace(layout.track, instrument=instrument))

    def _layout(self, source: Source, head: bytes) -> DatagramLayout | None:
        for big_endian in self.framing.byte_orders:
            scanner = Scanner(self.framing, big_endian)
            if not self.framing.may_open(head) or scanner.find(source, 0, head) is None:
                continue
            opening = _survey(scanner, source, head)
            if identity := self.identity(opening):
                found = (each for each in self.sections(opening, ignore) if len(each.starts))
                contents = frozenset(each.content for each in found if each.content)
                track = SonarTrack(f"{identity.name}.{identity.suffix}", big_endian, contents)
                return DatagramLayout(track, identity, scanner, self.sections)
        return None

    def pack(self, track: Track, piece: Piece, codec: CodecChoice) -> tuple[CodecId, bytes]:
        scheme, parsed = scheme_for(codec, _contents(track)), self._parsed(track, piece)
        sections = scheme.sections(self.framing, parsed.datagrams, parsed.sections)
        return scheme.id, pack_frame(self.framing, parsed.datagrams, list(sections))

    def unpack(
        self, track: Track, extent: Extent, codec: CodecId, payload: bytes | memoryview
    ) -> memoryview:
        require(codec in CODEC_IDS, "its codec is not one for sonar")
        return unpack_frame(self.framing, payload, extent.source_bytes, track.big_endian)

    def error_bound(self, track: Track, codec: CodecChoice) -> str | None:
        return losses.in_words(losses.lost_bits(codec, _contents(track)))

    def is_within_bound(
        self, track: Track, piece: Piece, decoded: bytes | memoryview, codec: CodecChoice
    ) -> bool:
        parsed, lost = self._parsed(track, piece), losses.lost_bits(codec, _contents(track))
        return losses.is_within_bound(
            self.framing, parsed.datagrams, parsed.sections, decoded, lost
        )

    def stages(self, track: Track, piece: Piece, codec: CodecChoice) -> Iterator[Stages]:
        """How a paper's codec fares on the amplitudes of a piece. Nothing for `auto`."""
        scheme, parsed = scheme_for(codec, _contents(track)), self._parsed(track, piece)
        for section in scheme.sections(self.framing, parsed.datagrams, parsed.sections):
            model, is_amplitudes = section.model, section.content in _AMPLITUDES
            if isinstance(model, StagedModel) and is_amplitudes and section.counts.any():
                yield model.stages(section.within(parsed.datagrams.data, track.big_endian))

    def _parsed(self, track: Track, piece: Piece) -> ParsedPiece:
        if isinstance(piece, ParsedPiece):
            return piece
        datagrams = Scanner(self.framing, track.big_endian).split(piece.data)
        sections = list(self.sections(datagrams, ignore))
        return ParsedPiece(piece.extent, piece.data, datagrams, sections)

    # Retrieval

    @staticmethod
    def suffix(track: SonarTrack) -> str:
        """The usual ending of the instrument's files, such as ".kmwcd"."""
        return "." + track.instrument.rpartition(".")[2]

    def times(self, pings: Datagrams) -> NDArray[np.datetime64]:
        return self.framing.stamps_ns(pings).view("datetime64[ns]")


def ignore(_warning: str) -> None:
    """For reading datagrams again, whose oddities were reported when they were archived."""


def fitting(datagrams: Datagrams, ends: Ints, warn: Warn, sane: Mask | bool = True) -> Mask:
    """Which datagrams hold contents that end at `ends`. Surplus bytes after those are no fault."""
    return holding(datagrams, ends + 3, warn, sane)  # No trailer is shorter.


def holding(datagrams: Datagrams, ends: Ints, warn: Warn, sane: Mask | bool = True) -> Mask:
    """The same as `fitting`, for contents that no trailer follows."""
    fits = sane & (ends <= datagrams.stops)
    if not fits.all():
        warn(MISCOUNTED)
    return fits


def _contents(track: Track) -> frozenset[Content]:
    return track.contents if isinstance(track, SonarTrack) else frozenset()


def _survey(scanner: Scanner, source: Source, head: bytes) -> Datagrams:
    framing = scanner.framing
    for size in _SURVEY_BYTES:
        if len(head) < min(size, source.size):
            head += source.read(len(head), size - len(head))
        # Stopping at a datagram that is cut off saves a search of its samples. The last look
        # searches all the same, in case that datagram was a false one amid garbage.
        to_come = 0 if size == _SURVEY_BYTES[-1] else max(source.size - len(head), 0)
        opening = _opening(scanner, head, to_come)
        counters, _ = framing.ping_numbers(opening[framing.marks(opening) == PING_MARK])
        if len(set(counters.tolist())) > 1 or len(head) >= source.size:
            break
    return opening


def _opening(scanner: Scanner, head: bytes, bytes_to_come: int = 0) -> Datagrams:
    return scanner.scan(np.frombuffer(head, np.uint8), bytes_to_come, in_step=False).datagrams


class _Bytes:
    """The beginning of a file, as if it were all of it."""

    def __init__(self, data: bytes) -> None:
        self._data, self.size = data, len(data)

    def read(self, offset: int, length: int) -> bytes:
        return self._data[offset : offset + length]
