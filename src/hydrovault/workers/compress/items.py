"""Decides which files of a compression item are done, and which share an archive."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from hydrovault.archive import container, corrections
from hydrovault.archive.description import MAX_SOURCE_BYTES, Member
from hydrovault.archive.inventory import look_at
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.errors import ConflictError, HydrovaultError, InvalidRequestError
from hydrovault.formats.base import Warn
from hydrovault.formats.cutting import array_key
from hydrovault.stores import Store, StoreUnavailableError, open_store
from hydrovault.stores.keys import folder_of, name_of
from hydrovault.stores.prefetch import fetch_ahead
from hydrovault.stores.source import StoredSource
from hydrovault.text import format_bytes
from hydrovault.warning_kinds import WarningKind, reworded
from hydrovault.workers.compress import linking, placing
from hydrovault.workers.compress.archive_plan import ArchivePlan
from hydrovault.workers.compress.dry_run import preview
from hydrovault.workers.compress.existing import REMEDY, Existing
from hydrovault.workers.compress.neighbours import neighbours_of
from hydrovault.workers.compress.pipeline import SharedCompression, compress
from hydrovault.workers.compress.predecessor import Predecessor
from hydrovault.workers.compress.revising import losses, revised
from hydrovault.workers.compress.survey import Survey, survey
from hydrovault.workers.hashing import is_archived_as
from hydrovault.workers.lookups import (
    Listing,
    expectations,
    listed_entry,
    source_listing,
    target_listing,
)
from hydrovault.workers.model import Item, Job
from hydrovault.workers.results import ItemResult, Outcome, Warnings, failure
from hydrovault.workers.uploading import remove_leftovers

_CORRECTED = (
    "it was archived with other options, or its name or log is now read better, "
    "so a correction goes beside the archive"
)


def begin_compression(job: Job, item: Item) -> list[ItemResult | SharedCompression]:
    """Archives or links an item. An array's files may be done, failing and new, each on its own."""
    sources, listed = open_store(job.source.store), listed_entry(item)
    if listed is None:
        return _Intake(job, item, sources, target_listing(job)).run()
    source = StoredSource(sources, listed)
    results = _Intake(job, item, sources, target_listing(job), source).run()
    first = results[0]
    if isinstance(first, ItemResult) and first.outcome is Outcome.FAILED:
        # The listing may be hours old. A file that was replaced before it was read is no fault.
        is_in_doubt = not (source.was_read or first.may_have_leftovers)
        if is_in_doubt and (entry := sources.stat(listed.key)) != listed:
            return _Intake(
                job, item, sources, target_listing(job), StoredSource(sources, entry)
            ).run()
    return results


