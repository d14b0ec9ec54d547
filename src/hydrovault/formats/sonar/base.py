"""What all sonar formats do alike: archiving datagrams, and returning those of a time range."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.choice import CodecChoice, CodecId
from hydrovault.codecs.sonar.content import Content
from hydrovault.codecs.sonar.model import StagedModel, Stages
from hydrovault.codecs.sonar.payload import require
from hydrovault.codecs.sonar.runs import Ints, Mask
from hydrovault.codecs.sonar.sections import Section
from hydrovault.errors import ConflictError, NotFoundError
from hydrovault.formats.base import Format, Layout, Piece, Source, Warn
from hydrovault.formats.model import Extent, SonarTrack, Track
from hydrovault.formats.sonar import losses
from hydrovault.formats.sonar.datagrams import Arrays, Datagrams
from hydrovault.formats.sonar.framing import HEADER_MARK, PING_MARK, Framing
from hydrovault.formats.sonar.layout import DatagramLayout, ParsedPiece
from hydrovault.formats.sonar.packing import pack_frame, unpack_frame
from hydrovault.formats.sonar.scanning import SEARCH_BYTES, Scanner
from hydrovault.formats.sonar.schemes import CODEC_IDS, scheme_for
from hydrovault.formats.sonar.selection import Datagram, Recording, header_of, overlaps, select
from hydrovault.times import format_time

MISCOUNTED = "a datagram's counts disagree with its length; it is kept as plain bytes"

# How much of a file is read, in turn, to see a whole ping and so tell what the file holds.
_SURVEY_BYTES = (SEARCH_BYTES, 2 << 20, 16 << 20)
_BATCH_BYTES = 2 << 20
_AMPLITUDES = (Content.AMPLITUDES, Content.LEVELS, Content.NUMBERED_LEVELS)


class SonarFormat(Format):
    framing: ClassVar[Framing]

    # What each format provides

    @abstractmethod
    def instrument(self, opening: Datagrams) -> str | None:
        """A name from a file's first datagrams that ends in its usual suffix, or None to refuse."""

    @abstractmethod
    def sections(self, datagrams: Datagrams, warn: Warn) -> Iterator[Section]:
        """The parts of these datagrams that have a model."""

    @abstractmethod
    def ping_arrays(self, pings: Datagrams) -> Arrays:
        """The contents of these datagrams. Those of later datagrams are appended by name."""

    def fixed_settings(self, header: memoryview) -> bytes:
        """The part of an opening configuration on which the rest of the file depends."""
        return b""

    def closing(self, last_ns: int) -> bytes:
        """What ends a file."""
        return b""

    def closes_file(self, datagram: bytes | memoryview) -> bool:
        """Whether this datagram is one that `closing` replaces."""
        return False

    # Archiving

    def inspect(self, source: Source, warn: Warn) -> Layout | None:
        head = source.read(0, SEARCH_BYTES)
        # A zip or tar file may hold a sonar file as it is, whose pings would then count twice.
        if head.startswith(b"PK\3\4") or head.startswith(b"ustar", 257):
            return None
        for big_endian in self.framing.byte_orders:
            scanner = Scanner(self.framing, big_endian)
            if scanner.find(source, 0, head) is None:
                continue
            opening = _survey(scanner, source, head)
            if instrument := self.instrument(opening):
                found = (each for each in self.sections(opening, ignore) if len(each.starts))
                contents = frozenset(each.content for each in found if each.content)
                track = SonarTrack(instrument, big_endian, contents)
                return DatagramLayout(track, scanner, self.sections)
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

    def native(
        self, recordings: Sequence[Recording], start_ns: int, end_ns: int
    ) -> Iterator[bytes]:
        """One valid file of what lies in the range, in chunks of a few MiB.

        Raises `NotFoundError` or `ConflictError` at once, before the first chunk is asked for.
        """
        ordered = _in_time_order(recordings, start_ns, end_ns)
        datagrams = chain.from_iterable(
            select(self.framing, recording, start_ns, end_ns) for _, recording in ordered
        )
        if (first := next(datagrams, None)) is None:
            raise _nothing_between("datagrams", start_ns, end_ns)
        self._check_joinable(ordered)
        return _batches(self._as_file(chain([first], datagrams)))

    def arrays(self, recordings: Sequence[Recording], start_ns: int, end_ns: int) -> Arrays:
        """The pings of the range as the arrays of docs/sonar.md. Raises `NotFoundError`."""
        parts: defaultdict[str, list[NDArray[Any]]] = defaultdict(list)
        for _, recording in _in_time_order(recordings, start_ns, end_ns):
            scanner = Scanner(self.framing, recording.track.big_endian)
            selected = select(self.framing, recording, start_ns, end_ns)
            for batch in _batches(each.data for each in selected if each.mark == PING_MARK):
                for name, values in self.ping_arrays(scanner.split(batch)).items():
                    parts[name].append(values)
        filled = [name for name, pieces in parts.items() if any(map(len, pieces))]
        if not filled:
            raise _nothing_between("pings that can be given as arrays", start_ns, end_ns)
        return {name: np.concatenate(parts.pop(name)) for name in filled}

    def times(self, pings: Datagrams) -> NDArray[np.datetime64]:
        return self.framing.stamps_ns(pings).view("datetime64[ns]")

    def _check_joinable(self, ordered: list[tuple[int, Recording]]) -> None:
        if len(ordered) == 1:
            return
        before = None
        for first_ns, recording in ordered:
            header = header_of(self.framing, recording)
            settings = recording.track.big_endian, self.fixed_settings(header) if header else b""
            if before not in (None, settings):
                raise ConflictError(
                    f"the instrument's configuration changes at {format_time(first_ns)}, and one "
                    f"{self.suffix(recording.track)} file cannot hold both; ask for the range "
                    "before that time and the range after it, or for npz"
                )
            before = settings

    def _as_file(self, datagrams: Iterable[Datagram]) -> Iterator[bytes | memoryview]:
        yield self.framing.preamble
        opened, last_ns = False, 0
        for datagram in datagrams:
            if (opened and datagram.mark == HEADER_MARK) or self.closes_file(datagram.data):
                continue
            opened |= datagram.mark == HEADER_MARK
            last_ns = max(last_ns, datagram.time_ns)
            yield datagram.data
        yield self.closing(last_ns)


