"""Makes one archive: in a single task where that keeps the workers busy, or else shared out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from hydrovault.archive import container
from hydrovault.archive.frames import Frame
from hydrovault.formats.base import ParserError
from hydrovault.formats.cutting import Work, all_work
from hydrovault.stores import Bytes, Entry
from hydrovault.stores.base import WritesInPlace
from hydrovault.stores.source import StoredSource
from hydrovault.stores.writing import Stream
from hydrovault.workers.compress import linking, sharing
from hydrovault.workers.compress.archive_plan import ArchivePlan
from hydrovault.workers.compress.encoding import FrameLog
from hydrovault.workers.compress.publishing import Ends, checked_ends, described, publish
from hydrovault.workers.compress.reading import Hashes, HashesBehind, coded_frames, loaded
from hydrovault.workers.engine.tasks import Flow, Task, checkpoint
from hydrovault.workers.overlap import STREAM_BYTES, holding
from hydrovault.workers.results import ItemResult
from hydrovault.workers.uploading import new_upload, part_bytes_for, sending_parts

# More would be too much to lose with a worker.
_MOST_PARTS_IN_ONE_TASK = 72
_MOST_SMALL_STEPS = 10_000


@dataclass(frozen=True)
class SharedCompression:
    """An archive that several tasks are to make, each from its share of the work."""

    plan: ArchivePlan
    shares: list[list[Work]]

    def flow(self) -> Flow[ItemResult]:
        try:
            return (yield from sharing.flow(self.plan, self.shares))
        except ParserError as fault:
            (again,) = yield [Task(compress_plain, (self.plan, fault))]
        return again if isinstance(again, ItemResult) else (yield from again.flow())


def compress(plan: ArchivePlan, sources: Sequence[StoredSource]) -> ItemResult | SharedCompression:
    """Makes an archive, or shares out the work. What a parser fails on is kept as plain bytes."""
    try:
        return _compress(plan, sources)
    except ParserError as fault:
        return _compress(plan.as_plain(fault), plan.sources())


def compress_plain(plan: ArchivePlan, fault: ParserError) -> ItemResult | SharedCompression:
    """Archives as plain bytes what a parser has failed on in a shared compression."""
    with holding(plan.job, STREAM_BYTES):
        return _compress(plan.as_plain(fault), plan.sources())


def _compress(plan: ArchivePlan, sources: Sequence[StoredSource]) -> ItemResult | SharedCompression:
    job, target = plan.job, plan.target
    is_large = job.is_large(plan.size)
    work = _cut(plan, sources) if is_large else [all_work(sources)]
    # Sharing it out is wasted effort while other items keep the workers busy.
    is_long = plan.size > _MOST_PARTS_IN_ONE_TASK * job.part_bytes
    is_urgent = is_long or job.workers_for(plan.item) > 1
    # A link takes no longer than its SHA-256, which cannot be split.
    is_link = plan.encoder.link is not None
    may_be_shared = is_large and is_urgent and target.takes_parts_in_any_order and not is_link
    if may_be_shared and len(shares := sharing.share_out(plan, work)) > 1:
        return SharedCompression(plan, shares)

    one_pass = _OnePass(plan, sources, work)
    write: Callable[[], tuple[Ends, Entry]]
    if is_link or not is_large:
        write = one_pass.write_whole
    elif isinstance(target, WritesInPlace) and plan.encoder.cutter.tracks_are_final:
        write = partial(one_pass.write_in_place, target)
    elif not target.takes_parts_in_any_order:
        write = one_pass.write_in_order
    else:
        write = one_pass.upload_front_last
    return publish(plan, write, one_pass.log)


def _cut(plan: ArchivePlan, sources: Sequence[StoredSource]) -> list[Work]:
    """Cuts sources into steps. Where a cut costs no read, each step is one request."""
    cutter, store, step = plan.encoder.cutter, sources[0].store, plan.job.part_bytes
    if store.is_remote and cutter.tracks_are_final and len(sources) == 1:
        step = min(step, max(store.request_bytes, plan.size // _MOST_SMALL_STEPS))
    return cutter.work(sources, step)


class _OnePass:
    """Hashes and codes each byte as it is read.

    An archive's front holds the hashes and times, so it is known last. Each method gets it to its
    place in another way, as the target allows.
    """

    def __init__(self, plan: ArchivePlan, sources: Sequence[StoredSource], work: list[Work]):
        self.log = FrameLog()
        self._plan, self._sources, self._work = plan, sources, work
        has_idle_core = plan.encoder.link and plan.job.workers_for(plan.item) > 1
        self._hashes = HashesBehind(plan) if has_idle_core else Hashes(plan)
        self._known_ends: Ends | None = None
        self._frames = coded_frames(plan, sources, work, self.log, self._hashes)
        overwrite = plan.job.options.overwrite
        self._write = partial(plan.target.write, plan.key, overwrite=overwrite)

    @property
    def _ends(self) -> Ends:
        """Known once all frames have passed."""
        self._known_ends = self._known_ends or checked_ends(
            self._plan, self._hashes.digests(), self.log
        )
        return self._known_ends

    def write_whole(self) -> tuple[Ends, Entry]:
        """Holds all frames in memory."""
        plan, frames, ends = self._plan, list(self._frames), self._ends
        if plan.encoder.link and plan.job.options.overwrite:
            linking.check_is_link(plan.target, plan.key)
        return ends, self._write([ends.header, *frames, ends.tail])

    def upload_front_last(self) -> tuple[Ends, Entry]:
        """Holds back only the first frames, and sends them with the front as part 1."""
        plan, target, stream = self._plan, self._plan.target, Stream(self._frames)
        numbers = range(2, target.max_parts + 1)
        part_bytes = part_bytes_for(plan.job, target, plan.size, numbers)
        first = stream.take(target.min_part_bytes)
        with new_upload(target, plan.key) as upload, sending_parts(target, upload) as sender:
            number = sender.send_most(stream, numbers, part_bytes, 0)
            last, ends = list(stream), self._ends
            if last:
                sender.send(1, [ends.header, *first])
                sender.send(number, [*last, ends.tail])
            else:
                sender.send(1, [ends.header, *first, ends.tail])
            receipts = sender.receipts()
            checkpoint()
            overwrite = plan.job.options.overwrite
            return ends, target.complete_upload(upload(), receipts, overwrite=overwrite)

    def write_in_place(self, target: WritesInPlace) -> tuple[Ends, Entry]:
        """Leaves room for a front whose size is known, and fills it in at the end."""
        plan = self._plan
        blank = container.header(plan.description([bytes(32)] * len(plan.entries)))

        def front() -> bytes:
            assert len(self._ends.header) == len(blank)
            return self._ends.header

        overwrite = plan.job.options.overwrite
        target.write_in_place(plan.key, self._chunks(blank), front, overwrite=overwrite)
        return self._ends, plan.target.stat(plan.key)

    def write_in_order(self) -> tuple[Ends, Entry]:
        """Reads the sources one more time, beforehand, to learn the front."""
        front = self._foreseen_front()

        def checked() -> Iterator[Bytes]:
            yield from self._chunks(front)
            if self._ends.header != front:
                raise self._sources[0].changed()

        entry = self._write(checked(), expected_bytes=self._plan.size)
        return self._ends, entry

    def _chunks(self, front: bytes) -> Iterator[Bytes]:
        yield front
        yield from self._frames
        yield self._ends.tail

    def _foreseen_front(self) -> bytes:
        plan, cutter = self._plan, self._plan.encoder.cutter
        hashes, log = Hashes(plan), FrameLog()
        for originals, same in loaded(self._sources, self._work):
            checkpoint()
            for member, original in originals.items():
                hashes.add(member, original)
            for parts in () if cutter.tracks_are_final else same:
                for piece in cutter.pieces(self._sources, parts, log.warn):
                    log.rows += Frame(piece.extent, 0, 0, 0, 0).row()
        return container.header(described(plan, hashes.digests(), log.index()))
