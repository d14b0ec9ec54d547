"""Finds the archive or the link that a job's target already has for a source."""

from dataclasses import dataclass, field, replace

from hydrovault.archive.description import Description
from hydrovault.archive.reader import Archive
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.tree import find_corrected
from hydrovault.errors import ConflictError, DamagedDataError
from hydrovault.formats.naming import array_position
from hydrovault.stores import ColdObjectError
from hydrovault.stores.keys import folder_of, name_of
from hydrovault.stores.source import StoredSource
from hydrovault.workers.compress.arrays import archives_of_take
from hydrovault.workers.in_place import is_among_sources, is_archive_at
from hydrovault.workers.lookups import (
    Listing,
    expectations,
    news,
)
from hydrovault.workers.model import Item, Job, Operation

REMEDY = "choose another target, or ask to overwrite it"


@dataclass
class Existing:
    """What the target holds of one item's files."""

    job: Job
    item: Item
    target: Listing
    taken: dict[str, Description | None] = field(default_factory=dict)
    """The keys that are to be overwritten, with what their archives record if they open."""
    opened: dict[str, ArchiveSummary | None] = field(default_factory=dict)

    @property
    def is_linking(self) -> bool:
        return self.job.operation is Operation.LINK

    @property
    def remedy(self) -> str:
        """For an archive that is in the way."""
        return "choose another target, as a link never replaces one" if self.is_linking else REMEDY

    def of(self, source: StoredSource, key: str) -> ArchiveSummary | None:
        """The archive under a source's own key, or the array's that holds it."""
        found = self._opened(key) or self._array_holding(source)
        if not (found and found.description.link) or self.is_linking or self.job.options.overwrite:
            return found
        # It is about to be replaced, and an earlier attempt may have done so since the listing.
        now = find_corrected(self.target.store, found.ref.key)
        return replace(now.summary, records=news(self.job, now.records)) if now else None

    def _opened(self, key: str) -> ArchiveSummary | None:
        """Summarises the archive at a key. One that is to be overwritten need not be intact."""
        try:
            if self.job.options.overwrite:
                found = self._to_overwrite(key)
                if not self.is_linking or found is None or found.description.link:
                    return found
                del self.taken[key]
            inventories = expectations(self.job, self.target.store.spec).inventories
            if recalled := self.target.recall_archive(key, inventories):
                return replace(recalled, records=news(self.job, recalled.records))
            opened = self.target.find_archive(key)
        except ColdObjectError as error:
            raise ConflictError(f"its archive exists, but cannot be compared: {error}") from None
        except DamagedDataError as error:
            if self.is_linking:
                raise ConflictError(f"the target is taken: {error}, or remove it with rm") from None
            if self.job.options.overwrite:
                return None
            raise ConflictError(f"the target is taken: {error}, or ask to overwrite it") from None
        if opened and (fault := opened.archive.fault):
            is_link = opened.summary.description.link
            if self.is_linking or not is_link:
                remedy = REMEDY if is_link else self.remedy
                raise ConflictError(
                    f"{opened.summary.ref} exists but is damaged ({fault}); repair it, {remedy}"
                )
        return replace(opened.summary, records=news(self.job, opened.records)) if opened else None

    def _to_overwrite(self, key: str) -> ArchiveSummary | None:
        store = self.target.store
        entry = self.target.find(key)
        if entry and store.is_remote:
            entry = store.find(key)  # What is about to be lost is judged by a look of its own.
        if entry is None:
            return None
        self.taken[key] = None
        try:
            archive = Archive.open(store, entry)
        except DamagedDataError:
            if is_among_sources(self.job, key) and not is_archive_at(store, key):
                raise ConflictError(
                    f"{store.spec.describe(key)} is no archive but one of the source's files, "
                    "which is never overwritten; rename it, or choose another target"
                ) from None
            raise
        except ColdObjectError:
            name = self.job.source.store.locate(self.item.source.key)
            if self.is_linking or array_position(name, self.job.options.pattern):
                raise  # It may hold other files of the array, which would be lost.
            return None
        self.taken[key] = archive.description
        return ArchiveSummary(archive.ref, archive.description)

    def _array_holding(self, source: StoredSource) -> ArchiveSummary | None:
        """Finds the archive that holds a source but is named after another file of its array."""
        key = source.entry.key
        position = array_position(self.job.source.store.locate(key), self.job.options.pattern)
        if position is None or self.job.options.codec.is_lossy:
            return None
        folder = self.job.target_key(folder_of(self.item.relative_key))
        for other in archives_of_take(self.job, folder, position):
            if other not in self.opened:
                self.opened[other] = self._opened(other)
            existing = self.opened[other]
            if existing and any(m.name == name_of(key) for m in existing.description.members):
                return existing
        return None
