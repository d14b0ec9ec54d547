"""The rows that stand for an archive in the catalog, as dicts of their columns."""

import time
from collections.abc import Iterator
from os import fsencode
from typing import Any

from sqlalchemy import case
from sqlalchemy.orm import Session

from hydrovault.archive.description import BY_HAND
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.timeline import Span
from hydrovault.query.search import file_text
from hydrovault.service.catalog import settling
from hydrovault.service.catalog.health import unchecked_if
from hydrovault.service.catalog.timelines import signal_columns
from hydrovault.service.db.database import upsert
from hydrovault.service.db.tables import ArchiveRow, row_id

# PostgreSQL cannot index a value of over 2,704 bytes, and a key may have 4,096.
_SORTED_BYTES = 2000


def stable_id(ref: ArchiveRef, member: int | None = None) -> str:
    return row_id(ref.store.name, ref.key, member)


def _position(ref: ArchiveRef, member: int) -> bytes:
    """What files are sorted by. The end of a very long key gives way to a hash."""
    place = fsencode(f"{ref.key}\0{ref.store.name}")
    if len(place) > _SORTED_BYTES:
        place = place[:_SORTED_BYTES] + stable_id(ref).encode()
    return place + b"\0%04d" % member


def archive_columns(archive: ArchiveSummary, spans: list[Span]) -> dict[str, Any]:
    ref = archive.ref
    return {
        "id": stable_id(ref),
        "store": ref.store.name,
        "key": ref.key,
        "size": ref.size,
        "archive_id": f"{ref.archive_id:016x}",
        "tail_offset": ref.tail_offset,
        "file_count": len(archive.description.members),
        "source_bytes": sum(member.size for member in archive.description.members),
        "is_link": archive.description.link is not None,
        **settling.archive_copy_columns(archive, spans),
        "filed_ns": time.time_ns(),
        "is_moved": any(
            track.placement.moved_to or track.placement.time_origin == BY_HAND
            for track in archive.description.tracks
        ),
        "start_ns": min((span.start_ns for span in spans), default=None),
        "end_ns": max((span.end_ns for span in spans), default=None),
    }


def upsert_archives(session: Session, rows: list[dict[str, Any]]) -> None:
    """Writes archives' rows. One that is there keeps what still holds if it is the same archive."""
    new, kept = upsert(session, ArchiveRow), {"id", "store", "key", "found_by"}
    changes: dict[str, Any] = {name: new.excluded[name] for name in rows[0].keys() - kept}
    changes |= unchecked_if(ArchiveRow.archive_id != new.excluded.archive_id)
    is_same = new.excluded.archive_id == ArchiveRow.archive_id
    has_lost_copy = (new.excluded.settings_ns == 0) & is_same
    changes["settings_created_ns"] = case(
        (has_lost_copy, ArchiveRow.settings_created_ns), else_=new.excluded.settings_created_ns
    )
    session.connection().execute(
        new.on_conflict_do_update(index_elements=["id"], set_=changes), rows
    )


def share_columns(archive: ArchiveSummary, spans: list[Span]) -> Iterator[dict[str, Any]]:
    if len(archive.description.channel_ids) > 1:
        for view, own in archive.by_stream(spans):
            keys = {"archive": stable_id(archive.ref), "stream": own[0].stream}
            yield keys | settling.copy_columns(view, own)


def file_columns(archive: ArchiveSummary, spans: list[Span]) -> Iterator[dict[str, Any]]:
    for number, file in enumerate(archive.files(spans)):
        yield {
            "id": stable_id(archive.ref, number),
            "archive": stable_id(archive.ref),
            "position": _position(archive.ref, number),
            "member": number,
            "stream": file["stream"],
            "facts": file,
            "search_text": file_text(archive.ref.key, file),
        }


def span_columns(span: Span) -> dict[str, object]:
    return {
        "stream": span.stream,
        "archive": stable_id(span.archive),
        "track": span.track,
        "recorded_start_ns": span.start_ns,
        "recorded_end_ns": span.end_ns,
        "start_ns": span.start_ns,
        "end_ns": span.end_ns,
        "first_sample": span.first_sample,
        "sample_count": span.sample_count,
        "lossy": span.lossy,
        "tags": dict(span.tags),
        **signal_columns(span.signal),
    }
