"""Decodes the samples of a plan, a block at a time."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import chain, groupby, islice

import numpy as np

from hydrovault.archive.fallback import FAULTS_OF_ONE_COPY, from_any
from hydrovault.archive.frames import Frame, StoredFrame
from hydrovault.archive.reader import Archive, ArchiveRef, fetched_bytes
from hydrovault.archive.rebuild import damaged, lost_frame
from hydrovault.archive.timeline import Span
from hydrovault.errors import DamagedDataError
from hydrovault.formats.base import Samples
from hydrovault.formats.model import Signal
from hydrovault.query.audio_plan import AudioPlan, Feed
from hydrovault.query.fragments import Stretch, joined, spliced
from hydrovault.stores import is_local
from hydrovault.stores.prefetch import READ_AHEAD_BYTES, affordable_threads, fetch_ahead, map_ahead

_MERGED_BYTES = 1 << 20
_KEPT_FRAMES = 8
_OPENING_THREADS = 16
_DECODING_THREADS = 2
_FEW_FRAMES = 8  # These are decoded sooner than threads would start and hand them over.
_SAMPLE_BYTES = 4  # Near enough, for weighing a block.

OpenArchive = Callable[[ArchiveRef], Archive]


@dataclass(frozen=True)
class _Read:
    """The frames of one archive that hold `count` samples of a feed, in the order of time."""

    archive: Archive
    feed: Feed
    count: int

    @cached_property
    def frames(self) -> list[Frame]:
        feed, track = self.feed, self.archive.index.of_track(self.feed.span.track)
        stop = feed.first_sample + self.count
        holding = track.holding_samples(feed.first_sample, stop, feed.channels)
        # An array's groups lie one after the other over long stretches.
        return sorted(holding, key=lambda frame: frame.extent.first_sample)


@dataclass(frozen=True)
class _Piece:
    """Rows that come from the same places: from none, from one archive, or from an array's."""

    reads: list[_Read]
    stretch: Stretch

    @cached_property
    def requests(self) -> list[list[Frame]]:
        """What is fetched for it ahead of its turn. An array's archives each fetch their own."""
        alone = self.reads[0] if len(self.reads) == 1 else None
        return (list(alone.archive.requests(alone.frames)) if alone else []) or [[]]


def read_audio(
    plan: AudioPlan, open_archive: OpenArchive, rows: range | None = None
) -> Iterator[Samples]:
    """Arrays of shape (n, channels) that make up the plan's range, or some of its rows.

    If an archive fails, the rest comes from whichever copies are intact.
    """
    rows = range(plan.sample_count) if rows is None else rows
    try:
        for block in _read_ahead(plan, open_archive, rows):
            rows = rows[len(block) :]
            yield block
    except FAULTS_OF_ONE_COPY:
        rest = list(_pieces(plan, rows))
        if not any(feed.span.copies for feeds, _ in rest for feed in feeds):
            raise
        for feeds, count in rest:
            blocks = [_from_any_copy(open_archive, feed, count, len(feeds)) for feed in feeds]
            yield from _merged(plan.signal, feeds, count, blocks)


def _from_any_copy(
    open_archive: OpenArchive, feed: Feed, count: int, readers: int
) -> Iterator[Samples]:
    def blocks(ref: ArchiveRef, done: int) -> Iterator[Samples]:
        rest = replace(feed, first_sample=feed.first_sample + done)
        read = _Read(open_archive(ref), rest, count - done)
        return _decoded(read, read.archive.read(read.frames, readers))

    return from_any((feed.span.archive, *feed.span.copies), blocks, len)


