"""Range queries: from a stream and two times to a file for the user, with or without a catalog."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from itertools import islice
from typing import Protocol

from hydrovault.archive import timeline
from hydrovault.archive.timeline import Shape, Span
from hydrovault.errors import ConflictError, InvalidRequestError
from hydrovault.formats.model import MAX_CHANNELS
from hydrovault.query.audio_plan import AudioPlan, heard_signal, plan_audio
from hydrovault.query.audio_read import OpenArchive, read_audio
from hydrovault.query.etags import plan_sources, span_sources, version_of
from hydrovault.query.export import Download, export_seekable
from hydrovault.query.export.rows import ReadRows
from hydrovault.query.pings import Pings
from hydrovault.query.rate_change import RateChange, Resampled, check_rate
from hydrovault.settings import ReaderSettings
from hydrovault.text import format_bytes
from hydrovault.times import SECOND_NS, format_time, parse_time

MAX_SPANS = 100_000
MAX_PING_FILES = 1000

_MAX_WARNINGS = 3


class Gaps(StrEnum):
    ZERO = "zero"
    ERROR = "error"


class Timelines(Protocol):
    """The spans of streams. An unknown stream raises `NotFoundError`."""

    def shape(self, stream: str) -> Shape: ...

    def spans(self, stream: str, start_ns: int, end_ns: int, limit: int) -> list[Span]:
        """Up to `limit` of the spans that reach into a range."""

    def nearest(self, stream: str, start_ns: int, end_ns: int) -> list[Span]:
        """Spans outside a range, the closest on each side among them."""


@dataclass(frozen=True)
class TimeRange:
    start_ns: int
    end_ns: int

    def __post_init__(self) -> None:
        if self.end_ns <= self.start_ns:
            relation = "before" if self.end_ns < self.start_ns else "the same as"
            raise InvalidRequestError(
                f"end {format_time(self.end_ns)} is {relation} start "
                f"{format_time(self.start_ns)}; give an end after the start"
            )

    @classmethod
    def parse(cls, start: str, end: str) -> "TimeRange":
        return cls(parse_time(start, "start"), parse_time(end, "end"))


@dataclass(frozen=True)
class AudioAnswer:
    plan: AudioPlan
    """Describes the samples as they are given, at the rate that was asked for."""
    download: Download
    warnings: tuple[str, ...]
    read: ReadRows
    """Decodes some of those samples, by their rows."""
    source: AudioPlan
    """What is decoded for them. For a new rate, it reaches past both ends of the range."""

    @property
    def lossy(self) -> str | None:
        return self.source.lossy

    @property
    def version(self) -> str:
        plan = self.plan
        question = self.download.suffix, plan.signal, plan.start_ns, plan.sample_count
        return version_of(question, plan_sources(self.source))


@dataclass(frozen=True)
class PingAnswer:
    download: Download
    lossy: str | None
    version: str


def parse_channels(text: str | None) -> list[int] | None:
    if text is None:
        return None
    words = [word.strip() for word in text.split(",", MAX_CHANNELS)]
    if len(words) > MAX_CHANNELS or not all(
        w.isascii() and w.isdigit() and len(w) < 9 for w in words
    ):
        raise InvalidRequestError(
            f"channels {text[:60]!r} is not a list of up to {MAX_CHANNELS} numbers; "
            "write it as 0,2 and count from 0"
        )
    return [int(word) for word in words]


def _too_many(limit: int) -> InvalidRequestError:
    return InvalidRequestError(f"the range crosses over {limit:,} files; ask for it in pieces")


class Ranges:
    def __init__(
        self, timelines: Timelines, settings: ReaderSettings, open_archive: OpenArchive
    ) -> None:
        self.timelines = timelines
        self._settings = settings
        self.open_archive = open_archive

    def audio(
        self,
        stream: str,
        wanted: TimeRange,
        format_name: str,
        channels: Sequence[int] | None = None,
        gaps: Gaps = Gaps.ZERO,
        rate: int | None = None,
    ) -> AudioAnswer:
        """Checks all that can be checked and decodes the first frame. The rest is lazy."""
        answer = self.offer_audio(stream, wanted, format_name, channels, gaps, rate)
        return replace(answer, download=answer.download.started())

    def offer_audio(
        self,
        stream: str,
        wanted: TimeRange,
        format_name: str,
        channels: Sequence[int] | None = None,
        gaps: Gaps = Gaps.ZERO,
        rate: int | None = None,
    ) -> AudioAnswer:
        """As `audio`, but opens no archive until samples are asked for. `rate` is in hertz."""
        spans, shape = self._spans(stream, wanted), self.timelines.shape(stream)
        plan = plan_audio(spans, shape, wanted.start_ns, wanted.end_ns, channels)
        if plan is None:
            raise self.no_data(stream, wanted, "audio")
        if gaps is Gaps.ERROR and plan.gaps:
            raise ConflictError(
                f"stream {stream} has a gap at {format_time(plan.gaps[0].start_ns)}; "
                "ask for a range without one, or let gaps be zero"
            )
        # At the recorded rate, because that is the work to be done.
        self._check_size("gap", plan.gap_samples * plan.signal.row_bytes, "max_gap_bytes")
        self._check_size("audio", plan.sample_count * plan.signal.row_bytes, "max_response_bytes")

        source = plan
        read: ReadRows = partial(read_audio, plan, self.open_archive)
        if rate is not None and rate != plan.signal.rate_hz:
            check_rate(rate, plan.signal)
            change = RateChange(rate, shape.period_ns(plan.signal), plan.signal.rate_hz / rate)
            source = self._with_margin(stream, shape, wanted, channels, change.margin_ns)
            resampled = Resampled(source, change, wanted.start_ns, wanted.end_ns)
            plan, read = resampled.plan, partial(resampled.read, open_archive=self.open_archive)
            size = plan.sample_count * plan.signal.row_bytes
            self._check_size("audio", size, "max_response_bytes")
        download = export_seekable(format_name, plan.signal, plan.sample_count, read)
        warnings = tuple(islice(timeline.overlap_warnings(spans), _MAX_WARNINGS))
        return AudioAnswer(plan, download, warnings, read, source)

    def pings(
        self, stream: str, wanted: TimeRange, format_name: str, instrument: str | None = None
    ) -> PingAnswer:
        """`instrument` is needed only where a user has put several into one stream."""
        spans = self.timelines.spans(stream, wanted.start_ns, wanted.end_ns, MAX_PING_FILES + 1)
        if len(spans) > MAX_PING_FILES:
            raise _too_many(MAX_PING_FILES)
        sonar = [span for span in spans if span.signal is None]
        if not sonar:
            raise self.no_data(stream, wanted, "sonar")
        pings = Pings.of(sonar, wanted.start_ns, wanted.end_ns, instrument, self.open_archive)
        version = version_of((wanted, format_name, instrument), span_sources(sonar))
        if format_name == "npz":
            self._check_size("datagrams", pings.frame_bytes, "max_array_bytes")
            return PingAnswer(pings.as_arrays(), pings.lossy, version)
        self._check_size("datagrams", pings.frame_bytes, "max_response_bytes")
        return PingAnswer(pings.as_native().started(), pings.lossy, version)

    def no_data(self, stream: str, wanted: TimeRange, kind: str) -> Exception:
        """The refusal of a range that holds nothing of a kind, "audio" or "sonar"."""
        around = self.timelines.nearest(stream, wanted.start_ns, wanted.end_ns)
        around += self.timelines.spans(stream, wanted.start_ns, wanted.end_ns, 1)
        if around and all(span.kind != kind for span in around):
            other = "pings or its echogram" if kind == "audio" else "audio or its spectrogram"
            return InvalidRequestError(
                f"stream {stream} holds {around[0].kind}; ask for its {other}"
            )
        return timeline.no_data(stream, wanted.start_ns, wanted.end_ns, around)

    def _spans(self, stream: str, wanted: TimeRange) -> list[Span]:
        # With the neighbours, which tell a seam between two files from a gap.
        start_ns, end_ns = wanted.start_ns - SECOND_NS, wanted.end_ns + SECOND_NS
        spans = self.timelines.spans(stream, start_ns, end_ns, MAX_SPANS + 1)
        if len(spans) > MAX_SPANS:
            raise _too_many(MAX_SPANS)
        return spans

    def _with_margin(
        self,
        stream: str,
        shape: Shape,
        wanted: TimeRange,
        channels: Sequence[int] | None,
        margin_ns: int,
    ) -> AudioPlan:
        """A wider plan. Past a change of signal there is silence, as there is past the end."""
        wide = TimeRange(wanted.start_ns - margin_ns, wanted.end_ns + margin_ns)
        spans = self._spans(stream, wide)
        signal = heard_signal(spans, shape, wanted.start_ns, wanted.end_ns)
        alike = [span for span in spans if shape.signal_of(span) == signal]
        if plan := plan_audio(alike, shape, wide.start_ns, wide.end_ns, channels):
            return plan
        raise self.no_data(stream, wanted, "audio")

    def _check_size(self, what: str, size: int, setting: str) -> None:
        if size > (limit := getattr(self._settings, setting)):
            raise InvalidRequestError(
                f"the range holds {format_bytes(size)} of {what}, over the limit of "
                f"{format_bytes(limit)}; ask for a shorter range inside the stream's "
                f"availability, or raise the setting {setting}"
            )
