"""What a user has said about a whole stream: its clock's errors, and what it recorded."""

import time
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from math import ceil, floor
from typing import Any

from hydrovault.archive.calibration import Calibration
from hydrovault.archive.description import Description
from hydrovault.errors import InvalidRequestError
from hydrovault.times import LATEST_NS, format_time, times_between

MAX_DRIFT_PPM = 100_000
MAX_EMBARGO_DAYS = 36_525
MAX_CLOCK_RANGES = 1000


@dataclass(frozen=True)
class Clock:
    """The errors of a recorder's clock, for the files that start within some recorded times."""

    offset_ns: int = 0
    drift_ppm: float = 0
    drift_origin_ns: int = 0
    """The recorded time at which the drift has added nothing yet."""
    start_ns: int | None = None
    end_ns: int | None = None
    """Just after the range. None, as for the start, leaves that side open."""

    @property
    def times(self) -> range:
        return times_between(self.start_ns, self.end_ns)

    @cached_property
    def rate(self) -> Fraction:
        """The length of one of the recorder's seconds. Its samples follow the same clock."""
        return 1 + Fraction(str(self.drift_ppm)) / 1_000_000

    def true_ns(self, recorded_ns: int) -> int:
        elapsed_ns = floor((recorded_ns - self.drift_origin_ns) * self.rate)
        return max(-LATEST_NS, min(self.drift_origin_ns + self.offset_ns + elapsed_ns, LATEST_NS))

    def recorded_ns(self, true_ns: int) -> int:
        elapsed_ns = ceil((true_ns - self.offset_ns - self.drift_origin_ns) / self.rate)
        return max(-LATEST_NS, min(self.drift_origin_ns + elapsed_ns, LATEST_NS))


def in_order(clocks: Iterable[Clock]) -> tuple[Clock, ...]:
    """Sorts a stream's clock ranges. Raises `InvalidRequestError` if they cannot all hold."""
    ordered = tuple(sorted(clocks, key=lambda clock: clock.times.start))
    if len(ordered) > MAX_CLOCK_RANGES:
        raise InvalidRequestError(f"there are over {MAX_CLOCK_RANGES} clock ranges; join some")
    if not all(clock.times for clock in ordered):
        raise InvalidRequestError("a clock range does not end after its start; check both times")
    for earlier, later in pairwise(ordered):
        if later.times.start < earlier.times.stop:
            raise InvalidRequestError(
                f"two clock ranges overlap at {format_time(later.times.start)}; "
                "end the one where the other starts"
            )
    return ordered


@dataclass(frozen=True)
class Mark:
    """For what a copy of a stream's settings was written. Release 1.0 recorded none of this."""

    archive_id: int | None = None
    stream: str | None = None
    root: str | None = None
    """The last folder in the address of the store within which the stream has that id."""


