"""Finds the archives in different stores that hold one recording, and has one stand for them all.

Every copy keeps its own rows. Only the one that *leads* is listed and has its spans served, and
which one that is follows from the rows alone, not from the order in which they came.
"""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from sqlalchemy import bindparam, or_, select, update
from sqlalchemy.orm import Session

from hydrovault.archive.description import BY_HAND
from hydrovault.archive.reader import ArchiveRef
from hydrovault.service.db.database import chunks
from hydrovault.service.db.tables import ArchiveRow, FileRow
from hydrovault.stores import StoreSpec
from hydrovault.warning_kinds import WarningKind

_Row = Any  # `_KIN` gives it, with the names of `ArchiveRow`, and its first file's `facts`.

_IS_KIN = or_(
    ArchiveRow.place_hash.in_(bindparam("hashes")), ArchiveRow.time_hash.in_(bindparam("hashes"))
)
_IS_GROUPED = ArchiveRow.has_copies | ArchiveRow.copy_of.is_not(None)
_STORES_OF_KIN = select(ArchiveRow.store, _IS_GROUPED).where(_IS_KIN).distinct()
_KIN = (
    select(ArchiveRow.id, ArchiveRow.store, ArchiveRow.key, ArchiveRow.archive_id)
    .add_columns(ArchiveRow.place_hash, ArchiveRow.time_hash, ArchiveRow.is_moved)
    .add_columns(ArchiveRow.copy_of, ArchiveRow.has_copies, ArchiveRow.is_link, FileRow.facts)
    .join(FileRow, (FileRow.archive == ArchiveRow.id) & (FileRow.member == 0))
    .where(_IS_KIN)
)
_REGROUP = update(ArchiveRow).where(ArchiveRow.id == bindparam("own"))


@dataclass(frozen=True)
class Copy:
    """One of the archives that hold a file, and what its last check found."""

    ref: ArchiveRef
    verified_ns: int | None
    is_damaged: bool
    is_link: bool = False
    """A link is read if all archives fail, but is never shown as a copy."""


