"""Keeps a stream's settings, and what its files agree on, in step with the archives it has now.

As archives come in, a stream takes their settings at once where that is safe. What depends on all
of its archives is decided when it is *settled*, at the end of a job.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from hydrovault.archive.corrections import STREAM_SUFFIX, settings_fields, settings_from
from hydrovault.archive.records import Record
from hydrovault.archive.settings_copies import (
    Copies,
    Standing,
    doubts,
    is_certain,
    prevailing,
    standing_of,
)
from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.archive.summary import ArchiveSummary, agreed_metadata
from hydrovault.archive.timeline import Span
from hydrovault.service.catalog import shares
from hydrovault.service.catalog.timelines import settings_of
from hydrovault.service.db.database import upsert
from hydrovault.service.db.tables import (
    ArchiveRow,
    FileRow,
    JobRow,
    SettingsRow,
    ShareRow,
    SpanRow,
    StreamRow,
)
from hydrovault.times import SECOND_NS, format_time
from hydrovault.warning_kinds import WarningKind

_PAGE_FILES = 500


@dataclass(frozen=True)
class Verdict:
    """What becomes of a stream's settings."""

    settings: StreamSettings | None
    """None if they stay as they are."""
    warnings: list[str]


def copy_columns(archive: ArchiveSummary, spans: Sequence[Span]) -> dict[str, object]:
    """What an archive's row says of the settings beside it."""
    standing = standing_of(archive) if spans else Standing.NONE
    beside = StreamSettings() if standing is Standing.NONE else archive.stream_settings
    return {
        "settings_ns": beside.updated_ns,
        "settings_created_ns": beside.created_ns,
        "settings_standing": standing,
    }


def archive_copy_columns(archive: ArchiveSummary, spans: Sequence[Span]) -> dict[str, object]:
    """The same for a whole archive. One that streams share says only whether it has the file."""
    if len(archive.description.channel_ids) > 1:
        has_file = not archive.has_stale_settings
        updated_ns = archive.stream_settings.updated_ns if has_file else 0
        return copy_columns(archive, []) | {"settings_ns": updated_ns}
    return copy_columns(*next(iter(archive.by_stream(spans)), (archive, spans)))


class Arrivals:
    """Meets the archives that one transaction adds to a locked stream, before their spans."""

    def __init__(self, session: Session, stream: StreamRow) -> None:
        self._session = session
        self._stream = stream
        self._is_new = stream.lanes is None and stream.file_metadata is None
        self._kept: set[tuple[int, int]] = set()
        ends = (SpanRow.recorded_start_ns, SpanRow.recorded_start_ns.desc())
        stores = select(ArchiveRow.store).join(SpanRow).where(SpanRow.stream == stream.id)
        stores = stores.where(ArchiveRow.copy_of.is_(None)).limit(1)
        self._stores = {store for end in ends for store in session.scalars(stores.order_by(end))}

    def meet(self, archive: ArchiveSummary, first: Span, is_copy: bool) -> Verdict:
        """Decides what an arriving archive means for the stream's settings.

        `is_copy` says that another store has the same recording, so that it is no news.
        """
        stream, beside, own = self._stream, archive.stream_settings, settings_of(self._stream)
        standing, is_first, self._is_new = standing_of(archive), self._is_new, False
        known = [] if stream.file_metadata is None else [stream.file_metadata]
        members = (member.metadata for member in archive.description.members)
        stream.file_metadata = agreed_metadata([*known, *members])
        warnings = [] if is_copy else self._of_another_store(archive)
        if standing is Standing.NONE:
            if own.updated_ns:
                stream.is_replicated, stream.is_settled = False, False
            return Verdict(
                None, warnings + ([] if is_copy else _of_inherited_clock(stream, own, first))
            )

        if (version := (beside.created_ns, beside.updated_ns)) not in self._kept:
            self._kept.add(version)
            keep_version(self._session, beside)
        is_akin, is_newer = beside.created_ns == own.created_ns, beside.updated_ns > own.updated_ns
        is_current = is_akin and beside.updated_ns == own.updated_ns
        if not (is_current and standing is not Standing.ELSEWHERE and stream.owns_settings):
            stream.is_replicated, stream.is_settled = False, False
        if standing is Standing.HOME and (is_newer or not stream.owns_settings):
            stream.owns_settings = True
            return Verdict(beside, warnings)
        if is_first or (is_akin and is_newer and standing is Standing.UNKNOWN):
            stream.owns_settings &= not is_first
            return Verdict(beside, warnings)
        if not is_akin and (
            stream.owns_settings and (own.updated_ns or standing is Standing.ELSEWHERE)
        ):
            warnings.append(
                WarningKind.CORRECTION.of(
                    f"the settings beside it were made for another stream than {stream.id} and "
                    f"are not used; delete its {STREAM_SUFFIX} file, or move it back"
                )
            )
        return Verdict(None, warnings)

    def _of_another_store(self, archive: ArchiveSummary) -> list[str]:
        placement = archive.description.tracks[0].placement
        others = self._stores - {archive.ref.store.name}
        if not others or placement.stream or placement.moved_to:
            return []
        return [
            WarningKind.STREAM.of(
                f"it joins stream {self._stream.id}, which has other recordings in the store "
                f"{min(others)}, and shares their clock; if they come from different "
                "instruments, run retime on one store with a stream of its own"
            )
        ]


