"""Works out whether a stream is private or under embargo, erring on the closed side.

An archive that was moved in may have settings beside it that restrict more than the stream's own.
Such a *claim* holds for the whole stream, until the stream's own settings later say otherwise.
And since any archive may bring restrictions, what an index job finds waits for the job's end.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from sqlalchemy import ColumnElement, exists, update
from sqlalchemy.orm import InstrumentedAttribute, Session

from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.errors import ConflictError, NotFoundError
from hydrovault.query.timelines import Timelines
from hydrovault.service.db.database import chunks
from hydrovault.service.db.tables import ArchiveRow, JobRow, StreamRow

_PRIVATE = "private"
_WAS_CUT_SHORT = (JobRow.status == "dismissed") | JobRow.error.is_not(None)


def note_claims(stream: StreamRow, beside: StreamSettings) -> None:
    """Keeps what a copy of some settings restricts, with the time at which it last said so."""
    claims = dict(stream.claims or {})
    for claim in filter(None, (beside.private and _PRIVATE, beside.embargo_days)):
        claims[str(claim)] = max(claims.get(str(claim), 0), beside.updated_ns)
    stream.claims = claims or None


def settle_restrictions(stream: StreamRow, own: StreamSettings) -> None:
    """Sets the columns that decide who sees a locked stream."""

    def stands(claim: str, made_ns: int) -> bool:
        decision = own.private if claim == _PRIVATE else own.embargo_days
        return decision is None or made_ns >= own.updated_ns

    note_claims(stream, own)  # So they outlast the loss of every archive that has them beside it.
    claims = {claim: ns for claim, ns in (stream.claims or {}).items() if stands(claim, ns)}
    stream.claims = claims or None
    stream.is_private = _PRIVATE in claims or own.private
    stream.embargo_days = max(map(float, claims.keys() - {_PRIVATE}), default=own.embargo_days)


def settings_for_move(
    streams: Timelines, old: str | None, new: str | None
) -> StreamSettings | None:
    """What a file takes from one stream to another, if it moves. Refuses to make it more open."""
    if old is None or new is None or new == old:
        return None
    left = streams.timeline(old).info.settings
    try:
        joined = streams.timeline(new).info.settings
    except NotFoundError:
        return replace(left, updated_ns=time.time_ns()).restrictions_alone()
    is_shorter = (joined.embargo_days or 0) < (left.embargo_days or 0)
    if not joined.private and (left.private or is_shorter):
        raise ConflictError(
            f"stream {old} is private or under embargo, and the move would open the file to those "
            f"who may read {new}; restrict that stream as much first"
        )
    return StreamSettings()


def awaits_index(job_id: InstrumentedAttribute[str | None]) -> ColumnElement[bool]:
    """Whether the index job that found a row has yet to meet all of its archives."""
    return exists().where(JobRow.id == job_id, JobRow.finished_ns.is_(None) | _WAS_CUT_SHORT)


def take_over(
    session: Session, job_id: str, streams: Sequence[str], archives: Sequence[str]
) -> None:
    """Has the rows that another index job left waiting for ever wait for this one."""
    for table, all_ids in ((StreamRow, streams), (ArchiveRow, archives)):
        is_left = exists().where(JobRow.id == table.found_by, _WAS_CUT_SHORT)
        for ids in chunks(all_ids):
            left = update(table).where(table.id.in_(ids), is_left)
            session.connection().execute(left.values(found_by=job_id))


def refuse_restricted(streams: Mapping[str, StreamSettings]) -> None:
    """Refuses to move a file of several streams, if any of them is closed to someone."""
    for stream, settings in streams.items():
        if settings.private or settings.embargo_days:
            raise ConflictError(
                f"the file has several streams, and {stream} is private or under embargo; "
                "move it with a retime job, which keeps each stream's settings"
            )
