"""The original files of a tree of archives, as folders that are listed only when they are visited.

The fsspec file system and the mount are both made of this. A path is the one that `decompress`
would give the file, with no `/` at either end.
"""

import errno
import os
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from hydrovault.archive import container
from hydrovault.archive.cache import ArchiveCache
from hydrovault.archive.description import Member, restored_name
from hydrovault.archive.inventory import Inventories
from hydrovault.archive.reader import Archive, ArchiveRef
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.tree import OpenedArchive, nothing_at, summarise_listed
from hydrovault.errors import ConflictError, HydrovaultError, InvalidRequestError
from hydrovault.products.levels.tiles import FOLDER as LEVELS_FOLDER
from hydrovault.sdk.local.member_file import MemberBlocks
from hydrovault.sdk.seekable import Fetch
from hydrovault.stores import Entry, Location, StoreUnavailableError, select
from hydrovault.stores.base import AgeKeyError
from hydrovault.stores.keys import as_folder, check_key, folder_of, is_temporary, name_of

# For how long a listing is taken to hold.
_KEPT_S = 30


@dataclass(frozen=True)
class Original:
    """A file, and where in which archive it lies."""

    member: Member
    archive: ArchiveRef
    number: int


@dataclass(frozen=True)
class Folder:
    """A folder of the tree."""


Node = Original | Folder | HydrovaultError
"""An error stands for the file of an archive that does not open, so that no copy omits it."""


