"""Any other fsspec file system as a store, such as `gs://` and `az://`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from fsspec.core import url_to_fs

from hydrovault.errors import HydrovaultError, InvalidRequestError
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores.base import Bytes, Entry, Store
from hydrovault.stores.keys import check_key, draft_key, folder_of


class FsspecStore(Store):
    """fsspec has no conditional write, so two writers that race for a key may both succeed."""

    def __init__(self, spec: StoreSpec) -> None:
        super().__init__(spec)
        try:
            self._files, root = url_to_fs(spec.url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InvalidRequestError(
                f"{spec.describe('')} cannot be opened ({error}); give a path or an s3:// URL, "
                "or install the gcs or azure extra"
            ) from None
        self._root = f"{root.rstrip('/')}/"

    def stat(self, key: str) -> Entry:
        with self._errors("read", key):
            facts = self._files.info(self._path(key))
        if facts["type"] != "file":
            raise self.missing(key)
        return _entry(key, facts)

    def _read(self, key: str, offset: int, length: int) -> bytes:
        with self._errors("read", key):
            return bytes(self._files.cat_file(self._path(key), offset, offset + length))

    def walk(self, prefix: str, after: str = "", *, deep: bool = True) -> Iterator[Entry]:
        with self._errors("listed", prefix):
            found = self._files.find(
                self._root + folder_of(prefix), None if deep else 1, detail=True
            )
        for path in sorted(found):
            key = path.removeprefix(self._root)
            if key.startswith(prefix) and key > after and not key.endswith("/"):
                yield _entry(key, found[path])

    def _write(
        self, key: str, chunks: Iterable[Bytes], overwrite: bool, mtime_ns: int | None
    ) -> None:
        path = self._path(key)
        draft = draft_key(key)
        try:
            with self._errors("written", key):
                self._files.makedirs(self._root + folder_of(key), exist_ok=True)
                with self._files.open(self._path(draft), "wb") as file:
                    for chunk in chunks:
                        file.write(chunk)
                if not overwrite and self.find(key):
                    raise self._taken(key)
                # `mv` would read the destination as a glob.
                self._files.cp_file(self._path(draft), path)
        finally:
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
    return Entry(key, facts["size"], etag=str(etag).strip('"') if etag else None)
