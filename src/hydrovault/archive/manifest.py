"""Manifests: what `sha256sum -c` needs to prove that restored files are the originals."""

import hashlib
import logging
import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from os import fsdecode, fsencode

import numpy as np
from numpy.typing import NDArray

from hydrovault.archive.description import Member
from hydrovault.archive.folders import Folders
from hydrovault.errors import ConflictError, DamagedDataError, HydrovaultError, StoreError
from hydrovault.stores import Entry, Location, Store, StoreUnavailableError, open_store
from hydrovault.stores.keys import as_folder, folder_of, name_of

_log = logging.getLogger("hydrovault.archive")

_PREFIX = "manifest-"
_NAME = re.compile(r"manifest-[0-9a-f]{16}\.sha256")
_LINE = re.compile(rb"\\?([0-9a-f]{64})  (.+)")
_ESCAPES = str.maketrans({"\\": "\\\\", "\n": "\\n", "\r": "\\r"})
_UNESCAPED = {"\\\\": "\\", "\\n": "\n", "\\r": "\r"}
_AMENDED = b"# amended "
_READ_BYTES = 8 << 20
_MAX_LINE_BYTES = 16 << 10


def manifest_lines(relative_key: str, members: Iterable[Member]) -> Iterator[bytes]:
    """A line for each exact member, by its path in the restore folder."""
    for member in members:
        if not member.lossy:
            yield _line(folder_of(relative_key) + member.name, member.sha256)


def write_manifest(target: Location, lines: Callable[[], Iterable[bytes]]) -> str | None:
    """Writes a manifest and gives its key, or None if it would be empty.

    It is named by its hash, so a rerun adds nothing.
    """
    digest, size = _digest(lines())
    if not size:
        return None
    store = open_store(target.store)
    key = f"{as_folder(target.prefix)}{_PREFIX}{digest}.sha256"
    if (existing := store.find(key)) is None or existing.size != size:
        store.write(key, lines(), overwrite=True)
    return key


def is_manifest(key: str) -> bool:
    return bool(_NAME.fullmatch(name_of(key)))


def read_manifest(store: Store, entry: Entry) -> Iterator[tuple[str, bytes]]:
    """Gives each path and its SHA-256. Only its end shows whether the manifest is intact."""
    digest, stated, rest = hashlib.sha256(), name_of(entry.key)[len(_PREFIX) :][:16], b""
    for start in range(0, size := store.measured(entry).size, _READ_BYTES):
        data = store.read(entry.key, start, min(_READ_BYTES, size - start))
        store.refuse_encrypted(entry.key, b"" if start else data)
        *lines, rest = (rest[:_MAX_LINE_BYTES] + data).split(b"\n")
        for line in lines:
            if line.startswith(_AMENDED):
                stated = line.removeprefix(_AMENDED).decode("latin-1")
                continue
            digest.update(line + b"\n")
            if found := _LINE.fullmatch(line):
                path = re.sub(r"\\[\\nr]", lambda escape: _UNESCAPED[escape[0]], fsdecode(found[2]))
                yield path.removeprefix("./"), bytes.fromhex(found[1].decode())
    if rest or digest.hexdigest()[:16] != stated:
        raise DamagedDataError(
            f"{store.spec.describe(entry.key)} is a damaged manifest (its hash is not the one in "
            "its name); repair it from another copy, or remove it with rm"
        )


class _Folder:
    """A folder's intact manifests, with their lines cut down to 16 bytes each."""

    def __init__(self, store: Store, problems: dict[str, HydrovaultError], entries: list[Entry]):
        self.entries: list[Entry] = []
        rows: NDArray[np.int64] = np.empty((0, 2), np.int64)
        unsorted = array("q")
        for entry in (entry for entry in entries if is_manifest(entry.key)):
            own = array("q")
            try:
                for path, sha256 in read_manifest(store, entry):
                    own.extend((hash(path), hash(sha256)))
            except StoreUnavailableError:
                raise
            except HydrovaultError as error:
                problems[entry.key] = error
            else:
                self.entries.append(entry)
                unsorted += own
            if len(unsorted) > rows.size:  # Manifests repeat each other, and there may be many.
                rows, unsorted = _with_rows(rows, unsorted), array("q")
        self._paths, self._hashes = _with_rows(rows, unsorted).T.copy()

    def agreement(self, path: str, sha256: bytes | None) -> list[bool]:
        first, stop = self._paths.searchsorted([hash(path), hash(path) + 1])
        return [listed == hash(sha256) for listed in self._hashes[first:stop].tolist()]


