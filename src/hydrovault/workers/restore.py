"""Restores the members of one archive. Nothing is published that fails its SHA-256."""

import hashlib
import secrets
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from hydrovault.archive.description import Member, restored_name
from hydrovault.archive.reader import Archive
from hydrovault.archive.rebuild import Rebuilder, damaged
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.errors import (
    ConflictError,
    DamagedDataError,
    InvalidRequestError,
    NotFoundError,
    StoreError,
)
from hydrovault.stores import Bytes, open_store
from hydrovault.stores.keys import folder_of
from hydrovault.workers.decoding import WRONG_HASH, Decoder, lockstep
from hydrovault.workers.engine.base import usable_cores
from hydrovault.workers.engine.tasks import Flow, Task, checkpoint
from hydrovault.workers.hashing import has_content
from hydrovault.workers.model import Item, ItemResult, Job, Outcome, failure
from hydrovault.workers.parts import Scratch, StoredPart, discarding_on_failure, parts_in_task

# A worker gets many parts of the same archive.
_reopen = lru_cache(maxsize=4)(Archive.reopen)


@dataclass(frozen=True)
class RestoredParts:
    stored: dict[int, StoredPart]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Restoration:
    job: Job
    item: Item
    archive: ArchiveSummary
    attempt: str

    def member(self, number: int) -> Member:
        return self.archive.description.members[number]

    def key(self, number: int) -> str:
        member = self.member(number)
        if member.name in ("", ".", "..") or "/" in member.name or "\0" in member.name:
            raise InvalidRequestError(
                f"its member {member.name[:200]!r} would be written outside the restore folder; "
                "Hydrovault writes no such name, so do not trust this archive"
            )
        return self.job.target_key(
            folder_of(self.item.relative_key) + restored_name(member.name, member.lossy)
        )

    def scratch(self, number: int) -> Scratch:
        return Scratch(self.job.destination.store, self.key(number), self.attempt)

    def is_done(self, number: int) -> bool:
        """Raises `ConflictError` if another file has the member's place."""
        target, member = open_store(self.job.destination.store), self.member(number)
        options = self.job.options
        # Salvage must never put zeros over a file that is whole.
        if (options.overwrite and not options.salvage) or not (
            entry := target.find(self.key(number))
        ):
            return False
        sha256 = member.sha256
        if member.lossy and entry.size == member.size:
            archive, decoded = _reopen(self.archive.ref), hashlib.sha256()
            for chunk in Rebuilder(archive, lambda _: None).member(number, range(member.size)):
                checkpoint()
                decoded.update(chunk)
            sha256 = decoded.digest()
        if has_content(target, entry, member.size, sha256):
            return True
        if options.overwrite:
            return False
        raise ConflictError(
            f"{target.spec.describe(entry.key)} exists and is a different file; "
            "choose another target, or ask to overwrite it"
        )

    def write(self, number: int, chunks: Iterable[Bytes], *, is_whole: bool = True) -> None:
        target, overwrite = open_store(self.job.destination.store), self.job.options.overwrite
        # With the source's time and size, a salvaged file would pass for it in a backup's eyes.
        mtime_ns = self.member(number).mtime_ns if is_whole else None
        try:
            target.write(self.key(number), chunks, overwrite=overwrite, mtime_ns=mtime_ns)
        except (ConflictError, NotFoundError, StoreError):
            # A reply was lost, or a rival has written the same file and removed our parts.
            if not self.is_done(number):
                raise

    def result(self, outcome: Outcome, warnings: Iterable[str]) -> ItemResult:
        lossy = self.archive.description.lossy
        notice = [f"this is a lossy copy ({lossy}), not the source"] if lossy else []
        return ItemResult(
            self.item,
            outcome,
            self.key(0),
            bytes_in=self.archive.ref.size,
            bytes_out=sum(member.size for member in self.archive.description.members),
            warnings=tuple(dict.fromkeys([*notice, *warnings])),
            archives=(self.archive,),
        )


