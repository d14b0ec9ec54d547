"""Several tasks make one archive, each sending its own parts of one upload.

A SHA-256 cannot be split, so a task of its own reads each source beside them. A last task sends
the front as part 1, and the index as the last part.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from hydrovault.errors import ConflictError, NotFoundError, StoreError
from hydrovault.formats.cutting import Work
from hydrovault.stores import Entry, Receipt, StoreUnavailableError, Upload
from hydrovault.stores.writing import Stream
from hydrovault.workers.compress.archive_plan import ArchivePlan
from hydrovault.workers.compress.encoding import FrameLog
from hydrovault.workers.compress.publishing import Ends, checked_ends, publish, published_already
from hydrovault.workers.compress.reading import coded_frames, ranges_of, source_bytes
from hydrovault.workers.engine.tasks import Cancelled, Flow, Task, checkpoint
from hydrovault.workers.hashing import Digests, digest
from hydrovault.workers.overlap import STREAM_BYTES, holding, note_left
from hydrovault.workers.results import ItemResult
from hydrovault.workers.uploading import part_bytes_for, sending_parts

_MOST_SHARES = 1000
_MOST_PARTS_IN_A_SHARE = 32
# Where uploads have a least size of part, a smaller share would too often fall short of it.
_FEWEST_PARTS_IN_A_SHARE = 4

_HASH_AHEAD_BYTES = 48 << 20


@dataclass(frozen=True)
class Share:
    """A stretch of the work, and the numbers of the upload's parts that are kept for it."""

    work: list[Work]
    numbers: range

    @property
    def is_first(self) -> bool:
        return self.numbers.start == 2


@dataclass(frozen=True)
class CodedShare:
    """What came of a share. Without receipts, its frames were too few for a part, and not sent."""

    size: int
    log: FrameLog = field(default_factory=FrameLog)
    receipts: Sequence[Receipt] = ()
    lead: Sequence[Work] = ()
    lead_frames: int | None = 0
    """The first share leaves so many frames of `lead` to the last task, to fill up part 1."""


