"""Puts back the side files of an archive, from the inventory or else from a copy."""

from dataclasses import replace

from hydrovault.archive import corrections
from hydrovault.archive.inventory_file import ObjectRecord
from hydrovault.archive.mending import Donor
from hydrovault.archive.reader import Archive
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.tree import summary_of_records
from hydrovault.errors import ConflictError, DamagedDataError
from hydrovault.stores import Entry, Store
from hydrovault.workers.repair.site import Counterpart, Site


def repair_side_files(site: Site, archive: Archive) -> None:
    for key in corrections.side_keys(archive.ref.key):
        _repair(site, archive, key)


def _repair(site: Site, archive: Archive, key: str) -> None:
    entry, record = site.store.find(key), site.latest(key)
    content = _content(site.store, entry)
    found = None if content is None else _applied(site, archive, key, content)
    is_valid = found is not None and not found.side_file_warnings()
    if record is None or record.is_removed:
        wanted = content if is_valid else None
        if not is_valid and (entry or record is None):
            wanted = _from_copies(site, archive, key)
    elif content == record.content and entry:
        wanted = content
    elif _is_recorded_later(site, record, content if entry else None) or _was_changed_on_purpose(
        site, archive, record, entry, found
    ):
        site.records += [] if entry else [ObjectRecord(key, is_removed=True)]
        wanted = content
    else:
        wanted = record.content
    if wanted is None:
        return

    if wanted != content:
        if entry and found and corrections.is_edited(site.store, entry):
            raise ConflictError(
                f"{site.store.spec.describe(key)} was edited by hand, so it is left as it is; "
                "accept the edit with retime, or delete the file and repair again"
            )
        if entry and found and not any(site.records_anywhere(lambda r: r.content == content)):
            site.set_aside(entry)
        state = "not the right one" if entry else "missing"
        entry = site.store.write(key, [wanted], overwrite=entry is not None)
        site.note(f"{site.store.spec.describe(key)} was {state}, and is put back", len(wanted))
    if entry and not (record and record.shows(entry) and record.content == wanted):
        site.records.append(ObjectRecord.of_side_file(entry, wanted))


def _content(store: Store, entry: Entry | None) -> bytes | None:
    try:
        return corrections.content_of(store, entry) if entry else None
    except DamagedDataError:
        return None


def _applied(site: Site, archive: Archive, key: str, content: bytes) -> ArchiveSummary | None:
    """Summarises the archive under a side file. None if that is damaged."""
    ref = archive.ref
    records = {
        ref.key: ObjectRecord.of_archive(ref, archive.description, Entry(ref.key)),
        key: ObjectRecord.of_side_file(Entry(key), content),
    }
    try:
        return summary_of_records(site.store, ref.key, records)
    except DamagedDataError:
        return None


def _is_recorded_later(site: Site, own: ObjectRecord, content: bytes | None) -> bool:
    """Says whether a copy has a later record of the side file as it is, which is lost here."""
    theirs = (copy.expected.inventories.find(copy.key) for copy in site.counterparts(own.key))
    return any(
        record.recorded_ns > own.recorded_ns
        and content == (None if record.is_removed else record.content)
        for record in theirs
        if record
    )


def _was_changed_on_purpose(
    site: Site,
    archive: Archive,
    record: ObjectRecord,
    entry: Entry | None,
    found: ArchiveSummary | None,
) -> bool:
    """Says whether a side file differs from its record as its writer died before recording it."""
    is_handed_over = site.expected.is_recorded_as_link(archive.ref.key, archive.description)
    if entry is None:  # An archive takes in the correction of the link that it replaces.
        return is_handed_over and not corrections.is_settings(record.key)
    if found is None or found.side_file_warnings() or corrections.is_edited(site.store, entry):
        return False
    # To go back to earlier settings could open a private stream.
    new, old = found.stream_settings, _applied(site, archive, record.key, record.content)
    is_later = old is not None and new.updated_ns > old.stream_settings.updated_ns
    return is_handed_over or (is_later and new.mark.archive_id == archive.ref.archive_id)


def _from_copies(site: Site, archive: Archive, key: str) -> bytes | None:
    """Finds a side file in a byte copy, since no other archive's was made for this one."""
    for copy in site.counterparts(key):
        record = copy.expected.record(copy.key)
        content = record.content if record else _content(copy.store, copy.store.find(copy.key))
        found = _applied(site, archive, key, content) if content else None
        if found and not found.side_file_warnings():
            suffix = key.removeprefix(archive.ref.key)
            if _is_twin(replace(copy, key=copy.key.removesuffix(suffix)), archive):
                return content
    return None


def _is_twin(copy: Counterpart, archive: Archive) -> bool:
    if record := copy.expected.record(copy.key):
        return record.description.archive_id == archive.ref.archive_id
    entry = copy.store.find(copy.key)
    other = Donor.open(copy.store, entry).archive if entry else None
    return other is not None and other.ref.archive_id == archive.ref.archive_id
