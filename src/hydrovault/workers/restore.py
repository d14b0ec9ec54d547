"""Restores the members of one archive. Nothing is published that fails its SHA-256.

That hash cannot be split, so one task restores a whole file, in as many threads as are worth it.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from queue import Queue

from hydrovault.archive.description import Member, restored_name
from hydrovault.archive.inventory import RECORDED_SUFFIXES
from hydrovault.archive.reader import Archive
from hydrovault.archive.rebuild import Rebuilder
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.errors import (
    BrokenLinkError,
    ConflictError,
    DamagedDataError,
    HydrovaultError,
    InvalidRequestError,
    NotFoundError,
    StoreError,
)
from hydrovault.stores import Bytes, Store, open_store
from hydrovault.stores.keys import folder_of
from hydrovault.stores.retry import ContextThreadPool
from hydrovault.stores.source import StoredSource
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers import bag
from hydrovault.workers.choosing import unchosen_names
from hydrovault.workers.decoding import Decoder, groups_of
from hydrovault.workers.engine.capacity import MEMORY_PER_THREAD_BYTES
from hydrovault.workers.engine.tasks import Flow, Task, checkpoint
from hydrovault.workers.hashing import has_content
from hydrovault.workers.in_place import is_among_sources
from hydrovault.workers.lookups import open_to_read, target_listing
from hydrovault.workers.model import Item, Job
from hydrovault.workers.overlap import holding, turn_to_follow
from hydrovault.workers.results import ItemResult, Outcome, combined, failure
from hydrovault.workers.uploading import remove_leftovers, removing_leftovers
from hydrovault.workers.verify import LOSS_REMEDY

_QUEUED_CHUNKS = 16


@dataclass
class Restored:
    """What came of restoring some of an archive's members."""

    failures: list[ItemResult] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Restoration:
    """One archive on its way back to its files."""

    job: Job
    item: Item
    archive: ArchiveSummary

    @property
    def chosen(self) -> list[int]:
        """The numbers of the members that the job asks for."""
        names = [member.name for member in self.archive.description.members]
        unchosen = unchosen_names(self.job, self.item, names)
        return [number for number, name in enumerate(names) if name not in unchosen]

    @property
    def target(self) -> Store:
        return open_store(self.job.destination.store)

    def member(self, number: int) -> Member:
        return self.archive.description.members[number]

    def key(self, number: int) -> str:
        member = self.member(number)
        if not member.has_plain_name:
            raise InvalidRequestError(
                f"its member {member.name[:200]!r} would be written outside the restore folder; "
                "Hydrovault writes no such name, so do not trust this archive"
            )
        return self.job.target_key(
            folder_of(self.item.relative_key) + restored_name(member.name, member.lossy)
        )

    def may_overwrite(self, number: int) -> bool:
        """Says whether a member may replace a file. The job's own archives are never replaced."""
        key = self.key(number)
        return self.job.options.overwrite and not (
            key.endswith(RECORDED_SUFFIXES) and is_among_sources(self.job, key)
        )

    def is_done(self, number: int, archive: Archive, *, trusts_listing: bool = False) -> bool:
        """Says whether a member is in its place. Raises `ConflictError` if another file is."""
        target, member, key = self.target, self.member(number), self.key(number)
        options = self.job.options
        # Salvage must never put zeros over a file that is whole.
        may_overwrite = self.may_overwrite(number)
        if may_overwrite and not options.salvage:
            return False
        is_listed = trusts_listing and target.lists_from_any_key and not options.overwrite
        if is_listed and not target_listing(self.job).find(key):
            return False
        if not (entry := target.find(key)):
            return False
        sha256 = member.sha256
        if member.lossy and entry.size == member.size:
            decoded = hashlib.sha256()
            for chunk in Rebuilder(archive, lambda _: None).member(number, range(member.size)):
                checkpoint()
                decoded.update(chunk)
            sha256 = decoded.digest()
        if has_content(StoredSource(target, entry), member.size, sha256):
            if not options.dry_run:
                remove_leftovers(self.job, target, key, member.size)
            return True
        if may_overwrite:
            return False
        if options.overwrite:
            raise ConflictError(
                f"{target.spec.describe(key)} is among the archives that are being restored, "
                "and is never overwritten; choose another target"
            )
        raise ConflictError(
            f"{target.spec.describe(key)} exists and is a different file; "
            "choose another target, or ask to overwrite it"
        )

    def write(
        self,
        number: int,
        archive: Archive,
        chunks: Iterable[Bytes],
        *,
        is_whole: bool = True,
        is_alone: bool = True,
    ) -> None:
        target, member, key = self.target, self.member(number), self.key(number)
        read_bytes = member.size if archive.sources else archive.ref.size
        if self.job.options.bag:
            bag.before_writing(self.job)
        with removing_leftovers(self.job, target, key, member.size):
            try:
                target.write(
                    key,
                    chunks,
                    overwrite=self.may_overwrite(number),
                    # With the source's time and size, a salvaged file would pass for it.
                    mtime_ns=member.mtime_ns if is_whole else None,
                    expected_bytes=member.size,
                    # The item's memory was claimed by the size of its archive.
                    behind_bytes=2 * read_bytes if is_alone else 0,
                )
            except (ConflictError, NotFoundError, StoreError):
                # A reply was lost, or a rival has written the same file and removed our parts.
                if not self.is_done(number, archive):
                    raise

    def result(self, outcome: Outcome, warnings: Iterable[str]) -> ItemResult:
        lossy, chosen = self.archive.description.lossy, self.chosen
        notice = (
            [WarningKind.LOSSY.of(f"this is a lossy copy ({lossy}), not the source")]
            if lossy
            else []
        )
        return ItemResult(
            self.item,
            outcome,
            self.key(chosen[0]),
            bytes_in=self.archive.ref.size,
            bytes_out=sum(self.member(number).size for number in chosen),
            warnings=tuple(dict.fromkeys([*notice, *warnings])),
            archives=(self.archive,),
        )

    def summed_up(self, shares: Sequence[Restored]) -> ItemResult:
        if failures := [result for share in shares for result in share.failures]:
            return combined(failures)
        return self.result(Outcome.SUCCESSFUL, (w for share in shares for w in share.warnings))