def share_out(plan: ArchivePlan, work: list[Work]) -> list[list[Work]]:
    """Cuts work into shares that shrink towards the end, so that all workers finish together."""
    job, target, left_bytes = plan.job, plan.target, sum(source_bytes([parts]) for parts in work)
    fewest = _FEWEST_PARTS_IN_A_SHARE if target.min_part_bytes else 1
    # A part of the work is somewhat less than `part_bytes`, as it ends with a frame.
    least = max(
        fewest * job.part_bytes * 3 // 4, -(-left_bytes // min(_MOST_SHARES, target.max_parts - 2))
    )
    most, workers = _MOST_PARTS_IN_A_SHARE * job.part_bytes, job.workers_for(plan.item)
    shares: list[list[Work]] = []
    room = 0
    for parts in work:
        if not shares or (room <= 0 and left_bytes >= least):
            shares.append([])
            room = max(least, min(most, left_bytes // (2 * workers)))
        shares[-1].append(parts)
        room -= (size := source_bytes([parts]))
        left_bytes -= size
    return shares


def flow(plan: ArchivePlan, shares: list[list[Work]]) -> Flow[ItemResult]:
    """Runs the tasks of one shared archive, and drops its upload if any of them fails."""
    ((upload, max_parts, min_part_bytes),) = yield [Task(begin_upload, (plan,))]
    try:
        return (
            yield from _steps(plan, upload, _numbered(shares, max_parts), max(1, min_part_bytes))
        )
    except (Exception, Cancelled) as error:
        result: ItemResult | None = None
        is_refusal = isinstance(error, ConflictError | NotFoundError | StoreError)
        may_have_rival = is_refusal and not isinstance(error, StoreUnavailableError)
        with suppress(Exception):
            (result,) = yield [Task(give_up, (plan, upload, may_have_rival))]
        if result is None:
            raise
        return result


def _steps(
    plan: ArchivePlan, upload: Upload, shares: list[Share], min_part_bytes: int
) -> Flow[ItemResult]:
    ranges: list[dict[range, None]] = [{} for _ in plan.entries]
    for member, wanted in (each for s in shares for parts in s.work for each in ranges_of(parts)):
        ranges[member][wanted] = None
    results = yield [
        *(Task(hash_source, (plan, member, list(own))) for member, own in enumerate(ranges)),
        *(Task(code_share, (plan, upload, share)) for share in shares),
    ]
    digests, coded = results[: len(ranges)], results[len(ranges) :]
    while len(shares) > 1 and not all(each.receipts for each in coded):
        shares, coded = _merged(shares, coded, min_part_bytes)
        anew = [number for number, each in enumerate(coded) if each is None]
        results = yield [Task(code_share, (plan, upload, shares[number])) for number in anew]
        for number, result in zip(anew, results, strict=True):
            coded[number] = result
    if not coded[0].receipts:  # The whole archive is smaller than two parts.
        coded = [CodedShare(0, lead=shares[0].work, lead_frames=None)]
    (result,) = yield [Task(finish_upload, (plan, upload, digests, coded))]
    assert isinstance(result, ItemResult)
    return result


def _numbered(shares: list[list[Work]], max_parts: int) -> list[Share]:
    """Gives each share one number, and more by its size. The first and the last are left free."""
    sizes = [source_bytes(work) for work in shares]
    spare, total, start, numbered = max_parts - 2 - len(shares), sum(sizes), 2, []
    for work, size in zip(shares, sizes, strict=True):
        numbered.append(Share(work, range(start, start + 1 + spare * size // total)))
        start = numbered[-1].numbers.stop
    return numbered


def _merged(
    shares: Sequence[Share], coded: Sequence[CodedShare], min_part_bytes: int
) -> tuple[list[Share], list[CodedShare | None]]:
    """Joins each share that fell short with its neighbours. None marks those to be coded anew."""
    groups: list[list[int]] = []
    size = min_part_bytes
    for number, each in enumerate(coded):
        if size >= min_part_bytes:
            groups.append([])
            size = 0
        groups[-1].append(number)
        size += each.size
    if size < min_part_bytes and len(groups) > 1:
        groups[-2:] = [groups[-2] + groups[-1]]
    joined = [
        Share(
            [parts for number in group for parts in shares[number].work],
            range(shares[group[0]].numbers.start, shares[group[-1]].numbers.stop),
        )
        for group in groups
    ]
    return joined, [coded[group[0]] if len(group) == 1 else None for group in groups]


def begin_upload(plan: ArchivePlan) -> tuple[Upload, int, int]:
    """Returns the upload with its store's limits, which a flow may not open the store to learn."""
    note_left(plan.job, 0)
    target = plan.target
    upload = target.begin_upload(plan.key)
    try:
        checkpoint()
    except Cancelled:
        target.abort_upload(upload)
        raise
    return upload, target.max_parts, target.min_part_bytes


def hash_source(plan: ArchivePlan, member: int, ranges: list[range]) -> Digests:
    with holding(plan.job, _HASH_AHEAD_BYTES):
        note_left(plan.job, 0)  # It mostly waits for the store.
        return digest(plan.sources()[member], ranges, _HASH_AHEAD_BYTES)


def code_share(plan: ArchivePlan, upload: Upload, share: Share) -> CodedShare:
    try:
        with holding(plan.job, STREAM_BYTES):
            coded = _sent(plan, upload, share)
        checkpoint()
    except Cancelled:
        plan.target.abort_upload(upload)  # The flow may have done so before these parts arrived.
        raise
    return coded


def _sent(plan: ArchivePlan, upload: Upload, share: Share) -> CodedShare:
    target, log, least = plan.target, FrameLog(), plan.target.min_part_bytes
    frames = coded_frames(plan, plan.sources(), share.work, log)
    lead_bytes = lead_frames = 0
    # With a margin, as another processor may code the same frames a little smaller.
    while share.is_first and lead_bytes < least + least // 16 and (frame := next(frames, None)):
        lead_bytes, lead_frames = lead_bytes + len(frame), lead_frames + 1
    lead = [parts for parts in share.work if ranges_of(parts)[0] in log.checksums]
    log.rows.clear()

    stream = Stream(frames)
    if not stream.holds_more_than(max(least - 1, 0)):
        return CodedShare(stream.size)
    part_bytes = part_bytes_for(plan.job, target, source_bytes(share.work), share.numbers)
    with sending_parts(target, lambda: upload) as sender:
        number = sender.send_most(stream, share.numbers, part_bytes, least)
        sender.send(number, list(stream))
        return CodedShare(stream.size, log, sender.receipts(), lead, lead_frames)


def finish_upload(
    plan: ArchivePlan, upload: Upload, digests: list[Digests], shares: list[CodedShare]
) -> ItemResult:
    """Checks that all tasks read the same bytes, sends the two ends, and publishes the archive."""
    target, log = plan.target, FrameLog()

    def complete() -> tuple[Ends, Entry]:
        frames = coded_frames(plan, plan.sources(), shares[0].lead, log)
        first = list(islice(frames, shares[0].lead_frames))
        _check_same_bytes(plan, digests, log)
        for share in shares:
            _check_same_bytes(plan, digests, share.log)
            log.extend(share.log)
        ends = checked_ends(plan, [each.sha256 for each in digests], log)
        receipts = [receipt for share in shares for receipt in share.receipts]
        with sending_parts(target, lambda: upload) as sender:
            if receipts:
                sender.send(1, [ends.header, *first])
                sender.send(receipts[-1].number + 1, [ends.tail])
            else:
                sender.send(1, [ends.header, *first, ends.tail])
            receipts += sender.receipts()
        checkpoint()
        return ends, target.complete_upload(upload, receipts, overwrite=plan.job.options.overwrite)

    try:
        with holding(plan.job, STREAM_BYTES):
            return publish(plan, complete, log)
    except Cancelled:
        target.abort_upload(upload)
        raise


def give_up(plan: ArchivePlan, upload: Upload, may_have_rival: bool) -> ItemResult | None:
    """Drops the upload. A rival may have ended it, after publishing the same archive."""
    plan.target.abort_upload(upload)
    archive = published_already(plan) if may_have_rival else None
    return plan.result(archive, ()) if archive else None


def _check_same_bytes(plan: ArchivePlan, digests: Sequence[Digests], log: FrameLog) -> None:
    for (member, wanted), checksum in log.checksums.items():
        if digests[member].of_ranges[wanted] != checksum:
            raise plan.sources()[member].changed()
