"""Puts an archive together from the intact frames of several copies, each of which may be damaged.

A *twin* is a byte copy, with the same id. Any other archive of the same source can stand in for
the frames that it has cut alike.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from hydrovault.archive import container
from hydrovault.archive.description import Description
from hydrovault.archive.frames import HEADER_BYTES, Frame, StoredFrame
from hydrovault.archive.index import FrameIndex
from hydrovault.archive.reader import Archive, ArchiveRef
from hydrovault.archive.scan import scan
from hydrovault.errors import DamagedDataError
from hydrovault.formats.model import Extent, FrameKind
from hydrovault.stores import Bytes, Entry, Store

_WINDOW_BYTES = 8 << 20

# Two damaged payloads are tried in every mixture of up to this many stretches.
_MAX_STRETCHES = 8


@dataclass
class Donor:
    """An object from which frames may be taken. It has no `archive` if both its ends are lost."""

    store: Store
    entry: Entry
    archive: Archive | None
    index: FrameIndex | None = None
    _start: int = 0
    _window: bytes = field(default=b"", repr=False)

    @classmethod
    def open(cls, store: Store, entry: Entry) -> "Donor":
        try:
            archive = Archive.open(store, entry)
        except DamagedDataError:
            return cls(store, entry, None)
        return cls(store, replace(entry, size=archive.ref.size), archive, archive.index)

    @property
    def name(self) -> str:
        return self.store.spec.describe(self.entry.key)

    @cached_property
    def frames(self) -> dict[Extent, Frame]:
        return {_place(frame): frame for frame in self.index or ()}

    def is_twin(self, description: Description) -> bool:
        return self.archive is None or self.archive.ref.archive_id == description.archive_id

    def payload(self, frame: Frame) -> memoryview:
        return self.read(frame.offset + HEADER_BYTES, frame.payload_bytes)

    def read(self, offset: int, length: int) -> memoryview:
        """Gives fewer bytes where the object ends."""
        size = self.entry.size
        start, stop = min(offset, size), min(offset + length, size)
        if start < self._start or stop > self._start + len(self._window):
            length = min(max(length, _WINDOW_BYTES), size - start)
            self._start, self._window = start, b""
            with suppress(DamagedDataError):  # Nothing can be read of one that does not decrypt.
                self._window = self.store.read(self.entry.key, start, length, etag=self.entry.etag)
        return memoryview(self._window)[start - self._start : stop - self._start]


@dataclass(frozen=True)
class _Piece:
    """A frame, and the donor that holds it intact at its offset, or else its payload itself."""

    frame: Frame
    source: Donor | bytes

    def payload(self) -> memoryview:
        source = self.source
        return source.payload(self.frame) if isinstance(source, Donor) else memoryview(source)


@dataclass(frozen=True)
class Mended(Archive):
    """An archive that is not yet written. It reads its frames from the donors."""

    pieces: Mapping[int, _Piece] = field(default_factory=dict)
    """By the offsets of their frames."""

    def read_own(self, frames: Iterable[Frame], readers: int = 1) -> Iterator[StoredFrame]:
        for frame in frames:
            header = memoryview(frame.header(self.ref.archive_id))
            yield StoredFrame(frame, header, self.pieces[frame.offset].payload())

    def chunks(self) -> Iterator[Bytes]:
        """Gives the whole object. It raises if a donor no longer holds what it did."""
        yield container.header(self.description)
        for stored in self.read_own(self.index):
            yield from (stored.header, bytes(stored.checked_payload()))
        yield container.tail(self.description, self.index)

    def donors(self) -> list[str]:
        sources = (piece.source for piece in self.pieces.values())
        return list(dict.fromkeys(each.name for each in sources if isinstance(each, Donor)))


def same_sources(one: Description, other: Description) -> bool:
    """Whether either could stand in for the other, as a link and an archive never can."""

    def contents(description: Description) -> list[tuple[bytes, str | None]]:
        return [(member.sha256, member.lossy) for member in description.members]

    return contents(one) == contents(other) and bool(one.link) == bool(other.link)


def attempts(
    store: Store, key: str, description: Description, donors: Sequence[Donor]
) -> Iterator[Mended]:
    """Gives the ways to make the archive at `key`, the most faithful first. Any may lack frames."""
    donors = [
        each
        for each in donors
        if each.archive is None or same_sources(each.archive.description, description)
    ]
    for donor in (donor for donor in donors if donor.archive is None):
        donor.index = _scanned(donor, description.archive_id)
    donors.sort(key=lambda donor: not donor.is_twin(description))
    for layout in _layouts(description, donors):
        pieces = list(filter(None, (_piece(frame, description, donors) for frame in layout)))
        rows = b"".join(piece.frame.row() for piece in pieces)
        index = FrameIndex.adjoining(rows, len(container.header(description)))
        tail_offset = len(container.header(description)) + index.stored_bytes
        size = tail_offset + len(container.tail(description, index))
        ref = ArchiveRef(store.spec, key, size, description.archive_id, tail_offset)
        yield Mended(
            ref, description, index, pieces=dict(zip(index.offsets.tolist(), pieces, strict=True))
        )


def _scanned(donor: Donor, archive_id: int) -> FrameIndex:
    return scan(lambda at, length: bytes(donor.read(at, length)), donor.entry.size, archive_id)


def _layouts(description: Description, donors: Sequence[Donor]) -> Iterator[list[Frame]]:
    """Gives the lists of frames that the archive may have: a twin's index, or else another's."""
    twins = [donor for donor in donors if donor.is_twin(description)]
    whole = [donor.archive.index for donor in twins if donor.archive and not donor.archive.fault]
    if twins:
        yield list(whole[0]) if whole else _interleaved(twins)
    for donor in donors[len(twins) :]:
        if not description.lossy:  # No hash could prove another encoder's frames.
            yield list(donor.frames.values())


def _interleaved(twins: Sequence[Donor]) -> list[Frame]:
    """Joins what scans found, in which any frame may be absent, or may have moved."""
    frames: dict[Extent, tuple[int, Frame]] = {}
    for twin in twins:
        shift = 0
        for place, frame in twin.frames.items():
            offset, _ = frames.setdefault(place, (frame.offset + shift, frame))
            shift = offset - frame.offset
    by_offset = [frame for _, frame in sorted(frames.values(), key=lambda found: found[0])]
    if any(frame.extent.member or frame.extent.kind is FrameKind.GZIP for frame in by_offset):
        return by_offset  # Their bytes are counted in more than one file.
    return sorted(by_offset, key=lambda f: (f.extent.source_offset, f.extent.first_channel))


def _piece(wanted: Frame, description: Description, donors: Sequence[Donor]) -> _Piece | None:
    damaged: list[bytes] = []
    for donor in donors:
        # A twin whose header of this frame is lost may still have the payload, in the same place.
        frame = donor.frames.get(_place(wanted), wanted if donor.is_twin(description) else None)
        is_same = frame is not None and frame.payload_checksum == wanted.payload_checksum
        if frame is None or (description.lossy and not is_same):
            continue
        if frame.holds(payload := donor.payload(frame)):
            return _Piece(replace(frame, extent=wanted.extent), donor)
        if is_same:
            damaged.append(bytes(payload).ljust(wanted.payload_bytes, b"\0"))
    mixtures = (each for one, other in pairwise(damaged) for each in _mixtures(one, other))
    mixed = next(filter(wanted.holds, mixtures), None)
    return None if mixed is None else _Piece(wanted, mixed)


def _mixtures(one: bytes, other: bytes) -> Iterator[bytes]:
    """Cuts two payloads where they agree for longest, and takes each stretch from either."""
    differing = np.flatnonzero(np.frombuffer(one, np.uint8) != np.frombuffer(other, np.uint8))
    widest = np.argsort(-np.diff(differing))[: _MAX_STRETCHES - 1]
    cuts = [0, *sorted(differing[widest + 1].tolist()), len(one)]
    stretches = [(one[start:stop], other[start:stop]) for start, stop in pairwise(cuts)]
    return map(b"".join, product(*stretches))


def _place(frame: Frame) -> Extent:
    """What a frame holds. Its times depend on the options of the job that wrote it."""
    return replace(frame.extent, first_ns=0, last_ns=0)
