"""The levels of a time range, for whoever exports or draws them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hydrovault.errors import InvalidRequestError
from hydrovault.products.levels.bands import Bands, bands_for
from hydrovault.products.levels.compute import compute_levels
from hydrovault.products.levels.table import DAY_MINUTES, MINUTE_NS, Table, decibels_of
from hydrovault.query.etags import etag_of, span_sources
from hydrovault.query.limits import MAX_AUDIO_SPANS, limited_spans
from hydrovault.query.ranges import Ranges
from hydrovault.query.request import TimeRange
from hydrovault.query.streams import availability, no_data


@dataclass(frozen=True, eq=False)
class Minutes:
    """The uncalibrated levels of consecutive minutes, those without data included."""

    times_ns: NDArray[np.int64]
    """The start of each."""
    psd_db: NDArray[np.float32]
    """In dBFS/Hz, by minute and band. NaN is no data, and minus infinity is digital silence."""
    effort_s: NDArray[np.float32]
    """The seconds of sound that each comes from."""


@dataclass(frozen=True)
class LevelRange:
    """One channel's levels in a range, with all that is known of them before they are read."""

    stream: str
    channel: int
    minutes: range
    """Counted from 1970. They are the whole minutes that the range reaches into."""
    bands: Bands
    """Those of the highest rate in the range. A minute at a lower rate has NaN in the last."""
    lossy: str | None
    etag: str
    days: Callable[[], Iterator[Minutes]]
    """Gives the minutes in order, one UTC day at a time. It can be called again."""


def read_levels(ranges: Ranges, stream: str, wanted: TimeRange, channel: int = 0) -> LevelRange:
    """Checks all that can be checked. No level is computed until a day is asked for."""
    timeline = ranges.timelines.timeline(stream)
    minutes = range(wanted.start_ns // MINUTE_NS, -(-wanted.end_ns // MINUTE_NS))
    whole = TimeRange(minutes.start * MINUTE_NS, minutes.stop * MINUTE_NS)
    signals = filter(None, map(timeline.info.signal_of, timeline.info.lanes))
    if (count := max((s.channels for s in signals), default=0)) and channel not in range(count):
        raise InvalidRequestError(f"there is no channel {channel}; choose from 0 to {count - 1}")
    spans = limited_spans(timeline, whole, MAX_AUDIO_SPANS)
    heard = list(availability(timeline, whole.start_ns, whole.end_ns, channel))
    if not heard:
        raise no_data(timeline, wanted.start_ns, wanted.end_ns, "audio")
    bands = bands_for(max(each.signal.rate_hz for each in heard if each.signal))

    def days() -> Iterator[Minutes]:
        for day in range(minutes.start // DAY_MINUTES, -(-minutes.stop // DAY_MINUTES)):
            own = range(
                max(minutes.start, day * DAY_MINUTES), min(minutes.stop, (day + 1) * DAY_MINUTES)
            )
            found = compute_levels(spans, timeline.info, own, [channel], ranges.open_archive)
            table = Table.joined([found[channel]], len(bands))
            times_ns = np.arange(own.start, own.stop, dtype=np.int64) * MINUTE_NS
            yield Minutes(times_ns, decibels_of(table.codes), table.effort_s)

    lossy = next((each.lossy for each in heard if each.lossy), None)
    etag = etag_of((minutes, channel, timeline.info.channels), span_sources(spans))
    return LevelRange(timeline.id, channel, minutes, bands, lossy, etag, days)
