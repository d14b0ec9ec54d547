"""Tells a job's own output from its user's files, where its source and its target overlap."""

import os
from dataclasses import replace

from hydrovault.archive import container
from hydrovault.errors import HydrovaultError
from hydrovault.settings.stores import StoreSpec, is_local
from hydrovault.stores import Store, StoreUnavailableError, open_store
from hydrovault.stores.keys import as_folder, folder_of
from hydrovault.stores.model import AGE_MAGIC
from hydrovault.workers.model import Job


def is_among_sources(job: Job, target_key: str) -> bool:
    """Whether a key of the target lies in the folder that the job reads, by whatever name."""
    source, place = job.source, _real(job.destination.store, target_key)
    if place.startswith(as_folder(_real(source.store, source.prefix))):
        return True
    # The source may be one file, whose neighbours are the user's too.
    is_beside = folder_of(place) == as_folder(_real(source.store, folder_of(source.prefix)))
    return is_beside and bool(source.prefix) and bool(open_store(source.store).find(source.prefix))


def is_archive_at(store: Store, key: str) -> bool:
    """Whether an object begins as an archive does, encrypted or not. If unreadable, it may."""
    raw = open_store(replace(store.spec, age=None))
    try:
        if (entry := raw.find(key)) is None or not entry.size:
            return False
        start = raw.read(key, 0, min(entry.size, len(AGE_MAGIC)))
        return bytes(start).startswith((container.MAGIC, AGE_MAGIC))
    except StoreUnavailableError:
        raise
    except HydrovaultError:
        return True


def _real(store: StoreSpec, key: str) -> str:
    place = store.locate(key)
    return os.path.realpath(place) if is_local(store.url) else place
