"""Archives that several streams share, as the channels of one miniSEED file do.

What an archive's row says of the settings beside it, such an archive says in a row for each stream.
The columns here give either, in a query that has passed through `with_shares`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from sqlalchemy import ColumnElement, Select, exists, func, select
from sqlalchemy.orm import Session

from hydrovault.service.db.database import chunks
from hydrovault.service.db.tables import ArchiveRow, FileRow, ShareRow, SpanRow

settings_ns = func.coalesce(ShareRow.settings_ns, ArchiveRow.settings_ns)
settings_created_ns = func.coalesce(ShareRow.settings_created_ns, ArchiveRow.settings_created_ns)
settings_standing = func.coalesce(ShareRow.settings_standing, ArchiveRow.settings_standing)

_Query = TypeVar("_Query", bound=Select[*tuple[Any, ...]])


def with_shares(query: _Query) -> _Query:
    """Joins the shares to a query that joins archives and spans."""
    is_own = (ShareRow.archive == SpanRow.archive) & (ShareRow.stream == SpanRow.stream)
    return query.outerjoin(ShareRow, is_own)


def is_file_of(session: Session, stream: str) -> ColumnElement[bool]:
    """The condition on a stream's files. Unless it shares some, an index gives them in order."""
    if not session.scalar(select(exists().where(ShareRow.stream == stream))):
        return FileRow.stream == stream
    shared = select(ShareRow.archive).where(ShareRow.stream == stream)
    return (FileRow.stream == stream) | FileRow.archive.in_(shared)


def remembering_lost_copies(
    session: Session, rows: Sequence[Mapping[str, Any]], archive_ids: Mapping[str, str]
) -> list[dict[str, Any]]:
    """New rows. One whose settings file is lost keeps what tells that they were its own."""
    known = select(ShareRow.archive, ShareRow.stream, ShareRow.settings_created_ns)
    known = known.add_columns(ArchiveRow.archive_id).join(ArchiveRow)
    created = {
        (old.archive, old.stream): old.settings_created_ns
        for ids in chunks(sorted({row["archive"] for row in rows}))
        for old in session.execute(known.where(ShareRow.archive.in_(ids)))
        if old.archive_id == archive_ids[old.archive]
    }
    return [
        dict(row)
        if row["settings_ns"]
        else {**row, "settings_created_ns": created.get((row["archive"], row["stream"]), 0)}
        for row in rows
    ]
