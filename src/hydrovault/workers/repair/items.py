"""Repairs one item: an archive with its side files, or an inventory or a manifest."""

from dataclasses import replace

from hydrovault.archive import container
from hydrovault.archive.expectations import Expectations, archive_key_of, is_witness
from hydrovault.archive.manifest import read_manifest
from hydrovault.archive.mending import Donor
from hydrovault.archive.tree import open_corrected
from hydrovault.errors import DamagedDataError, HydrovaultError, InvalidRequestError
from hydrovault.stores import Entry
from hydrovault.stores.keys import folder_of, name_of
from hydrovault.stores.prefetch import READ_AHEAD_BYTES
from hydrovault.stores.source import StoredSource
from hydrovault.workers.model import Item, Job
from hydrovault.workers.repair.archives import BeyondRepairError, repair_archive
from hydrovault.workers.repair.side_files import repair_side_files
from hydrovault.workers.repair.site import Counterpart, Site
from hydrovault.workers.results import ItemResult, Outcome, failure


def repair(job: Job, item: Item) -> list[ItemResult]:
    site, key = Site(job), archive_key_of(item.source.key)
    if not (is_witness(key) or key.endswith(container.SUFFIX)):
        raise InvalidRequestError(f"its name does not end in {container.SUFFIX}; check the name")
    result = ItemResult(item, Outcome.SKIPPED)
    try:
        if is_witness(key):
            _repair_witness(site, key)
        else:
            repair_side_files(site, repair_archive(site, key, job.workers_for(item)))
            summary = open_corrected(site.store, key).summary
            result = replace(result, bytes_in=summary.ref.size, archives=(summary,))
        if site.written_bytes is not None:
            result = replace(result, outcome=Outcome.SUCCESSFUL, bytes_out=site.written_bytes)
    except HydrovaultError as error:
        damage = error.damage if isinstance(error, BeyondRepairError) else ()
        result = replace(failure(job, item, error), damage=damage)
    return [replace(result, warnings=site.warn.all(), records=tuple(site.records))]


def _repair_witness(site: Site, key: str) -> None:
    """Copies a manifest or an inventory. Each is named by its hash, so any intact one will do."""
    own = site.store.find(key)
    fault = Expectations(site.store).witness_fault(key) if own else None
    if own and not isinstance(fault, DamagedDataError):
        if fault:
            raise fault
        return
    for copy in site.counterparts(key):
        entry = copy.store.find(copy.key)
        if not entry or copy.expected.witness_fault(copy.key):
            continue
        if own or _is_true_here(site, key, copy, entry):
            chunks = StoredSource(copy.store, entry).stream([range(entry.size)], READ_AHEAD_BYTES)
            site.store.write(key, (chunk for _, chunk in chunks), overwrite=own is not None)
            state, name = "damaged" if own else "missing", copy.store.spec.describe(copy.key)
            site.note(f"it was {state}, and is copied from {name}", entry.size)
            return
    if fault:
        raise fault


def _is_true_here(site: Site, key: str, copy: Counterpart, manifest: Entry) -> bool:
    """Says whether a copy's manifest lists nothing that has since been replaced or removed here."""
    for path, sha256 in read_manifest(copy.store, manifest):
        archive_key = folder_of(key) + path + container.SUFFIX
        if record := site.expected.inventories.find(archive_key):
            members = () if record.is_removed else record.description.preserved
        elif (entry := site.store.find(archive_key)) and (
            archive := Donor.open(site.store, entry).archive
        ):
            members = archive.description.preserved
        else:
            continue
        if not any((each.name, each.sha256) == (name_of(path), sha256) for each in members):
            return False
    return True