class Originals:
    """The files that the archives at a location would restore. Threads may share it."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self._selection = select(location)
        self._store = self._selection.store
        self._cache = ArchiveCache()
        self._lock = threading.Lock()
        self._listings: OrderedDict[str, tuple[float, Mapping[str, Node]]] = OrderedDict()
        self._inventories = Inventories(self._store)

    def forget(self) -> None:
        """Has every folder listed anew."""
        with self._lock:
            self._listings.clear()

    def check(self) -> None:
        """Refuses a place that has no archive, or whose key is missing or wrong."""
        entries = (each for each in self._selection.entries() if _is_archive(each))
        if (first := next(iter(self._selection.found or entries), None)) is None:
            raise nothing_at(self.location, "archive")
        self.children(folder_of(first.key.removeprefix(self._selection.folder)).rstrip("/"))

    def find(self, path: str) -> Node:
        """Looks up one path. A file with an archive of its own needs no listing."""
        if not path:
            return Folder()
        try:
            check_key(path)
        except InvalidRequestError:
            raise self._absent(path) from None
        folder, name = folder_of(path).rstrip("/"), name_of(path)
        node = (self._kept(folder) or {}).get(name) or self._look_up(path)
        if node := node or self._listing(folder).get(name):
            return node
        raise self._absent(path)

    def file(self, path: str) -> Original:
        node = self.find(path)
        if isinstance(node, Folder):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        if isinstance(node, HydrovaultError):
            raise node.with_traceback(None)
        return node

    def children(self, folder: str) -> Mapping[str, Node]:
        """Lists a folder, by name. Inventories stand in for the archives that they record."""
        if not (listing := self._listing(folder)) and not folder:
            raise FileNotFoundError(errno.ENOENT, str(nothing_at(self.location, "archive")))
        return listing

    def blocks(self, original: Original) -> Fetch:
        return MemberBlocks(self._cache.open(original.archive), original.number)

    def _absent(self, path: str) -> FileNotFoundError:
        return FileNotFoundError(errno.ENOENT, f"No archive in {self.location} holds it", path)

    def _look_up(self, path: str) -> Node | None:
        if self._selection.found:
            return None
        key = self._selection.folder + path
        with suppress(HydrovaultError):  # The listing tells the same, for this name alone.
            if entry := self._store.find(key + container.SUFFIX):
                self._cache.keep(archive := Archive.open(self._store, entry))
                return _members(ArchiveSummary(archive.ref, archive.description)).get(name_of(key))
            if next(self._store.children(as_folder(key)), None) and self._shows(as_folder(key)):
                return Folder()
        return None

    def _kept(self, folder: str) -> Mapping[str, Node] | None:
        expiry, listing = self._listings.get(folder, (0, None))
        return listing if time.monotonic() < expiry else None

    def _listing(self, folder: str) -> Mapping[str, Node]:
        if (listing := self._kept(folder)) is not None:
            return listing
        with self._lock:
            if (listing := self._kept(folder)) is None:
                while self._listings and self._kept(oldest := next(iter(self._listings))) is None:
                    del self._listings[oldest]
                if not self._listings:
                    self._inventories = Inventories(self._store)
                started, listing = time.monotonic(), self._list(folder)
                # A folder that is slow to list must not be listed without end.
                kept_s = max(_KEPT_S, 10 * (time.monotonic() - started))
                self._listings[folder] = time.monotonic() + kept_s, listing
            return listing

    def _list(self, folder: str) -> dict[str, Node]:
        nodes: dict[str, Node] = {}
        if self._selection.found:
            archives = [] if folder else list(self._selection.found)
        else:
            entries = list(self._store.children(self._selection.folder + as_folder(folder)))
            archives = list(filter(_is_archive, entries))
            folders = (each.key for each in entries if each.key.endswith("/"))
            nodes = {name_of(key[:-1]): Folder() for key in folders if self._shows(key)}
        own: dict[str, Node] = {}
        for entry, held in zip(archives, self._contents(archives), strict=True):
            for name, node in held.items():
                if name + container.SUFFIX == name_of(entry.key):  # As `_look_up` finds it.
                    own[name] = node
                else:
                    nodes[name] = _either(name, nodes.get(name), node)
        return dict(sorted((nodes | own).items()))

    def _shows(self, folder: str) -> bool:
        """Says whether a folder is the user's, and not one of drafts or of stored levels."""
        if name_of(folder[:-1]) + "/" == LEVELS_FOLDER:  # Unless such a folder was itself archived.
            return any(map(_is_archive, self._store.children(folder)))
        return not is_temporary(f"{folder}.tmp")

    def _contents(self, archives: list[Entry]) -> Iterator[Mapping[str, Node]]:
        listed = {entry.key: entry for entry in archives}
        summaries = list(summarise_listed(self._inventories, listed, list(listed)))
        if summaries and all(isinstance(each, AgeKeyError) for each in summaries):
            raise next(each for each in summaries if isinstance(each, AgeKeyError))
        for key, found in zip(listed, summaries, strict=True):
            if isinstance(found, StoreUnavailableError):
                raise found
            if isinstance(found, HydrovaultError):
                yield {_likely_name(key): found}
            else:
                if isinstance(found, OpenedArchive):
                    self._cache.keep(found.archive)
                yield _members(found.summary if isinstance(found, OpenedArchive) else found)


def _is_archive(entry: Entry) -> bool:
    return entry.key.endswith(container.SUFFIX)


def _likely_name(key: str) -> str:
    name = name_of(key)
    if name.endswith(container.LOSSY_SUFFIX):
        return restored_name(name.removesuffix(container.LOSSY_SUFFIX), "unknown")
    stem = name.removesuffix(container.SUFFIX)
    return stem if stem.strip(".") else name


def _members(archive: ArchiveSummary) -> dict[str, Node]:
    members = archive.description.members
    if not all(member.has_plain_name for member in members):
        error = InvalidRequestError(
            f"{archive.ref} has a member whose name is a path; Hydrovault writes no such name, "
            "so do not trust this archive"
        )
        return {_likely_name(archive.ref.key): error}
    return {
        restored_name(member.name, member.lossy): Original(member, archive.ref, number)
        for number, member in enumerate(members)
    }


def _either(name: str, first: Node | None, second: Node) -> Node:
    if not (isinstance(first, Original) and isinstance(second, Original)):
        return first or second
    if (first.member.sha256, first.member.size) == (second.member.sha256, second.member.size):
        return first
    return ConflictError(
        f"{first.archive} and {second.archive} hold different files named {name}; "
        "open one of those archives alone"
    )
