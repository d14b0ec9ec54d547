"""What ought to be in a store, by its inventories and manifests, and how the store differs."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace

from hydrovault.archive import container, corrections
from hydrovault.archive.description import Description
from hydrovault.archive.inventory import Inventories
from hydrovault.archive.inventory_file import ObjectRecord, is_inventory
from hydrovault.archive.manifest import Manifests, is_manifest
from hydrovault.archive.reader import Archive
from hydrovault.archive.tree import summary_of_records
from hydrovault.errors import DamagedDataError, HydrovaultError
from hydrovault.stores import Entry, Store, StoreUnavailableError
from hydrovault.stores.keys import folder_of, name_of
from hydrovault.stores.prefetch import fetch_ahead
from hydrovault.times import SECOND_NS, format_time


def is_witness(key: str) -> bool:
    """Says whether an object is an inventory or a manifest."""
    return is_inventory(key) or is_manifest(key)


def archive_key_of(key: str) -> str:
    """Gives the key of the archive beside which a side file lies. Any other key stays as it is."""
    for suffix in corrections.SUFFIXES:
        if key.endswith(container.SUFFIX + suffix):
            return key.removesuffix(suffix)
    return key


class Expectations:
    """The witnesses of one store. An inventory's record of a key overrules any manifest."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.inventories = Inventories(store)
        self.manifests = Manifests(store)
        self._holders: tuple[str, dict[str, str]] | None = None

    def record(self, key: str) -> ObjectRecord | None:
        """Gives the record of an object that ought to be there."""
        record = self.inventories.find(key)
        return None if record is None or record.is_removed else record

    def archive_fault(self, key: str, found: Description) -> str | None:
        """Says why an archive is not the one that ought to have its key."""
        if record := self.inventories.find(key):
            if record.is_removed or record.description.archive_id == found.archive_id:
                return None
            if _has_replaced_link(found, record.description):
                return None
            return f"it is not the archive that was recorded {_when(record)}{self.times(key)}"
        name = name_of(key).removesuffix(container.SUFFIX)
        members = () if found.link else found.members
        sha256 = next((member.sha256 for member in members if member.name == name), None)
        agreement = self.manifests.agreement(folder_of(key) + name, sha256)
        if agreement and not any(agreement):
            return f"it does not hold the {name} that a manifest lists"
        return None

    def is_recorded_as_link(self, key: str, found: Description) -> bool:
        """Says whether an archive has replaced a link in a job that died before it recorded that.

        The records of its side files are then the link's, which that job has changed on purpose.
        """
        record = self.record(key)
        return record is not None and _has_replaced_link(found, record.description)

    def side_file_faults(self, key: str, find: Callable[[str], Entry | None]) -> Iterator[str]:
        """Says which of an archive's side files are not as they were recorded."""
        for side_key in corrections.side_keys(key):
            if record := self.record(side_key):
                name, entry = self.store.spec.describe(side_key), find(side_key)
                if entry is None:
                    yield f"{name} is missing, though it was recorded {_when(record)}"
                elif not self.is_as_recorded(entry, record):
                    yield f"{name} is not the side file that was recorded {_when(record)}"

    def is_as_recorded(self, side_file: Entry, record: ObjectRecord) -> bool:
        is_alike = side_file.size == record.size and not record.is_removed
        return is_alike and corrections.content_of(self.store, side_file) == record.content

    def times(self, key: str) -> str:
        """Gives the end of a sentence: the stream and the times that an archive ought to hold."""
        keys = corrections.with_side_keys(key)
        records = {record.key: record for record in map(self.record, keys) if record}
        if key in records:
            with suppress(HydrovaultError):
                summary = summary_of_records(self.store, key, records)
                times = [
                    own.stream_settings.true_ns(time_ns)
                    for own, spans in summary.by_stream(summary.spans())
                    for span in spans
                    for time_ns in (span.start_ns, span.end_ns)
                ]
                if times:
                    return holding(min(times), max(times))
        return ""

    def witness_fault(self, key: str) -> HydrovaultError | None:
        """Reads an inventory or a manifest, and says what is wrong with it."""
        full_key = self.inventories.folders.base + key
        if is_manifest(key):
            self.manifests.folders.at(folder_of(full_key))
            return self.manifests.problems.get(full_key)
        return self.inventories.fault_of(replace(self.store.stat(key), key=full_key))

    def holder(self, path: str) -> str | None:
        """Finds the archive that holds a file under another's name, as an array's does."""
        folder, known = folder_of(path), self._holders
        if known is None or known[0] != folder:
            known = self._holders = folder, self._by_member(folder, self.names_in)
        return known[1].get(name_of(path))

    def describer(self, path: str) -> str | None:
        """Finds the archive or link that has a file as a member, with or without an exact copy."""

        def names(entry: Entry) -> list[str]:
            found = self._description(entry)
            return [member.name for member in found.members] if found else []

        return self._by_member(folder_of(path), names).get(name_of(path))

    def _by_member(self, folder: str, names_in: Callable[[Entry], list[str]]) -> dict[str, str]:
        entries = self.store.walk(folder, deep=False)
        archives = [entry for entry in entries if entry.key.endswith(container.SUFFIX)]
        members = zip(archives, fetch_ahead(names_in, archives, lambda _: 1), strict=True)
        return {name: entry.key for entry, names in members for name in names}

    def missing(self, folder: str, present: Collection[str]) -> dict[str, str]:
        """Gives the keys that ought to be below a folder and are not, with the reason for each."""
        absent = {
            each.key for each in self.inventories.records_in(folder) if each.key not in present
        }
        reasons = {key: why for key in sorted(absent) if (why := self.reason_to_expect(key))}
        unheld = {
            path: manifest
            for path, manifest in self.manifests.paths_in(folder)
            if (key := path + container.SUFFIX) not in present and key not in absent
        }
        for key in absent:  # These account for the other files of their arrays.
            for record in self.inventories.history(key) if unheld else ():
                for name in member_names(record):
                    unheld.pop(folder_of(key) + name, None)
        for path in sorted(unheld, key=folder_of):
            if not self.holder(path):
                reasons[path + container.SUFFIX] = f"{unheld[path]} lists its file"
        return reasons

    def reason_to_expect(self, key: str) -> str | None:
        if record := self.inventories.find(key):
            reason = f"it was recorded {_when(record)}{self.times(archive_key_of(key))}"
            return None if record.is_removed else reason
        path = key.removesuffix(container.SUFFIX)
        is_listed = path != key and self.manifests.agreement(path, None) and not self.holder(path)
        return "a manifest lists its file" if is_listed else None

    def names_in(self, entry: Entry) -> list[str]:
        """Gives the files of which an archive has an exact copy, as far as that can be told."""
        return _exact_names(found) if (found := self._description(entry)) else []

    def _description(self, entry: Entry) -> Description | None:
        record = self.record(entry.key)
        try:
            if record is None:
                return Archive.open(self.store, entry).description
            return record.description if record.is_archive and record.content else None
        except StoreUnavailableError:
            raise
        except HydrovaultError:
            return None


def holding(start_ns: int, end_ns: int) -> str:
    return f", with the time from {format_time(start_ns)} to {format_time(end_ns)}"


def member_names(record: ObjectRecord) -> list[str]:
    """Gives the files of which a recorded archive has an exact copy. Other objects have none."""
    with suppress(DamagedDataError):
        return _exact_names(record.description) if record.is_archive and record.content else []
    return []


def _exact_names(description: Description) -> list[str]:
    return [member.name for member in description.preserved]


def _has_replaced_link(found: Description, recorded: Description) -> bool:
    """A job may die before it records that. Nothing must then put the link back."""
    hashes = [member.sha256 for member in recorded.members]
    return bool(recorded.link) and hashes == [member.sha256 for member in found.preserved]


def _when(record: ObjectRecord) -> str:
    return f"at {format_time(record.recorded_ns // SECOND_NS * SECOND_NS)}"
