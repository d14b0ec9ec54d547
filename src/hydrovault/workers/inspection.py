"""The two operations that only read an archive: verifying it, and cataloguing it."""

from hydrovault.archive import container, corrections
from hydrovault.archive.reader import Archive
from hydrovault.archive.rebuild import Damage
from hydrovault.archive.stores import Store, open_store
from hydrovault.archive.tree import open_corrected
from hydrovault.errors import DamagedDataError
from hydrovault.text import counted
from hydrovault.workers.jobs import ArchiveFacts, Item, ItemResult, Job, Outcome
from hydrovault.workers.restore import DamageLog, member_bytes


def verify(job: Job, item: Item) -> ItemResult:
    store = open_store(job.source.store)
    archive = Archive.open(store, store.stat(item.source.key))
    log = DamageLog(archive, salvage=True)
    if not _header_is_sound(store, archive):
        log(Damage("the description at the front is damaged"))
    try:
        correction = store.find(item.source.key + corrections.SUFFIX)
        description = corrections.apply_correction(store, correction, archive.description)
        archive = archive.with_description(description)
    except DamagedDataError as cause:
        log(Damage(str(cause)))
    decoded_bytes = sum(
        len(chunk)
        for number in range(len(archive.description.members))
        for chunk in member_bytes(archive, number, log)
    )
    remedy = (
        "use another copy, or salvage what is left"
        if log.has_loss
        else "every byte can still be restored, so restore it and compress it again"
    )
    error = f"{archive.ref} is damaged in {counted(len(log.found), 'place')}; {remedy}"
    return ItemResult(
        item,
        Outcome.FAILED if log.found else Outcome.SUCCESSFUL,
        bytes_in=archive.ref.size,
        bytes_out=decoded_bytes,
        error=error if log.found else None,
        damage=log.lines(),
    )


def _header_is_sound(store: Store, archive: Archive) -> bool:
    ref = archive.ref
    try:
        length = container.header_bytes(store.read(ref.key, 0, min(64, ref.size)))
        header = store.read(ref.key, 0, min(length, ref.size))
        return container.parse_header(header) == archive.description
    except DamagedDataError:
        return False


def index(job: Job, item: Item) -> ItemResult:
    store, key = open_store(job.source.store), item.source.key
    archive = open_corrected(store, store.stat(key), store.find(key + corrections.SUFFIX))
    return ItemResult(
        item,
        Outcome.SUCCESSFUL,
        bytes_in=archive.ref.size,
        bytes_out=sum(member.size for member in archive.description.members),
        warnings=(archive.fault,) if archive.fault else (),
        archive=ArchiveFacts(archive.ref, archive.description),
    )
