"""Makes one archive: in a single task where that keeps the workers busy, or else in parts."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import xxhash

from hydrovault.formats.base import ParserError
from hydrovault.formats.cutting import Work, all_work
from hydrovault.stores import open_store
from hydrovault.stores.source import StoredSource
from hydrovault.workers.compress.archive_plan import ArchivePlan
from hydrovault.workers.compress.encoding import FrameLog, Original
from hydrovault.workers.compress.publishing import publish, published
from hydrovault.workers.engine.tasks import Flow, Task
from hydrovault.workers.hashing import Digests, digest
from hydrovault.workers.model import ItemResult
from hydrovault.workers.parts import StoredPart, discarding_on_failure, parts_in_task

# More would be too much to lose with a worker.
_MOST_PARTS_IN_ONE_TASK = 72


@dataclass(frozen=True)
class CompressionInParts:
    compression: ArchivePlan
    work: list[Work]

    def flow(self) -> Flow[ItemResult]:
        try:
            return (yield from discarding_on_failure([self.compression.scratch], self._steps()))
        except ParserError as fault:
            (again,) = yield [Task(compress_plain, (self.compression, fault))]
        return again if isinstance(again, ItemResult) else (yield from again.flow())

    def _steps(self) -> Flow[ItemResult]:
        compression, count = self.compression, parts_in_task(len(self.work))
        shares = [self.work[first : first + count] for first in range(0, len(self.work), count)]
        ranges = _ranges(compression, self.work)
        # A SHA-256 cannot be split, so it runs beside the parts.
        results = yield [
            *(Task(hash_source, (compression, *member)) for member in enumerate(ranges)),
            *(Task(code_part, (compression, *share)) for share in enumerate(shares)),
        ]
        digests, parts = results[: len(ranges)], results[len(ranges) :]
        (result,) = yield [Task(join_parts, (compression, digests, parts))]
        assert isinstance(result, ItemResult)
        return result


def compress(
    compression: ArchivePlan, sources: Sequence[StoredSource]
) -> ItemResult | CompressionInParts:
    try:
        return _compress(compression, sources)
    except ParserError as fault:
        return compress_plain(compression, fault)


def compress_plain(compression: ArchivePlan, fault: ParserError) -> ItemResult | CompressionInParts:
    """Archives as plain bytes what a parser has failed on."""
    return _compress(compression.as_plain(fault), compression.sources())


def _compress(
    compression: ArchivePlan, sources: Sequence[StoredSource]
) -> ItemResult | CompressionInParts:
    job, cutter = compression.job, compression.encoder.cutter
    if not job.is_large(compression.size):
        return _compress_loaded(compression, sources)
    work = cutter.work(sources, job.part_bytes)
    # Sharing it out is wasted effort while other items keep the workers busy.
    is_long = compression.size > _MOST_PARTS_IN_ONE_TASK * job.part_bytes
    if is_long or job.workers_for(compression.item) > 1:
        return CompressionInParts(compression, work)
    if cutter.tracks_are_final:
        return _compress_streaming(compression, work)
    return _compress_spooling(compression, work)


def _compress_loaded(compression: ArchivePlan, sources: Sequence[StoredSource]) -> ItemResult:
    encoder, work, coded = compression.encoder, all_work(sources), FrameLog()
    originals = _load(sources, work)
    hashes = [hashlib.sha256(original.data).digest() for original in originals.values()]
    sealed: Iterable[bytes] = coded.noting(encoder.frames(sources, work, originals, coded.warn))
    if not encoder.cutter.tracks_are_final:  # The description at the front waits for the frames.
        sealed = list(sealed)
    return compression.result(publish(compression, hashes, coded, sealed), coded.warn.all())


def _compress_streaming(compression: ArchivePlan, work: list[Work]) -> ItemResult:
    """Reads the sources twice, since their hashes stand at the front of the archive."""
    digests = [hash_source(compression, *each) for each in enumerate(_ranges(compression, work))]
    coded = FrameLog()

    def sealed() -> Iterator[bytes]:
        yield from _frames(compression, work, coded)
        _check_same_bytes(compression, digests, coded)

    archive = publish(compression, [each.sha256 for each in digests], coded, sealed())
    compression.scratch.clear()
    return compression.result(archive, coded.warn.all())


def _compress_spooling(compression: ArchivePlan, work: list[Work]) -> ItemResult:
    """Reads one source once. Its frames wait in temporary objects for the description."""
    sources, scratch, coded = compression.sources(), compression.scratch, FrameLog()
    sha256, hashed_bytes, stored = hashlib.sha256(), 0, []
    try:
        for number, parts in enumerate(work):
            (original,) = (originals := _load(sources, parts)).values()
            assert original.start == hashed_bytes
            sha256.update(original.data)
            hashed_bytes += len(original.data)
            sealed = compression.encoder.frames(sources, parts, originals, coded.warn)
            stored.append(scratch.put(number, coded.noting(sealed)))
        archive = publish(compression, [sha256.digest()], coded, scratch.joined(stored))
    except BaseException:
        scratch.discard()
        raise
    scratch.clear()
    return compression.result(archive, coded.warn.all())


def hash_source(compression: ArchivePlan, member: int, ranges: list[range]) -> Digests:
    return digest(open_store(compression.job.source.store), compression.entries[member].key, ranges)


def code_part(
    compression: ArchivePlan, number: int, work: list[Work]
) -> tuple[StoredPart, FrameLog]:
    coded = FrameLog()
    return compression.scratch.put(number, _frames(compression, work, coded)), coded


def join_parts(
    compression: ArchivePlan, digests: list[Digests], parts: list[tuple[StoredPart, FrameLog]]
) -> ItemResult:
    scratch, coded = compression.scratch, FrameLog()
    for _, part in parts:
        _check_same_bytes(compression, digests, part)
        coded.extend(part)
    archive = published(compression)  # This very task may have run before.
    if archive is None or archive.ref.archive_id != compression.encoder.archive_id:
        stored = scratch.joined([stored for stored, _ in parts])
        archive = publish(compression, [each.sha256 for each in digests], coded, stored)
    scratch.clear()
    return compression.result(archive, coded.warn.all())


def _ranges(compression: ArchivePlan, work: Iterable[Work]) -> list[list[range]]:
    """For each member, the ranges that its parts read. Channel groups may share one."""
    ranges: list[dict[range, None]] = [{} for _ in compression.entries]
    for part in (part for parts in work for part in parts):
        ranges[part.member][range(part.start, part.stop)] = None
    return [list(each) for each in ranges]


def _frames(compression: ArchivePlan, work: Iterable[Work], coded: FrameLog) -> Iterator[bytes]:
    sources = compression.sources()
    for parts in work:
        originals = _load(sources, parts)
        for member, original in originals.items():
            checksum = xxhash.xxh3_64_intdigest(original.data)
            if coded.checksums.setdefault((member, original.source_range), checksum) != checksum:
                raise sources[member].changed()
        yield from coded.noting(compression.encoder.frames(sources, parts, originals, coded.warn))
        if len(sources) > 1:  # Or each of an array's files would keep its latest part in memory.
            sources = compression.sources()


def _load(sources: Sequence[StoredSource], work: Work) -> dict[int, Original]:
    return {
        part.member: Original(part.start, sources[part.member].load(part.start, part.stop))
        for part in work
    }


def _check_same_bytes(
    compression: ArchivePlan, digests: Sequence[Digests], coded: FrameLog
) -> None:
    for (member, wanted), checksum in coded.checksums.items():
        if digests[member].of_ranges[wanted] != checksum:
            raise compression.sources()[member].changed()
