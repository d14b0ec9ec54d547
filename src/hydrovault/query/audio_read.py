"""Decodes the samples of a plan, a block at a time."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import groupby

import numpy as np

from hydrovault.archive.reader import Archive, ArchiveRef, StoredFrame
from hydrovault.archive.rebuild import damaged, lost_frame
from hydrovault.archive.timeline import Span
from hydrovault.errors import DamagedDataError
from hydrovault.formats.base import Samples
from hydrovault.formats.model import Signal
from hydrovault.query.audio_plan import AudioPlan, Feed
from hydrovault.stores.prefetch import affordable_threads, map_ahead

_MERGED_BYTES = 1 << 20
_KEPT_FRAMES = 8
_DECODING_THREADS = 2
_FEW_FRAMES = 8  # These are decoded sooner than threads would start and hand them over.
_SAMPLE_BYTES = 4  # Near enough, for weighing a block.

OpenArchive = Callable[[ArchiveRef], Archive]


def read_audio(
    plan: AudioPlan, open_archive: OpenArchive, rows: range | None = None
) -> Iterator[Samples]:
    """Arrays of shape (n, channels) that make up the plan's range, or some of its rows."""
    for feeds, count in _pieces(plan, range(plan.sample_count) if rows is None else rows):
        blocks = [
            _decoded(open_archive(feed.span.archive), feed, count, len(feeds)) for feed in feeds
        ]
        if len(blocks) == 1 and len(feeds[0].columns) == plan.signal.channels:
            yield from blocks[0]
        else:
            yield from _merged(plan.signal, feeds, count, blocks)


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
        archive = self._open_archive(span.archive)
        index = archive.index.of_track(span.track)
        pieces = []
        for frame in index.holding_samples(numbers.start, numbers.stop, [channel]):
            first, count = frame.extent.first_sample, frame.extent.count
            samples = self._frame(Feed(span, first, (channel,), (0,)), count)
            pieces.append(samples[max(0, numbers.start - first) : numbers.stop - first])
        if sum(map(len, pieces)) != len(numbers):
            raise damaged(archive, f"frames from sample {numbers.start:,} on are missing")
        return np.concatenate(pieces)

    def _decode(self, feed: Feed, count: int) -> Samples:
        blocks = _decoded(self._open_archive(feed.span.archive), feed, count, readers=1)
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


def _decoded(archive: Archive, feed: Feed, count: int, readers: int) -> Iterator[Samples]:
    position, stop = feed.first_sample, feed.first_sample + count
    holding = archive.index.of_track(feed.span.track).holding_samples(position, stop, feed.channels)
    # An array's groups lie one after the other over long stretches, so they are put in step here.
    frames = sorted(holding, key=lambda frame: frame.extent.first_sample)
    stored = archive.read(frames, readers)
    groups = groupby(stored, key=lambda each: each.frame.extent.first_sample)

    def decode(group: list[StoredFrame]) -> tuple[int, Samples]:
        return group[0].frame.extent.first_sample, _block(archive, group, feed.channels)

    threads = 1
    if readers == 1 and len(frames) > _FEW_FRAMES:
        block_bytes = int(holding.rows["count"].max()) * len(feed.channels) * _SAMPLE_BYTES
        threads = affordable_threads(_DECODING_THREADS, block_bytes)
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
