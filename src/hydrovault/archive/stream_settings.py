"""What a user has said about a whole stream: its clock's errors, and what it recorded."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from math import floor
from typing import Any

from hydrovault.times import LATEST_NS

MAX_DRIFT_PPM = 100_000
MAX_EMBARGO_DAYS = 36_525


@dataclass(frozen=True)
class StreamSettings:
    updated_ns: int = 0
    """Where copies differ, the latest holds. Zero if nothing was ever set."""
    created_ns: int = 0
    """When the stream's first settings were made. It tells its copies from another stream's."""
    offset_ns: int = 0
    drift_ppm: float = 0
    drift_origin_ns: int = 0
    """The recorded time at which the drift has added nothing yet."""
    join_tolerance_ns: int = 0
    metadata: Mapping[str, Any] = field(default_factory=dict)
    private: bool | None = None
    """Whether a service keeps the whole stream from the public. None if nobody has said."""
    embargo_days: float | None = None
    """For how long a service keeps each sample from the public, counted from its true time."""

    @cached_property
    def clock_rate(self) -> Fraction:
        """The length of one of the recorder's seconds. Its samples follow the same clock."""
        return 1 + Fraction(str(self.drift_ppm)) / 1_000_000

    @property
    def moves_times(self) -> bool:
        return bool(self.offset_ns or self.drift_ppm or self.join_tolerance_ns)

    def true_ns(self, recorded_ns: int) -> int:
        elapsed_ns = floor((recorded_ns - self.drift_origin_ns) * self.clock_rate)
        return max(-LATEST_NS, min(self.drift_origin_ns + self.offset_ns + elapsed_ns, LATEST_NS))

    def recorded_ns(self, true_ns: int) -> int:
        elapsed_ns = round((true_ns - self.offset_ns - self.drift_origin_ns) / self.clock_rate)
        return max(-LATEST_NS, min(self.drift_origin_ns + elapsed_ns, LATEST_NS))


def prevailing(copies: Sequence[StreamSettings]) -> StreamSettings:
    """The latest of a stream's own. An archive that was moved in by hand brings another's."""
    counts = Counter(copy.created_ns for copy in copies if copy.created_ns)
    commonest = max(counts, key=counts.__getitem__, default=0)
    own = (copy for copy in copies if copy.created_ns == commonest)
    return max(own, key=lambda copy: copy.updated_ns, default=StreamSettings())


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
        true_end_ns = min(
            self._start_ns + floor((end_ns - start_ns) * self.settings.clock_rate), LATEST_NS
        )
        self.reach_ns = true_end_ns if self.reach_ns is None else max(self.reach_ns, true_end_ns)
        return self._start_ns, true_end_ns
