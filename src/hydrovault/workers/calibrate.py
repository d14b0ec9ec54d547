"""Sets a stream's calibration in the settings beside its archives, with no service."""

import time
from dataclasses import replace

from hydrovault.archive.calibration import Calibration, read_calibrations
from hydrovault.archive.inventory import write_records
from hydrovault.archive.inventory_file import ObjectRecord
from hydrovault.archive.stream_settings import Mark, StreamSettings
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.tree import with_settings
from hydrovault.query.calibration import check_calibrations
from hydrovault.query.tree import TreeTimelines
from hydrovault.stores import open_store
from hydrovault.stores.prefetch import map_ahead

_PARALLEL_WRITES = 8


def with_calibration(old: tuple[Calibration, ...], new: Calibration) -> tuple[Calibration, ...]:
    """A stream's list with one more, and without those that it leaves no time or channel."""
    return read_calibrations(
        [each.as_json() for each in (*old, new) if each is new or not new.hides(each)]
    )


def set_calibrations(
    tree: TreeTimelines, stream: str, calibrations: tuple[Calibration, ...]
) -> int:
    """Writes them beside every archive of a stream, and counts those. One copy is enough."""
    info, location = tree.timeline(stream).info, tree.location
    check_calibrations(calibrations, info)
    archives = [
        (archive, own)
        for archive in tree.archives
        for own, spans in archive.by_stream(archive.spans(location.base))
        if spans[0].stream == stream
    ]
    now_ns = max(time.time_ns(), *(own.stream_settings.updated_ns + 1 for _, own in archives))
    settings = info.settings
    for _, own in archives:
        settings = _no_more_open(settings, own.stream_settings)
    settings = replace(
        settings,
        calibrations=calibrations,
        updated_ns=now_ns,
        created_ns=settings.created_ns or now_ns,
        channels={},
    )
    # Where one object of a bucket was named, the base is no folder of it.
    base = location.base if archives[0][0].ref.key.startswith(location.base) else ""
    root = location.store.locate(base).split("/")[-2]

    def write(views: tuple[ArchiveSummary, ArchiveSummary]) -> ArchiveSummary:
        archive, own = views
        new = replace(settings, mark=Mark(archive.ref.archive_id, stream, root))
        if len(archive.description.channel_ids) > 1:
            channel_id = archive.description.tracks[own.track].channel_id
            new = archive.stream_settings.with_channel(channel_id, new)
        return with_settings(replace(archive, records=()), new)

    records: list[ObjectRecord] = []
    try:
        for written in map_ahead(write, archives, _PARALLEL_WRITES):
            records += written.records
    finally:
        if records:
            write_records(open_store(location.store), records)
    return len(archives)


def _no_more_open(own: StreamSettings, beside: StreamSettings) -> StreamSettings:
    """A copy that is replaced may restrict the stream, unless its own settings later said not."""
    is_later = beside.updated_ns >= own.updated_ns
    if beside.private and (own.private is None or is_later):
        own = replace(own, private=True)
    is_longer = (beside.embargo_days or 0) > (own.embargo_days or 0)
    if is_longer and (own.embargo_days is None or is_later):
        own = replace(own, embargo_days=beside.embargo_days)
    return own
