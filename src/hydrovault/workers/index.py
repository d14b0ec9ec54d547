"""The operation `index`: reads what an archive says of itself, for the catalog."""

from hydrovault.archive.tree import open_corrected
from hydrovault.stores import open_store
from hydrovault.workers.model import Item, ItemResult, Job
from hydrovault.workers.verify import intact


def index(job: Job, item: Item) -> list[ItemResult]:
    corrected = open_corrected(open_store(job.source.store), item.source.key)
    return [intact(item, corrected.facts, corrected.archive.fault)]
