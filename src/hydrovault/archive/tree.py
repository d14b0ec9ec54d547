"""The archives at a location, opened with their corrections and without a catalog."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from hydrovault.archive import container, corrections
from hydrovault.archive.description import Description
from hydrovault.archive.reader import Archive
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.timeline import stream_id
from hydrovault.errors import HydrovaultError, InvalidRequestError, StoreError
from hydrovault.stores import Entry, Location, Selection, Store, open_store, select
from hydrovault.stores.prefetch import map_ahead

# Opening an archive is mostly waiting for the store.
_PARALLEL_OPENS = 16


@dataclass(frozen=True)
class OpenedArchive:
    archive: Archive
    facts: ArchiveSummary


def is_archive(selection: Selection, entry: Entry) -> bool:
    """A file that the user named is tried whatever its suffix. A folder that failed is shown."""
    if selection.found:
        return entry is selection.found[0]
    return entry.key.endswith((container.SUFFIX, "/"))


def nothing_at(location: Location, what: str) -> InvalidRequestError:
    return InvalidRequestError(
        f"{location} matches no {what}; check the name of the file or folder"
    )


def find_corrected(store: Store, key: str) -> OpenedArchive | None:
    entries = store.look_up([key, *(key + suffix for suffix in corrections.SUFFIXES)])
    return open_listed(store, key, entries) if key in entries else None


def open_corrected(store: Store, key: str) -> OpenedArchive:
    if (corrected := find_corrected(store, key)) is None:
        raise store.missing(key)
    return corrected


def open_listed(store: Store, key: str, entries: Mapping[str, Entry]) -> OpenedArchive:
    """Opens an archive with the corrections that `entries`, from a listing, show beside it."""
    if problem := entries[key].problem:
        raise StoreError(problem)
    archive = Archive.open(store, entries[key])
    correction, stream = (entries.get(key + suffix) for suffix in corrections.SUFFIXES)
    description = corrections.apply_correction(store, correction, archive.description)
    facts = ArchiveSummary(
        archive.ref, description, corrections.read_stream_settings(store, stream)
    )
    return OpenedArchive(replace(archive, description=description), facts)


def open_tree(location: Location) -> Iterator[OpenedArchive | HydrovaultError]:
    """Each archive in key order, or the reason why it does not open."""
    selection = select(location, corrections.SUFFIXES)
    entries = {entry.key: entry for entry in selection.entries()}
    keys = [key for key, entry in entries.items() if is_archive(selection, entry)]
    if not keys:
        raise nothing_at(location, "archive")

    def attempt(key: str) -> OpenedArchive | HydrovaultError:
        try:
            return open_listed(selection.store, key, entries)
        except HydrovaultError as error:
            return error

    yield from map_ahead(attempt, keys, _PARALLEL_OPENS)


def correct(facts: ArchiveSummary, description: Description) -> ArchiveSummary:
    """Writes a correction. An archive that leaves its stream leaves that stream's settings too."""
    store, key = open_store(facts.ref.store), facts.ref.key
    corrections.write_correction(store, key, description)
    if not description.tracks or stream_id(facts.description, key) == stream_id(description, key):
        return replace(facts, description=description)
    store.delete(key + corrections.STREAM_SUFFIX)
    return ArchiveSummary(facts.ref, description)
