"""The archives at a location, opened with their corrections and without a catalog."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from hydrovault.archive import container, corrections
from hydrovault.archive.corrections import LoadedEntry, side_keys
from hydrovault.archive.description import Description
from hydrovault.archive.inventory import Inventories, look_at
from hydrovault.archive.inventory_file import ObjectRecord, is_inventory, version_of
from hydrovault.archive.reader import Archive, ArchiveRef
from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.timeline import stream_id
from hydrovault.errors import (
    DamagedDataError,
    HydrovaultError,
    InvalidRequestError,
    StoreError,
)
from hydrovault.stores import (
    Entry,
    Location,
    Selection,
    Store,
    StoreUnavailableError,
    open_store,
    select,
)
from hydrovault.stores.keys import as_folder
from hydrovault.stores.prefetch import map_ahead

# Opening an archive is mostly waiting for the store.
_PARALLEL_OPENS = 16

# So few are opened sooner than their inventories are found.
_OPENED_ANYWAY = _PARALLEL_OPENS


@dataclass(frozen=True)
class OpenedArchive:
    """An archive of a tree, with its side files applied to its summary."""

    archive: Archive
    summary: ArchiveSummary
    records: tuple[ObjectRecord, ...] = ()
    """The archive and its side files, as they were read."""


def is_archive(selection: Selection, entry: Entry) -> bool:
    """Says whether a listed object is to be opened as an archive.

    A file that the user named is tried whatever its suffix. A folder that failed is shown.
    """
    if selection.found:
        return entry is selection.found[0]
    return entry.key.endswith((container.SUFFIX, "/"))


def nothing_at(location: Location, what: str) -> InvalidRequestError:
    remedy = (
        "name a folder, and choose among its files with --include"
        if "*" in location.prefix
        else "check the name of the file or folder"
    )
    return InvalidRequestError(f"{location} matches no {what}; {remedy}")


def find_corrected(store: Store, key: str) -> OpenedArchive | None:
    """Opens an archive with its side files applied, if it exists."""
    entries = store.look_up(corrections.with_side_keys(key))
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
    own = ObjectRecord.of_archive(archive.ref, archive.description, entries[key])
    side_files = {side: _loaded(store, entries[side]) for side in side_keys(key) if side in entries}
    summary = _corrected(store, archive.ref, archive.description, side_files)
    records = (own, *_records_of(side_files.values()))
    return OpenedArchive(replace(archive, description=summary.description), summary, records)


def recall(
    inventories: Inventories, key: str, entries: Mapping[str, Entry]
) -> ArchiveSummary | None:
    """Summarises an archive without opening it, if it is listed as an inventory has it.

    The summary's `records` are those of side files that had to be read.
    """
    store, record = inventories.store, inventories.find(key)
    if not (record and record.shows(entries[key])):
        return None
    side_files, unknown = {}, []
    for entry in (entries[side] for side in side_keys(key) if side in entries):
        # On a disk, a small file is read as quickly as it is looked up, and more surely.
        if entry.etag and (known := inventories.find(entry.key)) and known.shows(entry):
            side_files[entry.key] = _as_entry(known)
        else:
            side_files[entry.key] = _loaded(store, entry)
            unknown.append(side_files[entry.key])
    summary = _recorded(store, record, side_files)
    return replace(summary, records=_records_of(unknown))


def summary_of_records(
    store: Store, key: str, records: Mapping[str, ObjectRecord]
) -> ArchiveSummary:
    """Summarises an archive from its record and those of its side files. It reads nothing."""
    side_files = {side: _as_entry(records[side]) for side in side_keys(key) if side in records}
    return _recorded(store, records[key], side_files)


def open_tree(location: Location) -> Iterator[OpenedArchive | HydrovaultError]:
    """Each archive in key order, or the reason why it does not open."""
    selection, entries, keys = _listed(location)
    return map_ahead(lambda key: _attempt(selection.store, key, entries), keys, _PARALLEL_OPENS)


def summarise_tree(
    location: Location,
) -> Iterator[ArchiveSummary | OpenedArchive | HydrovaultError]:
    """As `open_tree`, but gives a summary for each archive that need not be opened."""
    selection, entries, keys = _listed(location)
    if len(keys) <= _OPENED_ANYWAY:
        return map_ahead(lambda key: _attempt(selection.store, key, entries), keys, _PARALLEL_OPENS)
    inventories = Inventories(selection.store)
    found = (entry for entry in entries.values() if is_inventory(entry.key))
    inventories.folders.take_listing(selection.folder, found)
    return summarise_listed(inventories, entries, keys)


def summarise_listed(
    inventories: Inventories, entries: Mapping[str, Entry], keys: list[str]
) -> Iterator[ArchiveSummary | OpenedArchive | HydrovaultError]:
    """Summarises the archives `keys` of a listing, and opens those that no inventory shows."""
    # Files that share a size and a time, and have no ETag, could have changed places unseen.
    versions = Counter((entries[key].size, version_of(entries[key])) for key in keys)

    def summarise(key: str) -> ArchiveSummary | OpenedArchive | HydrovaultError:
        entry = entries[key]
        is_distinct = entry.etag or versions[entry.size, version_of(entry)] == 1
        if is_distinct:
            with suppress(HydrovaultError):  # Opening it says what is wrong.
                if summary := recall(inventories, key, entries):
                    return summary
        return _attempt(inventories.store, key, entries)

    return map_ahead(summarise, keys, _PARALLEL_OPENS)


def _listed(location: Location) -> tuple[Selection, dict[str, Entry], list[str]]:
    selection = Selection(open_store(location.store), as_folder(location.prefix))
    if not (entries := _if_folder(location, selection)):
        selection = select(location, corrections.SUFFIXES)
        entries = {entry.key: entry for entry in selection.entries()}
    keys = [key for key, entry in entries.items() if is_archive(selection, entry)]
    if not keys:
        raise nothing_at(location, "archive")
    return selection, entries, keys


def _if_folder(location: Location, folder: Selection) -> dict[str, Entry]:
    """Lists a bucket's place that is not named like an archive, and so saves asking what it is."""
    is_in_doubt = location.prefix != folder.folder and folder.store.lists_from_any_key
    if not is_in_doubt or location.prefix.endswith(container.SUFFIX):
        return {}
    try:
        return {entry.key: entry for entry in folder.entries()}
    except StoreUnavailableError:
        raise
    except StoreError:  # It may be one object, which can be read without the right to list.
        return {}


