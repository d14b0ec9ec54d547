"""Removes the levels files that nothing reads any more. It only saves room, and may be refused."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

from hydrovault.errors import StoreError
from hydrovault.products.levels.tiles import FOLDER, Calendar, Owner, Tile, parse_key
from hydrovault.query.timelines import Timeline
from hydrovault.stores import Store, StoreSpec, open_store
from hydrovault.stores.keys import folder_of
from hydrovault.times import DAY_NS


def files_by(store: Store, folder: str) -> Iterator[tuple[str, Tile, Owner]]:
    """Gives the key of each levels file that lies by a folder's archives, and what it says."""
    with suppress(StoreError):
        for entry in store.walk(folder + FOLDER, deep=False):
            if named := parse_key(entry.key):
                yield entry.key, *named


def remove_superseded(timeline: Timeline, calendar: Calendar, days: Sequence[int]) -> None:
    """Removes the levels files named after an archive that is no longer the first of its tile.

    A late file or a clock correction leaves such behind.
    """
    owners: dict[tuple[StoreSpec, str], set[Owner]] = defaultdict(set)
    for day in days:
        for span in timeline.spans(day * DAY_NS, (day + 1) * DAY_NS):
            ref = span.archive
            owners[ref.store, folder_of(ref.key)].add(Owner.of(ref.key, span.track))
    for (spec, folder), own in owners.items():
        store = open_store(spec)
        with suppress(StoreError):
            for key, tile, owner in [] if spec.read_only else list(files_by(store, folder)):
                if owner in own:
                    first = (calendar.within(tile) or timeline.days(tile.days))[:1]
                    if [owner] != [Owner.of(day.key, day.track) for day in first]:
                        store.delete(key)
