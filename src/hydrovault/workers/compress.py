"""Makes one archive: in a single task if it is small, in parts if it is large."""

import hashlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import xxhash

from hydrovault.archive.description import Description, Member
from hydrovault.archive.facts import ArchiveFacts
from hydrovault.archive.stores import Bytes, open_store
from hydrovault.archive.tree import find_corrected
from hydrovault.errors import ConflictError, DamagedDataError, NotFoundError, StoreError
from hydrovault.formats.cutting import Work, all_work
from hydrovault.workers.compression import Compression
from hydrovault.workers.encoding import Original
from hydrovault.workers.jobs import ItemResult, Warnings
from hydrovault.workers.parts import StoredPart
from hydrovault.workers.publishing import header_rows, publish
from hydrovault.workers.sources import Digests, StoredSource, digest
from hydrovault.workers.tasks import Flow, Task


@dataclass(frozen=True)
class CodedPart:
    stored: StoredPart
    rows: bytes
    checksums: dict[tuple[int, range], int]
    """A quick hash of each range of a member that the part was coded from."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class CompressionInParts:
    compression: Compression
    work: tuple[Work, ...]

    def flow(self) -> Flow[ItemResult]:
        compression, share = self.compression, self.compression.size // len(self.work)
        ranges: list[dict[range, None]] = [{} for _ in compression.entries]
        for part in (part for work in self.work for part in work):
            ranges[part.member][range(part.start, part.stop)] = None
        with compression.scratch.cleared_on_failure():
            # A SHA-256 cannot be split, so it runs beside the parts.
            results = yield [
                *(Task(hash_source, (compression, n, list(each))) for n, each in enumerate(ranges)),
                *(Task(code_part, (compression, *work), share) for work in enumerate(self.work)),
            ]
            digests, coded = results[: len(ranges)], results[len(ranges) :]
            (result,) = yield [Task(join_parts, (compression, digests, coded))]
        assert isinstance(result, ItemResult)
        return result


def compress(
    compression: Compression, sources: Sequence[StoredSource]
) -> ItemResult | CompressionInParts:
    job, encoder = compression.job, compression.encoder
    if job.is_large(compression.size):
        return CompressionInParts(compression, tuple(encoder.cutter.work(sources, job.part_bytes)))
    work, warn = all_work(sources), Warnings()
    originals = _load(sources, work)
    sealed = list(encoder.frames(sources, work, originals, warn))
    hashes = [hashlib.sha256(original.data).digest() for original in originals.values()]
    return compression.result(
        _publish(compression, hashes, header_rows(sealed), sealed), warn.all()
    )


def hash_source(compression: Compression, member: int, ranges: list[range]) -> Digests:
    return digest(open_store(compression.job.source.store), compression.entries[member].key, ranges)


def code_part(compression: Compression, number: int, work: Work) -> CodedPart:
    sources, warn = compression.sources(), Warnings()
    originals = _load(sources, work)
    sealed = list(compression.encoder.frames(sources, work, originals, warn))
    checksums = {
        (part.member, range(part.start, part.stop)): xxhash.xxh3_64_intdigest(
            originals[part.member].data
        )
        for part in work
    }
    stored = compression.scratch.put(number, iter(sealed))
    return CodedPart(stored, header_rows(sealed), checksums, warn.all())


def join_parts(
    compression: Compression, digests: list[Digests], parts: list[CodedPart]
) -> ItemResult:
    scratch = compression.scratch
    archive = _published(compression)  # This very task may have run before.
    if archive is None or archive.ref.archive_id != compression.encoder.archive_id:
        for (member, wanted), checksum in (
            pair for part in parts for pair in part.checksums.items()
        ):
            if digests[member].of_ranges[wanted] != checksum:
                source = compression.sources()[member]
                raise source.store.changed(source.entry.key)
        hashes, rows = [each.sha256 for each in digests], b"".join(part.rows for part in parts)
        archive = _publish(
            compression, hashes, rows, scratch.joined([part.stored for part in parts])
        )
    scratch.clear()
    return compression.result(archive, [warning for part in parts for warning in part.warnings])


def _load(sources: Sequence[StoredSource], work: Work) -> dict[int, Original]:
    return {
        part.member: Original(part.start, sources[part.member].load(part.start, part.stop))
        for part in work
    }


def _publish(
    compression: Compression, hashes: Sequence[bytes], rows: bytes, stored: Iterable[Bytes]
) -> ArchiveFacts:
    for source in compression.sources():
        source.check_unchanged()
    job, description = compression.job, compression.description(hashes)
    target, overwrite = open_store(job.destination.store), job.options.overwrite
    try:
        return publish(
            target,
            compression.key,
            description,
            compression.encoder,
            rows,
            stored,
            overwrite=overwrite,
        )
    except (ConflictError, NotFoundError, StoreError):
        # A lost reply, or an earlier attempt that outlived its lease, has published the same.
        if not overwrite and (archive := _published(compression)) and _holds(archive, description):
            return archive
        raise


def _holds(archive: ArchiveFacts, description: Description) -> bool:
    def contents(members: Iterable[Member]) -> list[object]:
        return [(member.name, member.sha256, member.lossy) for member in members]

    return contents(archive.description.members) == contents(description.members)


def _published(compression: Compression) -> ArchiveFacts | None:
    with suppress(DamagedDataError):
        found = find_corrected(open_store(compression.job.destination.store), compression.key)
        return found.facts if found and not found.archive.fault else None
    return None
