"""What is particular to making a link: how its sources are cut, and whether it can be followed."""

from collections.abc import Sequence
from dataclasses import replace

from hydrovault.archive.reader import Archive
from hydrovault.errors import ConflictError, HydrovaultError, InvalidRequestError
from hydrovault.formats.cutting import ArrayCutter, Cutter, SourceCutter
from hydrovault.formats.pcm import PcmLayout
from hydrovault.stores import Location, Store, StoreUnavailableError, open_store
from hydrovault.stores.links import Link
from hydrovault.stores.source import StoredSource
from hydrovault.workers.compress.survey import Survey
from hydrovault.workers.lookups import expectations
from hydrovault.workers.model import Job


def link_cutter(surveys: Sequence[Survey]) -> Cutter:
    """Cuts so that each frame is one range of one file, as nothing is predicted across channels."""
    layout = surveys[0].layout
    if surveys[0].content:
        raise InvalidRequestError(
            "it is gzipped, so no part of it can be read without all that comes before, and it "
            "cannot be linked; compress it instead, or unpack it and link that"
        )
    if len(surveys) > 1:
        return replace(ArrayCutter.of([each.layout for each in surveys]), is_apart=True)
    if isinstance(layout, PcmLayout):
        layout = replace(layout, frame_channels=layout.track.signal.channels)
    return SourceCutter(layout)


def link_to(job: Job, source: StoredSource, key: str) -> Link:
    """What a link at a key of the job's target would say of a source."""
    here = Location(job.destination.store, key)
    return Link.between(Location(job.source.store, source.entry.key), here)


def check_followable(job: Job, source: StoredSource, key: str) -> None:
    """Refuses a source that a reader with the job's own settings could not find through a link."""
    link, name = link_to(job, source, key), source.entry.key.rpartition("/")[2]
    places = link.follow(name, Location(job.destination.store, key))
    if not places:
        raise InvalidRequestError(
            "a link may not choose a server, so it could not be followed there; "
            "name that place as a store in the settings, as with HYDROVAULT_STORES__NAME=URL"
        )
    if job.source.store.file_url and not _has(places[0], source.size):
        raise InvalidRequestError(
            "a link keeps no password, signature or query, and without those its address does not "
            "give the file; compress it instead, or give its bucket's address"
        )


def _has(place: Location, size: int) -> bool:
    try:
        return open_store(place.store).stat(place.prefix).size == size
    except StoreUnavailableError:
        raise
    except HydrovaultError:
        return False


def check_is_link(store: Store, key: str) -> None:
    """The last look before a link is overwritten, since a compression may have ended meanwhile."""
    entry = store.find(key)
    if entry and not Archive.open(store, entry).description.link:
        raise ConflictError(
            f"{store.spec.describe(key)} has become an archive, which a link never replaces"
        )


def check_hides_no_loss(job: Job, key: str) -> None:
    """Refuses a free key at which an archive ought to be."""
    expected = expectations(job, job.destination.store)
    record = expected.record(key)
    if not (record and record.description.link) and (reason := expected.reason_to_expect(key)):
        raise ConflictError(
            f"the archive {job.destination.store.describe(key)} is missing ({reason}), which a "
            "link would hide; compress the file again, or accept the loss with rm --missing"
        )
