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
from hydrovault.query.limits import MAX_AUDIO_SPANS, MAX_SONAR_SPANS, Limits, limited_spans
from hydrovault.query.pings import Pings
from hydrovault.query.rate_change import RateChange, Resampled, check_rate
from hydrovault.query.request import Gaps, Query, TimeRange
from hydrovault.query.streams import no_data
from hydrovault.query.timelines import Timeline, Timelines
from hydrovault.settings import ReaderSettings
from hydrovault.times import SECOND_NS, format_time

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


class Ranges:
    """Plans time ranges within the limits of the settings, and turns them into files."""

    def __init__(
        self, timelines: Timelines, settings: ReaderSettings, open_archive: OpenArchive
    ) -> None:
        self.timelines = timelines
        self._limits = Limits(settings)
        self.open_archive = open_archive

    def audio(self, query: Query) -> RangeResponse:
        """Checks all that can be checked. No archive is opened until samples are asked for."""
        timeline, wanted, rate = self.timelines.timeline(query.stream), query.wanted, query.rate
        self._limits.check_coverage(timeline, query)
        spans = limited_spans(timeline, with_neighbours(wanted), MAX_AUDIO_SPANS)
        recorded = source = plan = plan_range(timeline, spans, wanted, query.channels, query.gaps)
        read: ReadRows = partial(read_audio, plan, self.open_archive)
        if rate is not None and rate != plan.signal.rate_hz:
            check_rate(rate, plan.signal)
            period_ns = timeline.info.period_ns(plan.signal)
            change = RateChange(rate, period_ns, plan.signal.rate_hz / rate)
            source = _with_margin(timeline, query, change.margin_ns)
            resampled = Resampled(source, change, wanted.start_ns, wanted.end_ns)
            plan, read = resampled.plan, partial(resampled.read, open_archive=self.open_archive)
        self._limits.check_plan(recorded, plan)
        download = export_seekable(query.format, plan.signal, plan.sample_count, read)
        question = download.suffix, plan.signal, plan.start_ns, plan.sample_count
        etag = etag_of(question, plan_sources(source))
        return RangeResponse(download, source.lossy, etag, overlaps(spans), plan)

    def pings(self, query: Query) -> RangeResponse:
        timeline, wanted = self.timelines.timeline(query.stream), query.wanted
        spans = limited_spans(timeline, wanted, MAX_SONAR_SPANS)
        if not (sonar := [span for span in spans if span.signal is None]):
            raise no_data(timeline, wanted.start_ns, wanted.end_ns, "sonar")
        pings = Pings.of(sonar, wanted.start_ns, wanted.end_ns, query.instrument, self.open_archive)
        etag = etag_of(query, span_sources(sonar))
        if query.format == "npz":
            self._limits.check("datagrams", pings.frame_bytes, "max_array_bytes")
            return RangeResponse(pings.as_arrays(), pings.lossy, etag)
        self._limits.check("datagrams", pings.frame_bytes, "max_response_bytes")
        return RangeResponse(pings.as_native().started(), pings.lossy, etag)


def with_neighbours(wanted: TimeRange) -> TimeRange:
    """A range that also reaches the spans which tell a seam between two files from a gap."""
    return TimeRange(wanted.start_ns - SECOND_NS, wanted.end_ns + SECOND_NS)


def plan_range(
    timeline: Timeline,
    spans: Sequence[Span],
    wanted: TimeRange,
    channels: Sequence[int] | None,
    gaps: Gaps = Gaps.ZERO,
) -> AudioPlan:
    """The plan of a range of any size, from its spans `with_neighbours`."""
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


def _with_margin(timeline: Timeline, query: Query, margin_ns: int) -> AudioPlan:
    """A wider plan. Past a change of signal there is silence, as there is past the end."""
    wanted, info = query.wanted, timeline.info
    wide = TimeRange(wanted.start_ns - margin_ns, wanted.end_ns + margin_ns)
    spans = limited_spans(timeline, with_neighbours(wide), MAX_AUDIO_SPANS)
    signal = heard_signal(spans, info, wanted.start_ns, wanted.end_ns)
    alike = [span for span in spans if info.signal_of(span) == signal]
    return plan_range(timeline, alike, wide, query.channels)