def likeness(key: str, archive_id: str, files: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The columns by which an archive's copies are found, from the facts of its files."""
    first = files[0]
    # Two lossy archives of one source hold different samples.
    content = [(f["name"], f["sha256"], f["format"], f["lossy"] and archive_id) for f in files]
    return {
        "place_hash": _hash(content, key),
        "time_hash": first["stream"] and _hash(content, first["stream"], first["start"]),
    }


def fill_in_likeness(session: Session, count: int) -> set[str]:
    """Gives that many rows from release 1.0 their hashes, and returns those."""
    lacking = select(ArchiveRow).where(ArchiveRow.place_hash.is_(None)).limit(count)
    archives, files, hashes = session.scalars(lacking).all(), defaultdict(list), set()
    own = select(FileRow).where(FileRow.archive.in_([archive.id for archive in archives]))
    for file in session.scalars(own.order_by(FileRow.member)):
        files[file.archive].append(file.facts)
    for archive in archives:
        facts = files[archive.id]
        archive.place_hash, archive.time_hash = likeness(
            archive.key, archive.archive_id, facts
        ).values()
        archive.is_moved = facts[0]["time_origin"] == BY_HAND
        hashes.update(_hashes(archive))
    session.flush()
    return hashes


def hashes_of(session: Session, row_ids: Sequence[str]) -> set[str]:
    """The hashes of those among some archives that are, or have, copies."""
    grouped = select(ArchiveRow.place_hash, ArchiveRow.time_hash).where(_IS_GROUPED)
    pages = (session.execute(grouped.where(ArchiveRow.id.in_(ids))) for ids in chunks(row_ids))
    return {each for page in pages for row in page for each in row if each}


class Regrouping:
    """Works out anew which archives are copies, among all that some hashes lead to."""

    def __init__(self, session: Session, stores: Mapping[str, StoreSpec]) -> None:
        self._session = session
        self._stores = stores
        self.turned: list[str] = []
        """The archives that have begun or ceased to lead."""
        self.copied: set[str] = set()
        """Those that are one of several."""
        self.warnings: dict[str, list[str]] = {}

    def run(self, hashes: Collection[str]) -> None:
        connection, changes = self._session.connection(), []
        each = (connection.execute(_STORES_OF_KIN, {"hashes": s}) for s in chunks(list(hashes)))
        found = {tuple(row) for rows in each for row in rows}
        if len(found) < 2 and not any(is_grouped for _, is_grouped in found):
            return  # As always with one store.
        for group in _groups(self._kin(hashes)):
            leader, *others = sorted(group, key=self._rank)
            for row in group:
                copy_of, has_copies = (None, bool(others)) if row is leader else (leader.id, False)
                if (row.copy_of, row.has_copies) != (copy_of, has_copies):
                    changes.append({"own": row.id, "copy_of": copy_of, "has_copies": has_copies})
                if (row.copy_of is None) != (copy_of is None):
                    self.turned.append(row.id)
            for row in others:
                self.copied |= {row.id, leader.id}
                if _placed(row) != _placed(leader):
                    self.warnings[row.id] = self.warnings[leader.id] = [_disagreement(leader, row)]
        if changes:
            connection.execute(_REGROUP, sorted(changes, key=lambda c: c["own"]))

    def _kin(self, hashes: Collection[str]) -> list[_Row]:
        rows, asked, wanted = dict[str, _Row](), set[str](), set(hashes)
        while wanted:
            for some in chunks(sorted(wanted)):
                rows |= {
                    r.id: r for r in self._session.connection().execute(_KIN, {"hashes": some})
                }
            asked |= wanted
            wanted = {each for row in rows.values() for each in _hashes(row)} - asked
        return list(rows.values())

    def _rank(self, row: _Row) -> tuple[object, ...]:
        """Sorts copies so that the one which leads is first.

        A correction by hand holds, and a time is better than none. Then the primary leads.
        """
        place = store_rank(self._stores, row.store)
        return not row.is_moved, not row.time_hash, row.is_link, place, row.id


def store_rank(stores: Mapping[str, StoreSpec], name: str) -> tuple[bool, int, str]:
    """Sorts stores as the settings name them, but for those that cannot be written."""
    if name not in stores:
        return True, len(stores), name
    return stores[name].read_only, list(stores).index(name), name


def _groups(rows: Sequence[_Row]) -> Iterable[list[_Row]]:
    alike, groups = defaultdict(list), {row.id: [row] for row in rows}
    for row in rows:
        for each in _hashes(row):
            alike[each].append(row)
    for some in (each for each in alike.values() if len({row.store for row in each}) > 1):
        for one, other in combinations(some, 2):
            if groups[one.id] is not groups[other.id] and _are_copies(one, other):
                joined = groups[one.id] + groups[other.id]
                groups |= dict.fromkeys((row.id for row in joined), joined)
    return {id(group): group for group in groups.values()}.values()


def _are_copies(one: _Row, other: _Row) -> bool:
    """Whether two with one content are copies. A file archived into two streams is in both."""
    is_one_stream = one.facts["stream"] == other.facts["stream"]
    is_explained = one.is_moved or other.is_moved or one.archive_id == other.archive_id
    return bool(one.store != other.store and (is_one_stream or is_explained))


def _hashes(row: _Row) -> list[str]:
    return [each for each in (row.place_hash, row.time_hash) if each]


def _placed(row: _Row) -> str:
    stream, start = row.facts["stream"], row.facts["start"]
    return f"in stream {stream} at {start}" if stream else "nowhere"


def _disagreement(leader: _Row, copy: _Row) -> str:
    return WarningKind.CORRECTION.of(
        f"{leader.store}:{leader.key} is served {_placed(leader)}, but its copy "
        f"{copy.store}:{copy.key} places it {_placed(copy)}; copy the right one's side files to "
        "the other, and index that"
    )


def _hash(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]