def _attempt(
    store: Store, key: str, entries: Mapping[str, Entry]
) -> OpenedArchive | HydrovaultError:
    try:
        return open_listed(store, key, entries)
    except HydrovaultError as error:
        return error


def _loaded(store: Store, entry: Entry) -> Entry:
    try:
        content = corrections.content_of(store, entry)
    except DamagedDataError:
        return entry  # Whoever reads the document names it and its fault.
    return LoadedEntry(entry.key, entry.size, entry.mtime_ns, entry.etag, content=content)


def _as_entry(side_file: ObjectRecord) -> Entry:
    return LoadedEntry(side_file.key, side_file.size, content=side_file.content)


def _records_of(side_files: Iterable[Entry]) -> tuple[ObjectRecord, ...]:
    loaded = (entry for entry in side_files if isinstance(entry, LoadedEntry))
    return tuple(ObjectRecord.of_side_file(entry, entry.content) for entry in loaded)


def _recorded(
    store: Store, record: ObjectRecord, side_files: Mapping[str, Entry]
) -> ArchiveSummary:
    description = record.description
    ref = ArchiveRef(
        store.spec, record.key, record.size, description.archive_id, record.tail_offset
    )
    return _corrected(store, ref, description, side_files)


def _corrected(
    store: Store, ref: ArchiveRef, recorded: Description, side_files: Mapping[str, Entry]
) -> ArchiveSummary:
    correction, stream = map(side_files.get, side_keys(ref.key))
    corrected = (
        corrections.apply_correction(store, correction, recorded) if correction else recorded
    )
    settings = corrections.read_stream_settings(store, stream).seen_from(recorded)
    return ArchiveSummary(ref, corrected or recorded, settings, has_stale_correction=not corrected)


def correct(
    summary: ArchiveSummary, description: Description, *, keeps_settings: bool = True
) -> ArchiveSummary:
    """Writes a correction.

    An archive that leaves its stream takes its copy of the settings along, as one that is moved
    on disk does, or without `keeps_settings` only what restricts who may read it.
    """
    store, key, settings = open_store(summary.ref.store), summary.ref.key, summary.stream_settings
    is_leaving = changes_stream(summary, description)
    is_restricted = settings.private or settings.embargo_days
    if is_leaving and settings.updated_ns and (keeps_settings or is_restricted):
        # A copy from release 1.0 could pass for the new stream's own. No stream has an empty id.
        settings = replace(settings, mark=replace(settings.mark, stream=""))
        settings = settings if keeps_settings else settings.restrictions_alone()
        summary = with_settings(summary, settings)
    corrections.write_correction(store, key, description)
    records = [*summary.records, look_at(store, key + corrections.SUFFIX)]
    if is_leaving and not (keeps_settings or is_restricted):
        store.delete(key + corrections.STREAM_SUFFIX)
        records.append(ObjectRecord(key + corrections.STREAM_SUFFIX, is_removed=True))
        settings = StreamSettings()
    return ArchiveSummary(summary.ref, description, settings, records=tuple(records))


def with_settings(summary: ArchiveSummary, settings: StreamSettings) -> ArchiveSummary:
    """Writes the copy of a stream's settings that lies beside an archive."""
    store, key = open_store(summary.ref.store), summary.ref.key
    corrections.write_stream_settings(store, key, settings)
    records = (*summary.records, look_at(store, key + corrections.STREAM_SUFFIX))
    return replace(summary, stream_settings=settings, records=records)


def seal_edits(summary: ArchiveSummary, entries: Mapping[str, Entry]) -> ArchiveSummary:
    """Gives side files that were edited by hand their checksums. Without any, returns `summary`."""
    store = open_store(summary.ref.store)
    correction, settings = (
        key in entries and corrections.is_edited(store, store.stat(key))
        for key in side_keys(summary.ref.key)
    )
    if settings:
        summary = with_settings(summary, summary.stream_settings)
    if correction and not summary.has_stale_correction:
        summary = correct(summary, summary.description)
    return summary


def changes_stream(summary: ArchiveSummary, description: Description) -> bool:
    """Says whether a new description would put an archive into another stream."""
    key, has_tracks = summary.ref.key, summary.description.tracks and description.tracks
    return bool(has_tracks) and stream_id(summary.description, key) != stream_id(description, key)