def _read_ahead(plan: AudioPlan, open_archive: OpenArchive, rows: range) -> Iterator[Samples]:
    """Decodes some rows of a plan.

    In a remote store, the indexes and frames of later files are fetched meanwhile.
    """
    wanted = joined(_pieces(plan, rows))
    is_remote = not all(is_local(f.span.archive.store.url) for each in wanted for f in each.feeds)
    pieces = _opened(wanted, open_archive)
    if not is_remote:  # A link on a disk may lead to a bucket.
        leading = list(islice(pieces, 1))
        links = (read.archive.sources for piece in leading for read in piece.reads)
        is_remote, pieces = any(each and each.is_remote for each in links), chain(leading, pieces)
    requests = ((piece, frames) for piece in pieces for frames in piece.requests)
    fetched = fetch_ahead(
        _fetch, requests, lambda each: fetched_bytes(each[1]), READ_AHEAD_BYTES * is_remote
    )
    for piece, first in fetched:
        reads, later = piece.reads, islice(fetched, len(piece.requests) - 1)
        if len(reads) == 1:
            stored = chain(first, (frame for _, frames in later for frame in frames))
            blocks = [_decoded(reads[0], stored, _DECODING_THREADS)]
        else:
            blocks = [_decoded(each, each.archive.read(each.frames, len(reads))) for each in reads]
        if (stretch := piece.stretch).steps:
            yield from spliced(blocks[0], stretch.steps, partial(silence, plan.signal))
        elif len(reads) == 1 and len(reads[0].feed.columns) == plan.signal.channels:
            yield from blocks[0]
        else:
            yield from _merged(plan.signal, stretch.feeds, stretch.count, blocks)


def _opened(wanted: list[Stretch], open_archive: OpenArchive) -> Iterator[_Piece]:
    # Archives come in the order of their first use. One that is used again is in the cache.
    ahead = open_ahead(open_archive, (feed.span.archive for each in wanted for feed in each.feeds))
    seen = set()
    for stretch in wanted:
        reads = []
        for feed in stretch.feeds:
            archive = open_archive(ref) if (ref := feed.span.archive) in seen else next(ahead)
            reads.append(_Read(archive, feed, stretch.count))
            seen.add(ref)
        yield _Piece(reads, stretch)


def open_ahead(open_archive: OpenArchive, refs: Iterable[ArchiveRef]) -> Iterator[Archive]:
    """Opens each different archive, in order, and those of a remote store several at once."""
    different = list(dict.fromkeys(refs))
    is_slow = len(different) > 1 and not all(is_local(ref.store.url) for ref in different)
    return map_ahead(open_archive, different, _OPENING_THREADS if is_slow else 1)


def _fetch(request: tuple[_Piece, list[Frame]]) -> tuple[_Piece, list[StoredFrame]]:
    piece, frames = request
    return piece, list(piece.reads[0].archive.read(frames)) if frames else []


def _pieces(plan: AudioPlan, rows: range) -> Iterator[tuple[list[Feed], int]]:
    """The feeds and length of each segment, cut to some rows."""
    firsts = plan.first_rows
    for number in range(bisect_right(firsts, rows.start) - 1, len(plan.segments)):
        start, stop = max(firsts[number], rows.start), min(firsts[number + 1], rows.stop)
        if start >= stop:
            return
        skipped, feeds = start - firsts[number], plan.segments[number].feeds
        yield [replace(f, first_sample=f.first_sample + skipped) for f in feeds], stop - start


def silence(signal: Signal, count: int) -> Iterator[Samples]:
    return _merged(signal, [], count, [])


