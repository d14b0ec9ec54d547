"""Finds a job's objects in pages of a listing, so that no file costs a request of its own."""

import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

from hydrovault.archive import corrections
from hydrovault.archive.expectations import Expectations
from hydrovault.archive.inventory import Inventories
from hydrovault.archive.inventory_file import ObjectRecord
from hydrovault.archive.reader import Archive
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.tree import (
    OpenedArchive,
    find_corrected,
    open_corrected,
    open_listed,
    recall,
)
from hydrovault.errors import NotFoundError, StoreError
from hydrovault.stores import Entry, Store, StoreSpec, StoreUnavailableError, open_store
from hydrovault.stores.keys import as_folder, check_key, folder_of
from hydrovault.workers.model import MAX_COPIES, Item, Job

_PAGE_KEYS = 1000
_KEPT_PAGES = 8
_FRESH_SECONDS = 10

# Up to here, one request for a whole archive is quicker than one for its index and another.
_WHOLE_ARCHIVE_BYTES = 8 << 20

_opening = threading.Lock()


@dataclass(frozen=True)
class _Page:
    after: str
    last: str | None
    """None if the listing ended in this page."""
    entries: dict[str, Entry]
    listed_at: float

    def covers(self, key: str) -> bool:
        is_fresh = time.monotonic() < self.listed_at + _FRESH_SECONDS
        return is_fresh and self.after < key and (self.last is None or key <= self.last)


class Listing:
    """What a store held under a prefix a few seconds ago. Threads may share it.

    It saves requests and decides nothing for good: reads name the version that was listed, and
    writes do not overwrite. A store that cannot or may not be listed so is asked for each key.
    """

    def __init__(self, store: Store, prefix: str) -> None:
        self.store = store
        self._prefix = prefix
        self._is_listed = store.lists_from_any_key
        self._pages: deque[_Page] = deque(maxlen=_KEPT_PAGES)
        self._outage: tuple[float, StoreUnavailableError] | None = None
        self._lock = threading.Lock()

    def find(self, key: str) -> Entry | None:
        page = self._page(key)
        return page.entries.get(key) if page else self.store.find(key)

    def look_up(self, keys: Sequence[str]) -> dict[str, Entry]:
        """Finds an object and those of its companions that exist."""
        if self._page(keys[0]) is None:
            return self.store.look_up(keys)
        return {entry.key: entry for entry in map(self.find, keys) if entry}

    def find_archive(self, key: str) -> OpenedArchive | None:
        """Opens an archive with its corrections, in one request if it has none."""
        entries = self.look_up(corrections.with_side_keys(key))
        try:
            return open_listed(self.store, key, entries) if key in entries else None
        except StoreUnavailableError:
            raise
        except (NotFoundError, StoreError):
            return find_corrected(self.store, key)  # It may have changed since it was listed.

    def recall_archive(self, key: str, inventories: Inventories) -> ArchiveSummary | None:
        """Summarises a listed archive with no request, if it is as an inventory has it."""
        if (page := self._page(key)) is None or key not in page.entries:
            return None
        entries = self.look_up(corrections.with_side_keys(key))
        try:
            return recall(inventories, key, entries) if key in entries else None
        except StoreUnavailableError:
            raise
        except (NotFoundError, StoreError):
            return None  # A side file has changed since it was listed.

    def _page(self, key: str) -> _Page | None:
        if not (self._is_listed and key.startswith(self._prefix)):
            return None
        check_key(key)
        if key.encode(errors="replace").decode() != key:
            return None  # It is not UTF-8. Asked for the key itself, the store says so by name.
        asked_at = time.monotonic()
        with self._lock:
            if page := next((page for page in self._pages if page.covers(key)), None):
                return page
            # Or each thread in the queue would wait out the same outage in its turn.
            if self._outage and self._outage[0] > asked_at:
                raise StoreUnavailableError(*self._outage[1].args)
            return self._listed(key) if self._is_listed else None

    def _listed(self, key: str) -> _Page | None:
        after = key[:-1]
        try:
            found = list(islice(self.store.walk(self._prefix, after), _PAGE_KEYS))
        except StoreUnavailableError as error:
            self._outage = time.monotonic(), error
            raise
        except StoreError:
            self._is_listed = False
            return None
        last = found[-1].key if len(found) == _PAGE_KEYS else None
        page = _Page(after, last, {entry.key: entry for entry in found}, time.monotonic())
        self._pages.appendleft(page)
        return page if page.covers(key) else None


def source_listing(job: Job) -> Listing:
    """The job's view of its source. The source may be one file, so this takes in its folder."""
    with _opening:
        return _listing(job.id, job.source.store, folder_of(job.source.prefix))


def target_listing(job: Job) -> Listing:
    with _opening:
        return _listing(job.id, job.destination.store, as_folder(job.destination.prefix))


@lru_cache(maxsize=16)
def _listing(job_id: str, spec: StoreSpec, prefix: str) -> Listing:
    return Listing(open_store(spec), prefix)


def expectations(job: Job, spec: StoreSpec, *, is_fresh: bool = False) -> Expectations:
    """The job's view of a store's witnesses. With `is_fresh` it looks for new inventories."""
    with _opening:
        expected = _expectations(job.id, spec)
    if is_fresh:
        expected.inventories.folders.forget()
    return expected


@lru_cache(maxsize=MAX_COPIES + 4)
def _expectations(job_id: str, spec: StoreSpec) -> Expectations:
    return Expectations(open_store(spec))


def news(job: Job, found: Iterable[ObjectRecord]) -> tuple[ObjectRecord, ...]:
    """Gives the records of what a job found in its target that the inventories lack."""
    inventories = expectations(job, job.destination.store).inventories
    return tuple(inventories.news(found)) if job.writes else ()


def listed_entry(item: Item) -> Entry | None:
    """What the job's listing said of an item's one file, if reads can be tied to that version."""
    return item.source if item.source.etag and not (item.siblings or item.source.problem) else None


def open_to_read(job: Job, item: Item) -> Archive:
    """Opens an item's archive, without its corrections, for a task that will read all of it."""
    store, entry = open_store(job.source.store), listed_entry(item)
    if entry:
        try:
            return Archive.open(store, entry, whole=entry.size <= _WHOLE_ARCHIVE_BYTES)
        except StoreUnavailableError:
            raise
        except StoreError:
            pass  # It may have been replaced since it was listed.
    return Archive.open(store, store.stat(item.source.key))


def corrected_summary(job: Job, archive: Archive) -> ArchiveSummary:
    """Applies the corrections that lie beside an archive of the job's source, and checks them."""
    listing, key = source_listing(job), archive.ref.key
    if not any(map(listing.find, corrections.side_keys(key))):
        return ArchiveSummary(archive.ref, archive.description)
    return open_corrected(listing.store, key).summary
