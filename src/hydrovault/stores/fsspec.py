"""Any other fsspec file system as a store, such as `sftp://` and `memory://`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from fsspec.core import url_to_fs

from hydrovault.errors import HydrovaultError, InvalidRequestError
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores.base import Store
from hydrovault.stores.keys import check_key, draft_key, folder_of
from hydrovault.stores.model import Bytes, Entry


class FsspecStore(Store):
    """A store on any file system of fsspec's.

    fsspec has no conditional write, so two writers that race for a key may both succeed.
    """

    takes_parts_in_any_order = False  # They would be temporary objects, sent and fetched again.

    def __init__(self, spec: StoreSpec) -> None:
        super().__init__(spec)
        try:
            self._files, root = url_to_fs(spec.url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            cause = self._cause("", type(error).__name__, error)
            raise InvalidRequestError(
                f"{spec.describe('')} cannot be opened ({cause}); give a path, an s3://, gs:// or "
                "az:// URL, or install the fsspec package for its protocol"
            ) from None
        except Exception as error:  # Some connect at once.
            raise self._failed("opened", "", error) from error
        self._root = f"{root.rstrip('/')}/"

    def stat(self, key: str) -> Entry:
        with self._errors("read", key):
            facts = self._files.info(self._path(key))
        if facts["type"] != "file":
            raise self.missing(key)
        return _entry(key, facts)

    def _read(self, key: str, offset: int, length: int, etag: str | None) -> bytes:
        with self._errors("read", key):
            data = bytes(self._files.cat_file(self._path(key), start=offset, end=offset + length))
        if etag and self.stat(key).etag != etag:
            raise self.changed(key)
        return data

    def walk(self, prefix: str, after: str = "", *, deep: bool = True) -> Iterator[Entry]:
        with self._errors("listed", prefix):
            folder = self._root + folder_of(prefix)
            found = self._files.find(folder, maxdepth=None if deep else 1, detail=True)
        for path in sorted(found):
            key = path.removeprefix(self._root)
            # Some file systems ignore the depth, or list folders too.
            is_wanted = key.startswith(prefix) and (deep or folder_of(key) == folder_of(prefix))
            is_file = found[path]["type"] != "directory" and not key.endswith("/")
            if is_wanted and is_file and key > after:
                yield _entry(key, found[path])

    def _put(
        self, key: str, chunks: Iterable[Bytes], overwrite: bool, mtime_ns: int | None
    ) -> None:
        path = self._path(key)
        draft = draft_key(key)
        try:
            with self._errors("written", key):
                self._files.makedirs(self._root + folder_of(draft), exist_ok=True)
                with self._files.open(self._path(draft), "wb") as file:
                    for chunk in chunks:
                        file.write(bytes(chunk))
                if not overwrite and self.find(key):
                    raise self._taken(key)
                # `mv` would read the destination as a glob.
                self._files.cp_file(self._path(draft), path)
        finally:
            with self._cleaning_up(key):
                self.delete(draft)

    def _delete(self, key: str) -> None:
        with self._errors("deleted", key), suppress(FileNotFoundError):
            self._files.rm_file(self._path(key))

    def _path(self, key: str) -> str:
        check_key(key)
        return self._root + key

    @contextmanager
    def _errors(self, action: str, key: str) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise self.missing(key) from None
        except HydrovaultError:
            raise
        except Exception as error:  # Each file system has errors of its own kinds.
            raise self._failed(action, key, error) from error


def _entry(key: str, facts: dict[str, Any]) -> Entry:
    etag = facts.get("etag") or facts.get("ETag")
    if facts.get("size") is None:
        return Entry(key, problem="its store does not tell its size; copy it to a folder first")
    return Entry(key, facts["size"], etag=str(etag).strip('"') if etag else None)
