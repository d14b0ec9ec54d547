"""What the stores that speak HTTP share: retries, ranged reads, and the wording of failures."""

import base64
import hashlib
import re
import ssl
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from email.utils import mktime_tz, parsedate_tz
from heapq import merge
from http.client import HTTPException, InvalidURL, responses
from itertools import takewhile
from typing import Any, TypeVar
from urllib.parse import quote
from xml.etree import ElementTree

from hydrovault.errors import HydrovaultError, InvalidRequestError, StoreError
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores.base import ColdObjectError, Store, StoreUnavailableError
from hydrovault.stores.keys import as_folder, check_key, is_temporary
from hydrovault.stores.model import Bytes, Entry
from hydrovault.stores.retry import retry
from hydrovault.stores.transport import Request, Response, Transport, UnusableProxyError
from hydrovault.times import SECOND_NS

_T = TypeVar("_T")

_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_NOT_TLS = ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE")
_UNRANGED_BYTES = 32 << 20
_GARBLED = (ElementTree.ParseError, ValueError, KeyError, TypeError)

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


class DeniedError(StoreError):
    """The store does not let the caller do that."""


@dataclass
class RefusalError(Exception):
    """A response that is no success, or a failure to get credentials, which has the status 0."""

    status: int
    code: str = ""
    detail: str = ""
    """The server's or a library's words, which may name an address."""
    remedy: str = ""
    is_transient: bool = False
    headers: Mapping[str, str] = field(default_factory=dict)


class HttpStore(Store):
    """A store behind HTTP. Each kind says how to address and sign a request, and read a refusal."""

    is_remote = True
    request_bytes = 4 << 20  # Small enough for several to be under way, and the first to come soon.

    def __init__(self, spec: StoreSpec) -> None:
        super().__init__(spec)
        self._transport = Transport()

    @abstractmethod
    def _send(self, request: Request) -> Response:
        """Makes one attempt. Raises `RefusalError` unless it succeeds."""

    def _ask(self, action: str, key: str, request: Request, parse: Callable[[Response], _T]) -> _T:
        """Sends a request until its response is final, and parses that."""

        def attempt() -> _T:
            response = self._send(request)
            try:
                return parse(response)
            except HydrovaultError:
                raise
            except _GARBLED as error:
                raise RefusalError(
                    0, "a garbled response", repr(error), is_transient=True
                ) from error

        try:
            return retry(attempt, _is_transient)
        except HydrovaultError:
            raise
        except RefusalError as refusal:
            raise self._translated(action, key, refusal) from None
        except (OSError, HTTPException, ValueError) as error:
            raise self._translated(action, key, _broken(error)) from None

    def _version(self, response: Response) -> str | None:
        return etag_of(response.headers.get("etag"))

    def _read_range(
        self, key: str, offset: int, length: int, etag: str | None, request: Request
    ) -> bytes:
        def parse(response: Response) -> bytes:
            if etag and self._version(response) not in (etag, None):
                raise self.changed(key)  # The server has ignored the condition.
            if response.status == 206:
                if not response.headers["content-range"].startswith(f"bytes {offset}-"):
                    raise ValueError("another range was sent")
                return response.body
            if response.is_oversized:
                remedy = "download the file, and give that"
                raise RefusalError(0, "its server does not send parts of files", remedy=remedy)
            return response.body[offset : offset + length]

        request.headers = {**request.headers, "range": f"bytes={offset}-{offset + length - 1}"}
        request.most_bytes, request.is_read = max(length, _UNRANGED_BYTES), True
        return self._ask("read", key, request, parse)

    def _translated(self, action: str, key: str, refusal: RefusalError) -> HydrovaultError:
        status = refusal.status
        if status == 404 and action != "listed" and not refusal.remedy:
            return self.missing(key)
        if status in (412, 416) and not refusal.remedy:
            return self._taken(key) if action == "written" else self.changed(key)
        summary = refusal.code or f"{status} {responses.get(status, '')}".strip()
        kind = DeniedError if status in (401, 403) else StoreError
        return (StoreUnavailableError if _is_transient(refusal) else kind)(
            f"{self.spec.describe(key)} cannot be {action} "
            f"({self._cause(key, summary, refusal.detail)}); "
            f"{refusal.remedy or 'check the store and try again'}"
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


def _is_transient(error: Exception) -> bool:
    if isinstance(error, RefusalError):
        return error.is_transient or error.status in _TRANSIENT_STATUSES
    is_lasting = isinstance(error, ssl.SSLCertVerificationError | InvalidURL) or _is_not_tls(error)
    return isinstance(error, OSError | HTTPException) and not is_lasting


def _is_not_tls(error: Exception) -> bool:
    return isinstance(error, ssl.SSLError) and getattr(error, "reason", "") in _NOT_TLS


def _broken(error: Exception) -> RefusalError:
    if isinstance(error, ssl.SSLCertVerificationError):
        remedy = "name the file of its certificate authority in SSL_CERT_FILE or AWS_CA_BUNDLE"
        return RefusalError(0, "its certificate is not trusted", str(error), remedy)
    if _is_not_tls(error):
        remedy = "check its port, and whether its address begins with http:// instead"
        return RefusalError(0, "its server does not speak TLS", remedy=remedy)
    if isinstance(error, UnusableProxyError):
        remedy = "give its http:// address in HTTPS_PROXY and HTTP_PROXY"
        return RefusalError(0, f"the proxy's address begins with {error}://", remedy=remedy)
    if not _is_transient(error):  # Its words may quote a header, and so a secret.
        return RefusalError(0, "its address or credentials are malformed", remedy="check them")
    summary = "it does not answer" if isinstance(error, TimeoutError) else "no connection"
    return RefusalError(0, summary, str(error) or type(error).__name__, is_transient=True)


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


def etag_of(text: str | None) -> str | None:
    """Drops the quotes of an ETag. A weak one says nothing of the bytes, and so counts as none."""
    return None if not text or text.startswith("W/") else text.strip('"') or None


def if_match(etag: str | None) -> dict[str, str]:
    return {"if-match": f'"{etag}"'} if etag else {}


def fsspec_options(*protocols: str) -> dict[str, Any]:
    """Gives what fsspec's variables and files say, as users of gcsfs and adlfs have set it."""
    from fsspec.config import conf

    return {name: value for each in protocols for name, value in conf.get(each, {}).items()}


def time_ns(text: str | None) -> int | None:
    """Reads an ISO or an HTTP date, to the second: a listing can be more precise than a HEAD."""
    if not text:
        return None
    if text[:4].isdigit():
        return int(datetime.fromisoformat(text).timestamp()) * SECOND_NS
    return mktime_tz(parts) * SECOND_NS if (parts := parsedate_tz(text)) else None
