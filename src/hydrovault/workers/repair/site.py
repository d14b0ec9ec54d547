"""The place that is being repaired, and its copies."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from hydrovault.archive.expectations import Expectations
from hydrovault.archive.inventory_file import ObjectRecord, is_inventory
from hydrovault.stores import Entry, Store, open_store, select
from hydrovault.stores.prefetch import READ_AHEAD_BYTES
from hydrovault.stores.source import StoredSource
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.lookups import expectations
from hydrovault.workers.model import Job
from hydrovault.workers.results import Warnings


@dataclass(frozen=True)
class Counterpart:
    """Where a copy would have an object."""

    expected: Expectations
    key: str

    @property
    def store(self) -> Store:
        return self.expected.store


@dataclass
class Site:
    """The repair of one item: what it has done, and what the inventory must learn of it."""

    job: Job
    warn: Warnings = field(default_factory=Warnings)
    records: list[ObjectRecord] = field(default_factory=list)
    written_bytes: int | None = None

    @property
    def store(self) -> Store:
        return open_store(self.job.source.store)

    @property
    def expected(self) -> Expectations:
        return expectations(self.job, self.job.source.store)

    def counterparts(self, key: str) -> Iterator[Counterpart]:
        for copy in self.job.copies:
            yield Counterpart(expectations(self.job, copy.store), self.job.key_in(copy, key))

    def latest(self, key: str) -> ObjectRecord | None:
        """Gives a key's latest record. A copy that has a damaged inventory stands in for it.

        Otherwise an older record would count, and the repair would undo a later change.
        """
        inventories = self.expected.inventories
        records, base = [inventories.find(key)], inventories.folders.base
        damaged = [
            each[len(base) :] for each in list(inventories.problems) if each.startswith(base)
        ]
        for number, copy in enumerate(self.counterparts(key) if damaged else ()):
            place = self.job.copies[number]
            if any(copy.store.find(self.job.key_in(place, each)) for each in damaged):
                theirs = copy.expected.inventories.find(copy.key)
                records.append(theirs and replace(theirs, key=key, version=None))
        return max(filter(None, records), key=lambda record: record.recorded_ns, default=None)

    def records_anywhere(self, wanted: Callable[[ObjectRecord], bool]) -> Iterator[ObjectRecord]:
        """Searches every record below the job's source, old ones too. It is slow, and rare."""
        inventories = Expectations(self.store).inventories
        folder = select(self.job.source).folder
        listed = (entry for entry in self.store.walk(folder) if is_inventory(entry.key))
        inventories.folders.take_listing(folder, listed)
        return filter(wanted, inventories.records_in(folder))

    def note(self, done: str, written_bytes: int) -> None:
        self.warn(WarningKind.REPAIRED.of(done))
        self.written_bytes = (self.written_bytes or 0) + written_bytes

    def set_aside(self, entry: Entry) -> None:
        """Keeps an object that is in the way, and of which there may be no other copy."""
        name = hashlib.sha256(repr(entry).encode()).hexdigest()[:8]
        key, source = f"{entry.key}.{name}.replaced", StoredSource(self.store, entry)
        chunks = (chunk for _, chunk in source.stream([range(entry.size)], READ_AHEAD_BYTES))
        self.store.write(key, chunks, overwrite=True, expected_bytes=entry.size)
        self.warn(
            WarningKind.DAMAGE.of(
                f"what lay in its place is kept as {self.store.spec.describe(key)}, since nothing "
                "shows where it came from; look at it, and delete it if it is not needed"
            )
        )
