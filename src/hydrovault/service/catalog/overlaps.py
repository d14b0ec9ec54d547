"""Finds what newly catalogued archives overlap, with one read for each run of neighbours."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from itertools import accumulate

from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.timeline import TOLERATED_OVERLAP_NS, Span, overlap_warning
from hydrovault.query.coverage import Times
from hydrovault.service.catalog.coverage import SPANS_FOR_A_WINDOW, hull, neighbourhoods
from hydrovault.service.catalog.timelines import CatalogTimeline

Place = tuple[str | None, str]
"""An archive's store, by name, and its key."""

# An item names a few of the files that it overlaps. More would tell nothing new.
_MAX_OVERLAPS = 3
_OTHER_SPANS = 100


def place_of(ref: ArchiveRef) -> Place:
    return ref.store.name, ref.key


def overlaps(
    timeline: CatalogTimeline, added: Mapping[Place, list[Span]]
) -> Iterator[tuple[Place, list[str]]]:
    """The warnings for archives of one stream. Of two new ones, the later in `added` is warned."""
    clock, rank = timeline.info.settings, {place: n for n, place in enumerate(added)}
    at: dict[Times, list[Place]] = {}
    for place, spans in added.items():
        start_ns = min(clock.true_ns(span.start_ns) for span in spans)
        window = start_ns, max(clock.clock_at(s.start_ns).true_ns(s.end_ns) for s in spans)
        at.setdefault(window, []).append(place)
    for windows in neighbourhoods(sorted(at)):
        own_count = sum(len(added[place]) for window in windows for place in at[window])
        limit = own_count + _OTHER_SPANS + SPANS_FOR_A_WINDOW * len(windows)
        near = timeline.spans(*hull(windows), limit)
        starts = [span.start_ns for span in near]
        reaches = list(accumulate((span.end_ns for span in near), max))
        for window in windows:
            most = sum(len(added[place]) for place in at[window]) + _OTHER_SPANS
            if len(near) == limit:  # Too much lies between them for one read.
                inside = timeline.spans(*window, most)
            else:
                first = bisect_right(reaches, window[0])
                inside = near[first : min(bisect_left(starts, window[1]), first + most)]
            for place in at[window]:
                yield place, _warnings(place, inside, rank)


def _warnings(place: Place, near: list[Span], rank: Mapping[Place, int]) -> list[str]:
    # Shorter spans are never warned of, and two files can have thousands each.
    near = [span for span in near if span.end_ns - span.start_ns > TOLERATED_OVERLAP_NS]
    own = [span for span in near if place_of(span.archive) == place]
    others = (span for span in near if rank.get(place_of(span.archive), -1) < rank[place])
    found: dict[str, None] = {}
    for warning in filter(None, (overlap_warning(span, other) for other in others for span in own)):
        found[warning] = None
        if len(found) == _MAX_OVERLAPS:
            break
    return list(found)
