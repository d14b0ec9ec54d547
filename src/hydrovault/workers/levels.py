"""The operation `levels`: computes and stores the sound levels that are missing or stale.

An item is one UTC day of one stream. Once all have ended, the job brings the summaries up to date.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from hydrovault.archive.cache import ArchiveCache
from hydrovault.codecs.samples import GROUP_CHANNELS
from hydrovault.errors import ConflictError, InvalidRequestError
from hydrovault.products.levels.compute import compute_levels
from hydrovault.products.levels.leftovers import remove_superseded
from hydrovault.products.levels.stored import StoredLevels
from hydrovault.products.levels.summaries import refresh_summaries, summed_up_days
from hydrovault.products.levels.table import MINUTE_NS
from hydrovault.products.levels.tile_file import Block, TileFile
from hydrovault.products.levels.tiles import (
    BLOCK_ROWS,
    CHILDREN,
    TOP_TIER,
    Calendar,
    Tile,
    channel_name,
    whole_tiles,
)
from hydrovault.query.coverage import Times
from hydrovault.query.days import Day, date_of, day_numbers, days_of, number_of, version_of
from hydrovault.query.request import OpenRange
from hydrovault.query.streams import extent
from hydrovault.query.timelines import StreamInfo, Timeline
from hydrovault.query.tree import TreeTimelines
from hydrovault.stores import Entry
from hydrovault.text import printable
from hydrovault.times import DAY_NS
from hydrovault.workers.engine.tasks import checkpoint
from hydrovault.workers.model import Item, Job, StreamDay
from hydrovault.workers.results import ItemResult, Outcome

# A channel holds 44 bytes for each hertz of its rate while it is analysed.
_HELD_HZ = 1_600_000


@dataclass(frozen=True)
class StreamWork:
    """The days and channels of one stream that are a job's."""

    timeline: Timeline
    channels: Sequence[int]
    calendar: Calendar
    days: Sequence[Day]

    def stored(self, channel: int) -> StoredLevels:
        return StoredLevels(self.calendar, channel_name(self.timeline.info, channel))

    def items(self) -> Iterator[Item]:
        count = self.timeline.info.channel_count
        for day in self.days:
            key = f"{self.timeline.id}/{date_of(day.number)}"
            yield Item(Entry(key, day.sample_bytes * len(self.channels) // count), key)

    def finish(self, job: Job, on_tile: Callable[[], None] = lambda: None) -> int:
        """Follows the items. Gives the bytes written."""
        numbers = [day.number for day in self.days]
        size = sum(refresh_summaries(self.stored(n), numbers, on_tile) for n in self.channels)
        if not job.options.missing_only:
            remove_superseded(self.timeline, self.calendar, numbers)
        return size


class TreeWork:
    """A job's work where there is no catalog."""

    def __init__(self, job: Job) -> None:
        self._job, tree = job, TreeTimelines(job.source)
        self.failures = [
            ItemResult(Item(Entry(""), ""), Outcome.FAILED, error=printable(str(error)))
            for error in tree.errors
        ]
        """The archives that do not open. They count as gaps until they are mended."""
        named = job.options.stream
        names = [tree.choose(named)] if named or not tree.streams else tree.streams
        extents = ((tree.streams[name], extent(tree.streams[name])) for name in names)
        self._streams = list(choose_work(job, ((t, (e.start_ns, e.end_ns)) for t, e in extents)))
        self.items = [
            with_spans(item, tree.timeline) for each in self._streams for item in each.items()
        ]

    def finish(self) -> int:
        return sum(each.finish(self._job) for each in self._streams)


def choose_work(job: Job, streams: Iterable[tuple[Timeline, Times]]) -> Iterator[StreamWork]:
    """Gives a job's work in the order of its items' keys, from the times of its archives."""
    options, has_any = job.options, False
    wanted = OpenRange.parse(options.start, options.end)
    for timeline, (start_ns, end_ns) in sorted(streams, key=lambda each: f"{each[0].id}/"):
        if not ((channels := _channels(job, timeline.info)) and wanted.meets(start_ns, end_ns)):
            continue
        numbers = day_numbers(
            start_ns if wanted.start_ns is None else max(start_ns, wanted.start_ns),
            end_ns if wanted.end_ns is None else min(end_ns, wanted.end_ns),
        )
        around = timeline.days(whole_tiles(numbers, TOP_TIER)) if numbers else []
        days = [day for day in around if day.number in numbers]
        has_any |= bool(days)
        work = StreamWork(timeline, channels, Calendar(around), days)
        yield _without_summed_up(work) if options.missing_only else work
    if not has_any:
        raise no_audio(job)


def no_audio(job: Job) -> InvalidRequestError:
    options, times = job.options, OpenRange.parse(job.options.start, job.options.end)
    what = "no audio with a start time" + (f" in stream {options.stream}" if options.stream else "")
    what += (" in those channels" if options.channels else "") + (f" {times}" if times else "")
    return InvalidRequestError(f"{job.source} holds {what}; check the place and the options")


def _channels(job: Job, info: StreamInfo) -> list[int]:
    every = range(info.channel_count)
    return sorted(number for number in set(job.options.channels or every) if number in every)


def _without_summed_up(work: StreamWork) -> StreamWork:
    numbers = {day.number for day in work.days}
    done = numbers.intersection(*(summed_up_days(work.stored(n), numbers) for n in work.channels))
    return replace(work, days=[day for day in work.days if day.number not in done])


def with_spans(item: Item, timeline_of: Callable[[str], Timeline]) -> Item:
    """Gives an item all that a worker needs, which has neither a catalog nor a tree."""
    stream, _, text = item.source.key.rpartition("/")
    timeline, number = timeline_of(stream), number_of(text)
    spans = timeline.spans(number * DAY_NS, (number + 1) * DAY_NS)
    audio = sorted((span for span in spans if span.signal), key=lambda span: span.precedence)
    return replace(item, day=StreamDay(number, timeline.info, tuple(audio)))


def levels(job: Job, item: Item) -> list[ItemResult]:
    """Brings one day's levels up to date. It counts as skipped if all its channels were current."""
    work, item = item.day, replace(item, day=None)  # The spans need not travel back.
    if not (work and work.spans):  # Its archives have gone since it was listed.
        return [ItemResult(item, Outcome.SKIPPED)]
    writer = _DayWriter(work)
    # The channels of a group share their frames. At high rates, fewer fit in memory at once.
    rate_hz = max(span.signal.rate_hz for span in work.spans if span.signal)
    count = min(max(int(_HELD_HZ / rate_hz), 1), GROUP_CHANNELS)
    for _, group in groupby(_channels(job, work.info), lambda n: n // count):
        writer.refresh(list(group), job.options.overwrite)
    outcome = Outcome.SUCCESSFUL if writer.bytes_out else Outcome.SKIPPED
    return [ItemResult(item, outcome, None, writer.bytes_in, writer.bytes_out)]


class _DayWriter:
    """Brings one day's files up to date. Hours whose spans are unchanged keep their levels."""

    def __init__(self, work: StreamDay) -> None:
        self._work, self._tile, self._archives = work, Tile(0, work.number), ArchiveCache()
        self._calendar = Calendar(days_of(work.spans, self._tile.days))
        self.bytes_in = self.bytes_out = 0

    def refresh(self, channels: Sequence[int], overwrite: bool) -> None:
        versions, stale = self._calendar.versions(self._tile), {}
        for channel in channels:
            old = None if overwrite else self._stored(channel).read(self._tile, TileFile.whole)
            if old is None or old[0] != versions:
                stale[channel] = old[1] if old else [Block()] * CHILDREN
        if stale and (first := self._work.spans[0].archive).store.read_only:
            raise ConflictError(
                f"its levels belong beside {first}, whose store is read-only; make that writable"
            )
        for number in range(CHILDREN):
            self._refresh_block(number, stale)
        for channel, blocks in stale.items():
            self.bytes_out += self._stored(channel).write(self._tile, versions, blocks)

    def _refresh_block(self, number: int, stale: dict[int, list[Block]]) -> None:
        first = self._tile.first_row + number * BLOCK_ROWS
        minutes = range(first, first + BLOCK_ROWS)
        start_ns, end_ns = minutes.start * MINUTE_NS, minutes.stop * MINUTE_NS
        spans = [s for s in self._work.spans if s.start_ns < end_ns and s.end_ns > start_ns]
        version = version_of(spans) if spans else None
        channels = [n for n, blocks in stale.items() if blocks[number].version != version]
        info, open_archive = self._work.info, self._archives.open
        tables = compute_levels(spans, info, minutes, channels, open_archive, self._count)
        for channel, table in tables.items():
            stale[channel][number] = Block.pack(table, self._tile, version)

    def _stored(self, channel: int) -> StoredLevels:
        return StoredLevels(self._calendar, channel_name(self._work.info, channel))

    def _count(self, sample_bytes: int) -> None:
        self.bytes_in += sample_bytes
        checkpoint(sample_bytes)
