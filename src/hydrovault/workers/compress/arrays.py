"""Finds the archives that may hold a file of an array, since each is named after just one."""

import threading
from collections import defaultdict
from functools import lru_cache

from hydrovault.archive import container
from hydrovault.errors import NotFoundError, StoreError
from hydrovault.formats.naming import ArrayPosition, array_position
from hydrovault.stores import StoreSpec, StoreUnavailableError, open_store
from hydrovault.workers.model import Job

_KEPT_FOLDERS = 16

_listing = threading.Lock()


def archives_of_take(job: Job, folder: str, position: ArrayPosition) -> list[str]:
    """The keys in a folder of the target that are named after a file of this take."""
    with _listing:
        takes = _takes(job.id, job.destination.store, folder, job.options.pattern)
    if takes is None:
        return [folder + name + container.SUFFIX for name in position.earlier_names()]
    return takes.get(position.take, [])


@lru_cache(_KEPT_FOLDERS)
def _takes(
    job_id: str, store: StoreSpec, folder: str, pattern: str | None
) -> dict[str, list[str]] | None:
    """None if the folder may not be listed. A job makes each take in one item, so none is late."""
    takes = defaultdict(list)
    try:
        for entry in open_store(store).walk(folder, deep=False):
            name = entry.key.removesuffix(container.SUFFIX)
            if name != entry.key and (position := array_position(store.locate(name), pattern)):
                takes[position.take].append(entry.key)
    except NotFoundError:
        return {}
    except StoreUnavailableError:
        raise
    except StoreError:
        return None
    return takes
