"""The levels of a time range, for whoever exports or draws them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hydrovault.errors import ConflictError, InvalidRequestError
from hydrovault.products.levels.bands import Bands, bands_for
from hydrovault.products.levels.compute import compute_levels
from hydrovault.products.levels.released import Released
from hydrovault.products.levels.stored import READERS
from hydrovault.products.levels.table import (
    DAY_MINUTES,
    MINUTE_NS,
    Table,
    decibels_of,
    minutes_of,
    times_of,
)
from hydrovault.products.levels.tile_file import Block, TileFile
from hydrovault.products.levels.tiles import BLOCK_ROWS, Tile
from hydrovault.query.days import date_of, day_numbers
from hydrovault.query.etags import etag_of
from hydrovault.query.limits import MAX_AUDIO_SPANS, limited_spans
from hydrovault.query.ranges import Ranges
from hydrovault.query.request import TimeRange
from hydrovault.query.streams import Interval, availability, no_data
from hydrovault.query.timelines import Timeline
from hydrovault.stores import StoreUnavailableError
from hydrovault.stores.prefetch import map_ahead
from hydrovault.times import SECOND_NS

# Days beyond these bytes are read again when their turn comes.
_KEPT_BYTES = 32 << 20

# Below this rate, a minute's cost no longer falls with its samples.
_CHEAPEST_RATE_HZ = 1000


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
    """Finds and checks a range's levels. None is computed until its day is asked for.

    Days that are not stored as they now are get computed, up to `max_analyzed_samples`.
    """
    timeline, minutes = ranges.timelines.timeline(stream), minutes_of(wanted)
    if (count := timeline.info.channel_count) and channel not in range(count):
        raise InvalidRequestError(f"there is no channel {channel}; choose from 0 to {count - 1}")
    kinds = {(each.signal, each.lossy) for each in _heard(timeline, minutes, channel)}
    if not kinds:
        raise no_data(timeline, wanted.start_ns, wanted.end_ns, "audio")
    bands = bands_for(max(signal.rate_hz for signal, _ in kinds if signal))
    lossy = min((lossy for _, lossy in kinds if lossy), default=None)
    reader = _Reader(ranges, timeline, minutes, channel)
    reader.look_for_stored_days()

    def days() -> Iterator[Minutes]:
        for number in reader.numbers:
            own, table = reader.minutes_in(number), Table.joined(reader.tables(number), len(bands))
            times_ns = np.arange(own.start, own.stop, dtype=np.int64) * MINUTE_NS
            yield Minutes(times_ns, decibels_of(table.codes), table.effort_s)

    versions = [(day.number, day.version) for day in timeline.days(reader.numbers)]
    etag = etag_of((minutes, channel, timeline.info.channels), versions)
    return LevelRange(timeline.id, channel, minutes, bands, lossy, etag, days)


def _heard(timeline: Timeline, minutes: range, channel: int) -> Iterator[Interval]:
    times = minutes.start * MINUTE_NS, minutes.stop * MINUTE_NS
    return availability(timeline, *times, channel) if minutes else iter(())


class _Reader:
    """Gives each day of a range from its file, and computes what that does not hold."""

    def __init__(self, ranges: Ranges, timeline: Timeline, minutes: range, channel: int) -> None:
        self._ranges, self._timeline, self._channel = ranges, timeline, channel
        self._minutes, self._released = minutes, Released.of(timeline)
        self.numbers = day_numbers(minutes.start * MINUTE_NS, minutes.stop * MINUTE_NS)
        self._stored = self._released.stored(self.numbers, channel)
        self._current: dict[int, list[Block] | None] = {}
        """The days that are stored as they now are. Only the first few keep their blocks."""
        self._outage: StoreUnavailableError | None = None

    def minutes_in(self, day: int) -> range:
        first, stop = day * DAY_MINUTES, (day + 1) * DAY_MINUTES
        return range(max(self._minutes.start, first), min(self._minutes.stop, stop))

    def look_for_stored_days(self) -> None:
        """Reads and checks every file, so that a refusal comes before the response has begun."""
        days, kept_bytes, samples = self._stored.calendar.numbers, 0, 0
        found = map_ahead(self._blocks, days, min(READERS, len(days)) or 1)
        for day, blocks in zip(days, found, strict=True):
            if blocks is not None:
                kept_bytes += sum(len(block.payload) for block in blocks)
                self._current[day] = blocks if kept_bytes <= _KEPT_BYTES else None
            samples += self._cost(self._parts(day)[1])
            if samples > self._ranges.settings.max_analyzed_samples:
                raise self._outage or self._refusal(day)

    def tables(self, day: int) -> list[Table]:
        (stored, computed), tile, tables = self._parts(day), Tile(0, day), []
        if stored:
            if (blocks := self._current[day] or self._blocks(day)) is None:
                raise self._outage or self._refusal(day)
            first = stored.start % BLOCK_ROWS
            whole = Table.joined([block.unpack(tile) for block in blocks])
            tables.append(whole[first : first + len(stored)])
        if computed:
            spans = limited_spans(self._timeline, times_of(computed), MAX_AUDIO_SPANS)
            info, open_archive = self._timeline.info, self._ranges.open_archive
            tables += compute_levels(spans, info, computed, [self._channel], open_archive).values()
        return tables

    def _released_in(self, day: int) -> range:
        own = self.minutes_in(day)
        return range(own.start, min(own.stop, self._released.stop_minute))

    def _parts(self, day: int) -> tuple[range, range]:
        """Gives a day's minutes that are read, and those that are computed."""
        count = len(self._released_in(day)) if day in self._current else 0
        return self.minutes_in(day)[:count], self.minutes_in(day)[count:]

    def _blocks(self, day: int) -> list[Block] | None:
        tile, minutes = Tile(0, day), self._released_in(day)

        def take(file: TileFile) -> list[Block] | None:
            if file.versions != self._stored.calendar.versions(tile):
                return None
            first, last = (
                minute % DAY_MINUTES // BLOCK_ROWS for minute in (minutes[0], minutes[-1])
            )
            return file.blocks(range(first, last + 1))

        try:
            return self._stored.read(tile, take) if minutes else None
        except StoreUnavailableError as error:
            self._outage = error  # A short range can still come from a copy in another store.
            return None

    def _cost(self, minutes: range) -> int:
        heard, samples = _heard(self._timeline, minutes, self._channel), 0.0
        for each in heard:
            rate_hz = max(float(each.signal.rate_hz), _CHEAPEST_RATE_HZ) if each.signal else 0
            samples += rate_hz * (each.end_ns - each.start_ns) / SECOND_NS
        return round(samples)

    def _refusal(self, day: int) -> ConflictError:
        return ConflictError(
            f"stream {self._timeline.id} has no current sound levels for {date_of(day)}, and the "
            "range is too long to compute them now; run a levels job (hydrovault levels ARCHIVE), "
            "ask for a shorter range, or raise the setting max_analyzed_samples"
        )
