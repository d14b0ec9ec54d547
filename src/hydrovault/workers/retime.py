"""The operation `retime`: corrects archives' times and streams without their sources."""

from hydrovault.archive import container, corrections
from hydrovault.archive.tree import open_corrected, seal_edits
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.compress.placing import Clues
from hydrovault.workers.compress.revising import losses, revised
from hydrovault.workers.lookups import source_listing
from hydrovault.workers.model import Item, Job
from hydrovault.workers.results import ItemResult, Outcome, Warnings


def retime(job: Job, item: Item) -> list[ItemResult]:
    """Corrects one archive under the job's options. One that stays as it is counts as skipped."""
    listing, key, warn = source_listing(job), item.source.key, Warnings()
    # Not from the listing, or a correction made since would be overwritten.
    old = open_corrected(listing.store, key).summary
    names = [member.name for member in old.description.members]
    new = revised(old, Clues.of(job, key, names, key, container.SUFFIX), job.options, warn)
    if not job.options.dry_run:
        new = seal_edits(new, listing.look_up(corrections.with_side_keys(key)))
    tracks = old.description.tracks
    if tracks and tracks[0].placement.moved_to and not new.description.tracks[0].placement.moved_to:
        warn(WarningKind.CORRECTION.of("; ".join(losses(old.description, new.description, key))))
    for warning in new.side_file_warnings():
        warn(warning)
    outcome = Outcome.SKIPPED if new is old else Outcome.SUCCESSFUL
    return [ItemResult(item, outcome, warnings=warn.all(), archives=(new,))]
