"""The operation `rm`: removes an archive with its side files, and records that this was meant."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

from hydrovault.archive import container, corrections
from hydrovault.archive.expectations import Expectations, archive_key_of, is_witness
from hydrovault.archive.inventory_file import ObjectRecord
from hydrovault.archive.reader import Archive
from hydrovault.archive.records import pack_description
from hydrovault.errors import (
    ConflictError,
    DamagedDataError,
    InvalidRequestError,
    NewerVersionError,
)
from hydrovault.products.levels.leftovers import files_by
from hydrovault.products.levels.tiles import Owner
from hydrovault.stores import ColdObjectError, Entry, Store, StoreSpec, open_store
from hydrovault.stores.keys import folder_of
from hydrovault.stores.prefetch import fetch_ahead
from hydrovault.workers.lookups import expectations
from hydrovault.workers.model import Item, Job
from hydrovault.workers.results import ItemResult, Outcome


def remove(job: Job, item: Item) -> list[ItemResult]:
    store, key = open_store(job.source.store), item.source.key
    is_archive = key.endswith(container.SUFFIX)
    if not (is_archive or is_witness(key) or key != archive_key_of(key)):
        raise InvalidRequestError(
            "it is no archive, side file, inventory or manifest, and Hydrovault deletes nothing "
            "else; check the name"
        )
    keys = corrections.with_side_keys(key) if is_archive else [key]
    entries = {entry.key: entry for entry in map(store.find, keys) if entry}
    if item.is_missing and key in entries:
        raise ConflictError("it was missing, but is there again, so it is kept; verify it")
    expected = expectations(job, job.source.store)
    known = {each: expected.record(each) for each in keys}
    content = _description(store, entries.get(key), known[key]) if is_archive else b""
    for each in entries:  # The archive first, so that it is never seen without its corrections.
        store.delete(each)
    for each in _levels_files(job.id, store.spec, folder_of(key)).get(Owner.of(key).name_hash, ()):
        store.delete(each)
    records = (
        ObjectRecord(each, content if each == key else b"", is_removed=True)
        for each in keys
        if each == key or each in entries or known[each]
    )
    size = sum(entry.size for entry in entries.values())
    return [ItemResult(item, Outcome.SUCCESSFUL, bytes_in=size, records=tuple(records))]


def count_files(job: Job, items: Iterable[Item]) -> int:
    """Counts the files that some items stand for. An array's archive holds several."""
    expected = Expectations(open_store(job.source.store))

    def count(item: Item) -> int:
        is_archive = item.source.key.endswith(container.SUFFIX)
        return (len(expected.names_in(item.source)) if is_archive else 0) or 1

    return sum(fetch_ahead(count, items, lambda _: 1))


@lru_cache(maxsize=16)
def _levels_files(job_id: str, spec: StoreSpec, folder: str) -> dict[str, list[str]]:
    """Lists the sound levels by a folder's archives, once for a job, by their archives' hashes."""
    keys = defaultdict(list)
    for key, _, owner in files_by(open_store(spec), folder):
        keys[owner.name_hash].append(key)
    return keys


def _description(store: Store, entry: Entry | None, record: ObjectRecord | None) -> bytes:
    """Finds what an archive held, so that manifests can drop all of its files."""
    if entry and not record:
        with suppress(ColdObjectError, DamagedDataError, NewerVersionError):
            return pack_description(Archive.open(store, entry).description)
    return record.content if record else b""