@dataclass(frozen=True)
class StreamSettings:
    """What users have set for a stream: clock, calibration, metadata and who may read it."""

    updated_ns: int = 0
    """Where copies differ, the latest holds. Zero if nothing was ever set."""
    created_ns: int = 0
    """When the stream's first settings were made. It tells its copies from another stream's."""
    offset_ns: int = 0
    drift_ppm: float = 0
    drift_origin_ns: int = 0
    join_tolerance_ns: int = 0
    metadata: Mapping[str, Any] = field(default_factory=dict)
    private: bool | None = None
    """Whether a service keeps the whole stream from the public. None if nobody has said."""
    embargo_days: float | None = None
    """For how long a service keeps each sample from the public, counted from its true time."""
    clock_ranges: tuple[Clock, ...] = ()
    """In order and apart. Within one, it holds in place of the stream's own offset and drift."""
    calibrations: tuple[Calibration, ...] = ()
    """Where several apply, the last holds."""
    mark: Mark = field(default=Mark(), compare=False)
    """That of the side file from which these were read, or into which they go."""
    channels: Mapping[str, "StreamSettings"] = field(default_factory=dict, compare=False)
    """In the side file of an archive that several streams share: theirs, by their channel ids."""

    @cached_property
    def clock(self) -> Clock:
        """The clock outside all ranges."""
        return Clock(self.offset_ns, self.drift_ppm, self.drift_origin_ns)

    @property
    def moves_times(self) -> bool:
        return bool(self.offset_ns or self.drift_ppm or self.join_tolerance_ns or self.clock_ranges)

    def restrictions_alone(self) -> "StreamSettings":
        """Settings of their own, which say no more than who may read."""
        return StreamSettings(
            self.updated_ns,
            time.time_ns(),
            private=self.private or None,
            embargo_days=self.embargo_days or None,
            mark=self.mark,
        )

    def seen_from(self, archive: Description) -> "StreamSettings":
        """These settings as the archive beside them has them: its predecessor's are its own.

        So they hold from the moment that it is published, though they are rewritten only later.
        """
        if archive.predecessor_id is None or self.mark.archive_id != archive.predecessor_id:
            return self
        return replace(self, mark=replace(self.mark, archive_id=archive.archive_id))

    def of_channel(self, channel_id: str) -> "StreamSettings":
        """What a side file holds for one channel. Settings outside `channels` are for any other."""
        if own := self.channels.get(channel_id):
            return replace(own, mark=replace(own.mark, archive_id=self.mark.archive_id))
        return StreamSettings() if self.channels and not self.created_ns else self

    def with_channel(self, channel_id: str, own: "StreamSettings") -> "StreamSettings":
        """A side file's content with new settings for one channel."""
        is_stale = self.mark.archive_id not in (None, own.mark.archive_id)
        kept = StreamSettings() if is_stale else self
        return replace(
            kept,
            updated_ns=kept.updated_ns if kept.created_ns else max(kept.updated_ns, own.updated_ns),
            mark=replace(kept.mark, archive_id=own.mark.archive_id),
            channels={**kept.channels, channel_id: own},
        )

    def clock_at(self, recorded_ns: int) -> Clock:
        """The clock of a span that starts at this recorded time."""
        ranges = self.clock_ranges
        begun = bisect_right(ranges, recorded_ns, key=lambda clock: clock.times.start)
        return ranges[begun - 1] if begun and recorded_ns in ranges[begun - 1].times else self.clock

    def true_ns(self, recorded_ns: int) -> int:
        return self.clock_at(recorded_ns).true_ns(recorded_ns)

    def recorded_ns(self, true_ns: int) -> int:
        """Raises `InvalidRequestError` for a time that the clock jumps over between ranges."""
        for clock in (*self.clock_ranges, self.clock):
            if self.clock_at(recorded_ns := clock.recorded_ns(true_ns)) is clock:
                return recorded_ns
        raise InvalidRequestError(
            f"the stream's clock jumps over {format_time(true_ns)} at the edge of one of its "
            "clock ranges; move that edge first"
        )


@dataclass
class Retimer:
    """Turns the recorded times of a stream's spans, taken in order, into true times.

    A span that starts within the join tolerance of the end of the one before is moved up against
    it. The test is always against its own stated time, so shifts cannot add up past the tolerance.
    """

    settings: StreamSettings
    reach_ns: int | None = None
    """The true end of the spans that started last."""
    _recorded_ns: int | None = None
    _start_ns: int = 0

    def place(self, start_ns: int, end_ns: int) -> tuple[int, int]:
        # The files of an array start together, and move together.
        if start_ns != self._recorded_ns:
            self._recorded_ns, self._start_ns = start_ns, self.settings.true_ns(start_ns)
            reach_ns, tolerance_ns = self.reach_ns, self.settings.join_tolerance_ns
            if reach_ns is not None and abs(self._start_ns - reach_ns) <= tolerance_ns:
                self._start_ns = reach_ns
            self.reach_ns = None
        rate = self.settings.clock_at(start_ns).rate
        true_end_ns = min(self._start_ns + floor((end_ns - start_ns) * rate), LATEST_NS)
        self.reach_ns = true_end_ns if self.reach_ns is None else max(self.reach_ns, true_end_ns)
        return self._start_ns, true_end_ns
