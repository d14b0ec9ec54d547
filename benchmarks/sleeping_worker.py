"""Preloaded into a Dask worker, this makes compressing a file a sleep of the same length."""

import os
import time
from fractions import Fraction

from hydrovault.archive.description import Description, Member, PlacedTrack, Placement
from hydrovault.archive.inventory_file import ObjectRecord
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.formats.model import AudioTrack, FormatId, Run, SampleType, Signal
from hydrovault.stores import Entry
from hydrovault.times import parse_time
from hydrovault.workers import flows
from hydrovault.workers.engine.tasks import checkpoint
from hydrovault.workers.model import Item, Job, Operation
from hydrovault.workers.results import ItemResult, Outcome

CORE_BYTES_PER_SECOND = 260e6

_SIGNAL = Signal(Fraction(96_000), 1, SampleType.INT16)


def dask_setup(_worker: object) -> None:
    flows._BEGIN[Operation.COMPRESS] = _pretend


def _pretend(job: Job, item: Item) -> list[ItemResult]:
    """The result for a mono WAV that is named `rec_TIME.wav`."""
    time.sleep(item.size / CORE_BYTES_PER_SECOND)
    checkpoint(item.size)
    name, key = os.path.basename(item.source.key), job.target_key(item.relative_key) + ".hva"
    member = Member(name, item.size, os.urandom(32), FormatId.WAV, time.time_ns(), fingerprint=1)
    audio = AudioTrack(_SIGNAL, (Run(item.size // 2),))
    placement = Placement("rec", start_ns=parse_time(name[4:-4]), time_origin="name")
    archive_id, size = int.from_bytes(os.urandom(7)), item.size // 2
    ref = ArchiveRef(job.destination.store, key, size, archive_id, size - 20_000)
    description = Description(archive_id, (member,), (PlacedTrack(audio, placement),))
    record = ObjectRecord.of_archive(ref, description, Entry(key, size, time.time_ns()))
    archive = ArchiveSummary(ref, description, records=(record,))
    return [ItemResult(item, Outcome.SUCCESSFUL, key, item.size, size, archives=(archive,))]
