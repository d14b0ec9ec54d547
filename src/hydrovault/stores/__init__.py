"""Stores, and locations in them."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

from hydrovault.errors import InvalidRequestError, StoreError
from hydrovault.settings.stores import S3Access, StoreSpec, is_local, normalised_url
from hydrovault.stores.base import Bytes, Entry, Store
from hydrovault.stores.keys import as_folder, folder_of, is_temporary, name_of
from hydrovault.stores.local import LocalStore

__all__ = [
    "Bytes", "Entry", "Location", "Selection", "Store", "StoreSpec",
    "is_local", "normalised_url", "open_store", "select", "user_folder", "user_location",
]  # fmt: skip


@dataclass(frozen=True)
class Location:
    """A folder or one object."""

    store: StoreSpec
    prefix: str = ""
    base: str = ""
    """The folder that the user named. Only folders below it count towards stream ids."""

    def __str__(self) -> str:
        return self.store.describe(self.prefix)


@dataclass(frozen=True)
class Selection:
    """What a location turned out to hold."""

    store: Store
    folder: str
    found: tuple[Entry, ...] = ()
    """The object and its companions, if the location is not a folder."""

    def entries(self, after: str = "") -> Iterator[Entry]:
        if self.found:
            return (entry for entry in self.found if entry.key > after)
        return (
            entry for entry in self.store.walk(self.folder, after) if not is_temporary(entry.key)
        )


def select(location: Location, companion_suffixes: Sequence[str] = ()) -> Selection:
    store, key = open_store(location.store), location.prefix
    if key != as_folder(key):
        found = store.look_up([key, *(key + suffix for suffix in companion_suffixes)])
        if key in found:
            return Selection(store, folder_of(key), tuple(found.values()))
    return Selection(store, as_folder(key))


def open_store(spec: StoreSpec) -> Store:
    if not spec.url:
        raise StoreError(f"the store {spec.name} is no longer configured; add it to the settings")
    return LocalStore(spec) if is_local(spec.url) else _connected(spec)


@lru_cache(maxsize=64)
def _connected(spec: StoreSpec) -> Store:
    # Imported here because botocore alone takes longer to load than a small job takes to run.
    if spec.url.startswith("s3://"):
        from hydrovault.stores.s3 import S3Store

        return S3Store(spec)
    from hydrovault.stores.fsspec import FsspecStore

    return FsspecStore(spec)


def user_folder(text: str, instance_role: bool = False) -> Location:
    """A path or URL from the command line that names a folder."""
    return Location(StoreSpec(normalised_url(text), instance_role=instance_role))


def user_location(text: str, instance_role: bool = False, anonymous: bool = False) -> Location:
    """A path or URL from the command line that names a folder or one object."""
    url = normalised_url(text)
    if is_local(url):
        if os.path.isdir(url):
            return user_folder(url)
        return Location(StoreSpec(os.path.dirname(url), trust_links=True), os.path.basename(url))
    if anonymous and not url.startswith("s3://"):
        raise InvalidRequestError(f"only S3 can be read anonymously; leave that out for {text}")
    store = partial(StoreSpec, instance_role=instance_role, s3=S3Access(anonymous=anonymous))
    if url.endswith("/") or "/" not in url.partition("://")[2]:
        return Location(store(url))
    name = name_of(url)
    return Location(store(folder_of(url)), name, f"{name}/")
