"""The operation `index`: reads what an archive says of itself, for the catalog."""

from hydrovault.archive.expectations import archive_key_of
from hydrovault.archive.tree import open_corrected
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.lookups import source_listing
from hydrovault.workers.model import Item, Job
from hydrovault.workers.results import ItemResult, Outcome, Warnings
from hydrovault.workers.verify import LOSS_REMEDY, intact, unexpected


def index(job: Job, item: Item) -> list[ItemResult]:
    listing, key = source_listing(job), item.source.key
    if item.is_missing and (key != archive_key_of(key) or not listing.store.find(key)):
        text = f"{item.source.problem}; it is left out of the catalog, so {LOSS_REMEDY}"
        warnings = Warnings(WarningKind.MISSING.of(text)).all()
        return [ItemResult(item, Outcome.SKIPPED, warnings=warnings)]
    opened = listing.find_archive(key) or open_corrected(listing.store, key)
    if sources := opened.archive.sources:
        for member in range(len(opened.summary.description.members)):
            sources.places(member)  # It refuses a link that could not be followed.
    faults = filter(None, [opened.archive.fault, *unexpected(job, opened.archive)])
    return [
        intact(
            item,
            opened.summary,
            *map(WarningKind.DAMAGE.of, faults),
            *opened.summary.side_file_warnings(),
        )
    ]
