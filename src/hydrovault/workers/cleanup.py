"""Removes what an item left behind when the process that ran it died."""

from contextlib import suppress
from dataclasses import replace

from hydrovault.archive import container
from hydrovault.archive.description import restored_name
from hydrovault.archive.reader import Archive
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.tree import find_corrected
from hydrovault.errors import (
    DamagedDataError,
    InvalidRequestError,
    NewerVersionError,
    NotFoundError,
)
from hydrovault.stores import open_store
from hydrovault.stores.keys import folder_of, name_of
from hydrovault.workers.lookups import news
from hydrovault.workers.model import Item, Job, Operation


def sweep_item(job: Job, item: Item) -> list[ArchiveSummary]:
    """Returns the archives that the item published, of which no result may have been recorded."""
    published: list[ArchiveSummary] = []
    if job.operation is Operation.REPAIR:
        open_store(job.source.store).sweep(item.source.key)
    if job.target is None or not job.writes:
        return published
    target = open_store(job.target.store)
    # An item that could not be read or named wrote nothing.
    with suppress(DamagedDataError, InvalidRequestError, NewerVersionError, NotFoundError):
        for name in _written_names(job, item):
            target.sweep(key := job.target_key(folder_of(item.relative_key) + name))
            if job.writes_archives and (found := find_corrected(target, key)):
                published.append(replace(found.summary, records=news(job, found.records)))
    return published


def _written_names(job: Job, item: Item) -> list[str]:
    if job.operation.makes_archives:
        suffixes = [
            container.SUFFIX,
            *([container.LOSSY_SUFFIX] if job.options.codec.is_lossy else []),
        ]
        return [name_of(key) + suffix for key in item.keys for suffix in suffixes]
    sources = open_store(job.source.store)
    members = Archive.open(sources, sources.stat(item.source.key)).description.members
    return [
        restored_name(member.name, member.lossy) for member in members if "/" not in member.name
    ]
