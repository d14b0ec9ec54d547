"""Tells the frames that are repeated or out of place, and notes those that are lost."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from hydrovault.formats.base import Warn
from hydrovault.formats.model import Extent

MISPLACED = (
    "some FLAC frames are repeated, out of order or from another recording; "
    "they are kept but not served"
)
_MISSING = "some FLAC frames are missing; their time is a gap"


def in_sequence(extents: Iterable[Extent], warn: Warn) -> Iterator[Extent]:
    """Leaves out the chains that a faulty card or copy put in the wrong place."""
    latest: Extent | None = None
    for extent, following in pairwise(chain(extents, [None])):
        assert extent is not None
        reached = latest.samples.stop if latest else 0
        if _is_early(extent, latest, following) or extent.samples.stop <= reached:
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
    return following.first_sample >= latest.samples.stop


def _adjoin(extent: Extent, following: Extent) -> bool:
    return extent.source_offset + extent.source_bytes == following.source_offset
