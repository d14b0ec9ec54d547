"""Reads and adds to the inventories of a store: what jobs have published, and what was removed.

An inventory is never changed or deleted, so writers need no lock and no right to delete. Of the
records of one key, the latest holds.
"""

import threading
from array import array
from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from os import fsencode
from posixpath import commonpath

from hydrovault.archive import container, corrections, inventory_file
from hydrovault.archive.folders import Folders
from hydrovault.archive.inventory_file import Head, ObjectRecord, is_inventory
from hydrovault.errors import ConflictError, DamagedDataError, HydrovaultError, NewerVersionError
from hydrovault.stores import Entry, Store, StoreUnavailableError
from hydrovault.stores.keys import as_folder, folder_of, name_of
from hydrovault.stores.prefetch import fetch_ahead

RECORDED_SUFFIXES = tuple(container.SUFFIX + suffix for suffix in ("", *corrections.SUFFIXES))

# An inventory is written once it has this much, which bounds the memory of writers and readers.
_FULL_RECORDS = 10_000
_FULL_BYTES = 16 << 20
_KEPT_BYTES = 32 << 20

# A folder with this many small inventories gets one that stands for them all.
_MERGED_AT = 8
_FIRST_READ_BYTES = 64 << 10


@dataclass(eq=False)
class _File:
    entry: Entry
    head: Head
    key_hashes: "array[int] | None" = None
    """Sorted. They outlast the records in memory, so that only a file with the key is read anew."""

    def may_hold(self, key: str) -> bool:
        if (hashes := self.key_hashes) is None:
            own = fsencode(key.removeprefix(folder_of(self.entry.key)))
            return fsencode(self.head.first) <= own <= fsencode(self.head.last)
        place = bisect_left(hashes, hash(key))
        return place < len(hashes) and hashes[place] == hash(key)

    @property
    def is_small(self) -> bool:
        return 2 * self.head.count < _FULL_RECORDS and 2 * self.head.unpacked_bytes < _FULL_BYTES


class Inventories:
    """The records of a store's objects, read as they are needed. Threads may share this."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.folders = Folders(store, inventory_file.PREFIX, self._live_files)
        self.problems: dict[str, HydrovaultError] = {}
        """Why inventories are ignored, by their keys in `folders.top`."""
        self._files: dict[str, _File] = {}
        self._kept: OrderedDict[_File, dict[str, ObjectRecord]] = OrderedDict()
        self._lock = threading.Lock()

    def find(self, key: str, folder: str | None = None) -> ObjectRecord | None:
        """Gives a key's latest record. Inventories in subfolders of `folder` are not looked for."""
        return max(self.history(key, folder), key=_order, default=None)

    def history(self, key: str, folder: str | None = None) -> list[ObjectRecord]:
        full_key, problem_count = self.folders.base + key, len(self.problems)
        found = [
            replace(record, key=key)
            for _, files in self.folders.holding(key if folder is None else folder)
            for file in files
            if file.may_hold(full_key) and (record := self._records(file).get(full_key))
        ]
        return found if len(self.problems) == problem_count else self.history(key, folder)

    def records_in(self, folder: str) -> Iterator[ObjectRecord]:
        """Gives the records below a folder, old and new, from the inventories around it."""
        base, problem_count = self.folders.base, len(self.problems)
        for _, files in self.folders.around(folder):
            for record in (each for file in files for each in self._records(file).values()):
                if record.key.startswith(base + folder) and record.key.endswith(RECORDED_SUFFIXES):
                    yield replace(record, key=record.key.removeprefix(base))
        if len(self.problems) != problem_count:
            yield from self.records_in(folder)

    def fault_of(self, entry: Entry) -> HydrovaultError | None:
        """Reads all of an inventory in `folders.top`, and says what is wrong with it."""
        if file := self._opened(entry):
            self._records(file)
        return self.problems.get(entry.key)

    def news(self, records: Iterable[ObjectRecord]) -> Iterator[ObjectRecord]:
        """Gives those of objects that were found which add to what is recorded.

        A side file that differs from its record is left out, so that `verify` still names it.
        """
        for record in records:
            if (known := self.find(record.key)) and known.recorded_ns >= record.recorded_ns:
                record = replace(record, recorded_ns=known.recorded_ns + 1)
            if known is None or known.is_removed:
                yield record
            elif known.content == record.content:
                if known.version != record.version:
                    yield record
            elif record.is_archive:
                yield record

    def write(self, folder: str, records: Iterable[ObjectRecord]) -> None:
        """Writes records of keys below `folder`, with its small inventories if there are many."""
        base = self.folders.base
        latest = _latest(replace(record, key=base + record.key) for record in records)
        count, size = len(latest), sum(len(record.content) for record in latest)
        small, replaced = [file for file in self.folders.at(base + folder) if file.is_small], []
        for file in small if len(small) >= _MERGED_AT else ():
            if count < _FULL_RECORDS and size < _FULL_BYTES and (old := self._records(file)):
                latest += old.values()
                replaced += [name_of(file.entry.key), *file.head.replaces]
                count, size = count + file.head.count, size + file.head.unpacked_bytes
        key, data = inventory_file.pack_inventory(_latest(latest), base + folder, [*set(replaced)])
        try:
            self.store.write(key.removeprefix(base), [data], overwrite=False)
        except ConflictError:  # An earlier attempt has written the same.
            if self.store.find(key.removeprefix(base)) is None:
                raise
        if replaced:
            self.folders.forget()

    def _live_files(self, entries: list[Entry]) -> list[_File]:
        """Opens a folder's inventories, newest first, except those that another stands for."""
        unread = sorted((e for e in entries if is_inventory(e.key)), key=lambda e: e.key)
        files: list[_File] = []
        replaced: set[str] = set()
        while wave := unread[-_MERGED_AT:]:
            files += filter(None, fetch_ahead(self._opened, wave, lambda _: 1))
            replaced.update(name for file in files for name in file.head.replaces)
            unread = [each for each in unread[: -len(wave)] if name_of(each.key) not in replaced]
        return [file for file in files if name_of(file.entry.key) not in replaced]

    def _opened(self, entry: Entry) -> _File | None:
        if entry.key not in self._files and entry.key not in self.problems:
            try:
                entry = (store := self.folders.top).measured(entry)
                data = store.read(entry.key, 0, min(entry.size, _FIRST_READ_BYTES))
                store.refuse_encrypted(entry.key, data)
                if len(data) < (length := min(inventory_file.head_bytes(data), entry.size)):
                    data = store.read(entry.key, 0, length)
                file = _File(entry, inventory_file.parse_head(entry.key, data))
            except HydrovaultError as error:
                self._pass_over(entry.key, error)
            else:
                if len(data) == entry.size:
                    self._records(file, data[file.head.stored_bytes :])
                self._files[entry.key] = file
        return None if entry.key in self.problems else self._files[entry.key]

    def _records(self, file: _File, body: bytes | None = None) -> dict[str, ObjectRecord]:
        entry, start = file.entry, file.head.stored_bytes
        with self._lock:
            if file in self._kept:
                self._kept.move_to_end(file)
                return self._kept[file]
            try:
                if body is None:
                    length = min(entry.size - start, 2 * inventory_file.MAX_BYTES)
                    body = self.folders.top.read(entry.key, start, length)
                parsed = inventory_file.parse_body(file.head, body, folder_of(entry.key))
            except HydrovaultError as error:
                self._pass_over(entry.key, error)
                self.folders.forget()  # Those that it stood for count again.
                return {}
            records = self._kept[file] = {record.key: record for record in parsed}
            file.key_hashes = array("q", sorted(map(hash, records)))
            kept_bytes = sum(each.head.unpacked_bytes for each in self._kept)
            while kept_bytes > _KEPT_BYTES and len(self._kept) > 1:
                kept_bytes -= self._kept.popitem(last=False)[0].head.unpacked_bytes
            return records

    def _pass_over(self, key: str, error: HydrovaultError) -> None:
        name = self.folders.top.spec.describe(key)
        if isinstance(error, StoreUnavailableError):
            raise error
        if isinstance(error, NewerVersionError):
            error = NewerVersionError(error.unknown, name)
        elif isinstance(error, DamagedDataError):
            error = DamagedDataError(
                f"{name} is a damaged inventory ({error}), so a loss of what it lists would go "
                "unseen; repair it from another copy, or remove it with rm and then run repair"
            )
        self.problems[key] = error


