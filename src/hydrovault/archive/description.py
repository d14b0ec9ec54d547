"""What an archive says about itself: its members, their tracks, and where those lie in time."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os.path import splitext

from hydrovault.formats.model import (
    NO_TIME,
    AudioTrack,
    Extent,
    FormatId,
    FrameKind,
    Run,
    StatedTime,
    Track,
)
from hydrovault.stores.links import Link
from hydrovault.times import SECOND_NS

# Under the largest object that S3 takes, with room for a source that does not compress.
MAX_SOURCE_BYTES = 4 << 40
MAX_METADATA_BYTES = 16 << 10

BY_HAND = "correction"
"""The origin of a start that a user has set. No job replaces it."""


@dataclass(frozen=True)
class Member:
    """A source file in an archive, with what is needed to restore it and to check that."""

    name: str
    size: int
    sha256: bytes
    format: FormatId
    mtime_ns: int | None = None
    etag: str | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)
    fingerprint: int | None = None
    """A hash of a little of the source. Files from twin recorders can share name, size and time."""
    lossy: str | None = None
    """How far what is stored may be from the source, in words. None if it is exact."""
    unpacked_size: int | None = None
    """Set if the source is a gzip file whose content, of `format`, is coded in its place."""

    @property
    def has_plain_name(self) -> bool:
        """Whether its name stays inside a folder, as every name that Hydrovault writes does."""
        return not (self.name in ("", ".", "..") or "/" in self.name or "\0" in self.name)

    @property
    def content_size(self) -> int:
        """How many bytes the frames of samples, datagrams and plain bytes hold."""
        return self.size if self.unpacked_size is None else self.unpacked_size


def restored_name(name: str, lossy: str | None) -> str:
    """Gives the name of a restored file. An inexact copy never passes for the source."""
    stem, suffix = splitext(name)
    return f"{stem}.lossy{suffix}" if lossy else name


@dataclass(frozen=True)
class Placement:
    """A track's stream and time. A correction can replace it."""

    series: str = ""
    """The last word of the stream's default id. The archive's folders give the others."""
    stream: str | None = None
    """The stream's whole id, if the user chose one."""
    start_ns: int | None = None
    time_origin: str | None = None
    pattern: str | None = None
    timezone: str | None = None
    """Kept with `pattern`, so that a later run can change one and keep the other."""
    channels: tuple[str, ...] = ()
    """The tag of each channel, if the track is all or part of an array of mono files."""
    moved_to: str | None = None
    """A stream's id set by hand. It outlasts runs that repeat the first one's options."""
    folders: Mapping[str, str] = field(default_factory=dict, hash=False)
    """The default id's words for some folders, by their names. A date has an empty one."""
    seen: int = 0
    """How many other names of its shape its name was read beside. 1.0 looked at none."""
    stated: StatedTime | None = None
    """The time that the source or its log states, unless `start_ns` is that very moment in UTC."""


@dataclass(frozen=True)
class PlacedTrack:
    """A track with the stream and the start time that its job gave it."""

    content: Track
    placement: Placement
    duration_ns: int = 0
    """For sonar: from the earliest datagram to just after the latest."""

    @property
    def channel_id(self) -> str:
        return self.content.channel_id if isinstance(self.content, AudioTrack) else ""

    def sample_time_ns(self, sample: int) -> int | None:
        """When a sample was taken, rounded down."""
        audio = self.content
        if self.placement.start_ns is None or not isinstance(audio, AudioTrack):
            return None
        place = bisect_right(audio.runs, sample, key=lambda run: run.first_sample)
        run = audio.runs[place - 1] if place else Run(0)
        elapsed_ns = int((sample - run.first_sample) * SECOND_NS / audio.signal.rate_hz)
        return self.placement.start_ns + run.offset_ns + elapsed_ns

    def times_ns(self, extent: Extent) -> tuple[int, int] | None:
        """A frame's earliest and latest time, as this placement has them."""
        if extent.kind is not FrameKind.SAMPLES:
            return None if extent.first_ns == NO_TIME else (extent.first_ns, extent.last_ns)
        first = self.sample_time_ns(extent.first_sample)
        last = self.sample_time_ns(extent.first_sample + extent.count - 1)
        return None if first is None or last is None else (first, last)


@dataclass(frozen=True)
class Description:
    """What an archive holds: its source files, and the tracks of time in them."""

    archive_id: int
    """Random. It ties frames, corrections and catalog rows to this archive and no other."""
    members: tuple[Member, ...]
    tracks: tuple[PlacedTrack, ...]
    link: Link | None = None
    """Set if the frames hold no data, which is read from the sources where they lie."""
    predecessor_id: int | None = None
    """The id in the stream settings that this archive took over from the one that it replaced."""

    @property
    def preserved(self) -> tuple[Member, ...]:
        """The members that would come back exactly if their sources were gone."""
        return () if self.link else tuple(member for member in self.members if not member.lossy)

    @property
    def lossy(self) -> str | None:
        return self.members[0].lossy

    @cached_property
    def channel_ids(self) -> list[str]:
        """The different ids that the source gives its tracks, in their order. Most give none."""
        return list(dict.fromkeys(track.channel_id for track in self.tracks if track.channel_id))
