"""The operation `index`: reads what an archive says of itself, for the catalog."""

from hydrovault.archive.tree import open_corrected
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.lookups import source_listing
from hydrovault.workers.model import Item, ItemResult, Job
from hydrovault.workers.verify import intact


def index(job: Job, item: Item) -> list[ItemResult]:
    listing = source_listing(job)
    corrected = listing.find_archive(item.source.key) or open_corrected(
        listing.store, item.source.key
    )
    fault = corrected.archive.fault
    return [intact(item, corrected.facts, fault and WarningKind.DAMAGE.of(fault))]