class InventoryWriter:
    """Takes a job's records, and writes them in as few inventories as their number allows."""

    def __init__(self, store: Store, folder: str) -> None:
        self._inventories = Inventories(store)
        self._folder = folder
        self._waiting: list[ObjectRecord] = []
        self._waiting_bytes = 0

    def add(self, record: ObjectRecord) -> ObjectRecord | None:
        """Returns the record that this one follows, if there is one."""
        if not record.key.endswith(RECORDED_SUFFIXES):
            return None
        previous = self._inventories.find(record.key, self._folder)
        if previous and previous.recorded_ns >= record.recorded_ns:
            # A rival was later, this was written before, or a clock is wrong. The store decides.
            if previous.recorded_ns == record.recorded_ns or not self._still_holds(record):
                return previous
            record = replace(record, recorded_ns=previous.recorded_ns + 1)
        self._waiting.append(record)
        self._waiting_bytes += len(record.content) + len(record.key)
        if len(self._waiting) >= _FULL_RECORDS or self._waiting_bytes >= _FULL_BYTES:
            self.flush()
        return previous

    def flush(self) -> None:
        if self._waiting:
            self._inventories.write(self._folder, self._waiting)
        self._waiting, self._waiting_bytes = [], 0

    def _still_holds(self, record: ObjectRecord) -> bool:
        entry = self._inventories.store.find(record.key)
        return record.shows(entry) if entry else record.is_removed


def look_at(store: Store, key: str) -> ObjectRecord:
    """Makes the record of a side file that has just been written or deleted."""
    if (entry := store.find(key)) is None:
        return ObjectRecord(key, is_removed=True)
    return ObjectRecord.of_side_file(entry, corrections.content_of(store, entry))


def record_side_files(store: Store, keys: Sequence[str]) -> None:
    """Records side files that were written or deleted outside a job, all in one inventory."""
    write_records(store, list(fetch_ahead(lambda key: look_at(store, key), keys, lambda _: 1)))


def write_records(store: Store, records: Sequence[ObjectRecord]) -> None:
    """Writes an inventory into the innermost folder that holds all of `records`."""
    folder = commonpath([folder_of(record.key) for record in records])
    writer = InventoryWriter(store, as_folder(folder))
    for record in records:
        writer.add(record)
    writer.flush()


def _order(record: ObjectRecord) -> int:
    return record.recorded_ns


def _latest(records: Iterable[ObjectRecord]) -> list[ObjectRecord]:
    return list({record.key: record for record in sorted(records, key=_order)}.values())
