"""The limits on the size of a range. One far past them is refused before its spans are read."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import chain

from hydrovault.archive.timeline import Span
from hydrovault.errors import InvalidRequestError
from hydrovault.query.audio_plan import AudioPlan
from hydrovault.query.rate_change import check_rate
from hydrovault.query.request import Query, TimeRange
from hydrovault.query.streams import availability, extent
from hydrovault.query.timelines import Timeline
from hydrovault.settings import ReaderSettings
from hydrovault.text import format_bytes

MAX_AUDIO_SPANS = 100_000
MAX_SONAR_SPANS = 1000


def limited_spans(timeline: Timeline, wanted: TimeRange, limit: int) -> list[Span]:
    _check_span_count(timeline, wanted, limit)
    return timeline.spans(wanted.start_ns, wanted.end_ns)


def _check_span_count(timeline: Timeline, wanted: TimeRange, limit: int) -> None:
    if timeline.has_more_spans(wanted.start_ns, wanted.end_ns, limit):
        raise InvalidRequestError(
            f"the range holds over {limit:,} spans, which are whole files or the separately "
            "timed runs within one; ask for it in pieces"
        )


@dataclass(frozen=True)
class Limits:
    """Refuses what is over a `max_*` setting, and says what was counted."""

    settings: ReaderSettings

    def check(self, what: str, size: int, setting: str) -> None:
        if size > (limit := getattr(self.settings, setting)):
            raise InvalidRequestError(
                f"the range holds at least {format_bytes(size)} of {what}, over the limit of "
                f"{format_bytes(limit)}; ask for a shorter range inside the stream's "
                f"availability, or raise the setting {setting}"
            )

    def check_plan(self, recorded: AudioPlan, sent: AudioPlan) -> None:
        """Checks a range of audio exactly, from its plans at the recorded and the wanted rate."""
        decoded = sum(segment.count for segment in recorded.segments if segment.feeds)
        self._check_audio(recorded.signal.row_bytes, sent.gap_samples, sent.sample_count, decoded)

    def check_coverage(self, timeline: Timeline, query: Query) -> None:
        """Checks a range of audio roughly, and stops at the first sign that it is too large."""
        start_ns, end_ns = query.wanted.start_ns, query.wanted.end_ns
        if self._is_surely_small(timeline, query):
            return
        intervals = availability(timeline, start_ns, end_ns)
        if not ((first := next(intervals, None)) and (signal := first.signal)):
            return
        period_ns = sent_period_ns = timeline.info.period_ns(signal)
        if query.rate is not None:
            check_rate(query.rate, signal)
            sent_period_ns *= signal.rate_hz / query.rate
        row_bytes = len(query.channels or range(signal.channels)) * signal.sample_type.width_bytes
        rows = _rows(end_ns - start_ns, sent_period_ns)
        gap_rows = _rows(end_ns - extent(timeline).end_ns, sent_period_ns)
        decoded_rows, reached_ns = 0, start_ns
        for interval in chain([first], intervals):
            gap_rows += _rows(interval.start_ns - reached_ns, sent_period_ns)
            decoded_rows += _rows(interval.end_ns - max(interval.start_ns, reached_ns), period_ns)
            reached_ns = max(reached_ns, interval.end_ns)
            # Where channels are chosen, the data may be of others, and need no decoding.
            is_wanted = not (query.channels and timeline.info.channels)
            self._check_audio(row_bytes, gap_rows, rows, decoded_rows if is_wanted else 0)
            if interval is first:  # This bounds the loop.
                _check_span_count(timeline, query.wanted, MAX_AUDIO_SPANS)

    def _is_surely_small(self, timeline: Timeline, query: Query) -> bool:
        info, length_ns = timeline.info, query.wanted.end_ns - query.wanted.start_ns
        signals = filter(None, map(info.signal_of, info.lanes))
        most = max((length_ns / info.period_ns(s) * s.row_bytes for s in signals), default=0)
        return most <= min(self.settings.max_gap_bytes, self.settings.max_response_bytes)

    def _check_audio(self, row_bytes: int, gap_rows: int, rows: int, decoded_rows: int) -> None:
        self.check("gaps to send as silence", gap_rows * row_bytes, "max_gap_bytes")
        self.check("samples to send", rows * row_bytes, "max_response_bytes")
        self.check("samples to decode", decoded_rows * row_bytes, "max_response_bytes")


def _rows(length_ns: int, period_ns: Fraction) -> int:
    """The fewest samples that a length of time can hold."""
    return max(0, length_ns // period_ns - 1)
