"""Where a link says that its files lie, and the stores through which a reader may go there.

A link states only a place. Endpoints and credentials come from the `Reach` of the store that holds
the link, which the reader's own settings fill.
"""

import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import quote, unquote

from hydrovault.errors import InvalidRequestError
from hydrovault.settings.stores import CLOUDS, Access, Reach, StoreSpec, is_local, kind_of
from hydrovault.stores.keys import as_folder, check_key, folder_of
from hydrovault.stores.places import Location

# Anything more in a URL's first part, such as Azure's `container@host`, would choose a server.
_PLAIN_BUCKET = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")


@dataclass(frozen=True)
class Link:
    """The folder of the files that a link stands for."""

    folder: str
    """An absolute path or a URL, which ends in `/`."""
    relative: str | None = None
    """The way there from the link's own folder, for when both have moved together."""
    store: str | None = None
    """The name of the store it was read through. It chooses among stores that hold the folder."""

    @classmethod
    def between(cls, source: Location, link: Location) -> "Link":
        """For the link and the source file at these locations."""
        folder, own = _folder_at(source), _folder_at(link)
        relative = None
        if is_local(folder) and is_local(own):
            relative = os.path.relpath(os.path.realpath(folder), os.path.realpath(own))
        elif _split(folder)[0] == _split(own)[0]:
            relative = posixpath.relpath(_split(folder)[1], _split(own)[1])
        return cls(folder, relative, source.store.name)

    def follow(self, name: str, link: Location) -> list[Location]:
        """The places to look for one of its files, in order. Empty if the reader may go to none."""
        folders = dict.fromkeys(filter(None, [self.folder, self._moved_with(link)]))
        found = (next(self._ways(folder, name, link.store), None) for folder in folders)
        return list(dict.fromkeys(filter(None, found)))

    def _moved_with(self, link: Location) -> str | None:
        if self.relative is None:
            return None
        root, path = _split(_folder_at(link))
        start = path if root else os.path.realpath(path)
        return root + as_folder(posixpath.normpath(posixpath.join(start, self.relative)))

    def _ways(self, folder: str, name: str, holder: StoreSpec) -> Iterator[Location]:
        reach = holder.reach or Reach()
        for store in sorted(reach.stores, key=lambda s: (s.name != self.store, -len(s.url))):
            if key := _key_in(store, folder, name):
                yield Location(store, key)
        if reach.is_open and _is_key(name):
            yield from _unnamed(folder, name, holder, reach)


def _folder_at(file: Location) -> str:
    folder = folder_of(file.prefix)
    is_web = kind_of(file.store.url) == "web"
    return file.store.locate(quote(os.fsencode(folder)) if is_web else folder)


def _split(url: str) -> tuple[str, str]:
    """Gives the scheme with the bucket or host, which a path lacks, and then the rest."""
    if is_local(url):
        return "", url
    scheme, _, rest = url.partition("://")
    authority, _, path = rest.partition("/")
    kind = kind_of(url)
    return f"{kind if kind in CLOUDS else scheme.lower()}://{authority}", f"/{path}"


def _key_in(store: StoreSpec, folder: str, name: str) -> str | None:
    """The key of a file in a store, if it truly lies inside."""
    (root, top), (its_root, path) = _split(store.url), _split(folder)
    if root != its_root or not _is_key(name):
        return None
    if not root:
        top, path = os.path.realpath(top), os.path.realpath(path + name)
    elif kind_of(folder) == "web":
        top, path = (unquote(each, errors="surrogateescape") for each in (top, path))
        path += name
    else:
        path += name
    key = path.removeprefix(as_folder(top))
    return key if key != path and _is_key(key) else None


def _unnamed(folder: str, name: str, holder: StoreSpec, reach: Reach) -> Iterator[Location]:
    """A file that is in no store of the settings, as if the user had typed its place."""
    kind, root = kind_of(folder), _split(folder)[0]
    if kind == "local":
        yield Location(StoreSpec(folder, trust_links=True), name)
    elif key := _key_in(StoreSpec(root), folder, name):  # All of a bucket shares its connections.
        if root == _split(holder.url)[0]:
            yield Location(StoreSpec(root, None, holder.instance_role, access=holder.access), key)
        elif kind in CLOUDS and _PLAIN_BUCKET.fullmatch(root.partition("://")[2]):
            access = Access(anonymous=reach.anonymous)
            yield Location(StoreSpec(root, None, reach.instance_role, access=access), key)


def _is_key(key: str) -> bool:
    with suppress(InvalidRequestError):
        check_key(key)
        return True
    return False