@dataclass(frozen=True)
class SharedRestoration:
    """A large array. Each group of files that share frames is a task."""

    restoration: Restoration
    groups: list[list[int]]

    def flow(self) -> Flow[ItemResult]:
        tasks = [Task(restore_group, (self.restoration, g, len(self.groups))) for g in self.groups]
        return self.restoration.summed_up((yield tasks))


def begin_restoration(job: Job, item: Item) -> list[ItemResult | SharedRestoration]:
    """Restores an item's archive, or gives the flow of one that is too large for a task."""
    if item.is_missing and not open_store(job.source.store).find(item.source.key):
        raise NotFoundError(f"{item.source.problem}; {LOSS_REMEDY}")
    archive = open_to_read(job, item)
    summary, members = ArchiveSummary(archive.ref, archive.description), archive.description.members
    restoration = Restoration(job, item, summary)
    results: list[ItemResult | SharedRestoration] = []
    missing = []
    for number in range(len(members)):
        restoration.key(number)
    if not (chosen := restoration.chosen):
        raise NotFoundError("it holds none of the files that were asked for; list what it holds")
    for number in chosen:
        if job.options.bag:
            bag.check_name(restoration.key(number))
        try:
            missing += [] if restoration.is_done(number, archive, trusts_listing=True) else [number]
        except ConflictError as error:
            results.append(failure(job, item, error))

    size = sum(members[number].size for number in missing)
    if not missing:
        return results or [restoration.result(Outcome.SKIPPED, Decoder(archive).log.lines())]
    if job.options.dry_run:
        return [*results, restoration.result(Outcome.SUCCESSFUL, ())]
    if len(missing) > 1 and job.is_large(size) and not job.options.salvage:
        return [*results, SharedRestoration(restoration, groups_of(missing))]
    with turn_to_follow(archive):
        restored = _restore(restoration, archive, missing, job.workers_for(item))
    return [*results, restoration.summed_up([restored])]


def restore_group(restoration: Restoration, numbers: list[int], group_count: int) -> Restored:
    job = restoration.job
    threads = -(-job.workers_for(restoration.item) // group_count)
    with holding(job, MEMORY_PER_THREAD_BYTES):  # Each of the files fills a part.
        return _restore(restoration, Archive.reopen(restoration.archive.ref), numbers, threads)


def _restore(
    restoration: Restoration, archive: Archive, numbers: list[int], threads: int
) -> Restored:
    job, item, restored = restoration.job, restoration.item, Restored()
    strict = Decoder(archive, threads=threads, job=job)
    lenient = Decoder(archive, salvage=True)
    if len(numbers) > 1 and not job.options.salvage:
        groups = groups_of(numbers)
        numbers = [n for group in groups for n in _together(restoration, archive, strict, group)]
    for number in numbers:
        try:
            restoration.write(number, archive, strict.whole(number))
        except BrokenLinkError as error:  # Zeros would hide what the source now holds.
            restored.failures.append(failure(job, item, error))
        except DamagedDataError as error:  # An array's other files may be whole.
            if job.options.salvage:
                restoration.write(number, archive, lenient.whole(number), is_whole=False)
            else:
                restored.failures.append(failure(job, item, error))
    if lenient.log.has_loss:
        text, lost = f"{archive.ref} is damaged; zeros stand for what is lost", lenient.log.lines()
        key = restoration.key(restoration.chosen[0])
        restored.failures.append(ItemResult(item, Outcome.FAILED, key, error=text, damage=lost))
    restored.warnings += map(WarningKind.DAMAGE.of, strict.log.lines())
    return restored


class _CutShortError(HydrovaultError):
    """The decoding that feeds a writer has stopped."""


def _together(
    restoration: Restoration, archive: Archive, decoder: Decoder, numbers: list[int]
) -> list[int]:
    """Writes files that share frames side by side, from one decoding.

    Returns those that damage has stopped. It may lie in another file, so they must be tried alone.
    """
    queues: dict[int, Queue[Bytes | None]] = {number: Queue(_QUEUED_CHUNKS) for number in numbers}

    def write(number: int) -> bool:
        arriving = _until_none(queues[number])
        try:
            chunks = decoder.checked(number, _all_of(arriving, restoration.member(number).size))
            restoration.write(number, archive, chunks, is_alone=False)
        except (_CutShortError, DamagedDataError):
            return False
        finally:
            for _ in arriving:  # Or the decoding would wait for this writer for ever.
                pass
        return True

    pool = ContextThreadPool(len(numbers), thread_name_prefix="hydrovault-member")
    writers = {number: pool.submit(write, number) for number in numbers}
    with pool:
        try:
            with suppress(BrokenLinkError, DamagedDataError):
                for number, chunk in decoder.side_by_side(numbers, restoration.job.part_bytes):
                    queues[number].put(chunk)
        finally:
            for queue in queues.values():
                queue.put(None)
    return [number for number, writer in writers.items() if not writer.result()]


def _until_none(queue: Queue[Bytes | None]) -> Iterator[Bytes]:
    while (chunk := queue.get()) is not None:
        yield chunk


def _all_of(chunks: Iterator[Bytes], size: int) -> Iterator[Bytes]:
    for chunk in chunks:
        size -= len(chunk)
        yield chunk
    if size:
        raise _CutShortError
