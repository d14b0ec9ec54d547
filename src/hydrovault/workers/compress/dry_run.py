"""A dry run of one archive: what it would hold, and its size as estimated from a sample."""

from collections.abc import Sequence
from dataclasses import replace

from hydrovault.archive import container, frames
from hydrovault.archive.index import FrameIndex
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.codecs.choice import CodecChoice
from hydrovault.errors import UnsuitableCodecError
from hydrovault.formats.base import ParserError, Piece, Warn
from hydrovault.formats.cutting import Work, all_work
from hydrovault.formats.gzip import GzipCutter, GzipPiece
from hydrovault.formats.model import AudioTrack, Track
from hydrovault.stores.source import StoredSource
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.compress.archive_plan import ArchivePlan
from hydrovault.workers.compress.encoding import Encoder, unsuitable
from hydrovault.workers.compress.publishing import finished_description
from hydrovault.workers.engine.tasks import checkpoint
from hydrovault.workers.results import ItemResult, Warnings

# A larger source is cut into about this many stretches, and the start of each is coded.
_PLACES = 4
_SAMPLE_BYTES = 1 << 20


def preview(plan: ArchivePlan, sources: Sequence[StoredSource]) -> ItemResult:
    try:
        return _preview(plan, sources)
    except ParserError as fault:
        return _preview(plan.as_plain(fault), sources)


def _preview(plan: ArchivePlan, sources: Sequence[StoredSource]) -> ItemResult:
    encoder, warn = plan.encoder, Warnings()
    size = sum(member.content_size for member in plan.members)
    is_sampled = size > 2 * _PLACES * _SAMPLE_BYTES
    work = encoder.cutter.work(sources, size // _PLACES) if is_sampled else [all_work(sources)]
    rows: list[bytes] = []
    estimate = 0
    for parts in work:
        sealed, sampled_bytes = _sample(encoder, sources, parts, is_sampled, warn)
        rows += map(frames.row_of, sealed)
        estimate += sum(map(len, sealed)) * _work_bytes(encoder, parts) // max(1, sampled_bytes)
    encoder.check_gain(estimate - len(rows) * frames.HEADER_BYTES)

    index = FrameIndex.adjoining(b"".join(rows), 0)
    unhashed = plan.description([b""] * len(sources))
    description = finished_description(unhashed, encoder, index)
    if is_sampled:  # The sample would tell of gaps that are only what it left out.
        tracks = zip(description.tracks, unhashed.tracks, strict=True)
        description = replace(
            description,
            tracks=tuple(
                replace(new, content=_whole(old.content, new.content)) for new, old in tracks
            ),
        )
    estimate += len(container.header(description)) + len(container.tail(description, index))
    ref = ArchiveRef(plan.job.destination.store, plan.key, estimate, 0, None)
    return plan.result(ArchiveSummary(ref, description), warn.all())


def _whole(inspected: Track, sampled: Track) -> Track:
    return inspected if not isinstance(inspected, AudioTrack) or inspected.sample_stop else sampled


def _sample(
    encoder: Encoder, sources: Sequence[StoredSource], work: Work, is_sampled: bool, warn: Warn
) -> tuple[list[bytes], int]:
    sealed, sampled_bytes = [], 0
    for piece in encoder.cutter.pieces(sources, work, WarningKind.CONTENT.default_for(warn)):
        checkpoint()
        if encoder.link:  # Only its size counts, which no checksum changes.
            sealed.append(encoder.linking(piece, bytes(piece.extent.source_bytes)))
        else:
            sealed.append(_sealed(encoder, piece, encoder.codec, warn))
        is_packing = isinstance(piece, GzipPiece)  # Its content is counted.
        sampled_bytes += 0 if is_packing else len(piece.data)
        if is_sampled and sampled_bytes >= _SAMPLE_BYTES:
            break
    return sealed, sampled_bytes


def _sealed(encoder: Encoder, piece: Piece, codec: CodecChoice, warn: Warn) -> bytes:
    try:
        return frames.seal(piece.extent, *encoder.coder.pack(piece, codec), encoder.archive_id)
    except UnsuitableCodecError as cause:
        warn(unsuitable(codec, cause))
        return _sealed(encoder, piece, CodecChoice(), warn)


def _work_bytes(encoder: Encoder, work: Work) -> int:
    if isinstance(encoder.cutter, GzipCutter):
        work = encoder.cutter.content_parts(work) or work
    track = next(iter(encoder.cutter.tracks), None)
    channels = track.signal.channels if isinstance(track, AudioTrack) else 1
    return sum(
        (part.stop - part.start) * len(part.channels or range(channels)) // channels
        for part in work
    )
