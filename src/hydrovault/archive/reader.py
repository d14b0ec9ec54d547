"""Opens an archive from its tail or, if that is lost, from its front, and reads its frames."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import repeat

import numpy as np

from hydrovault.archive import container
from hydrovault.archive.description import Description
from hydrovault.archive.frames import HEADER_BYTES, Frame, StoredFrame
from hydrovault.archive.index import FrameIndex
from hydrovault.archive.linked import LinkedSources, source_bytes
from hydrovault.archive.payloads import PayloadCoder
from hydrovault.archive.scan import scan
from hydrovault.codecs.choice import LINK_CODECS, CodecId, known_codec
from hydrovault.errors import (
    BrokenLinkError,
    ConflictError,
    DamagedDataError,
    NewerVersionError,
    StoreError,
)
from hydrovault.formats.model import MAX_FRAME_BYTES, AudioTrack, FrameKind
from hydrovault.stores import Entry, Location, Store, StoreSpec, open_store
from hydrovault.stores.base import StoreUnavailableError
from hydrovault.stores.prefetch import READ_AHEAD_BYTES, fetch_ahead

_MAX_PAYLOAD_BYTES = 2 * MAX_FRAME_BYTES

# Room for four million frames. A trailer that claims more is damaged.
_MAX_TAIL_BYTES = 128 << 20

# A link to a file of 3 GB is about this large.
_USUAL_LINK_BYTES = 256 << 10


@dataclass(frozen=True)
class ArchiveRef:
    """Where an archive and its index lie, which is enough to open it with one read."""

    store: StoreSpec
    key: str
    size: int
    archive_id: int
    tail_offset: int | None

    def __str__(self) -> str:
        return self.store.describe(self.key)


@dataclass(frozen=True)
class Archive:
    """An opened `.hva` object: its description and index, from which frames are read."""

    ref: ArchiveRef
    description: Description
    index: FrameIndex
    fault: str | None = None
    """Why the index had to be rebuilt, if it had to be."""
    content: bytes | None = field(default=None, compare=False, repr=False)
    """The whole object, if it was read when it was opened."""

    @classmethod
    def open(cls, store: Store, entry: Entry, *, whole: bool = False) -> "Archive":
        """Reads the index. With `whole`, the same request fetches and keeps all frames too."""
        name, entry = store.spec.describe(entry.key), store.measured(entry)
        try:
            try:
                if whole:
                    data = store.read(entry.key, 0, entry.size, etag=entry.etag)
                    offset = container.tail_offset(data[-container.TRAILER_BYTES :], entry.size)
                    return replace(_from_tail(store, entry, offset, data[offset:]), content=data)
                return _from_tail(store, entry, *_read_tail(store, entry))
            except DamagedDataError as fault:
                return _from_front(store, entry, fault)
        except NewerVersionError as error:
            raise NewerVersionError(error.unknown, name) from None
        except DamagedDataError as error:
            raise DamagedDataError(
                f"{name} is not a Hydrovault archive, or both of its ends are damaged ({error}); "
                "use another copy"
            ) from None

    @classmethod
    def reopen(cls, ref: ArchiveRef) -> "Archive":
        store, archive = open_store(ref.store), None
        if ref.tail_offset is not None:
            with suppress(DamagedDataError, StoreError):
                tail = store.read(ref.key, ref.tail_offset, ref.size - ref.tail_offset)
                archive = _from_tail(store, Entry(ref.key, ref.size), ref.tail_offset, tail)
        archive = archive or cls.open(store, store.stat(ref.key))
        if archive.ref.archive_id != ref.archive_id:
            raise ConflictError(f"{ref} has been replaced; run an index job on it, then try again")
        return archive

    @property
    def coder(self) -> PayloadCoder:
        tracks = tuple(track.content for track in self.description.tracks)
        return PayloadCoder(self.description.members[0].format, tracks)

    @property
    def is_gzipped(self) -> bool:
        """Whether its member is a gzip file that is rebuilt from its content."""
        return self.description.members[0].unpacked_size is not None

    @cached_property
    def sources(self) -> LinkedSources | None:
        """For a link: the files from which its frames are read."""
        own = Location(self.ref.store, self.ref.key)
        return LinkedSources(own, self.description) if self.description.link else None

    def holding_bytes(self, member: int, wanted: range) -> FrameIndex:
        """The frames that rebuild some of a member's `wanted` bytes."""
        rows = self.index.rows
        is_own, first = rows["member"] == member, rows["source_offset"]
        is_own &= (rows["kind"] == FrameKind.GZIP) == self.is_gzipped
        for track in self.coder.tracks:
            if isinstance(track, AudioTrack) and track.columns:
                is_shared = rows["kind"] == FrameKind.SAMPLES
                lowest = rows["first_channel"].astype(np.int64)
                holds = (lowest <= member) & (member < lowest + rows["channel_count"])
                offset = rows["first_sample"] * track.signal.sample_type.width_bytes
                is_own = np.where(is_shared, holds, is_own)
                first = np.where(is_shared, track.columns[member].data_start + offset, first)
        overlaps = (first < wanted.stop) & (first + rows["source_bytes"] > wanted.start)
        return self.index.where(is_own & overlaps)

    def read(self, frames: Iterable[Frame], readers: int = 1) -> Iterator[StoredFrame]:
        """The frames' bytes, unchecked. Neighbours share a request, and nothing else is read.

        Later requests to a remote store are under way meanwhile. `readers` that run side by side
        share the memory of one.
        """
        if self.sources is None:
            return self.read_own(frames, readers)
        return self._followed(self.sources, list(frames), readers)

    def _followed(
        self, sources: LinkedSources, frames: list[Frame], readers: int
    ) -> Iterator[StoredFrame]:
        try:
            yield from sources.read(self._linking(frames, readers), readers)
        except BrokenLinkError:
            Archive.reopen(self.ref)  # Raises if an archive or a new link has taken its place.
            raise

    def _linking(self, frames: list[Frame], readers: int) -> Iterator[StoredFrame]:
        """A link's own frames. The index has all of those without a payload."""
        if any(frame.codec != CodecId.LINK for frame in frames):
            return self.read_own(frames, readers)
        headers = (memoryview(frame.header(self.ref.archive_id)) for frame in frames)
        return map(StoredFrame, frames, headers, repeat(memoryview(b"")))

    def read_own(self, frames: Iterable[Frame], readers: int = 1) -> Iterator[StoredFrame]:
        """As `read`, but it does not follow a link."""
        store, is_checked = open_store(self.ref.store), False
        ahead_bytes = READ_AHEAD_BYTES // readers if store.is_remote and not self.content else 0

        def fetch(batch: list[Frame]) -> tuple[list[Frame], memoryview]:
            start = batch[0].offset
            stop = min(batch[-1].stop, self.ref.size, start + _MAX_PAYLOAD_BYTES)
            return batch, self.read_bytes(start, stop)

        batches = self._own_requests(frames, readers)
        for batch, data in fetch_ahead(fetch, batches, stored_bytes, ahead_bytes):
            start = batch[0].offset
            for frame in batch:
                known_codec(frame.codec, str(self.ref))
                stored = data[frame.offset - start : frame.stop - start]
                if not is_checked and stored[:HEADER_BYTES] != frame.header(self.ref.archive_id):
                    Archive.reopen(self.ref)  # Raises if this is another archive, and no damage.
                    is_checked = True
                yield StoredFrame(frame, stored[:HEADER_BYTES], stored[HEADER_BYTES:])

    def requests(self, frames: Iterable[Frame], readers: int = 1) -> Iterator[list[Frame]]:
        """Groups frames into those that one request fetches."""
        if self.sources:
            return self.sources.requests(frames, readers)
        return self._own_requests(frames, readers)

    def _own_requests(self, frames: Iterable[Frame], readers: int) -> Iterator[list[Frame]]:
        most_bytes = min(open_store(self.ref.store).request_bytes, READ_AHEAD_BYTES // readers)
        return _neighbours(frames, most_bytes)

    def read_bytes(self, start: int, stop: int) -> memoryview:
        if self.content:
            return memoryview(self.content)[start:stop]
        try:
            return memoryview(open_store(self.ref.store).read(self.ref.key, start, stop - start))
        except StoreUnavailableError:
            raise
        except StoreError:
            if (fault := Archive.reopen(self.ref).fault) and not self.fault:
                raise DamagedDataError(
                    f"{self.ref} is damaged ({fault}); use another copy, or salvage what is left"
                ) from None
            raise


def stored_bytes(neighbours: list[Frame]) -> int:
    return neighbours[-1].stop - neighbours[0].offset if neighbours else 0


def fetched_bytes(request: list[Frame]) -> int:
    """The size of one of `Archive.requests`."""
    is_linked = request and request[0].codec in LINK_CODECS
    return source_bytes(request) if is_linked else stored_bytes(request)


def _neighbours(frames: Iterable[Frame], request_bytes: int) -> Iterator[list[Frame]]:
    batch: list[Frame] = []
    for frame in frames:
        if batch and (
            frame.offset != batch[-1].stop or frame.stop - batch[0].offset > request_bytes
        ):
            yield batch
            batch = []
        batch.append(frame)
    if batch:
        yield batch


def _read_tail(store: Store, entry: Entry) -> tuple[int, bytes]:
    # An index takes about 12 bytes a frame, so this holds it unless frames are under 100 kB.
    # A link's frames are only headers, so there it takes up to a third.
    may_be_link = store.is_remote and entry.size <= _USUAL_LINK_BYTES
    start = max(0, entry.size - 1024 - entry.size // (3 if may_be_link else 8192))
    data = store.read(entry.key, start, entry.size - start, etag=entry.etag)
    offset = container.tail_offset(data[-container.TRAILER_BYTES :], entry.size)
    if entry.size - offset > _MAX_TAIL_BYTES:
        raise DamagedDataError("the trailer is damaged")
    if offset < start:
        return offset, store.read(entry.key, offset, start - offset) + data
    return offset, data[offset - start :]


def _from_tail(store: Store, entry: Entry, offset: int, data: bytes) -> Archive:
    tail = container.parse_tail(data, offset)
    ref = ArchiveRef(store.spec, entry.key, entry.size, tail.description.archive_id, offset)
    return Archive(ref, tail.description, tail.index)


def _from_front(store: Store, entry: Entry, fault: DamagedDataError) -> Archive:
    def read(offset: int, length: int) -> bytes:
        return store.read(entry.key, offset, min(length, entry.size - offset))

    store.refuse_encrypted(entry.key, start := read(0, 64))
    try:
        description = container.parse_header(read(0, container.header_bytes(start)))
    except DamagedDataError:
        description = container.parse_header(_read_tail(store, entry)[1])
    index = scan(read, entry.size, description.archive_id)
    ref = ArchiveRef(store.spec, entry.key, entry.size, description.archive_id, None)
    return Archive(ref, description, index, f"{fault}, so the index was rebuilt by scanning")