def _merged(
    signal: Signal, feeds: list[Feed], count: int, blocks: list[Iterator[Samples]]
) -> Iterator[Samples]:
    """Puts feeds side by side. Columns without one stay silent."""
    step, kind = max(1, _MERGED_BYTES // signal.row_bytes), signal.sample_type
    cut = [_in_steps(each, step) for each in blocks]
    for start in range(0, count, step):
        merged = np.full((min(step, count - start), signal.channels), kind.silence, kind.dtype)
        for feed, steps in zip(feeds, cut, strict=True):
            merged[:, feed.columns] = next(steps)
        yield merged


class Excerpts:
    """Reads short pieces of single channels. Pieces close together share their decoded frames."""

    def __init__(self, open_archive: OpenArchive) -> None:
        self._open_archive = open_archive
        self._frame = lru_cache(_KEPT_FRAMES)(self._decode)

    def read(self, span: Span, channel: int, numbers: range) -> Samples:
        """The samples of a span's track that have these numbers."""
        try:
            return self._read(span, channel, numbers)
        except FAULTS_OF_ONE_COPY:
            if not span.copies:
                raise
        feed = Feed(span, numbers.start, (channel,), (0,))
        return np.concatenate(list(_from_any_copy(self._open_archive, feed, len(numbers), 1)))[:, 0]

    def _read(self, span: Span, channel: int, numbers: range) -> Samples:
        archive = self._open_archive(span.archive)
        index = archive.index.of_track(span.track)
        # The runs of a track share its frames, and so must share those that are kept.
        track, pieces = Span(span.stream, span.archive, span.track, 0, 0), []
        for frame in index.holding_samples(numbers.start, numbers.stop, [channel]):
            first, count = frame.extent.first_sample, frame.extent.count
            samples = self._frame(Feed(track, first, (channel,), (0,)), count)
            pieces.append(samples[max(0, numbers.start - first) : numbers.stop - first])
        if sum(map(len, pieces)) != len(numbers):
            raise damaged(archive, f"frames from sample {numbers.start:,} on are missing")
        return np.concatenate(pieces)

    def _decode(self, feed: Feed, count: int) -> Samples:
        read = _Read(self._open_archive(feed.span.archive), feed, count)
        blocks = _decoded(read, read.archive.read(read.frames))
        return np.concatenate(list(blocks))[:, 0]


def _in_steps(blocks: Iterator[Samples], step: int) -> Iterator[Samples]:
    rest = None
    for block in blocks:
        rest = block if rest is None else np.concatenate([rest, block])
        while len(rest) >= step:
            yield rest[:step]
            rest = rest[step:]
    if rest is not None:
        yield rest


def _decoded(read: _Read, stored: Iterable[StoredFrame], threads: int = 1) -> Iterator[Samples]:
    archive, feed = read.archive, read.feed
    position, stop = feed.first_sample, feed.first_sample + read.count
    groups = groupby(stored, key=lambda each: each.frame.extent.first_sample)

    def decode(group: list[StoredFrame]) -> tuple[int, Samples]:
        return group[0].frame.extent.first_sample, _block(archive, group, feed.channels)

    longest = max((frame.extent.count for frame in read.frames), default=0)
    threads = affordable_threads(threads, longest * len(feed.channels) * _SAMPLE_BYTES)
    threads = threads if len(read.frames) > _FEW_FRAMES else 1
    for first, whole in map_ahead(decode, (list(group) for _, group in groups), threads):
        if first > position:
            break
        block = whole[position - first : stop - first]
        position += len(block)
        yield block
    if position < stop:
        raise damaged(archive, f"the frames from sample {position:,} are missing")


def _block(archive: Archive, group: list[StoredFrame], wanted: tuple[int, ...]) -> Samples:
    """The wanted channels of one stretch of time, from the frames of their groups."""
    coder, channels = archive.coder, np.array(wanted)
    block = None
    filled = np.zeros(len(channels), bool)
    for stored in group:
        extent = stored.frame.extent
        try:
            samples = coder.samples(extent, stored.frame.codec, stored.checked_payload())
        except DamagedDataError as cause:
            raise damaged(archive, lost_frame(archive, stored.frame, cause)) from None
        columns = channels - extent.first_channel
        if np.array_equal(columns, np.arange(extent.channel_count)):
            return samples
        if block is None:
            block = np.empty((extent.count, len(channels)), samples.dtype)
        if len(block) == len(samples):
            here = (columns >= 0) & (columns < extent.channel_count)
            block[:, here] = samples[:, columns[here]]
            filled |= here
    if block is None or not filled.all():
        raise damaged(archive, "the frames of some channels are missing")
    return block