def _with_rows(rows: NDArray[np.int64], pairs: "array[int]") -> NDArray[np.int64]:
    """Adds pairs of numbers to sorted rows, each once."""
    return np.unique(np.vstack([rows, np.array(pairs).reshape(-1, 2)]), axis=0) if pairs else rows


class Manifests:
    """The manifests of a store. A file's *path* is the key that its archive would restore it to."""

    def __init__(self, store: Store) -> None:
        self.problems: dict[str, HydrovaultError] = {}
        """Why manifests are ignored, by their keys in `folders.top`."""
        self.folders: Folders[_Folder] = Folders(
            store, _PREFIX, lambda entries: _Folder(self.folders.top, self.problems, entries)
        )

    def agreement(self, path: str, sha256: bytes | None) -> list[bool]:
        """Says for each hash that is listed for a path whether it is this one."""
        return [
            agrees
            for folder, manifests in self.folders.holding(path)
            for agrees in manifests.agreement((self.folders.base + path)[len(folder) :], sha256)
        ]

    def paths_in(self, folder: str) -> Iterator[tuple[str, str]]:
        """Gives the listed paths below a folder, each with its manifest's name for a message."""
        top, base = self.folders.top, self.folders.base
        for own, manifests in self.folders.around(folder):
            for entry in manifests.entries:
                name = top.spec.describe(entry.key)
                for path, _ in read_manifest(top, entry):
                    if (own + path).startswith(base + folder):
                        yield (own + path).removeprefix(base), name

    def amend(self, changes: Mapping[str, bytes | None]) -> None:
        """Gives paths their new hashes in every manifest, and drops those that have None."""
        top, base = self.folders.top, self.folders.base
        changes = {base + path: sha256 for path, sha256 in changes.items()}
        folders = {folder_of(path.removeprefix(base)) for path in changes}
        affected = {own: found for each in folders for own, found in self.folders.holding(each)}
        for entry in (entry for manifests in affected.values() for entry in manifests.entries):
            try:
                _amend(top, entry, changes)
            except StoreUnavailableError:
                raise
            except HydrovaultError as error:
                _log.warning("a manifest still lists files as they no longer are: %s", error)


def _amend(store: Store, entry: Entry, changes: Mapping[str, bytes | None]) -> None:
    folder, lines = folder_of(entry.key), partial(_amended_lines, store, entry, changes)
    if all(changes.get(folder + path, old) == old for path, old in read_manifest(store, entry)):
        return
    if write_manifest(Location(store.spec, folder), lines) == entry.key:
        return  # It is as it was before an earlier amendment.
    try:
        store.delete(entry.key)
    except StoreUnavailableError:
        raise
    except (ConflictError, StoreError):  # A job that may not delete can still overwrite.
        seal = _AMENDED + _digest(lines())[0].encode() + b"\n"
        store.write(entry.key, [*lines(), seal], overwrite=True)


def _amended_lines(
    store: Store, entry: Entry, changes: Mapping[str, bytes | None]
) -> Iterator[bytes]:
    for path, old in read_manifest(store, entry):
        if sha256 := changes.get(folder_of(entry.key) + path, old):
            yield _line(path, sha256)


def _line(path: str, sha256: bytes) -> bytes:
    escaped = "./-" if path == "-" else path.translate(_ESCAPES)
    flag = "\\" if "\\" in escaped else ""
    return fsencode(f"{flag}{sha256.hex()}  {escaped}\n")


def _digest(lines: Iterable[bytes]) -> tuple[str, int]:
    digest, size = hashlib.sha256(), 0
    for line in lines:
        digest.update(line)
        size += len(line)
    return digest.hexdigest()[:16], size