@dataclass
class _Intake:
    """Takes one item's files into the target: it skips, corrects or archives each."""

    job: Job
    item: Item
    sources: Store
    target: Listing
    listed: StoredSource | None = None
    results: list[ItemResult | SharedCompression] = field(default_factory=list)
    continued: set[str] = field(default_factory=set)
    """The keys of links that give way although the job does not overwrite."""

    def __post_init__(self) -> None:
        self.existing = Existing(self.job, self.item, self.target)

    def run(self) -> list[ItemResult | SharedCompression]:
        files: dict[str, StoredSource] = {}
        for key in self.item.keys:
            with self._failing_alone(key):
                files[name_of(key)] = self._source(key)
        settled: set[str] = set()
        for name, source in files.items():
            if name not in settled:
                settled.add(name)
                with self._failing_alone(source.entry.key):
                    key = self._key(source, self._error_bound(source))
                    if existing := self.existing.of(source, key):
                        settled.update(member.name for member in existing.description.members)
                        self._revisit(existing, source, files)
                    else:
                        settled.remove(name)
        self._archive([source for name, source in files.items() if name not in settled])
        return self.results

    @contextmanager
    def _failing_alone(self, key: str) -> Iterator[None]:
        try:
            yield
        except HydrovaultError as error:
            self.results.append(failure(self.job, self.item, error, key))

    def _source(self, key: str) -> StoredSource:
        source = self.listed
        if source is None:
            entry = source_listing(self.job).find(key) if self.item.siblings else None
            source = StoredSource(self.sources, entry or self.sources.stat(key))
        if source.size > MAX_SOURCE_BYTES:
            raise InvalidRequestError(f"it is over {format_bytes(MAX_SOURCE_BYTES)}; split it")
        return source

    def _key(self, source: StoredSource, lossy: str | None) -> str:
        relative_key = folder_of(self.item.relative_key) + name_of(source.entry.key)
        return self.job.target_key(
            relative_key + (container.LOSSY_SUFFIX if lossy else container.SUFFIX)
        )

    def _survey(self, source: StoredSource, warn: Warn) -> Survey:
        return survey(source, neighbours_of(self.job, source.entry.key), warn)

    def _error_bound(self, source: StoredSource) -> str | None:
        codec = self.job.options.codec
        return self._survey(source, lambda _: None).error_bound(codec) if codec.is_lossy else None

    def _revisit(
        self, existing: ArchiveSummary, source: StoredSource, files: dict[str, StoredSource]
    ) -> None:
        ref, members = existing.ref, existing.description.members
        present = [(member, files[member.name]) for member in members if member.name in files]
        link, remedy = existing.description.link, self.existing.remedy
        if link and not self.job.options.overwrite:
            self._revisit_link(existing, source, present)
        elif self.job.options.overwrite and (link or not self.existing.is_linking):
            if len(members) > 1 and len(present) < len(members):
                raise ConflictError(
                    f"{ref} also holds files that are not in the source, which overwriting would "
                    "lose; restore them beside the others first, or delete the archive"
                )
            self._archive([each for _, each in present] or [source], all_or_none=True)
        elif not any(each is source for _, each in present):
            raise ConflictError(f"{ref} already holds a different file; {remedy}")
        elif members[0].lossy != self._error_bound(source):
            raise ConflictError(f"{ref} holds this file at another level of loss; {remedy}")
        elif changed := next((m.name for m, each in present if not is_archived_as(each, m)), None):
            raise ConflictError(f"{ref} already holds a different file as {changed}; {remedy}")
        else:
            self.results.append(self._skipped(existing, source))

    def _revisit_link(
        self,
        existing: ArchiveSummary,
        source: StoredSource,
        present: Sequence[tuple[Member, StoredSource]],
    ) -> None:
        """A link gives way to an archive, and to a link to where the same files now lie."""
        ref, link = existing.ref, existing.description.link
        has_moved = link and link.folder != linking.link_to(self.job, source, ref.key).folder
        changed = next((m.name for m, each in present if not is_archived_as(each, m)), None)
        if not any(each is source for _, each in present) or (changed and has_moved):
            raise ConflictError(f"{ref} is a link to a different file; {REMEDY}")
        if changed and self.existing.is_linking:
            raise ConflictError(
                f"{changed} has changed since {ref} was made; ask to overwrite if it is right"
            )
        if self.existing.is_linking and not has_moved:
            self.results.append(self._skipped(existing, source))
            return
        if len(present) < len(existing.description.members):
            raise ConflictError(
                f"{ref} also links files that are not in the source; give all files of the array, "
                "or remove the link with rm"
            )
        self.existing.taken[ref.key] = existing.description
        self.continued.add(ref.key)
        self._archive([each for _, each in present], all_or_none=True)

    def _skipped(self, existing: ArchiveSummary, source: StoredSource) -> ItemResult:
        summary, options, warn = existing, self.job.options, Warnings()
        members, key = summary.description.members, summary.ref.key
        clues = placing.Clues.of(self.job, source.entry.key, [m.name for m in members], key)
        summary = revised(
            summary, clues, options, warn, lambda: self._survey(source, warn).statement
        )
        if summary is not existing:
            changes = losses(existing.description, summary.description, key)
            warn(WarningKind.CORRECTION.of("; ".join([_CORRECTED, *changes])))
        if any(record.key == key for record in summary.records):
            summary = self._newly_recorded(summary, warn)
        for warning in summary.side_file_warnings():
            warn(warning)
        size = sum(member.size for member in members)
        if not options.dry_run:  # The run that published it may have died just after.
            remove_leftovers(self.job, self.target.store, key, size)
        return ItemResult(
            self.item, Outcome.SKIPPED, key, size, summary.ref.size, warn.all(), archives=(summary,)
        )

    def _newly_recorded(self, archive: ArchiveSummary, warn: Warn) -> ArchiveSummary:
        """Compares an archive that the inventory has yet to learn of with what that has."""
        key, expected = archive.ref.key, expectations(self.job, archive.ref.store)
        if expected.record(key) and (fault := expected.archive_fault(key, archive.description)):
            text = f"its archive holds it, and is recorded from now on, although {fault}"
            warn(WarningKind.DAMAGE.of(text))
        if not expected.is_recorded_as_link(key, archive.description):
            return archive
        correction, settings = (look_at(self.target.store, k) for k in corrections.side_keys(key))
        # An archive takes in its link's correction, but settings that are gone are a loss.
        found = (correction,) if settings.is_removed else (correction, settings)
        return replace(archive, records=(*archive.records, *found))

    def _archive(self, sources: Sequence[StoredSource], *, all_or_none: bool = False) -> None:
        """Puts into one archive all the files that can share frames, and each other one alone."""
        options = self.job.options
        is_small = not (options.dry_run or self.job.is_large(sum(each.size for each in sources)))
        groups: dict[object, list[Survey]] = defaultdict(list)
        warnings: dict[object, Warnings] = defaultdict(Warnings)
        if len(sources) > 1 and self.sources.is_remote:
            _load_all(sources, whole=is_small)
        for source in sources:
            with self._failing_alone(source.entry.key):
                if is_small:
                    source.load(0, source.size)  # So that one request serves every read.
                found = self._survey(source, own := Warnings())
                if found.content and len(sources) > 1:
                    found.content.forget()
                is_alone = options.codec.is_lossy or found.content
                shared = not is_alone and array_key(found.layout, source.size)
                group: object = (found.format, shared) if shared else source.entry.key
                groups[group].append(found)
                for warning in own.all():
                    named = reworded(warning, f"{name_of(source.entry.key)}: {warning}")
                    warnings[group](named if self.item.siblings else warning)
        if all_or_none and sum(map(len, groups.values())) < len(sources):
            return  # The archive to be replaced is the only copy of a file that cannot be read.
        for shared_by, surveys in groups.items():
            first = surveys[0]
            with self._failing_alone(first.source.entry.key):
                key = self._key(first.source, first.error_bound(options.codec))
                plan = self._plan(key, surveys, warnings[shared_by])
                make = preview if options.dry_run else compress
                self.results.append(make(plan, [each.source for each in surveys]))
            if first.content:
                first.content.forget()

    def _plan(self, key: str, surveys: Sequence[Survey], warn: Warnings) -> ArchivePlan:
        job, taken = self.job, self.existing.taken
        if self.existing.is_linking and key not in taken:
            linking.check_hides_no_loss(job, key)
        before = Predecessor.at(self.target, key, key in taken, taken.get(key))
        for loss in self._lost_side_files(key, before) if key in taken else ():
            if key in self.continued:
                raise ConflictError(
                    f"{loss}, and what it said would be lost with the link; "
                    "run repair first, or accept the loss with rm --missing"
                )
            warn(WarningKind.MISSING.of(f"{loss}; the new archive is made without it"))
        if key in self.continued:
            job = replace(job, options=replace(job.options, overwrite=True))
            before = replace(before, is_continued=True)
        return ArchivePlan.of(job, self.item, key, surveys, before, warn)

    def _lost_side_files(self, key: str, before: Predecessor) -> list[str]:
        """Names the side files that ought to lie beside what is replaced, and do not."""
        spec, are_there = self.target.store.spec, (before.has_correction, before.has_settings)
        absent = [
            k
            for k, is_there in zip(corrections.side_keys(key), are_there, strict=True)
            if not is_there
        ]

        def lost(*, is_fresh: bool) -> list[str]:
            expected = expectations(self.job, spec, is_fresh=is_fresh)
            return [f"{spec.describe(k)} is missing" for k in absent if expected.record(k)]

        return lost(is_fresh=False) and lost(is_fresh=True)  # It may have been removed on purpose.


def _load_all(sources: Sequence[StoredSource], *, whole: bool) -> None:
    """Fetches an array's files, or their first bytes, at once. A failure recurs later."""

    def load(source: StoredSource) -> None:
        try:
            source.read(0, source.size if whole else 1)
        except StoreUnavailableError:
            raise
        except HydrovaultError:
            pass

    list(fetch_ahead(load, sources, lambda _: 1))
