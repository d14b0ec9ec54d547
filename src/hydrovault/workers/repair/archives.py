"""Makes an archive intact, and the one that it ought to be. Only what verifies is published."""

from collections.abc import Iterator, Sequence

from hydrovault.archive import container, mending
from hydrovault.archive.description import Description
from hydrovault.archive.inventory_file import ObjectRecord, version_of
from hydrovault.archive.mending import Donor, Mended
from hydrovault.archive.reader import Archive
from hydrovault.errors import DamagedDataError, HydrovaultError
from hydrovault.stores import Bytes, Entry, StoreUnavailableError
from hydrovault.stores.keys import folder_of
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.repair.site import Site
from hydrovault.workers.verify import decoded, header_is_intact


class BeyondRepairError(DamagedDataError):
    """No copy has some of an archive's frames. `damage` names those that all of them lack."""

    damage: tuple[str, ...] = ()


def repair_archive(site: Site, key: str, threads: int) -> Archive:
    """Returns the archive as it now is."""
    entry = site.store.find(key)
    own = Donor.open(site.store, entry) if entry else None
    found = own.archive if own else None
    is_expected = found is not None and _is_expected(site, key, found.description)
    if own and found and is_expected and _is_intact(found, threads):
        record = site.expected.record(key)
        if not (record and record.shows(own.entry) and _records(record, found.description)):
            site.records.append(ObjectRecord.of_archive(found.ref, found.description, own.entry))
        return found

    donors = [*([own] if own else []), *_donors(site, key)]
    wanted = found.description if found and is_expected else _wanted(site, key, donors)
    mended = _verified(site, key, wanted, donors, threads)
    if own and found and not is_expected and not _is_dispensable(site, found, wanted):
        site.set_aside(own.entry)

    def chunks() -> Iterator[Bytes]:
        yield from mended.chunks()
        if _version(site.store.find(key)) != _version(entry):
            raise site.store.changed(key)

    size = mended.ref.size
    written = site.store.write(key, chunks(), overwrite=entry is not None, expected_bytes=size)
    site.records.append(ObjectRecord.of_archive(mended.ref, wanted, written))
    others = [name for name in mended.donors() if not (own and name == own.name)]
    state = "missing" if not own else "damaged" if is_expected or not found else "another archive"
    site.note(f"it was {state}, and is rebuilt from {', '.join(others) or 'what it had'}", size)
    return Archive(mended.ref, wanted, mended.index)


def _version(entry: Entry | None) -> str | None:
    return None if entry is None else version_of(entry)


def _is_intact(archive: Archive, threads: int) -> bool:
    return not archive.fault and header_is_intact(archive) and not decoded(archive, threads).found


def _records(record: ObjectRecord, description: Description) -> bool:
    is_live = record.is_archive and not record.is_removed
    return is_live and record.description.archive_id == description.archive_id


def _is_expected(site: Site, key: str, found: Description) -> bool:
    """Says whether an archive is the recorded one, here or in a copy that has a later record."""
    if not site.expected.archive_fault(key, found):
        return True
    own = site.expected.record(key)
    theirs = (copy.expected.record(copy.key) for copy in site.counterparts(key))
    return own is not None and any(
        record and record.recorded_ns > own.recorded_ns and _records(record, found)
        for record in theirs
    )


def _donors(site: Site, key: str) -> Iterator[Donor]:
    for copy in site.counterparts(key):
        try:
            if entry := copy.store.find(copy.key):
                yield Donor.open(copy.store, entry)
        except StoreUnavailableError:
            raise
        except HydrovaultError as error:
            site.warn(WarningKind.DAMAGE.of(f"a copy cannot be used: {error}"))


def _wanted(site: Site, key: str, donors: Sequence[Donor]) -> Description:
    """Finds the description that the archive ought to have, with its times and its id."""
    described = [donor.archive.description for donor in donors if donor.archive]
    if (record := site.latest(key)) and not record.is_removed:
        return next((each for each in described if _records(record, each)), record.description)
    copies = {copy.store.spec.describe(copy.key): copy for copy in site.counterparts(key)}
    for donor in donors:
        if donor.archive and (copy := copies.get(donor.name)):
            description = donor.archive.description
            faults = site.expected.archive_fault(key, description)
            if not (faults or copy.expected.archive_fault(copy.key, description)):
                return description
    raise BeyondRepairError(_lacking(site, "the archive that ought to be here"))


def _verified(
    site: Site, key: str, wanted: Description, donors: Sequence[Donor], threads: int
) -> Mended:
    damage: tuple[str, ...] = ()
    for mended in mending.attempts(site.store, key, wanted, donors):
        # The donors' windows are for one reader, which may decode in several threads.
        if not (log := decoded(mended, threads)).found:
            return mended
        damage = damage or log.lines()
    error = BeyondRepairError(_lacking(site, "all of its frames intact"))
    error.damage = damage
    raise error


def _lacking(site: Site, what: str) -> str:
    cause = f"no copy has {what}" if site.job.copies else "it cannot be mended without a copy"
    return (
        f"{cause}, so nothing was changed; name another copy, compress its source again, "
        "or salvage what is left"
    )


def _is_dispensable(site: Site, intruder: Archive, wanted: Description) -> bool:
    """Says whether an archive in the wrong place was replaced on purpose, or is kept elsewhere."""
    key, description = intruder.ref.key, intruder.description
    if description.link or mending.same_sources(description, wanted):
        return True
    homes = {record.key for record in site.records_anywhere(lambda r: _records(r, description))}
    if key in homes:
        return True
    homes.add(folder_of(key) + description.members[0].name + container.SUFFIX)
    quiet = Site(site.job)
    return any(
        (other := donor.archive)
        and mending.same_sources(other.description, description)
        and _is_intact(other, 1)
        for home in homes - {key}
        for donor in _donors(quiet, home)
    )
