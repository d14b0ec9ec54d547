"""Frames that are lost, repeated or out of place, and the runs that are left."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, pairwise

from hydrovault.formats.base import Warn
from hydrovault.formats.model import AudioTrack, Extent, Run
from hydrovault.times import SECOND_NS

MISPLACED = (
    "some FLAC frames are repeated, out of order or from another recording; "
    "they are kept but not served"
)
_MISSING = "some FLAC frames are missing; their time is a gap"


def numbers_in(extent: Extent) -> range:
    return range(extent.first_sample, extent.first_sample + extent.count)


def numbers_of(run: Run) -> range:
    return range(run.first_sample, run.first_sample + run.sample_count)


def in_sequence(extents: Iterable[Extent], warn: Warn) -> Iterator[Extent]:
    """Leaves out the chains that a faulty card or copy put in the wrong place."""
    latest: Extent | None = None
    for extent, following in pairwise(chain(extents, [None])):
        assert extent is not None
        reached = numbers_in(latest).stop if latest else 0
        if _is_early(extent, latest, following) or numbers_in(extent).stop <= reached:
            warn(MISPLACED)
            continue
        if extent.first_sample < reached:
            warn(MISPLACED)
        elif latest and extent.first_sample > reached and _adjoin(latest, extent):
            warn(_MISSING)
        yield (latest := extent)


def _is_early(extent: Extent, latest: Extent | None, following: Extent | None) -> bool:
    """Whether a chain belongs after the one that follows it. Serving it would hide that one."""
    if following is None or following.first_sample >= extent.first_sample:
        return False
    if latest is None:  # With nothing before them to go by, the longer is believed.
        return following.count > extent.count
    return following.first_sample >= numbers_in(latest).stop


def _adjoin(extent: Extent, following: Extent) -> bool:
    return extent.source_offset + extent.source_bytes == following.source_offset


def with_holes(track: AudioTrack, heard: Iterable[range]) -> AudioTrack:
    """The track with only the samples of its chains, which come in file order."""
    runs = (run for span in _joined(heard) for run in _runs_in(track, span))
    return replace(track, runs=tuple(runs))


def _joined(chains: Iterable[range]) -> list[range]:
    """Where samples come twice, the first to come are served."""
    spans: list[range] = []
    latest = range(-1, -1)
    for numbers in chains:
        # A reader takes frames that begin at the same sample for groups of channels.
        if numbers.stop <= latest.stop or numbers.start == latest.start:
            continue
        start = spans.pop().start if numbers.start <= latest.stop else numbers.start
        spans.append(range(start, numbers.stop))
        latest = numbers
    return spans


def _runs_in(track: AudioTrack, span: range) -> Iterator[Run]:
    """The parts of the track's runs that lie in a span of sample numbers."""
    earliest = bisect_right(track.runs, span.start, key=lambda run: numbers_of(run).stop)
    beyond = bisect_right(track.runs, span.stop - 1, key=lambda run: run.first_sample)
    for run in track.runs[earliest:beyond]:
        first, stop = max(run.first_sample, span.start), min(numbers_of(run).stop, span.stop)
        skipped_ns = (first - run.first_sample) * SECOND_NS // track.signal.rate_hz
        yield Run(stop - first, run.offset_ns + skipped_ns, first)
