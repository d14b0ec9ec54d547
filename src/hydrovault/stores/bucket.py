"""What the buckets of S3, Google Cloud and Azure share: names, listings, classes and refusals."""

import base64
import hashlib
import re
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from heapq import merge
from itertools import takewhile
from typing import Any
from urllib.parse import quote
from xml.etree import ElementTree

from hydrovault.errors import InvalidRequestError
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores.base import ColdObjectError
from hydrovault.stores.keys import as_folder, check_key, is_temporary
from hydrovault.stores.model import Bytes, Entry
from hydrovault.stores.remote import DeniedError, HttpStore, RefusalError
from hydrovault.stores.transport import Response

# How the names end of the files beside archives, and of the tag files of a bag.
_REWRITTEN = (
    ".json",
    ".sha256",
    ".hvi",
    ".hvl",
    "bagit.txt",
    "bag-info.txt",
    "manifest-sha256.txt",
)


class BucketStore(HttpStore):
    """A bucket of one of the clouds, or a folder in one."""

    part_bytes = 8 << 20
    max_name_bytes = 1024
    lists_from_any_key = True

    def __init__(self, spec: StoreSpec) -> None:
        super().__init__(spec)
        self._bucket, _, root = spec.url.partition("://")[2].partition("/")
        self._root = as_folder(root)

    def look_up(self, keys: Sequence[str]) -> dict[str, Entry]:
        self._name(keys[0])
        try:
            near = takewhile(lambda entry: entry.key <= max(keys), self.walk(keys[0]))
            return {entry.key: entry for entry in near if entry.key in keys}
        except DeniedError:  # It may be readable all the same.
            return super().look_up(keys)

    def _name(self, key: str) -> str:
        """Gives the name of an object in its bucket."""
        check_key(key)
        if len((name := self._prefixed(key)).encode()) > self.max_name_bytes:
            raise InvalidRequestError(
                f"{self.spec.describe(key)} has a name of more than the {self.max_name_bytes} "
                "bytes that its store allows; shorten it"
            )
        return name

    def _prefixed(self, prefix: str) -> str:
        try:
            (self._bucket + self._root + prefix).encode()
        except UnicodeEncodeError:
            raise InvalidRequestError(
                f"{self.spec.describe(prefix)} has a name that is not UTF-8, which a bucket "
                "cannot hold; rename the file, for example with convmv"
            ) from None
        return self._root + prefix

    @abstractmethod
    def _entries(self, prefix: str, after: str, deep: bool) -> Iterator[Entry]:
        """As `walk`, with the objects that mark folders and, unless `deep`, with the folders."""

    def walk(self, prefix: str, after: str = "", *, deep: bool = True) -> Iterator[Entry]:
        """Leaves out the empty objects with which consoles mark folders."""
        found = self._entries(prefix, after, deep)
        return (entry for entry in found if entry.size or entry.key[-1:] not in ("/", ""))

    def children(self, folder: str, after: str = "") -> Iterator[Entry]:
        found = self._entries(folder, after, deep=False)
        return (entry for entry in found if entry.key not in (folder, after))

    def _with_folders(self, entries: list[Entry], folder_names: Iterable[str]) -> list[Entry]:
        """One page of a listing, in order. A bucket gives the page's folders apart."""
        folders = [Entry(name.removeprefix(self._root)) for name in folder_names]
        return list(merge(entries, folders, key=lambda entry: self._rank(entry.key)))

    def _rank(self, key: str) -> str:
        """What the bucket sorts a key by."""
        return key

    def _storage_class(self, key: str) -> str | None:
        """Colder classes bill for months, so small files that are rewritten stay out of them."""
        is_small = is_temporary(key) or key.endswith(_REWRITTEN)
        return None if is_small else self.spec.access.storage_class

    def _cold(self, key: str) -> ColdObjectError:
        return ColdObjectError(
            f"{self.spec.describe(key)} is in cold storage; have the cloud restore it first"
        )


def xml(response: Response) -> ElementTree.Element:
    """Parses a body, and drops its namespaces, on which servers differ."""
    root = ElementTree.fromstring(response.body.lstrip())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def xml_refusal(response: Response) -> RefusalError:
    """Reads the document in which S3 and Azure give a code and a message."""
    try:
        root = xml(response)
    except ElementTree.ParseError:
        root = ElementTree.Element("Error")
    code = root.findtext("Code") or response.headers.get("x-ms-error-code", "")
    headers = {**response.headers}
    if region := root.findtext("Region"):
        headers.setdefault("x-amz-bucket-region", region)
    detail = root.findtext("Message", "").partition("\n")[0][:300]
    return RefusalError(response.status, plain_code(code), detail, headers=headers)


def plain_code(code: object) -> str:
    """Keeps a server's code only if it is one word, which cannot give an address away."""
    return code if isinstance(code, str) and re.fullmatch(r"[A-Za-z0-9]{1,64}", code) else ""


def query_string(query: Mapping[str, str]) -> str:
    return "&".join(f"{name}={quote(value, safe='')}" for name, value in sorted(query.items()))


def given(values: Mapping[str, Any]) -> dict[str, str]:
    """Leaves out the headers or parameters that have no value."""
    return {name: value for name, value in values.items() if value}


def content_md5(pieces: Iterable[Bytes]) -> str:
    digest = hashlib.md5(usedforsecurity=False)
    for piece in pieces:
        digest.update(piece)
    return base64.b64encode(digest.digest()).decode()


def fsspec_options(*protocols: str) -> dict[str, Any]:
    """Gives what fsspec's variables and files say, as users of gcsfs and adlfs have set it."""
    from fsspec.config import conf

    return {name: value for each in protocols for name, value in conf.get(each, {}).items()}
