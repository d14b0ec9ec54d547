"""Range queries: from a stream and two times to a file for the user, with or without a catalog."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from hydrovault.archive.timeline import Span, overlap_warnings, period_ns
from hydrovault.errors import ConflictError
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
    navigation_gaps: Callable[[], tuple[list[str], list[str]]] | None = None
    """For native pings: finds what the edge pings lack, as `Pings.navigation_gaps` does."""
    unit: str | None = None
    """For sound levels, drawn or not."""
    drawn_from: str | None = None
    """For a spectrogram: `samples`, or for a long one `levels`, `excerpts` or both."""


class Ranges:
    """Plans time ranges within the limits of the settings, and turns them into files."""

    def __init__(
        self, timelines: Timelines, settings: ReaderSettings, open_archive: OpenArchive
    ) -> None:
        self.timelines = timelines
        self.settings = settings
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
            change = RateChange(rate, plan.period_ns, plan.signal.rate_hz / rate)
            source = _with_margin(timeline, query, change)
            resampled = Resampled(source, change, wanted.start_ns, wanted.end_ns)
            plan, read = resampled.plan, partial(resampled.read, open_archive=self.open_archive)
        self._limits.check_plan(recorded, plan)
        # Programs count on a plain WAV header, so it states its start only when asked to.
        stated_ns = plan.start_ns if query.timestamp or query.format == "flac" else None
        download = export_seekable(query.format, plan.signal, plan.sample_count, read, stated_ns)
        question = download.suffix, plan.signal, plan.start_ns, plan.sample_count, stated_ns
        etag = etag_of(question, plan_sources(source))
        return RangeResponse(download, source.lossy, etag, overlaps(spans), plan)

    def pings(self, query: Query) -> RangeResponse:
        timeline, wanted = self.timelines.timeline(query.stream), query.wanted
        spans = limited_spans(timeline, wanted, MAX_SONAR_SPANS)
        if not (sonar := [span for span in spans if span.signal is None]):
            raise no_data(timeline, wanted.start_ns, wanted.end_ns, "sonar")
        used = list(sonar)

        def spans_between(start_ns: int, end_ns: int) -> list[Span]:
            used.extend(found := timeline.spans(start_ns, end_ns, MAX_SONAR_SPANS))
            return found

        asked = wanted.start_ns, wanted.end_ns, query.instrument
        pings = Pings.of(sonar, *asked, self.open_archive, spans_between=spans_between)
        if query.format == "npz":
            self._limits.check("datagrams", pings.frame_bytes, "max_array_bytes")
            download, gaps = pings.as_arrays(), None
        else:
            self._limits.check("datagrams", pings.frame_bytes, "max_response_bytes")
            download = pings.as_native(navigation=query.navigation).started()
            gaps = pings.navigation_gaps
        # Only now is it known which files beside the range have a part in it.
        etag = etag_of(query, span_sources(used))
        return RangeResponse(download, pings.lossy, etag, navigation_gaps=gaps)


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
    """Warnings of the first few files that hide others. None names a file under embargo."""
    released = (span for span in spans if span.embargo_ns is None)
    return tuple(islice(overlap_warnings(released), _MAX_WARNINGS))


def _with_margin(timeline: Timeline, query: Query, change: RateChange) -> AudioPlan:
    """A wider plan. Past a change of signal there is silence, as there is past the end."""
    wanted, info, margin_ns = query.wanted, timeline.info, change.margin_ns
    wide = TimeRange(wanted.start_ns - margin_ns, wanted.end_ns + margin_ns)
    spans = limited_spans(timeline, with_neighbours(wide), MAX_AUDIO_SPANS)
    signal = heard_signal(spans, info, wanted.start_ns, wanted.end_ns)
    alike = [span for span in spans if info.signal_of(span) == signal]
    alike = [
        s for s in alike if signal and period_ns(signal) * s.clock_rate == change.old_period_ns
    ]
    return plan_range(timeline, alike, wide, query.channels)