@dataclass(frozen=True)
class RestorationInParts:
    restoration: Restoration
    members: tuple[int, ...]

    def flow(self) -> Flow[ItemResult]:
        return discarding_on_failure(map(self.restoration.scratch, self.members), self._steps())

    def _steps(self) -> Flow[ItemResult]:
        restoration = self.restoration
        sizes = {number: restoration.member(number).size for number in self.members}
        step_bytes = restoration.job.part_bytes
        step_bytes *= parts_in_task(sum(sizes.values()) // step_bytes)
        steps = list(lockstep(sizes, step_bytes))
        parts = yield [Task(restore_part, (restoration, *step)) for step in enumerate(steps)]
        yield [
            Task(join_member, (restoration, n, [p.stored[n] for p in parts if n in p.stored]))
            for n in self.members
        ]
        return restoration.result(Outcome.SUCCESSFUL, (w for part in parts for w in part.warnings))


def begin_restoration(job: Job, item: Item) -> list[ItemResult | RestorationInParts]:
    sources = open_store(job.source.store)
    archive = Archive.open(sources, sources.stat(item.source.key))
    facts, members = ArchiveSummary(archive.ref, archive.description), archive.description.members
    restoration = Restoration(job, item, facts, secrets.token_hex(8))
    results: list[ItemResult | RestorationInParts] = []
    missing = []
    for number in range(len(members)):
        restoration.key(number)
    for number in range(len(members)):
        try:
            missing += [] if restoration.is_done(number) else [number]
        except ConflictError as error:
            results.append(failure(job, item, error))

    # Damage is weighed across a whole member, so only a sound archive is split.
    is_intact = not (job.options.salvage or archive.fault)
    size = sum(members[number].size for number in missing)
    # Parts cost a temporary copy, so threads are better while this machine has the cores. But
    # restored one after the other, an array's members would each decode all of their frames.
    fits_one_task = len(missing) == 1 and job.workers_for(item) <= usable_cores()
    if is_intact and job.is_large(size) and not fits_one_task:
        results.append(RestorationInParts(restoration, tuple(missing)))
    elif missing or not results:
        results += _restore_here(restoration, archive, missing)
    return results


def _restore_here(
    restoration: Restoration, archive: Archive, missing: list[int]
) -> list[ItemResult]:
    job, item, failures = restoration.job, restoration.item, []
    strict = Decoder(archive, salvage=False, threads=job.workers_for(item))
    lenient = Decoder(archive, salvage=True)
    for number in missing:
        try:
            restoration.write(number, strict.whole(number))
        except DamagedDataError as error:  # An array's other files may be whole.
            if job.options.salvage:
                restoration.write(number, lenient.whole(number), is_whole=False)
            else:
                failures.append(failure(job, item, error))
        else:
            if job.is_large(restoration.member(number).size):
                restoration.scratch(number).clear()
    if lenient.log.has_loss:
        text, lost = f"{archive.ref} is damaged; zeros stand for what is lost", lenient.log.lines()
        return [ItemResult(item, Outcome.FAILED, restoration.key(0), error=text, damage=lost)]
    outcome = Outcome.SUCCESSFUL if missing else Outcome.SKIPPED
    return failures or [restoration.result(outcome, strict.log.lines())]


def restore_part(restoration: Restoration, number: int, step: Mapping[int, range]) -> RestoredParts:
    decoder = Decoder(_reopen(restoration.archive.ref), salvage=False)
    stored = {
        member: restoration.scratch(member).put(number, decoder.part(member, wanted))
        for member, wanted in step.items()
    }
    return RestoredParts(stored, decoder.log.lines())


def join_member(restoration: Restoration, number: int, parts: list[StoredPart]) -> None:
    member, scratch = restoration.member(number), restoration.scratch(number)

    def checked() -> Iterator[bytes]:
        sha256 = hashlib.sha256()
        for chunk in scratch.joined(parts):
            sha256.update(chunk)
            yield chunk
        if sha256.digest() != member.sha256 and not member.lossy:
            raise damaged(_reopen(restoration.archive.ref), WRONG_HASH)

    if not restoration.is_done(number):
        restoration.write(number, checked())
    scratch.clear()
