"""The fsspec file system `hydrovault://PATH::ARCHIVE_URL`."""

import errno
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import fsspec

from hydrovault.errors import HydrovaultError, InvalidRequestError
from hydrovault.sdk.local.originals import Folder, Node, Original, Originals
from hydrovault.sdk.seekable import SeekableFile
from hydrovault.settings import ReaderSettings, checked_settings, load_settings
from hydrovault.stores import Access, Location, kind_of, user_location
from hydrovault.stores.keys import as_folder
from hydrovault.times import SECOND_NS

# What s3fs, gcsfs and adlfs call the keys of a store.
_THEIR_KEYS = {
    "anon": "anonymous",
    "endpoint_url": "endpoint",
    "region_name": "region",
    "key": "access_key",
    "secret": "secret_key",
    "token": "session_token",
    "aws_access_key_id": "access_key",
    "aws_secret_access_key": "secret_key",
    "aws_session_token": "session_token",
    "account_name": "account",
}

_PathLike = str | os.PathLike[str]


class HydrovaultFileSystem(fsspec.AbstractFileSystem):  # type: ignore[misc]
    """The original files in a tree of archives, read-only. getting-out.md has the options.

    `fo` is the tree. In a chained URL fsspec gives it without its protocol, and `target_options`
    are those that were given for that protocol.
    """

    protocol = "hydrovault"
    cachable = False  # One that fsspec kept would not see what a job has just written.

    def __init__(
        self,
        fo: _PathLike | Location | None = None,
        target_protocol: str | None = None,
        target_options: Mapping[str, Any] | None = None,
        *,
        anonymous: bool = False,
        age_key: _PathLike | None = None,
        config: _PathLike | None = None,
    ) -> None:
        super().__init__()
        if not fo:
            raise InvalidRequestError(
                "no archives are named; write hydrovault://PATH::ARCHIVE_URL, or give their path "
                "or URL as the storage option fo"
            )
        if not isinstance(fo, Location):
            url = os.fspath(fo)
            if target_protocol not in (None, "file", "local") and "://" not in url:
                url = f"{target_protocol}://{url}"
            settings = load_settings(ReaderSettings, None if config is None else Path(config))
            fo = _with_options(user_location(url, settings, anonymous), target_options or {})
        self._originals = Originals(fo.encrypted(age_key))

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the place itself, since it has neither our folder nor our key file."""
        return type(self), (self._originals.location,)

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        stripped = super()._strip_protocol(path)
        return stripped.lstrip("/") if isinstance(stripped, str) else stripped

    def invalidate_cache(self, path: str | None = None) -> None:
        self._originals.forget()

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        return _facts(path := self._strip_protocol(path), self._originals.find(path))

    def exists(self, path: str, **_: Any) -> bool:
        """Unlike fsspec's own, this does not take a failure for an absence."""
        try:
            return bool(self.info(path))
        except FileNotFoundError:
            return False

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        nodes = {(path := self._strip_protocol(path)): self._originals.find(path)}
        if isinstance(nodes[path], Folder):
            children = self._originals.children(path)
            nodes = {as_folder(path) + name: node for name, node in children.items()}
        return [_facts(*each) for each in nodes.items()] if detail else list(nodes)

    def modified(self, path: str) -> datetime:
        mtime_ns = self._originals.file(self._strip_protocol(path)).member.mtime_ns
        return datetime.fromtimestamp((mtime_ns or 0) / SECOND_NS, UTC)

    def cat_file(
        self, path: str, start: int | None = None, end: int | None = None, **_: Any
    ) -> bytes:
        with self._open(self._strip_protocol(path)) as file:
            wanted = range(file.size)[start:end]
            file.seek(wanted.start)
            return file.read(len(wanted))

    def _open(self, path: str, mode: str = "rb", **_: Any) -> "_File":
        if mode != "rb":
            self._refuse(path)
        return _File(self, path, self._originals.file(path))

    def _refuse(self, path: str, *_: Any, **__: Any) -> None:
        raise PermissionError(errno.EROFS, "The originals in archives can only be read", path)

    mkdir = makedirs = rmdir = rm_file = cp_file = _refuse


class _File(SeekableFile):
    """An open original, with what users of fsspec expect of a file."""

    def __init__(self, fs: HydrovaultFileSystem, path: str, original: Original) -> None:
        super().__init__(path, original.member.size, fs._originals.blocks(original))
        self.fs, self.path, self.size = fs, path, original.member.size

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (self.fs, self.path, self.tell())

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """The `with` block of `fsspec.open` only closes, so a missed failure shows here."""
        failure, self.missed_failure = self.missed_failure, None
        super().close()
        if failure is not None:
            raise failure

    def __del__(self) -> None:
        self.missed_failure = None


def _reopened(fs: HydrovaultFileSystem, path: str, position: int) -> _File:
    file = fs._open(path)
    file.seek(position)
    return file


def _facts(path: str, node: Node) -> dict[str, Any]:
    if isinstance(node, Folder):
        return {"name": path, "type": "directory", "size": 0}
    if isinstance(node, HydrovaultError):
        return {"name": path, "type": "file", "size": None, "error": str(node)}
    member = node.member
    return {
        "name": path,
        "type": "file",
        "size": member.size,
        "mtime": None if member.mtime_ns is None else member.mtime_ns / SECOND_NS,
        "sha256": None if member.lossy else member.sha256.hex() or None,
        "lossy": member.lossy,
    }


def _with_options(location: Location, options: Mapping[str, Any]) -> Location:
    """Gives a place the credentials that its own file system would have taken."""
    store, known = location.store, {key.name for key in fields(Access)}
    configured = {} if store.name else fsspec.config.conf.get(store.url.partition("://")[0], {})
    keys = {key: value for key, value in _our_keys(configured, store.url).items() if key in known}
    if not (keys := keys | _our_keys(options, store.url)):
        return location
    own = {key: value for key, value in vars(store.access).items() if value}
    table = {"stores": {"archive": {**own, **keys, "url": store.url}}}
    access = checked_settings(ReaderSettings, table, "the storage options").stores["archive"].access
    return replace(location, store=replace(store, access=access))


def _our_keys(options: Mapping[str, Any], url: str) -> dict[str, Any]:
    given = {**options, **(options.get("client_kwargs") or {}), "client_kwargs": None}
    if kind_of(url) == "gs" and (token := given.pop("token", None)):
        given |= {"anon": True} if token == "anon" else {"credentials_file": token}
    return {_THEIR_KEYS.get(key, key): value for key, value in given.items() if value is not None}
