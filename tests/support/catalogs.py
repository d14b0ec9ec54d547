"""Fills a catalog with long streams whose archives do not exist."""

from contextlib import contextmanager
from fractions import Fraction

from sqlalchemy import Engine, event

from hydrovault.archive.description import Description, Member, PlacedTrack, Placement
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.formats.model import AudioTrack, FormatId, Run, SampleType, Signal
from hydrovault.service.catalog.writer import writing_catalog
from hydrovault.stores import StoreSpec
from hydrovault.times import SECOND_NS, parse_time

EPOCH = "2010-01-01T00:00:00Z"
RATE_HZ = 2000


def summary_of(stream, key, first_s, runs=1, run_s=75, step_s=75):
    """An archive of evenly spaced runs, as a HARP file has."""
    count = run_s * RATE_HZ
    audio = AudioTrack(
        Signal(Fraction(RATE_HZ), 1, SampleType.INT16),
        tuple(Run(count, n * step_s * SECOND_NS, n * count) for n in range(runs)),
    )
    placement = Placement(stream=stream, start_ns=parse_time(EPOCH) + first_s * SECOND_NS)
    member = Member(key, 1, bytes(32), FormatId.WAV)
    ref = ArchiveRef(StoreSpec("", "archive"), f"{stream}/{key}.hva", 1, 1, None)
    return ArchiveSummary(ref, Description(1, (member,), (PlacedTrack(audio, placement),)))


def add_stream(service, stream, spans, runs=100, step_s=75):
    with service.database.writing() as session, writing_catalog(service.catalog, session) as writer:
        for first in range(0, spans, runs):
            writer.add(summary_of(stream, f"{first:09}", first * step_s, runs, step_s=step_s))


@contextmanager
def statements():
    """The statements that any database runs meanwhile. One with many rows counts once."""

    def note(connection, cursor, statement, *_):
        run.append(statement)

    run = []
    event.listen(Engine, "before_cursor_execute", note)
    try:
        yield run
    finally:
        event.remove(Engine, "before_cursor_execute", note)
