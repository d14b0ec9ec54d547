"""Private. Stores: folders, buckets and files on the web, behind one interface."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib import import_module
from importlib.util import find_spec

from hydrovault.errors import InvalidRequestError, StoreError
from hydrovault.settings.age import AgeKeys
from hydrovault.settings.stores import Access, StoreSpec, is_local, kind_of
from hydrovault.stores.base import ColdObjectError, Store, StoreUnavailableError
from hydrovault.stores.keys import as_folder, folder_of, is_temporary
from hydrovault.stores.local import LocalStore
from hydrovault.stores.model import Bytes, Entry, Receipt, Upload
from hydrovault.stores.places import (
    Location,
    user_file,
    user_folder,
    user_location,
)

__all__ = [
    "Access", "Bytes", "ColdObjectError", "Entry", "Location", "Receipt", "Selection", "Store",
    "StoreSpec", "StoreUnavailableError", "Upload", "is_local", "kind_of",
    "open_store", "select", "user_file", "user_folder", "user_location",
]  # fmt: skip

# Each is imported when it is first used, so that a job on folders loads none of them.
_REMOTE_STORES = {
    "s3": ("s3", "S3Store"),
    "gs": ("gcs", "GcsStore"),
    "az": ("azure", "AzureStore"),
    "web": ("web", "WebStore"),
    "fsspec": ("fsspec", "FsspecStore"),
}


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
    if spec.age:
        return _encrypted(spec, spec.age)
    return LocalStore(spec) if is_local(spec.url) else _connected(spec)


@lru_cache(maxsize=64)
def _connected(spec: StoreSpec) -> Store:
    module, name = _REMOTE_STORES[kind_of(spec.url)]
    store: Store = getattr(import_module(f"{__name__}.{module}"), name)(spec)
    return store


@lru_cache(maxsize=64)
def _encrypted(spec: StoreSpec, keys: AgeKeys) -> Store:
    if find_spec("cryptography") is None:
        raise InvalidRequestError("encryption needs its library; install Hydrovault's extra `age`")
    from hydrovault.stores.encrypted import EncryptedStore

    return EncryptedStore(spec, open_store(replace(spec, age=None)), keys)
