"""Turns a search into a condition on the catalog's files."""

from sqlalchemy import ColumnElement, and_, exists, false, func, select, true
from sqlalchemy.orm import Session, aliased

from hydrovault.query.request import Choice, OpenRange
from hydrovault.query.search import Search
from hydrovault.service.db.paging import INT64
from hydrovault.service.db.tables import ArchiveRow, FileRow, SpanRow, StreamRow

_FEW_SPANS = 2000


class FileState(Choice):
    """What a list of files can be narrowed to, so that those which need care are found."""

    WARNED = "warned"
    DAMAGED = "damaged"
    UNVERIFIED = "unverified"
    NO_STREAM = "no_stream"


def is_in_state(state: FileState, sees_warnings: bool) -> ColumnElement[bool]:
    """The condition on files and their archives. A file is damaged if any of its copies is."""
    copy = aliased(ArchiveRow)
    has_damaged_copy = ArchiveRow.id.in_(select(copy.copy_of).where(copy.is_damaged))
    conditions: dict[FileState, ColumnElement[bool]] = {
        FileState.WARNED: ArchiveRow.warnings.is_not(None) if sees_warnings else false(),
        FileState.DAMAGED: ArchiveRow.is_damaged | has_damaged_copy,
        FileState.UNVERIFIED: ArchiveRow.verified_ns.is_(None),
        FileState.NO_STREAM: FileRow.stream.is_(None),
    }
    return conditions[state]


def is_found(session: Session, search: Search, stream: str | None) -> ColumnElement[bool]:
    """The condition on files. With a stream, only its part of a shared file has times."""
    words = (FileRow.search_text.contains(word, autoescape=True) for word in search.words)
    return and_(_holds_any(session, search.times, stream) if search.times else true(), *words)


def _holds_any(session: Session, times: OpenRange, stream: str | None) -> ColumnElement[bool]:
    """The condition on files that hold any of some times.

    A short range is looked up among the spans. A long one is met by going through the files.
    """
    start_ns = INT64[0] if times.start_ns is None else times.start_ns
    end_ns = INT64[-1] if times.end_ns is None else times.end_ns
    streams = true() if stream is None else StreamRow.id == stream
    longest_ns = session.scalar(select(func.max(StreamRow.longest_span_ns)).where(streams)) or 0
    overlaps = SpanRow.start_ns < end_ns, SpanRow.end_ns > start_ns
    near = select(SpanRow.archive).where(
        SpanRow.stream.in_(select(StreamRow.id).where(streams)),
        SpanRow.start_ns >= max(start_ns - longest_ns, INT64[0]),
        *overlaps,
    )
    if len(archives := session.scalars(near.limit(_FEW_SPANS)).all()) < _FEW_SPANS:
        return FileRow.archive.in_(set(archives))
    # As a sum, the stream cannot lead the database to prefer its index to the archive's.
    own = true() if stream is None else SpanRow.stream + "" == stream
    return exists().where(SpanRow.archive == FileRow.archive, own, *overlaps)
