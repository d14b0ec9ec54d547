"""Finds a job's items."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, islice

from hydrovault.archive.expectations import archive_key_of, is_witness
from hydrovault.archive.inventory import RECORDED_SUFFIXES
from hydrovault.archive.tree import is_archive, nothing_at
from hydrovault.formats.model import MAX_CHANNELS
from hydrovault.formats.naming import ArrayPosition, array_position
from hydrovault.formats.naming.streams import channel_order
from hydrovault.products.levels.tiles import parse_key
from hydrovault.query.file_filter import holder_of_original
from hydrovault.stores import Entry, Selection, open_store, select
from hydrovault.stores.keys import as_folder, folder_of, name_of
from hydrovault.workers import bag
from hydrovault.workers.choosing import Chooser, Tally
from hydrovault.workers.in_place import is_archive_at
from hydrovault.workers.losses import Catalogued, loss_warnings, lost_entries
from hydrovault.workers.model import Item, Job, Operation

# A request waits for a look at this many objects. Among more, the job itself finds a wrong choice.
_CHECKED_ENTRIES = 1000


def list_items(
    job: Job, after: str = "", catalogued: Catalogued = (), tally: Tally | None = None
) -> Iterator[Item]:
    """The items whose keys sort after `after`. A job with none at all is an error."""
    tally = tally or Tally()
    chooser, selection = Chooser(job, tally), select(job.source)
    # Only a listing from the start can count what is left out, and tell that a pattern is idle.
    is_empty, start = not after, "" if job.chooses else after
    items = _items(job, selection, start, chooser)
    if job.options.bag:
        bag.check_target(job)
    if job.operation.seeks_losses or job.options.bag:  # A bag that lacks a file is not complete.
        items = _with_losses(job, selection, items, after, catalogued, chooser)
    for item in items:
        is_empty = False
        if item.source.key > after:
            yield item
    if is_empty and not tally.left_out:
        what = "missing archive or side file" if job.options.missing_only else "archive"
        raise nothing_at(job.source, "file" if job.operation.reads_sources else what)
    chooser.conclude(has_items=not is_empty)
    if job.operation is Operation.DECOMPRESS and not (job.options.bag or selection.found):
        tally.warnings += loss_warnings(job, _lost_items(job, selection, catalogued, chooser))


def check_has_items(job: Job, catalogued: Catalogued) -> None:
    """Refuses a job that matches nothing. It lists no more than it must."""
    if job.options.bag:
        bag.check_target(job)
    selection = select(job.source)
    if job.chooses:
        if not any(islice(selection.entries(), _CHECKED_ENTRIES, None)):
            list(list_items(job))
    elif next(_items(job, selection, "", Chooser(job, Tally())), None) is None:
        next(list_items(job, "", catalogued))


def _with_losses(
    job: Job,
    selection: Selection,
    items: Iterator[Item],
    after: str,
    catalogued: Catalogued,
    chooser: Chooser,
) -> Iterator[Item]:
    lost = _lost_items(job, selection, catalogued, chooser, after)
    if job.options.missing_only:
        return lost
    merged = heapq.merge(items, lost, key=lambda item: item.source.key)
    return (next(same) for _, same in groupby(merged, lambda item: item.source.key))


def _lost_items(
    job: Job, selection: Selection, catalogued: Catalogued, chooser: Chooser, after: str = ""
) -> Iterator[Item]:
    def relative(key: str) -> str:
        return key.removeprefix(selection.folder) if key != job.source.prefix else name_of(key)

    entries = (entry for entry in lost_entries(job, selection, catalogued) if entry.key > after)
    return filter(chooser.may_hold_chosen, (Item(entry, relative(entry.key)) for entry in entries))


def _items(job: Job, selection: Selection, after: str, chooser: Chooser) -> Iterator[Item]:
    source = job.source
    if job.operation is Operation.DECOMPRESS and not after:
        source = holder_of_original(source, selection)
        selection = selection if source is job.source else select(source)
    entries = selection.entries(after)
    items = (Item(entry, entry.key.removeprefix(selection.folder)) for entry in entries)
    if not job.operation.reads_sources:
        archives = (item for item in items if is_archive(selection, item.source))
        return chooser.archives(source, archives) if job.chooses else archives
    if selection.found:  # The user named this very file.
        return (item for item in items if chooser.takes_source(item, ()))
    arrays = _Arrays(job, selection, chooser, after)
    sources = (item for item in items if not _is_own_output(job, selection.folder, item.source))
    chosen = (item for item in sources if chooser.takes_source(item, arrays.beside(item)))
    return filter(None, map(arrays.joined, chosen))


@dataclass
class _Take:
    """The chosen files that an array recorded together, each after its channel, in key order."""

    files: list[tuple[str, Entry]] = field(default_factory=list)
    has_item: bool = False


class _Arrays:
    """Gathers an array's files into one item. They need not be neighbours in a listing."""

    def __init__(self, job: Job, selection: Selection, chooser: Chooser, after: str) -> None:
        self._job = job
        self._after = after
        self._chooser = chooser
        self._selection = selection
        self._folders: dict[str, dict[str, _Take]] = {}

    def joined(self, item: Item) -> Item | None:
        """Gives an array's item for the first of its files to be listed, and None for the rest."""
        take = self._take_of(key := item.source.key)
        files = take.files
        if not 1 < len(files) <= MAX_CHANNELS or all(entry.key != key for _, entry in files):
            return item
        # Its very first file may have arrived after the listing had passed that name.
        if take.has_item or files[0][1].key <= self._after:
            return None
        take.has_item = True
        ordered = sorted(files, key=lambda file: channel_order(file[0]))
        names = tuple(name_of(entry.key) for _, entry in ordered)
        return Item(item.source, item.relative_key, names, sum(entry.size for _, entry in files))

    def beside(self, item: Item) -> Iterator[Entry]:
        """Gives the chosen files of an item's array. It looks only when it is iterated."""
        yield from (entry for _, entry in self._take_of(item.source.key).files)

    def _take_of(self, key: str) -> _Take:
        position = self._position(key)
        return self._takes_in(folder_of(key))[position.take] if position else _Take()

    def _position(self, key: str) -> ArrayPosition | None:
        return array_position(self._job.source.store.locate(key), self._job.options.pattern)

    def _takes_in(self, folder: str) -> dict[str, _Take]:
        if folder not in self._folders:
            self._folders = {
                above: t for above, t in self._folders.items() if folder.startswith(above)
            }
            takes: dict[str, _Take] = defaultdict(_Take)
            for entry in self._selection.store.walk(folder, deep=False):
                path = entry.key.removeprefix(self._selection.folder)
                if (position := self._position(entry.key)) and self._chooser.takes(path, entry):
                    takes[position.take].files.append((position.channel, entry))
            self._folders[folder] = takes
        return self._folders[folder]


def _is_own_output(job: Job, folder: str, entry: Entry) -> bool:
    """Says whether a listed file is one that a job wrote into a target inside its source."""
    source = job.source.store.locate(folder)
    target = job.destination.store.locate(as_folder(job.destination.prefix))
    if not (target.startswith(source) and job.source.store.locate(entry.key).startswith(target)):
        return False
    if entry.key.endswith(RECORDED_SUFFIXES):
        key = archive_key_of(job.source.store.locate(entry.key).removeprefix(target))
        return is_archive_at(open_store(job.destination.store), job.target_key(key))
    return is_witness(entry.key) or parse_key(entry.key) is not None
