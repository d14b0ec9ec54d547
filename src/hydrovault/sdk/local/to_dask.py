"""A range of audio as a Dask array.

The graph is one blockwise layer over one object that holds the plan. No task exists until a
chunk is asked for, so a long stream costs one integer a chunk.
"""

import hashlib
import pickle
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import dask.array
import numpy as np
from numpy.typing import NDArray

from hydrovault.archive.cache import ArchiveCache
from hydrovault.errors import InvalidRequestError
from hydrovault.formats.model import SampleType
from hydrovault.query.audio_plan import AudioPlan, Segment
from hydrovault.query.audio_read import OpenArchive, read_audio
from hydrovault.text import format_bytes

MAX_CHUNKS = 4_000_000

# Tasks run in any process. Each keeps the indexes that its neighbouring chunks will need.
_open_in_task = ArchiveCache().open


class LazySamples:
    """A plan's samples, sliced as an array is. It travels to workers, so it holds no connection."""

    ndim = 2

    def __init__(self, plan: AudioPlan, gaps_are_nan: bool) -> None:
        kind = plan.signal.sample_type
        self.plan = plan
        self.gaps_are_nan = gaps_are_nan
        self.shape = (plan.sample_count, plan.signal.channels)
        self.dtype = _exact_float(kind) if gaps_are_nan else kind.dtype

    def __getitem__(self, key: tuple[slice, slice]) -> NDArray[Any]:
        rows, columns = key
        wanted = range(self.shape[0])[rows]
        if not wanted:
            return np.empty((0, self.shape[1]), self.dtype)[:, columns]
        first, last = sorted((wanted[0], wanted[-1]))
        return self._read(first, last + 1)[:: wanted.step, columns]

    def _read(self, start: int, stop: int) -> NDArray[Any]:
        samples, filled = np.empty((stop - start, self.shape[1]), self.dtype), 0
        for block in read_audio(self.plan, _open_in_task, range(start, stop)):
            samples[filled : filled + len(block)] = block
            filled += len(block)
        if self.gaps_are_nan:
            self._mark_gaps(samples, start)
        return samples

    def _mark_gaps(self, samples: NDArray[Any], start: int) -> None:
        edges = self.plan.first_rows
        numbers = range(bisect_right(edges, start) - 1, bisect_left(edges, start + len(samples)))
        for number in numbers:
            fed = {column for feed in self.plan.segments[number].feeds for column in feed.columns}
            rows = slice(max(0, edges[number] - start), edges[number + 1] - start)
            samples[rows, [column for column in range(self.shape[1]) if column not in fed]] = np.nan


def to_dask(samples: LazySamples, chunk_bytes: int, open_archive: OpenArchive) -> dask.array.Array:
    length, channels = samples.shape
    row_bytes = channels * samples.dtype.itemsize
    target = max(1, chunk_bytes // row_bytes)
    if length // target > MAX_CHUNKS:
        raise InvalidRequestError(
            f"the range holds {format_bytes(length * row_bytes)}, gaps included, which is over "
            f"{MAX_CHUNKS:,} chunks of {format_bytes(chunk_bytes)}; give a start and an end, "
            "or raise chunk_bytes"
        )
    sizes = tuple(_chunk_sizes(samples.plan, target, open_archive))
    # Archives never change, so the plan, which holds their ids, names the values.
    token = hashlib.sha256(pickle.dumps((samples, chunk_bytes))).hexdigest()[:32]
    array: dask.array.Array = dask.array.from_array(
        samples,
        chunks=(sizes, (channels,)),
        name=f"hydrovault-{token}",
        asarray=False,
        fancy=False,
        meta=np.empty((0, 0), samples.dtype),
    )
    return array


def _chunk_sizes(plan: AudioPlan, target: int, open_archive: OpenArchive) -> Iterator[int]:
    """Up to `target` rows each, and never part of a frame, so that no frame is decoded twice.

    Gaps are cut to the same size: whatever is computed from them takes memory like any data.
    """
    pending = 0
    for segment in plan.segments:
        if not segment.feeds:
            if pending >= target:
                yield pending
                pending = 0
            whole, pending = divmod(pending + segment.count, target)
            yield from [target] * whole
            continue
        is_short = segment.count <= target
        for count in [segment.count] if is_short else _frame_sizes(segment, open_archive):
            if pending and pending + count > target:
                yield pending
                pending = 0
            pending += count
    if pending or not plan.segments:
        yield pending


def _frame_sizes(segment: Segment, open_archive: OpenArchive) -> Iterator[int]:
    feed = segment.feeds[0]
    first, stop = feed.first_sample, feed.first_sample + segment.count
    index = open_archive(feed.span.archive).index.of_track(feed.span.track)
    starts = index.holding_samples(first, stop, feed.channels).rows["first_sample"]
    edges = [first, *np.unique(starts[starts > first]).tolist(), stop]
    return (high - low for low, high in pairwise(edges))


def _exact_float(kind: SampleType) -> np.dtype[Any]:
    return np.dtype("float64" if kind in (SampleType.INT32, SampleType.FLOAT64) else "float32")
