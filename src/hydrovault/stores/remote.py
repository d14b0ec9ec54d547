"""What the stores that speak HTTP share: retries, ranged reads, and the wording of failures."""

import ssl
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from email.utils import mktime_tz, parsedate_tz
from http.client import HTTPException, InvalidURL, responses
from typing import TypeVar
from xml.etree import ElementTree

from hydrovault.errors import HydrovaultError, StoreError
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores.base import Store, StoreUnavailableError
from hydrovault.stores.retry import retry
from hydrovault.stores.transport import Request, Response, Transport, UnusableProxyError
from hydrovault.times import SECOND_NS

_T = TypeVar("_T")

_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_NOT_TLS = ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE")
_UNRANGED_BYTES = 32 << 20
_GARBLED = (ElementTree.ParseError, ValueError, KeyError, TypeError)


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


def etag_of(text: str | None) -> str | None:
    """Drops the quotes of an ETag. A weak one says nothing of the bytes, and so counts as none."""
    return None if not text or text.startswith("W/") else text.strip('"') or None


def if_match(etag: str | None) -> dict[str, str]:
    return {"if-match": f'"{etag}"'} if etag else {}


def time_ns(text: str | None) -> int | None:
    """Reads an ISO or an HTTP date, to the second: a listing can be more precise than a HEAD."""
    if not text:
        return None
    if text[:4].isdigit():
        return int(datetime.fromisoformat(text).timestamp()) * SECOND_NS
    return mktime_tz(parts) * SECOND_NS if (parts := parsedate_tz(text)) else None
