"""Compresses one source: in a single task if it is small, in parts if it is large."""

import hashlib
import secrets
from dataclasses import dataclass

import xxhash

from hydrovault.archive import container, corrections
from hydrovault.archive.description import MAX_SOURCE_BYTES, Description, Member
from hydrovault.archive.reader import Archive
from hydrovault.archive.stores import Entry, Store, open_store
from hydrovault.archive.stores.keys import name_of
from hydrovault.archive.tree import open_corrected
from hydrovault.errors import ConflictError, DamagedDataError, InvalidRequestError
from hydrovault.formats.model import Part
from hydrovault.formats.registry import identify
from hydrovault.text import format_bytes
from hydrovault.workers import placing
from hydrovault.workers.encoding import Encoder
from hydrovault.workers.jobs import ArchiveFacts, Item, ItemResult, Job, Outcome, Warnings
from hydrovault.workers.parts import Scratch, StoredPart
from hydrovault.workers.publishing import header_rows, publish
from hydrovault.workers.sources import Digests, StoredSource, digest, has_content
from hydrovault.workers.tasks import Flow, Task


@dataclass(frozen=True)
class CodedPart:
    stored: StoredPart
    rows: bytes
    source_range: range
    source_checksum: int
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Compression:
    """A source that has been looked at and is ready to be coded."""

    job: Job
    item: Item
    entry: Entry
    encoder: Encoder
    warnings: tuple[str, ...]

    @property
    def key(self) -> str:
        return archive_key(self.job, self.item)

    @property
    def scratch(self) -> Scratch:
        return Scratch(self.job.destination.store, self.key, f"{self.encoder.archive_id:016x}")

    def source(self) -> StoredSource:
        return StoredSource(open_store(self.job.source.store), self.entry)

    def description(self, sha256: bytes) -> Description:
        entry, encoder = self.entry, self.encoder
        member = Member(
            name_of(entry.key),
            entry.size,
            sha256,
            encoder.format,
            entry.mtime_ns,
            entry.etag,
            self.job.options.metadata,
        )
        return Description(encoder.archive_id, (member,), encoder.tracks)

    def result(self, archive: ArchiveFacts, warnings: Warnings) -> ItemResult:
        return ItemResult(
            self.item,
            Outcome.SUCCESSFUL,
            self.key,
            bytes_in=self.entry.size,
            bytes_out=archive.ref.size,
            warnings=warnings.all(),
            archive=archive,
        )


@dataclass(frozen=True)
class CompressionInParts:
    compression: Compression
    parts: tuple[Part, ...]

    def flow(self) -> Flow[ItemResult]:
        compression = self.compression
        ranges = list(dict.fromkeys(range(part.start, part.stop) for part in self.parts))
        share = compression.entry.size // len(self.parts)
        with compression.scratch.cleared_on_failure():
            # A SHA-256 cannot be split, so it runs beside the parts.
            digests, *coded = yield [
                Task(hash_source, (compression, ranges)),
                *(Task(code_part, (compression, *part), share) for part in enumerate(self.parts)),
            ]
            (result,) = yield [Task(join_parts, (compression, digests, coded))]
        assert isinstance(result, ItemResult)
        return result


def archive_key(job: Job, item: Item) -> str:
    return job.target_key(item.relative_key + container.SUFFIX)


def begin_compression(job: Job, item: Item) -> ItemResult | CompressionInParts:
    sources, target = open_store(job.source.store), open_store(job.destination.store)
    source = StoredSource(sources, sources.stat(item.source.key))
    if source.size > MAX_SOURCE_BYTES:
        raise InvalidRequestError(f"it is larger than {format_bytes(MAX_SOURCE_BYTES)}; split it")
    if not job.options.overwrite and (existing := target.find(archive_key(job, item))):
        return _already_archived(job, item, source, target, existing)

    warn = Warnings()
    whole = None if job.is_large(source.size) else source.load(0, source.size)
    source_format, layout = identify(source, warn)
    key = job.source.store.locate(item.source.key)
    tracks = tuple(placing.place(track, key, job.options, warn) for track in layout.tracks)
    encoder = Encoder(secrets.randbits(64), source_format, layout, tracks, job.options.codec)
    compression = Compression(job, item, source.entry, encoder, warn.all())
    if whole is None:
        return CompressionInParts(compression, tuple(layout.parts(source, job.part_bytes)))

    sealed = list(encoder.frames(source, Part(0, source.size), whole, warn))
    source.check_unchanged()
    description = compression.description(hashlib.sha256(whole).digest())
    rows, overwrite = header_rows(sealed), job.options.overwrite
    archive = publish(
        target, compression.key, description, layout, rows, sealed, overwrite=overwrite
    )
    return compression.result(archive, warn)


