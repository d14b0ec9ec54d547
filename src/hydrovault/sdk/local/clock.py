"""The time of each row of a plan, worked out when it is asked for."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hydrovault.query.audio_plan import AudioPlan


@dataclass(frozen=True, eq=False)
class Clock:
    """The times of the rows of a range, which are evenly spaced only within a segment."""

    period_ns: Fraction
    first_rows: NDArray[np.int64]
    starts_ns: NDArray[np.int64]
    """Of each segment, rounded down."""
    remainders: NDArray[np.int64]
    """What that rounding lost, in units of 1 ns over the period's denominator."""

    @classmethod
    def of(cls, plan: AudioPlan) -> Self:
        period_ns = plan.period_ns
        first_rows = np.array(plan.first_rows[:-1], np.int64)
        starts_ns = np.array([segment.start_ns for segment in plan.segments], np.int64)
        remainders = [int(segment.lag_ns * period_ns.denominator) for segment in plan.segments]
        # The products in `times_ns` reach the denominator's square. Only a drift with many digits
        # takes that past 64 bits, and then Python's integers do the sums.
        kind = np.int64 if period_ns.denominator < 1 << 31 else object
        return cls(period_ns, first_rows, starts_ns, np.array(remainders, kind))

    def times_ns(self, rows: ArrayLike) -> NDArray[np.int64]:
        """Exact, and rounded down."""
        flat = np.asarray(rows, np.int64).ravel()
        segments = self.first_rows.searchsorted(flat, "right") - 1
        steps = (flat - self.first_rows[segments]).astype(self.remainders.dtype, copy=False)
        denominator = self.period_ns.denominator
        whole, part = divmod(self.period_ns.numerator, denominator)
        elapsed_ns = steps * whole + steps // denominator * part
        elapsed_ns += (self.remainders[segments] + steps % denominator * part) // denominator
        times_ns: NDArray[np.int64] = self.starts_ns[segments] + elapsed_ns.astype(np.int64)
        return times_ns.reshape(np.shape(rows))

    def equals(self, other: "Clock") -> bool:
        return self is other or (
            self.period_ns == other.period_ns
            and np.array_equal(self.first_rows, other.first_rows)
            and np.array_equal(self.starts_ns, other.starts_ns)
            and np.array_equal(self.remainders, other.remainders)
        )
