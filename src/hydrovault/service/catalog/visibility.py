"""Which streams and files a reader may have. Every read of the catalog passes through here."""

import time
from dataclasses import dataclass
from functools import cached_property
from os import fsencode

from sqlalchemy import ColumnElement, and_, exists, false, func, or_, select, true
from sqlalchemy.orm import Session

from hydrovault.query.embargo import EmbargoedTimeline
from hydrovault.query.timelines import Timeline
from hydrovault.service.catalog.restrictions import awaits_index
from hydrovault.service.db.tables import ArchiveRow, FileRow, ShareRow, SpanRow, StreamRow
from hydrovault.stores.keys import folder_of
from hydrovault.times import DAY_NS, SECOND_NS

_DAY_SECONDS = DAY_NS // SECOND_NS


@dataclass(frozen=True)
class Audience:
    """Whom a response is for. With no arguments, someone who may have nothing."""

    streams: frozenset[str] = frozenset()
    """Those that it has in full, whatever their settings say."""
    has_public: bool = False
    """Whether it also has all that is neither private nor under embargo."""
    has_everything: bool = False


INSIDER = Audience(has_everything=True)


class Visibility:
    """What one audience may have at one moment."""

    def __init__(self, audience: Audience, private_by_default: bool) -> None:
        self._audience = audience
        self.has_everything = audience.has_everything
        self._private_by_default = private_by_default
        self._now_s = time.time_ns() // SECOND_NS
        self._folders: dict[tuple[str, str], bool] = {}

    @cached_property
    def streams(self) -> ColumnElement[bool]:
        """The condition on streams. Those that meet it must still pass `timeline`."""
        # While its clock changes, nobody can say which of its samples are old enough.
        return self._own_or_public(or_(self._embargo_days == 0, StreamRow.retime_from_ns.is_(None)))

    def timeline(self, whole: Timeline) -> Timeline | None:
        """The part of a stream that is out of its embargo, if any is."""
        days, audience = whole.info.settings.embargo_days, self._audience
        if not days or audience.has_everything or whole.id in audience.streams:
            return whole
        released = EmbargoedTimeline(whole, self._now_s * SECOND_NS - round(days * DAY_NS))
        return released if released.info.lanes else None

    @cached_property
    def files(self) -> ColumnElement[bool]:
        """The condition on files and their archives. Those of no stream must pass `has_loose`."""
        if self._audience.has_everything:
            return true()
        # Whole seconds, since a float cannot hold nanoseconds. The file waits for the next one.
        end_s = ArchiveRow.end_ns // SECOND_NS + 1
        is_old = end_s + self._embargo_days * _DAY_SECONDS <= self._now_s
        is_released = self._own_or_public(or_(self._embargo_days == 0, is_old))
        own = SpanRow.archive == ArchiveRow.id, SpanRow.stream == StreamRow.id
        is_withheld = exists().where(*own, ~and_(self.streams, is_released))
        return or_(
            FileRow.stream.is_not(None) & ~is_withheld,
            FileRow.stream.is_(None) & ~awaits_index(ArchiveRow.found_by),
        )

    def has_loose(self, session: Session, archive: ArchiveRow) -> bool:
        """Whether it may have a file of no stream, such as a log or a note.

        That belongs to the recordings in and below its folder, or else the nearest folder above it
        that has any. The audience must have all of their streams in full.
        """
        return self._audience.has_everything or self._has_folder(
            session, archive.store, folder_of(archive.key)
        )

    def _has_folder(self, session: Session, store: str, folder: str) -> bool:
        if (store, folder) not in self._folders:
            inside = _inside(folder)
            recordings = select(FileRow.id).join(ArchiveRow).where(ArchiveRow.store == store)
            closed = select(StreamRow.id).where(~self._own_or_public(self._embargo_days == 0))
            shared = exists().where(
                ShareRow.stream.in_(closed), FileRow.archive == ShareRow.archive, inside
            )
            if session.scalar(select(exists().where(FileRow.stream.in_(closed), inside) | shared)):
                verdict = False
            elif session.scalar(recordings.where(FileRow.stream.is_not(None), inside).limit(1)):
                verdict = True
            elif folder:
                verdict = self._has_folder(session, store, folder_of(folder[:-1]))
            else:
                verdict = self._audience.has_public and not self._private_by_default
            self._folders[store, folder] = verdict
        return self._folders[store, folder]

    @property
    def _embargo_days(self) -> ColumnElement[float]:
        return func.coalesce(StreamRow.embargo_days, 0.0)

    def _own_or_public(self, further: ColumnElement[bool]) -> ColumnElement[bool]:
        audience = self._audience
        if audience.has_everything:
            return true()
        is_private = func.coalesce(StreamRow.is_private, self._private_by_default)
        is_public = and_(~is_private, ~awaits_index(StreamRow.found_by), further)
        return or_(
            StreamRow.id.in_(audience.streams) if audience.streams else false(),
            is_public if audience.has_public else false(),
        )


def _inside(folder: str) -> ColumnElement[bool]:
    """Files in and below a folder of that name, in any store."""
    if not (name := fsencode(folder)):
        return true()
    return and_(FileRow.position >= name, FileRow.position < name[:-1] + b"0")  # 0 follows /.
