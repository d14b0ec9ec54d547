"""What a query needs to know of a stream. The catalog and a tree of archives both supply it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Protocol

from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.archive.timeline import Span, period_ns
from hydrovault.formats.model import Signal
from hydrovault.formats.naming.streams import stream_channels
from hydrovault.query.coverage import Lane, Times
from hydrovault.query.days import Day


@dataclass(frozen=True)
class StreamInfo:
    """What holds for a whole stream."""

    settings: StreamSettings = field(default_factory=StreamSettings)
    lanes: Mapping[Lane, Times] = field(default_factory=dict)
    """The start of each lane's first data, and the end of its last."""
    file_metadata: Mapping[str, str] = field(default_factory=dict)
    """What all of its files state alike."""

    @cached_property
    def channels(self) -> tuple[str, ...]:
        """The tags of its channels, if it is an array of mono files."""
        return stream_channels(tag for lane in self.lanes for tag in lane.tags)

    @property
    def channel_count(self) -> int:
        """The most channels that its audio has at any time."""
        signals = filter(None, map(self.signal_of, self.lanes))
        return max((signal.channels for signal in signals), default=0)

    @property
    def metadata(self) -> dict[str, Any]:
        """Its own, over what all of its files state."""
        return {**self.file_metadata, **self.settings.metadata}

    @property
    def has_untagged_audio(self) -> bool:
        """Whether any of its audio is in files whose channels go by their place, not by a tag."""
        return any(lane.signal and not lane.tags for lane in self.lanes)

    def signal_of(self, part: Span | Lane) -> Signal | None:
        """The signal as it is served. Part of an array stands for all of it, with gaps."""
        if part.signal and part.tags:
            return replace(part.signal, channels=len(self.channels))
        return part.signal

    def period_ns(self, signal: Signal) -> Fraction:
        """The true time from one sample to the next, outside the stream's clock ranges."""
        return period_ns(signal) * self.settings.clock.rate


class Timeline(Protocol):
    """One stream, at its true times. No call reads more of it than it gives."""

    @property
    def id(self) -> str: ...

    @property
    def info(self) -> StreamInfo: ...

    def spans(self, start_ns: int, end_ns: int, limit: int | None = None) -> list[Span]:
        """The spans that reach into a range, in the order of their starts, exact ones first."""

    def has_more_spans(self, start_ns: int, end_ns: int, count: int) -> bool:
        """Whether more than `count` spans start within a range."""

    def intervals(self, lane: Lane, after_ns: int) -> Iterator[Times]:
        """A lane's intervals that end after a time, in order and lazily."""

    def last_end(self, lane: Lane, by_ns: int) -> int | None:
        """The latest end of one of a lane's intervals, no later than a time."""

    def data_ns(self) -> int:
        """For how long it has data in any channel, which leaves out its gaps."""

    def days(self, numbers: range) -> list[Day]:
        """Those of some UTC days in which it has audio, in order."""


class Timelines(Protocol):
    """A set of streams."""

    def timeline(self, stream: str) -> Timeline:
        """Raises `NotFoundError` for an unknown stream."""
