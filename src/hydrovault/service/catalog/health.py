"""Keeps what the last check of each archive found, and the warnings of the job that wrote it."""

import time
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

from sqlalchemy import ColumnElement, bindparam, case, update
from sqlalchemy.orm import Session

from hydrovault.archive.reader import ArchiveRef
from hydrovault.service.db.tables import ArchiveRow, row_id
from hydrovault.text import printable
from hydrovault.workers.results import ItemResult, Outcome

_OWN_ROW = update(ArchiveRow).where(ArchiveRow.id == bindparam("own"))
_PASSED = _OWN_ROW.where(ArchiveRow.archive_id == bindparam("read"))


def note_checks(session: Session, store: str, results: Iterable[ItemResult]) -> None:
    """Notes results of `verify` or `repair`.

    An archive out of reach has neither passed nor failed.
    """
    now_ns, passed, damaged = time.time_ns(), list[dict[str, str]](), list[dict[str, str]]()
    for result in sorted(results, key=lambda result: result.item.source.key):
        own = {"own": row_id(store, result.item.source.key)}
        if result.outcome is not Outcome.FAILED:
            passed += [own | {"read": f"{each.ref.archive_id:016x}"} for each in result.archives]
        elif result.damage or result.is_lost:
            damaged.append(own)
    if passed:
        intact = _PASSED.values(checked_ns=now_ns, verified_ns=now_ns, is_damaged=False)
        session.connection().execute(intact, passed)
    if damaged:
        session.connection().execute(_OWN_ROW.values(checked_ns=now_ns, is_damaged=True), damaged)


def note_warnings(session: Session, warned: Iterable[tuple[ArchiveRef, Sequence[str]]]) -> None:
    """Keeps the warnings about archives that have just been written and catalogued."""
    rows = [
        {"own": row_id(ref.store.name, ref.key), "warnings": list(map(printable, texts))}
        for ref, texts in warned
        if texts
    ]
    if rows:
        session.connection().execute(_OWN_ROW, sorted(rows, key=itemgetter("own")))


def unchecked_if(is_replaced: ColumnElement[bool]) -> dict[str, Any]:
    """The changes by which no check or warning of an archive counts for one that replaces it."""
    unchecked = {"verified_ns": None, "checked_ns": 0, "is_damaged": False, "scheduled_ns": 0}
    unchecked["warnings"] = None
    return {
        name: case((is_replaced, value), else_=getattr(ArchiveRow, name))
        for name, value in unchecked.items()
    }
