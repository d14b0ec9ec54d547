"""What lies around a file: the other names in its folder, its side files, and the folders above.

A folder is listed once for each job and process, when the first of its files asks.
"""

import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from itertools import islice
from os.path import splitext

from hydrovault.errors import NotFoundError, StoreError
from hydrovault.formats.base import ParserError, parsing
from hydrovault.formats.metadata import side_files
from hydrovault.formats.metadata.side_text import MAX_LOG_BYTES
from hydrovault.formats.naming import Folder, read_name
from hydrovault.formats.naming.conventions import stem
from hydrovault.formats.naming.date_folders import DateFolders
from hydrovault.formats.naming.streams import folders_of
from hydrovault.formats.naming.suffixes import unpacked_name
from hydrovault.formats.registry import identify
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores import Entry, Store, open_store
from hydrovault.stores.base import StoreUnavailableError
from hydrovault.stores.keys import folder_of, name_of
from hydrovault.stores.source import StoredSource
from hydrovault.workers.model import Job

_KEPT_FOLDERS = 64
_KEPT_TREES = 8

# Where to look for a stream's first file, and how many may be empty or hold no serial number.
_FIRST_KEYS = 256
_FIRST_FILES = 3

_finding = threading.Lock()


@dataclass(frozen=True)
class _Listing:
    names: Folder
    side_files: dict[str, Entry] | None
    """By their labels. None if the store does not let the folder be listed."""


@dataclass
class _Tree:
    """What one job has learnt of a store above its single folders."""

    store: Store
    suffix: str
    lock: threading.RLock = field(default_factory=threading.RLock)

    def __post_init__(self) -> None:
        self.date_folders = DateFolders(self.keys)
        self.first_files = lru_cache(_KEPT_FOLDERS)(self._first_files)
        self.first_serial = lru_cache(_FIRST_KEYS)(self._first_serial)

    def keys(self, folder: str, after: str = "") -> Iterator[str]:
        return (entry.key.removesuffix(self.suffix) for entry in self.entries(folder, after))

    def entries(self, folder: str, after: str = "", *, deep: bool = True) -> Iterator[Entry]:
        """Lists a folder. It gives nothing if the store does not let it be listed."""
        try:
            entries = self.store.walk(folder, after, deep=deep)
            yield from (e for e in entries if not e.problem and e.key.endswith(self.suffix))
        except StoreUnavailableError:
            raise
        except (NotFoundError, StoreError):
            return

    def _first_files(self, folder: str) -> dict[tuple[str, str], list[Entry]]:
        files: dict[tuple[str, str], list[Entry]] = {}
        for entry in islice(self.entries(folder), _FIRST_KEYS):
            if _above_dates(entry.key) == folder:
                files.setdefault(_kind_of(entry.key), []).append(entry)
        return files

    def _first_serial(self, folder: str, kind: tuple[str, str]) -> str | None:
        for entry in self.first_files(folder).get(kind, [])[:_FIRST_FILES]:
            with suppress(ParserError, NotFoundError), parsing():
                _, layout = identify(StoredSource(self.store, entry), lambda _: None)
                if serial := layout.metadata.get("serial"):
                    return serial
        return None


@dataclass
class Neighbours:
    """One folder of a store, as the files in it see it."""

    _tree: _Tree
    folder: str
    _listing: _Listing | None = None
    _by_ending: dict[str, list[Entry]] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def locate(self, name: str) -> str:
        """The key of a file of this folder, with the store's URL in front."""
        return self._tree.store.spec.locate(self.folder + name)

    @property
    def names(self) -> Folder:
        return self._listed().names

    def has_side_files(self, name: str) -> bool:
        known = self._listed().side_files
        return known is None or any(label in known for label in side_files.wanted_labels(name))

    def side_file_reader(self, name: str) -> side_files.ReadSideFile:
        """Reads the side files of the recording `name` by their labels."""
        store, known = self._tree.store, self._listed().side_files

        def read(label: str) -> bytes | None:
            if known is not None:
                entry = known.get(label)
            else:
                is_log = label == stem(name).casefold() + side_files.LOG
                entry = store.find(self.folder + stem(name) + side_files.LOG) if is_log else None
            return (
                store.read(entry.key, 0, min(store.measured(entry).size, MAX_LOG_BYTES + 1))
                if entry
                else None
            )

        return read

    def ending_like(self, name: str) -> list[Entry]:
        """The folder's files that have the same ending as `name`, gzipped or not, in key order."""
        with self._lock:
            if (ending := _ending(name)) not in self._by_ending:
                entries = self._tree.entries(self.folder, deep=False)
                self._by_ending[ending] = [e for e in entries if _ending(e.key) == ending]
            return self._by_ending[ending]

    def date_folders(self, name: str, clock: datetime, series: str) -> dict[str, str]:
        """The folders above a file that are named after its time, and what else each says."""
        with self._tree.lock:
            return self._tree.date_folders.respelled(self.folder + name, clock, series)

    def first_serial(self, name: str) -> str | None:
        """The serial number inside the first file that a name and its folders put beside this."""
        if self._tree.suffix:
            return None
        key = self.folder + name
        with self._tree.lock:
            return self._tree.first_serial(_above_dates(key), _kind_of(key))

    def _listed(self) -> _Listing:
        with self._lock:
            self._listing = self._listing or self._list()
            return self._listing

    def _list(self) -> _Listing:
        labelled: dict[str, Entry] = {}
        suffix = self._tree.suffix

        def names() -> Iterator[str]:
            for entry in self._tree.store.walk(self.folder, deep=False):
                if not entry.problem and entry.key.endswith(suffix):
                    name = name_of(entry.key).removesuffix(suffix)
                    for label in () if suffix else side_files.labels_of(name):
                        labelled.setdefault(label, entry)
                    yield name

        try:
            return _Listing(Folder(names()), labelled)
        except StoreUnavailableError:
            raise
        except (NotFoundError, StoreError):  # A user may be allowed to read a file and no more.
            return _Listing(Folder(), {} if suffix else None)


def neighbours_of(job: Job, key: str, suffix: str = "") -> Neighbours:
    """Those of a key in the job's source. With `suffix`, archives stand in for their sources."""
    with _finding:
        return _neighbours(job.id, job.source.store, suffix, folder_of(key))


@lru_cache(_KEPT_FOLDERS)
def _neighbours(job_id: str, store: StoreSpec, suffix: str, folder: str) -> Neighbours:
    return Neighbours(_tree(job_id, store, suffix), folder)


@lru_cache(_KEPT_TREES)
def _tree(job_id: str, store: StoreSpec, suffix: str) -> _Tree:
    return _Tree(open_store(store), suffix)


def _above_dates(key: str) -> str:
    """A key's folder, without the date folders at its end."""
    folders = list(folders_of(key))
    while folders and folders[-1][1]:
        folders.pop()
    return "".join(f"{folder}/" for folder, _ in folders)


def _kind_of(key: str) -> tuple[str, str]:
    """A file's series as its own name gives it, and its suffix."""
    return read_name(key, None, None, lambda _: None).series, _ending(key)


def _ending(key: str) -> str:
    return splitext(unpacked_name(key))[1].lower()
