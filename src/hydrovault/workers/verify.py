"""The operation `verify`: decodes a whole archive, and names any damage."""

import hashlib
from dataclasses import replace

from hydrovault.archive import container
from hydrovault.archive.reader import Archive
from hydrovault.archive.rebuild import Damage
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.errors import DamagedDataError
from hydrovault.text import counted
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.decoding import DamageLog, Decoder
from hydrovault.workers.lookups import corrected_description, open_to_read
from hydrovault.workers.model import Item, ItemResult, Job, Outcome


def verify(job: Job, item: Item) -> list[ItemResult]:
    archive = open_to_read(job, item)
    faults = [] if _header_is_intact(archive) else ["the description at the front is damaged"]
    try:  # So that damage is reported at the corrected times.
        archive = replace(archive, description=corrected_description(job, archive))
    except DamagedDataError as cause:
        faults.append(str(cause))

    decoder = Decoder(archive, salvage=True, threads=job.workers_for(item), job=job)
    members, log = archive.description.members, decoder.log
    for fault in faults:
        log(Damage(fault))
    hashes = [hashlib.sha256() for _ in members]
    for number, chunk in decoder.side_by_side(range(len(members)), job.part_bytes):
        hashes[number].update(chunk)
    for member, sha256 in zip(members, hashes, strict=True):
        log.check_hash(member, sha256.digest())
    return [_verdict(item, archive, log)]


def _verdict(item: Item, archive: Archive, log: DamageLog) -> ItemResult:
    if not log.found:
        return intact(item, ArchiveSummary(archive.ref, archive.description))
    remedy = (
        "use another copy, or salvage what is left"
        if log.has_loss
        else "every byte can still be restored, so restore it and compress it again"
    )
    error = f"{archive.ref} is damaged in {counted(len(log.found), 'place')}; {remedy}"
    return ItemResult(item, Outcome.FAILED, error=error, damage=log.lines())


def _header_is_intact(archive: Archive) -> bool:
    ref = archive.ref
    try:
        length = container.header_bytes(archive.read_bytes(0, min(64, ref.size)))
        header = archive.read_bytes(0, min(length, ref.size))
        return container.parse_header(header) == archive.description
    except DamagedDataError:
        return False


def intact(item: Item, facts: ArchiveSummary, warning: str | None = None) -> ItemResult:
    lossy = facts.description.lossy
    return ItemResult(
        item,
        Outcome.SUCCESSFUL,
        bytes_in=facts.ref.size,
        bytes_out=sum(member.size for member in facts.description.members),
        warnings=tuple(
            filter(
                None, (warning, lossy and WarningKind.LOSSY.of(f"this archive is lossy ({lossy})"))
            )
        ),
        archives=(facts,),
    )
