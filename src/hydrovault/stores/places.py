"""Turns what a user types, a path, a URL or `STORE:PREFIX`, into a location in a store."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike

from hydrovault.errors import InvalidRequestError
from hydrovault.settings.age import MAX_RECIPIENTS, AgeKeys, identities, recipients
from hydrovault.settings.reading import ReaderSettings
from hydrovault.settings.stores import CLOUDS, Reach, StoreSpec, is_local, kind_of, normalised_url
from hydrovault.stores.keys import as_folder, check_key, check_prefix, folder_of, name_of

_log = logging.getLogger("hydrovault.stores")

_NO_SETTINGS = ReaderSettings()


@dataclass(frozen=True)
class Location:
    """A folder or one object."""

    store: StoreSpec
    prefix: str = ""
    base: str = ""
    """The folder that the user named. Only folders below it count towards stream ids."""

    def __str__(self) -> str:
        return self.store.describe(self.prefix)

    def encrypted(
        self, key_file: str | PathLike[str] | None, others: Sequence[str] = ()
    ) -> "Location":
        """The same place under a user's age key, if there is one, and for further recipients."""
        keys = self.store.age
        try:
            if key_file is not None:
                keys = AgeKeys(identities(os.fspath(key_file)), keys.recipients if keys else ())
            if others and keys is None:
                raise ValueError("further recipients need a key of your own too")
            if others and keys:
                joined = tuple(dict.fromkeys([*keys.recipients, *recipients(list(others))]))
                if len(joined) > MAX_RECIPIENTS:
                    raise ValueError(f"with the store's own, over {MAX_RECIPIENTS} recipients")
                keys = replace(keys, recipients=joined)
        except ValueError as error:
            raise InvalidRequestError(f"wrong age keys ({error}); check them") from None
        return replace(self, store=replace(self.store, age=keys))


def user_folder(text: str, settings: ReaderSettings = _NO_SETTINGS) -> Location:
    """Reads the place of a folder to write into."""
    if named := _in_named_store(text, settings):
        return Location(_reaching(named.store, settings), as_folder(named.prefix))
    return Location(_reaching(_target(normalised_url(text), settings), settings))


def user_file(text: str, settings: ReaderSettings = _NO_SETTINGS) -> Location:
    """Reads the place of one file to write. The location's prefix is the file's key."""
    if named := _in_named_store(text, settings):
        check_key(named.prefix)
        return named
    url = normalised_url(text)
    return Location(_target(folder_of(url), settings), name_of(url))


def user_location(
    text: str, settings: ReaderSettings = _NO_SETTINGS, anonymous: bool = False
) -> Location:
    """Reads a place to read from, which is a folder or one object."""
    location = _in_named_store(text, settings) or _source(normalised_url(text), settings)
    store = location.store
    if anonymous and kind_of(store.url) == "fsspec":
        raise InvalidRequestError(
            f"only S3, Google Cloud and Azure can be read anonymously; leave that out for {text}"
        )
    store = _anonymously(store, anonymous)
    return replace(location, store=_reaching(store, settings, anonymous))


def _reaching(store: StoreSpec, settings: ReaderSettings, anonymous: bool = False) -> StoreSpec:
    """A user follows a link as if they had typed the place of its source."""
    named = tuple(_anonymously(each, anonymous) for each in settings.store_specs().values())
    return replace(store, reach=Reach(named, True, anonymous, settings.instance_role))


def _anonymously(store: StoreSpec, is_asked: bool) -> StoreSpec:
    if is_asked and kind_of(store.url) in CLOUDS:
        return replace(store, access=replace(store.access, anonymous=True))
    return store


def _source(url: str, settings: ReaderSettings) -> Location:
    store = _unnamed(url, settings)
    if is_local(url):
        if os.path.isdir(url):
            return Location(store)
        folder, name = os.path.split(url)
        return Location(replace(store, url=folder, trust_links=True), name)
    if kind_of(url) == "web":
        from hydrovault.stores.web import web_file

        folder, name = web_file(url)
        return Location(replace(store, url=folder, file_url=url), name, as_folder(name))
    if url.endswith("/") or "/" not in url.partition("://")[2]:
        return Location(store)
    return Location(replace(store, url=folder_of(url)), name_of(url), as_folder(name_of(url)))


def _target(url: str, settings: ReaderSettings) -> StoreSpec:
    if kind_of(url) == "web":
        from hydrovault.stores.web import unwritable, web_file

        raise unwritable("".join(web_file(url)))
    return _unnamed(url, settings)


def _unnamed(url: str, settings: ReaderSettings) -> StoreSpec:
    return StoreSpec(url, instance_role=settings.instance_role)


def _in_named_store(text: str, settings: ReaderSettings) -> Location | None:
    name, colon, prefix = text.partition(":")
    if not (colon and settings.stores) or "/" in name or prefix.startswith("//"):
        return None
    if name not in settings.stores:
        if not os.path.lexists(text.partition("/")[0]):
            _log.warning("%s is taken as a path, since the settings name no store %s", text, name)
        return None
    check_prefix(prefix)
    return Location(settings.store_specs()[name], prefix)
