"""The archives at a location, opened with their corrections and without a catalog."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from hydrovault.archive import container, corrections
from hydrovault.archive.reader import Archive
from hydrovault.archive.stores import Entry, Location, Selection, Store, select
from hydrovault.errors import HydrovaultError, InvalidRequestError, StoreError

# Opening an archive is mostly waiting for the store.
_PARALLEL_OPENS = 16


def is_archive(selection: Selection, entry: Entry) -> bool:
    """A file that the user named is tried whatever its suffix. A folder that failed is shown."""
    if selection.found:
        return entry is selection.found[0]
    return entry.key.endswith((container.SUFFIX, "/"))


def nothing_at(location: Location, what: str) -> InvalidRequestError:
    return InvalidRequestError(
        f"{location} matches no {what}; check the name of the file or folder"
    )


def open_corrected(store: Store, entry: Entry, correction: Entry | None) -> Archive:
    if entry.problem:
        raise StoreError(entry.problem)
    archive = Archive.open(store, entry)
    return archive.with_description(
        corrections.apply_correction(store, correction, archive.description)
    )


def open_tree(location: Location) -> Iterator[Archive | HydrovaultError]:
    """Each archive in key order, or the reason why it does not open."""
    selection = select(location, corrections.SUFFIX)
    entries = {entry.key: entry for entry in selection.entries()}
    archives = [entry for entry in entries.values() if is_archive(selection, entry)]
    if not archives:
        raise nothing_at(location, "archive")

    def attempt(entry: Entry) -> Archive | HydrovaultError:
        try:
            correction = entries.get(entry.key + corrections.SUFFIX)
            return open_corrected(selection.store, entry, correction)
        except HydrovaultError as error:
            return error

    with ThreadPoolExecutor(_PARALLEL_OPENS) as pool:
        opening: deque[Future[Archive | HydrovaultError]] = deque()
        for entry in archives:
            opening.append(pool.submit(attempt, entry))
            if len(opening) >= _PARALLEL_OPENS:
                yield opening.popleft().result()
        yield from (future.result() for future in opening)
