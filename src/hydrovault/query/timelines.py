"""What a query needs to know of a stream. The catalog and a tree of archives both supply it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Protocol

from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.archive.timeline import Span, period_ns
from hydrovault.formats.model import Signal


@dataclass(frozen=True)
class StreamInfo:
    """What holds for a whole stream."""

    settings: StreamSettings = field(default_factory=StreamSettings)
    channels: tuple[str, ...] = ()
    """The tags of its channels, if it is an array of mono files."""

    def signal_of(self, span: Span) -> Signal | None:
        """A span's signal. A file of an array stands for all its channels, with gaps in others."""
        if span.signal and span.tags:
            return replace(span.signal, channels=len(self.channels))
        return span.signal

    def period_ns(self, signal: Signal) -> Fraction:
        """The true time from one sample to the next."""
        return period_ns(signal) * self.settings.clock_rate


class Timeline(Protocol):
    """One stream's spans, at their true times."""

    id: str
    info: StreamInfo

    def spans(self, start_ns: int, end_ns: int, limit: int | None = None) -> Iterator[Span]:
        """The spans that reach into a range, in the order of their starts, exact ones first."""

    def last_ended(self, by_ns: int) -> Span | None:
        """The span that ends last, no later than a time. An exact one wins a tie."""


class Timelines(Protocol):
    """A set of streams."""

    def timeline(self, stream: str) -> Timeline:
        """Raises `NotFoundError` for an unknown stream."""
