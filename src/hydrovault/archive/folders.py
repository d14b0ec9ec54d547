"""Finds the inventories and manifests that speak of a key. They lie in any folder that holds it."""

import os
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import accumulate
from typing import Generic, TypeVar

from hydrovault.errors import HydrovaultError, InvalidRequestError
from hydrovault.settings.stores import CLOUDS
from hydrovault.stores import Entry, Store, StoreUnavailableError, is_local, kind_of, open_store
from hydrovault.stores.keys import as_folder, check_prefix, folder_of
from hydrovault.stores.prefetch import fetch_ahead

_T = TypeVar("_T")


class Folders(Generic[_T]):
    """What `read` makes of the files in each folder whose names start with `prefix`.

    A user may name a subfolder of what a job wrote, so folders are those of `top`: the whole bucket
    or file system, in which the store's keys start with `base`. A named store is its own top.
    Each folder is listed and read once, when it is first needed. Threads may share this.
    """

    def __init__(self, store: Store, prefix: str, read: Callable[[list[Entry]], _T]) -> None:
        self.top, self.base = _outermost(store)
        self._prefix = prefix
        self._read = read
        self._listed: dict[str, list[Entry]] = {}
        self._listed_below: str | None = None
        self._known: dict[str, _T] = {}
        self._locks: dict[str, threading.Lock] = defaultdict(threading.Lock)

    def take_listing(self, folder: str, entries: Iterable[Entry]) -> None:
        """Takes the files below one of the store's folders from a listing of all of it."""
        self._listed_below = self.base + folder
        for entry in entries:
            key = self.base + entry.key
            self._listed.setdefault(folder_of(key), []).append(replace(entry, key=key))

    def holding(self, key: str) -> Iterator[tuple[str, _T]]:
        """Gives each folder that holds one of the store's keys, from the top down."""
        above = (self.base + key).split("/")[:-1]
        folders = list(accumulate((f"{part}/" for part in above), initial=""))
        if self.top.is_remote and (unread := [each for each in folders if each not in self._known]):
            list(fetch_ahead(self.at, unread, lambda _: 1))
        for folder in folders:
            yield folder, self.at(folder)

    def around(self, folder: str) -> Iterator[tuple[str, _T]]:
        """Gives the folders that hold `folder`, and those in it that `take_listing` was shown."""
        yield from self.holding(folder)
        yield from ((each, self.at(each)) for each in self._listed if each != self.base + folder)

    def at(self, folder: str) -> _T:
        with self._locks[folder]:
            if (known := self._known.get(folder)) is None:
                known = self._known[folder] = self._read(self._entries(folder))
            return known

    def forget(self) -> None:
        """Has each folder read again."""
        self._known = {}

    def _entries(self, folder: str) -> list[Entry]:
        if self._listed_below is not None and folder.startswith(self._listed_below):
            return self._listed.get(folder, [])
        try:
            return list(self.top.walk(folder + self._prefix, deep=False))
        except StoreUnavailableError:
            raise
        except HydrovaultError:
            return []  # A user's rights often end at the folder that they named.


def _outermost(store: Store) -> tuple[Store, str]:
    spec = store.spec
    if spec.name or not (is_local(spec.url) or kind_of(spec.url) in CLOUDS):
        return store, ""
    if is_local(spec.url):
        url, base = "/", os.path.realpath(spec.url)[1:]
    else:
        scheme, _, path = spec.url.partition("://")
        bucket, _, base = path.partition("/")
        url = f"{scheme}://{bucket}/"
    try:
        check_prefix(base)
    except InvalidRequestError:
        return store, ""
    return (open_store(replace(spec, url=url)), as_folder(base)) if base else (store, "")
