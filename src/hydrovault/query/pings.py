"""The pings of a time range, from the archives that hold them."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hydrovault.archive.fallback import first_intact, from_any
from hydrovault.archive.gzipped import unpacked
from hydrovault.archive.reader import Archive, ArchiveRef
from hydrovault.archive.rebuild import Rebuilder, damaged, lost_frame, refuse_loss
from hydrovault.archive.timeline import Span
from hydrovault.errors import ConflictError, DamagedDataError, InvalidRequestError, NotFoundError
from hydrovault.formats.model import Extent, SonarTrack
from hydrovault.formats.registry import FORMATS
from hydrovault.formats.sonar import Extract, Recording, SonarFormat
from hydrovault.formats.sonar.datagrams import Arrays, Buffer
from hydrovault.formats.sonar.echo_frames import EchoFrames
from hydrovault.formats.sonar.extract import Neighbours
from hydrovault.formats.sonar.framing import PING_MARK
from hydrovault.formats.sonar.recording import overlaps
from hydrovault.formats.sonar.selection import pings_of
from hydrovault.query.audio_read import OpenArchive, open_ahead
from hydrovault.query.embargo import released_part
from hydrovault.query.export import Download
from hydrovault.times import LATEST_NS

SpansBetween = Callable[[int, int], Sequence[Span]]
"""Gives the spans of one stream that reach into a time range."""


@dataclass(frozen=True)
class _Source:
    format: SonarFormat
    recording: Recording
    lossy: str | None


class _Sources:
    """Opens each source once. One that was archived twice gives its pings once, and exactly."""

    def __init__(self, open_archive: OpenArchive) -> None:
        self._open_archive = open_archive
        self._by_hash: dict[bytes, _Source] = {}

    def of(self, spans: Sequence[Span]) -> list[_Source]:
        hashes: dict[bytes, None] = {}
        refs = {span.archive: (span.archive, *span.copies) for span in spans}
        each = open_ahead(lambda ref: first_intact(refs[ref], self._open), refs)
        opened = dict(zip(refs, each, strict=True))
        for span in sorted(spans, key=lambda span: bool(span.lossy)):
            archive = opened[span.archive]
            member = archive.description.members[0]
            sonar_format = FORMATS.get(member.format)
            if not isinstance(sonar_format, SonarFormat):
                raise damaged(archive, "its sonar track belongs to another kind of file")
            if member.sha256 not in self._by_hash:
                recording = _recording(archive, span.track)
                if span.copies:
                    recording = self._backed(recording, archive.ref, refs[span.archive])
                if span.embargo_ns is not None:
                    recording = released_part(recording, sonar_format.framing, span.embargo_ns)
                self._by_hash[member.sha256] = _Source(sonar_format, recording, span.lossy)
            hashes[member.sha256] = None
        return [self._by_hash[each] for each in hashes]

    def _open(self, ref: ArchiveRef) -> Archive:
        archive = self._open_archive(ref)
        size = archive.description.members[0].content_size
        if archive.fault and not archive.index.of_content().covers(size):
            raise damaged(archive, "frames are missing, and their times are unknown")
        return archive

    def _backed(self, own: Recording, its: ArchiveRef, copies: Sequence[ArchiveRef]) -> Recording:
        """Has a recording fall back on its copies.

        A copy may be cut into other frames, so it is asked for the same bytes of the source.
        """

        def frames(extents: Sequence[Extent], ref: ArchiveRef, done: int) -> Iterator[Buffer]:
            if (ref.store, ref.key) == (its.store, its.key):
                return own.read(extents[done:])
            rebuilder = Rebuilder(other := unpacked(self._open_archive(ref)), refuse_loss(other))
            return (b"".join(rebuilder.member(0, each.source_range)) for each in extents[done:])

        return replace(own, read=lambda some: from_any(copies, partial(frames, some), lambda _: 1))

    def neighbours(self, instrument: str, spans_between: SpansBetween) -> Neighbours:
        def find(start_ns: int, end_ns: int) -> list[Recording]:
            found: dict[Recording, None] = {}
            spans = spans_between(max(start_ns, -LATEST_NS), min(end_ns, LATEST_NS))
            for span in (span for span in spans if span.kind == "sonar"):
                # The loss of a file beside the range does not cost the range its own pings.
                with suppress(DamagedDataError, NotFoundError):
                    found |= {each.recording: None for each in self.of([span])}
            return [each for each in found if each.track.instrument == instrument]

        return find


@dataclass(frozen=True)
class PingFrame:
    """One frame of one file."""

    recording: Recording
    extent: Extent


@dataclass(frozen=True)
class Pings:
    """One sonar's files in a time range, of which nothing is decoded until it is asked for."""

    format: SonarFormat
    recordings: list[Recording]
    start_ns: int
    end_ns: int
    lossy: str | None
    neighbours: Neighbours | None = None

    @classmethod
    def of(
        cls,
        spans: Sequence[Span],
        start_ns: int,
        end_ns: int,
        instrument: str | None,
        open_archive: OpenArchive,
        *,
        spans_between: SpansBetween | None = None,
    ) -> "Pings":
        """Opens the files of some spans.

        `spans_between` lets settings and navigation come from files beside the range.
        """
        sources = _Sources(open_archive)
        chosen = _of_one_instrument(sources.of(spans), instrument)
        lossy = next((source.lossy for source in chosen if source.lossy), None)
        recordings = [source.recording for source in chosen]
        name = recordings[0].track.instrument
        neighbours = sources.neighbours(name, spans_between) if spans_between else None
        return cls(chosen[0].format, recordings, start_ns, end_ns, lossy, neighbours)

    @cached_property
    def _extract(self) -> Extract:
        return Extract(self.format, self.recordings, self.start_ns, self.end_ns, self.neighbours)

    @cached_property
    def _echo_frames(self) -> EchoFrames:
        return EchoFrames(self.format)

    @property
    def frame_bytes(self) -> int:
        """The source bytes in the frames that reach into the range."""
        extents = (extent for recording in self.recordings for extent in recording.extents)
        return sum(e.source_bytes for e in extents if overlaps(e, self.start_ns, self.end_ns))

    def frames(self) -> list[PingFrame]:
        """The frames with pings that reach into the range, in time order."""
        frames = (
            PingFrame(recording, extent)
            for recording in self.recordings
            for extent in recording.extents
            if extent.marks & PING_MARK and overlaps(extent, self.start_ns, self.end_ns)
        )
        # Not by their first times, which may be those of a sensor's batch from minutes before.
        return sorted(frames, key=lambda frame: frame.extent.last_ns)

    def arrays_of(self, frame: PingFrame) -> Arrays:
        """All that one frame holds of pings, whole or not, and inside the range or not."""
        sonar = self.format
        if sonar.is_echosounder:
            return self._echo_frames.arrays(frame.recording, frame.extent)
        pings = pings_of(sonar.framing, frame.recording, frame.extent, sonar.context_marks)
        return sonar.ping_arrays(pings)

    def arrays(self) -> Arrays:
        return self._extract.arrays()

    def as_native(self, *, navigation: bool = False) -> Download:
        chunks = self._extract.native(navigation=navigation)
        suffix = self.format.suffix(self.recordings[0].track)
        return Download("application/octet-stream", suffix, None, chunks)

    def navigation_gaps(self) -> tuple[list[str], list[str]]:
        """What a native file lacks for its edge pings: what `navigation` adds, and the rest."""
        return self._extract.navigation_gaps()

    def as_arrays(self) -> Download:
        arrays = self.arrays()
        if self.lossy:
            arrays["lossy"] = np.array(self.lossy)
        np.savez(file := io.BytesIO(), allow_pickle=False, **arrays)
        return Download("application/x-npz", ".npz", file.tell(), iter([file.getbuffer()]))