def ignore(_warning: str) -> None:
    """For reading datagrams again, whose oddities were reported when they were archived."""


def fitting(datagrams: Datagrams, ends: Ints, warn: Warn, sane: Mask | bool = True) -> Mask:
    """Which datagrams hold contents that end at `ends`. Surplus bytes after those are no fault."""
    fits = sane & (ends <= datagrams.stops - 3)  # No trailer is shorter.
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
        opening = scanner.scan(np.frombuffer(head, np.uint8), in_step=False).datagrams
        counters, _ = framing.ping_numbers(opening[framing.marks(opening) == PING_MARK])
        if len(set(counters.tolist())) > 1 or len(head) >= source.size:
            break
    return opening


def _in_time_order(
    recordings: Sequence[Recording], start_ns: int, end_ns: int
) -> list[tuple[int, Recording]]:
    """The recordings that reach into the range, each with the time at which it does."""
    ordered = []
    for recording in recordings:
        firsts = [each.first_ns for each in recording.extents if overlaps(each, start_ns, end_ns)]
        if firsts:
            ordered.append((min(firsts), recording))
    return sorted(ordered, key=lambda entry: entry[0])


def _batches(datagrams: Iterable[bytes | memoryview]) -> Iterator[bytes]:
    batch = bytearray()
    for datagram in datagrams:
        batch += datagram
        if len(batch) >= _BATCH_BYTES:
            yield bytes(batch)
            batch.clear()
    if batch:
        yield bytes(batch)


def _nothing_between(what: str, start_ns: int, end_ns: int) -> NotFoundError:
    return NotFoundError(
        f"there are no {what} from {format_time(start_ns)} to {format_time(end_ns)}"
    )
