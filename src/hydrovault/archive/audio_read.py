"""Decodes the samples of a plan, a block at a time."""

from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np

from hydrovault.archive.audio_plan import AudioPlan, Feed, Segment
from hydrovault.archive.reader import READ_BYTES, Archive, ArchiveRef, StoredFrame
from hydrovault.archive.rebuild import damaged, lost_frame
from hydrovault.errors import DamagedDataError
from hydrovault.formats.base import Samples
from hydrovault.formats.model import Signal

_MERGED_BYTES = 1 << 20

OpenArchive = Callable[[ArchiveRef], Archive]


def read_audio(plan: AudioPlan, open_archive: OpenArchive) -> Iterator[Samples]:
    """Arrays of shape (n, channels) that make up the plan's range."""
    for segment in plan.segments:
        request_bytes = READ_BYTES // max(1, len(segment.feeds))
        blocks = [
            _decoded(open_archive(feed.span.archive), feed, segment.count, request_bytes)
            for feed in segment.feeds
        ]
        if len(blocks) == 1 and len(segment.feeds[0].columns) == plan.signal.channels:
            yield from blocks[0]
        else:
            yield from _merged(plan.signal, segment, blocks)


def _merged(signal: Signal, segment: Segment, blocks: list[Iterator[Samples]]) -> Iterator[Samples]:
    """Puts feeds side by side. Columns without one stay silent."""
    step, kind = max(1, _MERGED_BYTES // signal.row_bytes), signal.sample_type
    cut = [_in_steps(each, step) for each in blocks]
    for start in range(0, segment.count, step):
        shape = min(step, segment.count - start), signal.channels
        merged = np.full(shape, kind.silence, kind.dtype)
        for feed, steps in zip(segment.feeds, cut, strict=True):
            merged[:, feed.columns] = next(steps)
        yield merged


def _in_steps(blocks: Iterator[Samples], step: int) -> Iterator[Samples]:
    rest = None
    for block in blocks:
        rest = block if rest is None else np.concatenate([rest, block])
        while len(rest) >= step:
            yield rest[:step]
            rest = rest[step:]
    if rest is not None:
        yield rest


def _decoded(archive: Archive, feed: Feed, count: int, request_bytes: int) -> Iterator[Samples]:
    position, stop = feed.first_sample, feed.first_sample + count
    holding = archive.index.of_track(feed.span.track).holding_samples(position, stop, feed.channels)
    # An array's groups lie one after the other over long stretches, so they are put in step here.
    frames = sorted(holding, key=lambda frame: frame.extent.first_sample)
    stored = archive.read(frames, request_bytes)
    for first, group in groupby(stored, key=lambda each: each.frame.extent.first_sample):
        if first > position:
            break
        block = _block(archive, group, feed.channels)[position - first : stop - first]
        position += len(block)
        yield block
    if position < stop:
        raise damaged(archive, f"the frames from sample {position:,} are missing")


def _block(archive: Archive, group: Iterator[StoredFrame], wanted: tuple[int, ...]) -> Samples:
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
