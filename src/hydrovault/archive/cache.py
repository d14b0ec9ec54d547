"""Keeps the indexes of recently used archives, so that a range costs one read of its frames."""

import threading
from collections import OrderedDict

from hydrovault.archive.reader import Archive, ArchiveRef
from hydrovault.stores import Entry, open_store

_MAX_BYTES = 64 << 20


class ArchiveCache:
    """Opened archives, the least recently used leaving first. Threads may share it.

    An intact index holds for as long as the archive's id does. One that was rebuilt from a damaged
    object holds only until that object changes, since a good copy has the same id.
    """

    def __init__(self) -> None:
        self._kept: OrderedDict[ArchiveRef, tuple[Archive, Entry | None]] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def open(self, ref: ArchiveRef) -> Archive:
        with self._lock:
            archive, entry = self._kept.get(ref, (None, None))
        if archive is None or (entry and entry != open_store(ref.store).find(ref.key)):
            archive = Archive.reopen(ref)
            entry = open_store(ref.store).stat(ref.key) if archive.fault else None
        self._put(ref, archive, entry)
        return archive

    def keep(self, archive: Archive) -> None:
        """Takes in one that was opened elsewhere."""
        if not archive.fault:
            self._put(archive.ref, archive, None)

    def _put(self, ref: ArchiveRef, archive: Archive, entry: Entry | None) -> None:
        with self._lock:
            if old := self._kept.pop(ref, None):
                self._bytes -= _weight(old[0])
            self._kept[ref] = archive, entry
            self._bytes += _weight(archive)
            while self._bytes > _MAX_BYTES and len(self._kept) > 1:
                self._bytes -= _weight(self._kept.popitem(last=False)[1][0])


def _weight(archive: Archive) -> int:
    """About the bytes that it takes in memory."""
    runs = sum(len(getattr(track.content, "runs", ())) for track in archive.description.tracks)
    return archive.index.rows.nbytes + 200 * runs + 2048 * len(archive.description.members)