def hash_source(compression: Compression, ranges: list[range]) -> Digests:
    return digest(open_store(compression.job.source.store), compression.entry.key, ranges)


def code_part(compression: Compression, number: int, part: Part) -> CodedPart:
    source, warn = compression.source(), Warnings()
    original = source.load(part.start, part.stop)
    sealed = list(compression.encoder.frames(source, part, original, warn))
    return CodedPart(
        compression.scratch.put(number, iter(sealed)),
        header_rows(sealed),
        range(part.start, part.stop),
        xxhash.xxh3_64_intdigest(original),
        warn.all(),
    )


def join_parts(compression: Compression, digests: Digests, parts: list[CodedPart]) -> ItemResult:
    source, scratch = compression.source(), compression.scratch
    target = open_store(scratch.store)
    archive = _published_by(target, compression)
    if archive is None:
        source.check_unchanged()
        if any(digests.of_ranges[part.source_range] != part.source_checksum for part in parts):
            raise source.store.changed(source.entry.key)
        archive = publish(
            target,
            compression.key,
            compression.description(digests.sha256),
            compression.encoder.layout,
            b"".join(part.rows for part in parts),
            scratch.joined([part.stored for part in parts]),
            overwrite=compression.job.options.overwrite,
        )
    scratch.clear()
    later_warnings = (warning for part in parts for warning in part.warnings)
    return compression.result(archive, Warnings(*compression.warnings, *later_warnings))


def _published_by(target: Store, compression: Compression) -> ArchiveFacts | None:
    """The archive, if this very task has run before and got as far as publishing it."""
    try:
        archive = (entry := target.find(compression.key)) and Archive.open(target, entry)
    except DamagedDataError:
        return None
    if archive and archive.ref.archive_id == compression.encoder.archive_id:
        return ArchiveFacts(archive.ref, archive.description)
    return None


def _already_archived(
    job: Job, item: Item, source: StoredSource, target: Store, existing: Entry
) -> ItemResult:
    name = target.spec.describe(existing.key)
    remedy = "choose another target, or ask to overwrite it"
    try:
        archive = open_corrected(target, existing, target.find(existing.key + corrections.SUFFIX))
    except DamagedDataError as error:
        raise ConflictError(f"the target is taken: {error}, or ask to overwrite it") from None
    if archive.fault:
        raise ConflictError(f"{name} exists but is damaged ({archive.fault}); {remedy}")
    if not _records(archive.description.members[0], source):
        raise ConflictError(f"{name} already holds a different file; {remedy}")

    warn = Warnings()
    key = job.source.store.locate(item.source.key)
    description = placing.corrected(archive.description, key, job.options, warn)
    if description != archive.description:
        corrections.write_correction(target, existing.key, description)
        warn("it was archived with other options; a correction now lies beside the archive")
    if job.is_large(source.size):
        target.sweep(existing.key)  # The run that published it may have died just after.
    return ItemResult(
        item,
        Outcome.SKIPPED,
        existing.key,
        bytes_in=source.size,
        bytes_out=existing.size,
        warnings=warn.all(),
        archive=ArchiveFacts(archive.ref, description),
    )


def _records(member: Member, source: StoredSource) -> bool:
    entry = source.entry
    if entry.etag and member.etag:
        looks_alike = entry.etag == member.etag
    else:
        looks_alike = entry.mtime_ns is not None and entry.mtime_ns == member.mtime_ns
    if looks_alike and entry.size == member.size:
        return True
    return has_content(source.store, entry, member.size, member.sha256)
