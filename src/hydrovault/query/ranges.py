"""Range queries: from a stream and two times to a file for the user, with or without a catalog."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from hydrovault.archive.timeline import Span, overlap_warnings
from hydrovault.errors import ConflictError, InvalidRequestError
from hydrovault.formats.model import MAX_CHANNELS
from hydrovault.query.audio_plan import AudioPlan, heard_signal, plan_audio
from hydrovault.query.audio_read import OpenArchive, read_audio
from hydrovault.query.etags import etag_of, plan_sources, span_sources
from hydrovault.query.export import Download, export_seekable
from hydrovault.query.export.rows import ReadRows
from hydrovault.query.pings import Pings
from hydrovault.query.rate_change import RateChange, Resampled, check_rate
from hydrovault.query.request import Gaps, Query, TimeRange
from hydrovault.query.streams import no_data
from hydrovault.query.timelines import Timeline, Timelines
from hydrovault.settings import ReaderSettings
from hydrovault.text import format_bytes
from hydrovault.times import SECOND_NS, format_time

MAX_SPANS = 100_000
MAX_PING_FILES = 1000

_MAX_WARNINGS = 3


@dataclass(frozen=True)
class RangeResponse:
    """A query's result, with all that is known of it before it is decoded."""

    download: Download
    lossy: str | None
    etag: str
    warnings: tuple[str, ...] = ()
    plan: AudioPlan | None = None
    """For audio: the samples as they are given, at the rate that was asked for."""
    plot_area: str | None = None
    """For a picture: where the data lies, as `left,top,width,height`."""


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
    """Plans time ranges within the limits of the settings, and turns them into files."""

    def __init__(
        self, timelines: Timelines, settings: ReaderSettings, open_archive: OpenArchive
    ) -> None:
        self.timelines = timelines
        self._settings = settings
        self.open_archive = open_archive

    def audio(self, query: Query) -> RangeResponse:
        """Checks all that can be checked. No archive is opened until samples are asked for."""
        timeline, wanted, rate = self.timelines.timeline(query.stream), query.wanted, query.rate
        spans = _spans(timeline, wanted)
        source = plan = plan_range(timeline, spans, wanted, query.channels, query.gaps)
        # At the recorded rate, because that is the work to be done.
        self._check_size("gap", plan.gap_samples * plan.signal.row_bytes, "max_gap_bytes")
        self._check_size("audio", plan.sample_count * plan.signal.row_bytes, "max_response_bytes")

        read: ReadRows = partial(read_audio, plan, self.open_archive)
        if rate is not None and rate != plan.signal.rate_hz:
            check_rate(rate, plan.signal)
            period_ns = timeline.info.period_ns(plan.signal)
            change = RateChange(rate, period_ns, plan.signal.rate_hz / rate)
            source = _with_margin(timeline, query, change.margin_ns)
            resampled = Resampled(source, change, wanted.start_ns, wanted.end_ns)
            plan, read = resampled.plan, partial(resampled.read, open_archive=self.open_archive)
            size = plan.sample_count * plan.signal.row_bytes
            self._check_size("audio", size, "max_response_bytes")
        download = export_seekable(query.format, plan.signal, plan.sample_count, read)
        question = download.suffix, plan.signal, plan.start_ns, plan.sample_count
        etag = etag_of(question, plan_sources(source))
        return RangeResponse(download, source.lossy, etag, overlaps(spans), plan)

    def pings(self, query: Query) -> RangeResponse:
        timeline, wanted = self.timelines.timeline(query.stream), query.wanted
        spans = list(timeline.spans(wanted.start_ns, wanted.end_ns, MAX_PING_FILES + 1))
        if len(spans) > MAX_PING_FILES:
            raise _too_many(MAX_PING_FILES)
        if not (sonar := [span for span in spans if span.signal is None]):
            raise no_data(timeline, wanted.start_ns, wanted.end_ns, "sonar")
        pings = Pings.of(sonar, wanted.start_ns, wanted.end_ns, query.instrument, self.open_archive)
        etag = etag_of(query, span_sources(sonar))
        if query.format == "npz":
            self._check_size("datagrams", pings.frame_bytes, "max_array_bytes")
            return RangeResponse(pings.as_arrays(), pings.lossy, etag)
        self._check_size("datagrams", pings.frame_bytes, "max_response_bytes")
        return RangeResponse(pings.as_native().started(), pings.lossy, etag)

    def _check_size(self, what: str, size: int, setting: str) -> None:
        if size > (limit := getattr(self._settings, setting)):
            raise InvalidRequestError(
                f"the range holds {format_bytes(size)} of {what}, over the limit of "
                f"{format_bytes(limit)}; ask for a shorter range inside the stream's "
                f"availability, or raise the setting {setting}"
            )


def spans_around(timeline: Timeline, wanted: TimeRange, limit: int | None = None) -> list[Span]:
    """A range's spans with their neighbours, which tell a seam between two files from a gap."""
    return list(timeline.spans(wanted.start_ns - SECOND_NS, wanted.end_ns + SECOND_NS, limit))


def plan_range(
    timeline: Timeline,
    spans: Sequence[Span],
    wanted: TimeRange,
    channels: Sequence[int] | None,
    gaps: Gaps = Gaps.ZERO,
) -> AudioPlan:
    """The plan of a range of any size, from `spans_around` it."""
    plan = plan_audio(spans, timeline.info, wanted.start_ns, wanted.end_ns, channels)
    if plan is None:
        raise no_data(timeline, wanted.start_ns, wanted.end_ns, "audio")
    if gaps is Gaps.ERROR and (found := plan.gaps):
        raise ConflictError(
            f"stream {timeline.id} has a gap at {format_time(found[0].start_ns)}; "
            "ask for a range without one, or let gaps be zero"
        )
    return plan


def overlaps(spans: Sequence[Span]) -> tuple[str, ...]:
    """Warnings of the first few files that hide others."""
    return tuple(islice(overlap_warnings(spans), _MAX_WARNINGS))


def _spans(timeline: Timeline, wanted: TimeRange) -> list[Span]:
    if len(spans := spans_around(timeline, wanted, MAX_SPANS + 1)) > MAX_SPANS:
        raise _too_many(MAX_SPANS)
    return spans


def _with_margin(timeline: Timeline, query: Query, margin_ns: int) -> AudioPlan:
    """A wider plan. Past a change of signal there is silence, as there is past the end."""
    wanted, info = query.wanted, timeline.info
    spans = _spans(
        timeline, wide := TimeRange(wanted.start_ns - margin_ns, wanted.end_ns + margin_ns)
    )
    signal = heard_signal(spans, info, wanted.start_ns, wanted.end_ns)
    alike = [span for span in spans if info.signal_of(span) == signal]
    return plan_range(timeline, alike, wide, query.channels)
