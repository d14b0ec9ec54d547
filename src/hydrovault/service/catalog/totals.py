"""Sums up what the catalog has in each store."""

import threading
import time
from collections import defaultdict

from sqlalchemy import func, select

from hydrovault.query.totals import Totals
from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import ArchiveRow

# One index holds all that this reads, in its order.
_SUMS = select(
    ArchiveRow.store,
    ArchiveRow.is_link,
    func.sum(ArchiveRow.file_count),
    func.count(),
    func.sum(ArchiveRow.source_bytes),
    func.sum(ArchiveRow.size),
).group_by(ArchiveRow.store, ArchiveRow.is_link)

_MANY_ARCHIVES = 100_000
_KEPT_SECONDS = 30


class StoreTotals:
    """The totals of all stores. Those of a large catalog may be half a minute old."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._totals: dict[str, Totals] = {}
        self._kept_until = 0.0
        self._lock = threading.Lock()

    def by_store(self) -> dict[str, Totals]:
        with self._lock:
            if time.monotonic() >= self._kept_until:
                self._totals, archives = defaultdict(Totals), 0
                with self._database.reading() as session:
                    for store, is_link, files, count, source_bytes, size in session.execute(_SUMS):
                        if is_link:
                            self._totals[store].add_linked(int(files), int(source_bytes))
                        else:
                            self._totals[store].add(int(files), int(source_bytes), int(size), count)
                        archives += count
                if archives >= _MANY_ARCHIVES:
                    self._kept_until = time.monotonic() + _KEPT_SECONDS
            return dict(self._totals)
