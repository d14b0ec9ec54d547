"""The frames of a link, whose bytes are read from its sources and checked against it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from hydrovault.archive import frames
from hydrovault.archive.description import Description
from hydrovault.archive.frames import Frame, StoredFrame, checksum
from hydrovault.codecs import plain
from hydrovault.codecs.choice import CodecId
from hydrovault.errors import (
    BrokenLinkError,
    ConflictError,
    DamagedDataError,
    NotFoundError,
    StoreError,
)
from hydrovault.formats.base import Piece
from hydrovault.formats.model import MAX_FRAME_BYTES
from hydrovault.formats.scattered import Stretches
from hydrovault.stores import (
    Bytes,
    Entry,
    Location,
    Store,
    StoreUnavailableError,
    is_local,
    open_store,
)
from hydrovault.stores.prefetch import READ_AHEAD_BYTES, fetch_ahead

_CHECKSUM_BYTES = 8
_IF_CHANGED = "put the original back, or link it again, asking to overwrite, if this one is right"


def seal(piece: Piece, source: Bytes, archive_id: int, *, is_scattered: bool) -> bytes:
    """The frame that stands for a piece, whose range of its member holds `source`."""
    if not is_scattered:
        return Frame(piece.extent, CodecId.LINK, 0, checksum(source), 0).header(archive_id)
    table = plain.compress(Stretches.of(piece.data, len(source)).table)
    payload = checksum(source).to_bytes(_CHECKSUM_BYTES, "little") + table
    return frames.seal(piece.extent, CodecId.LINK_SCATTERED, payload, archive_id)


@dataclass(frozen=True)
class LinkedFrame(StoredFrame):
    """A frame with the bytes of its source, which take the place of its payload once checked."""

    source: memoryview
    names: tuple[Location, Location]
    """The link and its source."""

    def checked_payload(self) -> memoryview:
        own, frame = super().checked_payload(), self.frame
        if frame.codec == CodecId.LINK:
            return self._checked(frame.payload_checksum)
        if frame.codec != CodecId.LINK_SCATTERED:
            raise DamagedDataError("a frame of a link holds data")
        source = self._checked(int.from_bytes(own[:_CHECKSUM_BYTES], "little"))
        table = plain.decompress_up_to(own[_CHECKSUM_BYTES:], MAX_FRAME_BYTES)
        stretches = Stretches.of(table, len(source))
        ranges = zip(stretches.starts.tolist(), stretches.lengths.tolist(), strict=True)
        return memoryview(b"".join([stretches.table, *(source[at : at + n] for at, n in ranges)]))

    def _checked(self, recorded: int) -> memoryview:
        if checksum(self.source) != recorded:
            held = self.frame.extent.source_range
            raise _changed(*self.names, f"within bytes {held.start:,} to {held.stop - 1:,}")
        return self.source


class LinkedSources:
    """The files that one link stands for. Threads may share it."""

    def __init__(self, link: Location, description: Description) -> None:
        assert description.link
        self._own, self._link, self._members = link, description.link, description.members
        self._versions: dict[int, tuple[Store, Entry]] = {}
        """Remote sources, as they were last seen. A read that names the ETag needs no look."""

    def places(self, member: int) -> list[Location]:
        """Where a member may be. Raises `ConflictError` if the reader may not go there."""
        if found := self._link.follow(self._members[member].name, self._own):
            return found
        if (reach := self._own.store.reach) and reach.is_open:
            raise ConflictError(
                f"{self._own} is a link to {self._link.folder!r:.200}, and a link may not choose a "
                "server; name that place as a store in the settings"
            )
        raise ConflictError(
            f"{self._own} is a link that points outside the service's stores, and is refused; "
            "add the place of its files as a store, or compress them"
        )

    @property
    def is_remote(self) -> bool:
        return not is_local(self.places(0)[0].store.url)

    def find(self, member: int) -> tuple[Store, Entry]:
        """Looks at a member's source. Raises `BrokenLinkError` unless it is there, in its size."""
        places, size = self.places(member), self._members[member].size
        for place in places:
            store = open_store(place.store)
            if found := store.find(place.prefix):
                if (entry := store.measured(found)).size != size:
                    raise _changed(self._own, place, f"from {size:,} to {entry.size:,} bytes")
                if entry.etag:
                    self._versions[member] = store, entry
                return store, entry
        raise BrokenLinkError(
            f"{self._own} is a link, and its source {places[0]} is missing; "
            "put it back, or link it again from where it now lies"
        )

    def requests(self, wanted: Iterable[Frame], readers: int) -> Iterator[list[Frame]]:
        """Groups frames into those that are fetched together. A short range is one group."""
        wanted, most_bytes = list(wanted), READ_AHEAD_BYTES // readers
        if not wanted:
            return
        store = open_store(self.places(0)[0].store)
        if not store.is_remote or source_bytes(wanted) > most_bytes:
            most_bytes = min(most_bytes, store.request_bytes * len(self._members))
        batch, size = list[Frame](), 0
        for frame in wanted:
            if batch and size + frame.extent.source_bytes > most_bytes:
                yield batch
                batch, size = [], 0
            batch.append(frame)
            size += frame.extent.source_bytes
        yield batch

    def read(self, stored: Iterable[StoredFrame], readers: int) -> Iterator[StoredFrame]:
        """Gives each of the link's own frames its bytes."""
        stored = list(stored)
        own, is_remote = {each.frame: each for each in stored}, self.is_remote
        fetched = fetch_ahead(
            lambda batch: self._fetch([own[frame] for frame in batch], is_remote),
            self.requests((each.frame for each in stored), readers),
            source_bytes,
            READ_AHEAD_BYTES // readers * is_remote,
        )
        for batch in fetched:
            yield from batch

    def _fetch(self, batch: Sequence[StoredFrame], is_remote: bool) -> list[StoredFrame]:
        def fetch(run: list[Frame]) -> dict[Frame, tuple[memoryview, Location]]:
            start = run[0].extent.source_offset
            stop = max(frame.extent.source_range.stop for frame in run)
            data, place = self._read(run[0].extent.member, range(start, stop))
            view = memoryview(data)
            return {
                f: (view[f.extent.source_offset - start :][: f.extent.source_bytes], place)
                for f in run
            }

        runs = _runs(self._plausible(each.frame) for each in batch)
        fetched = fetch_ahead(fetch, runs, source_bytes, READ_AHEAD_BYTES * is_remote)
        found = {frame: each for run in fetched for frame, each in run.items()}
        return [
            LinkedFrame(each.frame, each.header, each.payload, data, (self._own, place))
            for each in batch
            for data, place in [found[each.frame]]
        ]

    def _plausible(self, frame: Frame) -> Frame:
        extent = frame.extent
        size = self._members[extent.member].size if extent.member < len(self._members) else -1
        if extent.source_range.stop > size or extent.source_bytes > MAX_FRAME_BYTES:
            raise DamagedDataError(
                f"{self._own} is damaged (a frame lies outside its source); link the source again"
            )
        return frame

    def _read(self, member: int, wanted: range) -> tuple[bytes, Location]:
        def read(store: Store, entry: Entry) -> tuple[bytes, Location]:
            data = store.read(entry.key, wanted.start, len(wanted), etag=entry.etag)
            return data, Location(store.spec, entry.key)

        if known := self._versions.get(member) or self._as_linked(member):
            try:
                return read(*known)
            except StoreUnavailableError:
                raise
            except (NotFoundError, StoreError):
                pass  # The same bytes can get another ETag. The checksums decide.
        return read(*self.find(member))

    def _as_linked(self, number: int) -> tuple[Store, Entry] | None:
        """A remote source as the link records it, which the first read then tries unseen."""
        member, place = self._members[number], self.places(number)[0]
        store = open_store(place.store)
        if member.etag and store.is_remote:
            return store, Entry(place.prefix, member.size, etag=member.etag)
        return None


def source_bytes(some: Iterable[Frame]) -> int:
    return sum(frame.extent.source_bytes for frame in some)


def _runs(some: Iterable[Frame]) -> list[list[Frame]]:
    """Sorts frames into those of one member whose ranges touch, and so share a request."""
    by_member: dict[int, list[list[Frame]]] = defaultdict(list)
    for frame in sorted(some, key=lambda frame: frame.extent.source_offset):
        runs = by_member[frame.extent.member]
        if not runs or frame.extent.source_offset > runs[-1][-1].extent.source_range.stop:
            runs.append([])
        runs[-1].append(frame)
    return [run for runs in by_member.values() for run in runs]


def _changed(link: Location, source: Location, how: str) -> BrokenLinkError:
    return BrokenLinkError(
        f"{link} is a link, and its source {source} has changed ({how}); {_IF_CHANGED}"
    )