def _recording(archive: Archive, number: int) -> Recording:
    track = archive.description.tracks[number]
    assert isinstance(track.content, SonarTrack)
    frames = {frame.extent: frame for frame in archive.index.of_track(number)}
    coder = archive.coder

    def read(extents: Sequence[Extent]) -> Iterator[bytes | memoryview]:
        for stored in archive.read(frames[extent] for extent in extents):
            frame = stored.frame
            try:
                yield coder.unpack(frame.extent, frame.codec, stored.checked_payload())
            except DamagedDataError as cause:
                raise damaged(archive, lost_frame(archive, frame, cause)) from None

    return Recording(track.content, list(frames), read)


def _of_one_instrument(sources: list[_Source], asked: str | None) -> list[_Source]:
    def fits(name: str) -> bool:
        return asked is None or f".{name}".lower().endswith(f".{asked}".lower())

    names = sorted({source.recording.track.instrument for source in sources})
    fitting = [name for name in names if fits(name)]
    if not fitting:
        raise InvalidRequestError(
            f"the range holds pings of {', '.join(names)} and none of {asked!r:.80}; "
            "ask for one of those by its suffix, or for npz"
        )
    if len(fitting) > 1:
        raise ConflictError(
            f"the range holds pings of {', '.join(fitting)}; name one as the instrument, "
            "or archive them without a common stream"
        )
    return [source for source in sources if source.recording.track.instrument == fitting[0]]