def _of_inherited_clock(stream: StreamRow, own: StreamSettings, first: Span) -> list[str]:
    """Warns if the stream's clock moves a new file.

    A clock that has no range was not meant for a deployment that nobody had seen yet.
    """
    if not stream.owns_settings or own.clock_at(first.start_ns) is not own.clock:
        return []
    if (true_ns := own.true_ns(first.start_ns)) == first.start_ns:
        return []
    return [
        WarningKind.CORRECTION.of(
            f"the clock correction of stream {stream.id} moves its start from "
            f"{format_time(first.start_ns)} to {format_time(true_ns)}; if the recorder's clock "
            "has been set since, limit the correction with the stream's clock_ranges"
        )
    ]


def keep_version(session: Session, settings: StreamSettings) -> None:
    """Keeps settings that may yet become a stream's, when other archives come or go."""
    row = {"created_ns": settings.created_ns, "updated_ns": settings.updated_ns}
    new = upsert(session, SettingsRow).values(row | {"fields": settings_fields(settings)})
    changes = {"fields": new.excluded.fields}
    session.execute(new.on_conflict_do_update(index_elements=list(row), set_=changes))


def holders(stream: str, created_ns: int) -> Select[ArchiveRow]:
    """The archives of a stream that have, or have lost, some version of these settings."""
    own = select(ArchiveRow).join(SpanRow).where(SpanRow.stream == stream)
    return shares.with_shares(own).where(shares.settings_created_ns == created_ns)


def unsettled(session: Session) -> Sequence[str]:
    due = ~StreamRow.is_settled | StreamRow.has_lost_files
    return session.scalars(select(StreamRow.id).where(due)).all()


def is_indexing(session: Session, besides: str) -> bool:
    """Whether an index job is under way, which may yet bring any stream's archives."""
    active = select(JobRow.request).where(JobRow.finished_ns.is_(None), JobRow.id != besides)
    return any(request["operation"] == "index" for request in session.scalars(active))


def settled(session: Session, stream: StreamRow, is_complete: bool) -> Verdict:
    """Decides on a locked stream's settings from all of its archives.

    `is_complete` says that no job is still adding archives. Until then, settings that do not name
    the stream are used but not copied.
    """

    def other_streams(created_ns: int) -> Iterator[list[Copies]]:
        ids = select(SpanRow.stream).join(ArchiveRow).where(SpanRow.stream != stream.id)
        ids = ids.where(ArchiveRow.settings_created_ns == created_ns).distinct()
        sharing = select(ShareRow.stream).filter_by(settings_created_ns=created_ns).distinct()
        others = {*session.scalars(ids), *session.scalars(sharing)} - {stream.id}
        return (_copies(session, other) for other in sorted(others))

    own, copies = settings_of(stream), _copies(session, stream.id)
    holding = prevailing(copies, other_streams)
    is_outdone = (
        holding and holding.standing is Standing.HOME and holding.updated_ns > own.updated_ns
    )
    has_own = bool(own.updated_ns) and stream.owns_settings
    if has_own and not is_outdone and session.scalar(holders(stream.id, own.created_ns).limit(1)):
        kept = Copies(Standing.HOME, own.created_ns, own.updated_ns, 0, 0)
        stream.is_settled = True
        return Verdict(None, doubts(stream.id, [*copies, kept], kept))

    warnings, settings = doubts(stream.id, copies, holding), StreamSettings()
    if holding and (row := session.get(SettingsRow, (holding.created_ns, holding.updated_ns))):
        settings = settings_from(Record(row.fields))
    if has_own and own.created_ns != settings.created_ns:
        warnings.append(
            WarningKind.CORRECTION.of(
                f"stream {stream.id} no longer has the settings of {format_time(own.updated_ns)} "
                f"(an offset of {own.offset_ns / SECOND_NS:g} s), since its archives that had "
                "them are gone, or others have later ones; set them again if they still hold"
            )
        )
    if holding is None or holding.standing is Standing.HOME:
        stream.owns_settings = True
    else:
        is_shared = holding.standing is Standing.ELSEWHERE and any(
            other_streams(holding.created_ns)
        )
        stream.owns_settings = is_complete and is_certain(copies, holding) and not is_shared
    stream.is_settled, stream.is_replicated = is_complete, not settings.updated_ns
    return Verdict(None if settings == own else settings, warnings)


def recount_metadata(session: Session, stream: StreamRow) -> None:
    """Finds what a locked stream's files agree on, after some have gone."""
    timed = select(SpanRow.id).where(SpanRow.archive == FileRow.archive).exists()
    files = select(FileRow.position, FileRow.facts).where(
        shares.is_file_of(session, stream.id), timed
    )
    files = files.order_by(FileRow.position).limit(_PAGE_FILES)

    def metadata(after: bytes = b"") -> Iterator[dict[str, str]]:
        while rows := session.execute(files.where(FileRow.position > after)).all():
            yield from (row.facts["metadata"] for row in rows)
            after = rows[-1].position

    stream.file_metadata = agreed_metadata(metadata()) if stream.lanes else None
    stream.has_lost_files = False


def _copies(session: Session, stream: str) -> list[Copies]:
    kind = shares.settings_standing, shares.settings_created_ns, shares.settings_ns
    sums = func.count(ArchiveRow.id.distinct()), func.min(SpanRow.recorded_start_ns)
    rows = shares.with_shares(select(*kind, *sums).select_from(ArchiveRow).join(SpanRow))
    rows = rows.where(SpanRow.stream == stream).group_by(*kind)
    # A backup that was made before the settings says nothing against them.
    rows = rows.where(ArchiveRow.copy_of.is_(None) | (shares.settings_ns != 0))
    return [Copies(Standing(standing), *rest) for standing, *rest in session.execute(rows)]
