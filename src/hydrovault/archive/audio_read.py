"""Decodes the samples of a plan, a block at a time."""

from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np

from hydrovault.archive.audio_plan import AudioPlan
from hydrovault.archive.reader import Archive, ArchiveRef, StoredFrame
from hydrovault.archive.rebuild import damaged, lost_frame
from hydrovault.archive.timeline import Span
from hydrovault.errors import DamagedDataError
from hydrovault.formats.base import Samples
from hydrovault.formats.model import Signal

_SILENCE_BYTES = 1 << 20

OpenArchive = Callable[[ArchiveRef], Archive]


def read_audio(plan: AudioPlan, open_archive: OpenArchive) -> Iterator[Samples]:
    """Arrays of shape (n, channels) that make up the plan's range."""
    for segment in plan.segments:
        if segment.span is None:
            yield from _silence(plan.signal, len(segment.samples))
        else:
            archive = open_archive(segment.span.archive)
            yield from _decoded(archive, segment.span, segment.samples, plan)


def _silence(signal: Signal, sample_count: int) -> Iterator[Samples]:
    rows = min(sample_count, max(1, _SILENCE_BYTES // signal.row_bytes))
    block = np.full((rows, signal.channels), signal.sample_type.silence, signal.sample_type.dtype)
    for start in range(0, sample_count, rows):
        yield block[: sample_count - start]


def _decoded(archive: Archive, span: Span, wanted: range, plan: AudioPlan) -> Iterator[Samples]:
    track = archive.index.of_track(span.track)
    frames = archive.read(track.holding_samples(wanted.start, wanted.stop, plan.channels))
    position = wanted.start
    for first, group in groupby(frames, key=lambda stored: stored.frame.extent.first_sample):
        if first > position:
            break
        block = _block(archive, span, group, plan)[position - first : wanted.stop - first]
        position += len(block)
        yield block
    if position < wanted.stop:
        raise damaged(archive, f"the frames from sample {position:,} are missing")


def _block(archive: Archive, span: Span, group: Iterator[StoredFrame], plan: AudioPlan) -> Samples:
    """The wanted channels of one stretch of time, from the frames of their groups."""
    coder = archive.coder(archive.description.tracks[span.track].member)
    channels = np.array(plan.channels)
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
