"""The operation `verify`: decodes a whole archive, and names any damage or loss."""

import hashlib
from dataclasses import replace

from hydrovault.archive import container
from hydrovault.archive.expectations import Expectations, archive_key_of, is_witness
from hydrovault.archive.linked import LinkedSources
from hydrovault.archive.reader import Archive
from hydrovault.archive.rebuild import Damage
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.errors import DamagedDataError
from hydrovault.stores import open_store
from hydrovault.text import counted, printable
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.decoding import DamageLog, Decoder
from hydrovault.workers.lookups import (
    corrected_summary,
    expectations,
    open_to_read,
    source_listing,
)
from hydrovault.workers.model import PART_BYTES, Item, Job
from hydrovault.workers.overlap import turn_to_follow
from hydrovault.workers.results import ItemResult, Outcome, Warnings

LOSS_REMEDY = "repair it from another copy, or accept the loss with rm"


def verify(job: Job, item: Item) -> list[ItemResult]:
    store, key = open_store(job.source.store), item.source.key
    if item.is_missing and not store.find(key):
        raise DamagedDataError(f"{item.source.problem}; {LOSS_REMEDY}")
    if is_witness(key) and (fault := Expectations(store).witness_fault(key)):
        raise fault
    if is_witness(key) or (item.is_missing and key != archive_key_of(key)):
        return [ItemResult(item, Outcome.SUCCESSFUL)]  # It has been mended since it was listed.
    return [examine(job, item, open_to_read(job, item))]


def examine(job: Job, item: Item, archive: Archive) -> ItemResult:
    """Checks an archive of the job's source, and its side files, against all that is known."""
    is_header_intact, faults = header_is_intact(archive), unexpected(job, archive)
    try:  # So that damage is reported at the corrected times.
        corrected = corrected_summary(job, archive)
        archive, notices = (
            replace(archive, description=corrected.description),
            corrected.side_file_warnings(),
        )
    except DamagedDataError as cause:
        faults.append(str(cause))
    log = decoded(archive, job.workers_for(item), job, is_header_intact=is_header_intact)
    if log.found:
        remedy = (
            "repair it from another copy, or salvage what is left"
            if log.has_loss
            else "every byte can still be restored, so repair it, which works without another "
            "copy, or restore it and compress it again with the same options"
        )
        error = f"{archive.ref} is damaged in {counted(len(log.found), 'place')}; {remedy}"
    elif faults:
        error = (
            f"{archive.ref} is not as it ought to be ({faults[0]}); repair it, or if the "
            "change was meant, accept an edited side file with retime, "
            "and a deleted one with rm --missing"
        )
    else:
        return intact(item, ArchiveSummary(archive.ref, archive.description), *notices)
    damage = (*map(printable, faults), *log.lines())
    return ItemResult(item, Outcome.FAILED, error=printable(error), damage=damage)


def unexpected(job: Job, archive: Archive) -> list[str]:
    """Says how an archive and its side files differ from what inventories and manifests say."""
    listing, key = source_listing(job), archive.ref.key

    def faults(*, is_fresh: bool) -> list[str]:
        expected = expectations(job, job.source.store, is_fresh=is_fresh)
        find = listing.store.find if is_fresh else listing.find
        own = expected.archive_fault(key, archive.description)
        return [own] if own else list(expected.side_file_faults(key, find))

    # A job may run for days, and what it learnt at its start may have been changed on purpose.
    return faults(is_fresh=False) and faults(is_fresh=True)


def decoded(
    archive: Archive, threads: int, job: Job | None = None, *, is_header_intact: bool = True
) -> DamageLog:
    """Decodes all of an archive, checks each member's hash, and gives the damage."""
    decoder = Decoder(archive, salvage=True, fills_holes=False, threads=threads, job=job)
    members, log = archive.description.members, decoder.log
    if not is_header_intact:
        log(Damage("the description at the front is damaged"))
    if archive.sources:
        _examine_link(archive, archive.sources, log)
    hashes = [hashlib.sha256() for _ in members]
    step_bytes = job.part_bytes if job else PART_BYTES
    with turn_to_follow(archive):
        for number, chunk in decoder.side_by_side(range(len(members)), step_bytes):
            if not log.has_loss:
                hashes[number].update(chunk)
    for member, sha256 in zip(members, hashes, strict=True):
        log.check_hash(member, sha256.digest())
    return log


def _examine_link(archive: Archive, sources: LinkedSources, log: DamageLog) -> None:
    """Looks at what decoding does not: the link's own frame headers, and its sources' sizes."""
    for number, stored in enumerate(archive.read_own(archive.index)):
        if stored.header != stored.frame.header(archive.ref.archive_id):
            log(Damage("its header is damaged", number))
    for member in range(len(archive.description.members)):
        sources.find(member)


def header_is_intact(archive: Archive) -> bool:
    """Says whether the description at an archive's front agrees with the one in use."""
    ref = archive.ref
    try:
        length = container.header_bytes(archive.read_bytes(0, min(64, ref.size)))
        header = archive.read_bytes(0, min(length, ref.size))
        return container.parse_header(header) == archive.description
    except DamagedDataError:
        return False


def intact(item: Item, summary: ArchiveSummary, *warnings: str) -> ItemResult:
    """Makes the result of an archive that has passed."""
    lossy = summary.description.lossy
    notices = [WarningKind.LOSSY.of(f"this archive is lossy ({lossy})")] if lossy else []
    return ItemResult(
        item,
        Outcome.SUCCESSFUL,
        bytes_in=summary.ref.size,
        bytes_out=sum(member.size for member in summary.description.members),
        warnings=Warnings(*warnings, *notices).all(),
        archives=(summary,),
    )
