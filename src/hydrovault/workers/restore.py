"""Restores the members of one archive. Nothing is published that fails its SHA-256."""

import hashlib
import secrets
from collections.abc import Iterator
from dataclasses import dataclass

from hydrovault.archive.description import Member
from hydrovault.archive.reader import Archive, ArchiveRef
from hydrovault.archive.rebuild import Damage, rebuild, refuse_loss
from hydrovault.archive.stores import Bytes, Store, open_store
from hydrovault.archive.stores.keys import folder_of
from hydrovault.errors import ConflictError, DamagedDataError, InvalidRequestError
from hydrovault.text import counted, printable
from hydrovault.workers.jobs import Item, ItemResult, Job, Outcome
from hydrovault.workers.parts import Scratch, StoredPart
from hydrovault.workers.sources import has_content
from hydrovault.workers.tasks import Flow, Task, stop_if_cancelled

# A result must stay small, however bad the archive.
_MAX_DAMAGE_LINES = 1000

WRONG_HASH = "its SHA-256 is not the one recorded"


class DamageLog:
    """Collects an archive's damage. Unless it is to be salvaged, the first loss is an error."""

    def __init__(self, archive: Archive, *, salvage: bool) -> None:
        self.found = [Damage(archive.fault)] if archive.fault else []
        self._report = (lambda _: None) if salvage else refuse_loss(archive)

    def __call__(self, damage: Damage) -> None:
        self._report(damage)
        self.found.append(damage)

    @property
    def has_loss(self) -> bool:
        return any(damage.source_range is not None for damage in self.found)

    def lines(self) -> tuple[str, ...]:
        shown = [printable(str(damage)) for damage in self.found[:_MAX_DAMAGE_LINES]]
        rest = len(self.found) - len(shown)
        return (*shown, f"and {counted(rest, 'more place')}") if rest else tuple(shown)


def member_bytes(archive: Archive, number: int, log: DamageLog) -> Iterator[Bytes]:
    """A whole member, with zeros for whatever `log` is told is lost."""
    member, sha256 = archive.description.members[number], hashlib.sha256()
    earlier = len(log.found)
    for chunk in rebuild(archive, number, range(member.size), log):
        stop_if_cancelled()
        sha256.update(chunk)
        yield chunk
    is_explained = any(damage.source_range is not None for damage in log.found[earlier:])
    if sha256.digest() != member.sha256 and not is_explained:
        log(Damage(WRONG_HASH, source_range=range(member.size)))


@dataclass(frozen=True)
class RestorationInParts:
    job: Job
    item: Item
    archive: ArchiveRef
    member: Member
    scratch: Scratch

    def flow(self) -> Flow[ItemResult]:
        whole, step = range(self.member.size), self.job.part_bytes
        ranges = [whole[start : start + step] for start in whole[::step]]
        share = self.archive.size // len(ranges)
        with self.scratch.cleared_on_failure():
            parts = yield [Task(restore_part, (self, *part), share) for part in enumerate(ranges)]
            (result,) = yield [Task(join_restored, (self, parts))]
        assert isinstance(result, ItemResult)
        return result


def begin_restoration(job: Job, item: Item) -> ItemResult | RestorationInParts:
    sources, target = open_store(job.source.store), open_store(job.destination.store)
    archive = Archive.open(sources, sources.stat(item.source.key))
    members = archive.description.members
    keys = [_member_key(job, item, member) for member in members]
    missing = [n for n, key in enumerate(keys) if not _is_restored(job, target, key, members[n])]

    # Damage is weighed across the whole member, so only a sound archive is split.
    is_plain_case = len(members) == 1 and not (job.options.salvage or archive.fault)
    if missing and is_plain_case and job.is_large(members[0].size):
        scratch = Scratch(target.spec, keys[0], secrets.token_hex(8))
        return RestorationInParts(job, item, archive.ref, members[0], scratch)

    log = DamageLog(archive, salvage=job.options.salvage)
    for number in missing:
        target.write(
            keys[number],
            member_bytes(archive, number, log),
            overwrite=job.options.overwrite,
            mtime_ns=members[number].mtime_ns,
        )
    if log.has_loss:
        outcome, error = Outcome.FAILED, f"{archive.ref} is damaged; zeros stand for what is lost"
    else:
        outcome, error = Outcome.SUCCESSFUL if missing else Outcome.SKIPPED, None
    return ItemResult(
        item,
        outcome,
        keys[0],
        bytes_in=archive.ref.size,
        bytes_out=sum(member.size for member in members),
        warnings=() if log.has_loss else log.lines(),
        error=error,
        damage=log.lines() if log.has_loss else (),
    )


def restore_part(
    restoration: RestorationInParts, number: int, wanted: range
) -> tuple[StoredPart, tuple[str, ...]]:
    archive = Archive.reopen(restoration.archive)
    log = DamageLog(archive, salvage=False)
    return restoration.scratch.put(number, rebuild(archive, 0, wanted, log)), log.lines()


def join_restored(
    restoration: RestorationInParts, parts: list[tuple[StoredPart, tuple[str, ...]]]
) -> ItemResult:
    job, member, scratch = restoration.job, restoration.member, restoration.scratch
    target = open_store(scratch.store)

    def checked() -> Iterator[bytes]:
        sha256 = hashlib.sha256()
        for chunk in scratch.joined([stored for stored, _ in parts]):
            sha256.update(chunk)
            yield chunk
        if sha256.digest() != member.sha256:
            raise DamagedDataError(f"{restoration.archive}: {WRONG_HASH}; use another copy")

    if not _is_restored(job, target, scratch.key, member):
        overwrite = job.options.overwrite
        target.write(scratch.key, checked(), overwrite=overwrite, mtime_ns=member.mtime_ns)
    scratch.clear()
    return ItemResult(
        restoration.item,
        Outcome.SUCCESSFUL,
        scratch.key,
        bytes_in=restoration.archive.size,
        bytes_out=member.size,
        warnings=tuple(dict.fromkeys(line for _, lines in parts for line in lines)),
    )


def _member_key(job: Job, item: Item, member: Member) -> str:
    if member.name in ("", ".", "..") or "/" in member.name or "\0" in member.name:
        raise InvalidRequestError(
            f"its member {member.name[:200]!r} would be written outside the restore folder; "
            "Hydrovault writes no such name, so do not trust this archive"
        )
    return job.target_key(folder_of(item.relative_key) + member.name)


def _is_restored(job: Job, target: Store, key: str, member: Member) -> bool:
    if job.options.overwrite or (entry := target.find(key)) is None:
        return False
    if has_content(target, entry, member.size, member.sha256):
        return True
    raise ConflictError(
        f"{target.spec.describe(key)} exists and is a different file; "
        "choose another target, or ask to overwrite it"
    )
