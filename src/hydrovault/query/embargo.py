"""A stream as it would be if it ended at some time, for readers who may have nothing later."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from hydrovault.archive.calibration import Calibration
from hydrovault.archive.stream_settings import Clock
from hydrovault.archive.timeline import Span
from hydrovault.formats.model import NO_TIME, Extent, FrameKind
from hydrovault.formats.sonar import Recording
from hydrovault.formats.sonar.framing import Framing
from hydrovault.formats.sonar.recording import FrameReader
from hydrovault.query.coverage import Lane, Times, clipped, covered_ns
from hydrovault.query.days import Day, days_of
from hydrovault.query.timelines import StreamInfo, Timeline
from hydrovault.times import DAY_NS, LATEST_NS


@dataclass(frozen=True)
class EmbargoedTimeline:
    """A `Timeline` that has only what is older than `edge_ns`. It may have no lane at all."""

    whole: Timeline
    edge_ns: int

    @property
    def id(self) -> str:
        return self.whole.id

    @cached_property
    def info(self) -> StreamInfo:
        lanes = {
            lane: (start_ns, end_ns if end_ns <= self.edge_ns else self._released_end(lane))
            for lane, (start_ns, end_ns) in self.whole.info.lanes.items()
            if start_ns < self.edge_ns
        }
        # A clock range or a calibration would tell when a later deployment began or ended.
        settings = self.whole.info.settings
        ranges = tuple(
            clock if self._is_released(clock, clock.times[-1]) else replace(clock, end_ns=None)
            for clock in settings.clock_ranges
            if self._is_released(clock, clock.times[0])
        )
        calibrations = tuple(
            each if each.times[-1] < self.edge_ns else replace(each, end_ns=None)
            for each in self._renumbered(settings.calibrations, StreamInfo(lanes=lanes))
            if each.times[0] < self.edge_ns
        )
        # What its files agree on may come from one that is not released, and tell of its end.
        agreed = self.whole.info.file_metadata if lanes == self.whole.info.lanes else {}
        released = replace(settings, clock_ranges=ranges, calibrations=calibrations)
        return StreamInfo(released, lanes, agreed)

    def _renumbered(
        self, calibrations: Sequence[Calibration], released: StreamInfo
    ) -> Iterator[Calibration]:
        """Keeps calibrations with their hydrophones, though a withheld one may come before them."""
        if released.has_untagged_audio or released.channels == self.whole.info.channels:
            yield from calibrations
            return
        places = {tag: number for number, tag in enumerate(released.channels)}
        numbers = {n: places[t] for n, t in enumerate(self.whole.info.channels) if t in places}
        for each in calibrations:
            own = tuple(numbers[number] for number in each.channels or () if number in numbers)
            if own or not each.channels:
                yield replace(each, channels=own or None)

    def _is_released(self, clock: Clock, recorded_ns: int) -> bool:
        return clock.true_ns(recorded_ns) < self.edge_ns

    def spans(self, start_ns: int, end_ns: int, limit: int | None = None) -> list[Span]:
        if start_ns >= self.edge_ns:
            return []
        found = self.whole.spans(start_ns, min(end_ns, self.edge_ns), limit)
        return [self._released(span) for span in found]

    def has_more_spans(self, start_ns: int, end_ns: int, count: int) -> bool:
        return self.whole.has_more_spans(start_ns, min(end_ns, self.edge_ns), count)

    def intervals(self, lane: Lane, after_ns: int) -> Iterator[Times]:
        for start_ns, end_ns in self.whole.intervals(lane, after_ns):
            if max(start_ns, after_ns) >= self.edge_ns:
                return
            yield start_ns, min(end_ns, self.edge_ns)

    def last_end(self, lane: Lane, by_ns: int) -> int | None:
        if by_ns >= self.edge_ns:
            return self._released_end(lane)
        return self.whole.last_end(lane, by_ns)

    def data_ns(self) -> int:
        whole, edge_ns = self.whole, self.edge_ns
        late = (lane for lane, (_, end_ns) in whole.info.lanes.items() if end_ns > edge_ns)
        withheld = (clipped(whole.intervals(lane, edge_ns), edge_ns, LATEST_NS) for lane in late)
        return whole.data_ns() - covered_ns(withheld)

    def days(self, numbers: range) -> list[Day]:
        cut = self.edge_ns // DAY_NS
        days = self.whole.days(range(numbers.start, min(numbers.stop, cut)))
        if cut in numbers:
            days += days_of(self.spans(cut * DAY_NS, self.edge_ns), range(cut, cut + 1))
        return days

    def _released_end(self, lane: Lane) -> int:
        around_edge = self.whole.intervals(lane, self.edge_ns - 1)
        if any(clipped(around_edge, self.edge_ns - 1, self.edge_ns)):
            return self.edge_ns
        return self.whole.last_end(lane, self.edge_ns) or 0

    def _released(self, span: Span) -> Span:
        if span.signal is None:  # Its sensors' datagrams may be later than its own end.
            return replace(span, end_ns=min(span.end_ns, self.edge_ns), embargo_ns=self.edge_ns)
        if span.end_ns <= self.edge_ns:
            return span
        # Its end was rounded down. A nanosecond more keeps the sample at the very edge out.
        length_ns = span.end_ns + 1 - span.start_ns
        count = -((span.start_ns - self.edge_ns) * span.sample_count // length_ns)
        tags = {tag: min(own, count) for tag, own in span.tags.items()}
        return replace(
            span, end_ns=self.edge_ns, sample_count=count, tags=tags, embargo_ns=self.edge_ns
        )


def released_part(recording: Recording, framing: Framing, edge_ns: int) -> Recording:
    """A sonar file without its datagrams from `edge_ns` on, so that nothing can draw on them."""
    if recording.last_ns < edge_ns:
        return recording
    first_late = next(extent for extent in recording.extents if extent.last_ns >= edge_ns)
    stored = {
        replace(extent, last_ns=min(extent.last_ns, edge_ns - 1)): extent
        for extent in recording.extents
        if extent.kind is FrameKind.DATAGRAMS and extent.first_ns < edge_ns
        if extent.first_ns != NO_TIME or extent.source_offset < first_late.source_offset
    }

    def read(extents: Sequence[Extent]) -> Iterator[bytes | memoryview]:
        for frame in FrameReader(framing).read(recording, [stored[each] for each in extents]):
            is_late = frame.times_ns >= edge_ns
            # A datagram that has no time is as late as any that stands before it.
            follows_late = (is_late.cumsum() > 0) | (
                frame.extent.source_offset > first_late.source_offset
            )
            yield b"".join(
                frame.datagrams[~(is_late | ((frame.times_ns == NO_TIME) & follows_late))]
            )

    return Recording(recording.track, list(stored), read)
