"""Requests to the service: when to try again, and which error a refusal is."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from itertools import count
from typing import Any
from urllib.parse import quote

import httpx

from hydrovault import errors
from hydrovault.text import printable

_ERRORS: Mapping[int, type[errors.HydrovaultError]] = {
    400: errors.InvalidRequestError,
    401: errors.AccessDeniedError,
    403: errors.AccessDeniedError,
    404: errors.NotFoundError,
    409: errors.ConflictError,
    413: errors.InvalidRequestError,
    416: errors.InvalidRequestError,
    422: errors.InvalidRequestError,
    429: errors.BusyError,
    502: errors.StoreError,
    503: errors.UnavailableError,
}
# What a proxy sends while the service behind it is unavailable.
_GATEWAY_STATUSES = (502, 503, 504)

_CONNECT_S = 10
# A read may be silent for as long as the service keeps trying a slow store.
_SILENCE_S = 300
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 5
_PAGE_ITEMS = 1000


class Connection:
    """The HTTP session of a client. It retries, and turns problems into our errors."""

    def __init__(self, url: str, token: str | None, patience_s: float) -> None:
        base = _checked_url(url)
        self.url = str(base.copy_with(userinfo=b"")).rstrip("/")
        self.has_responded = False
        self._patience_s = patience_s
        self._http = httpx.Client(
            base_url=base,
            headers=_authorization(token),
            timeout=httpx.Timeout(_SILENCE_S, connect=_CONNECT_S),
        )

    def close(self) -> None:
        self._http.close()

    def json(self, method: str, path: str, *, repeatable: bool = True, **request: Any) -> Any:
        """Makes a call, and gives the JSON of its response.

        A call that is not `repeatable` is sent again only if it cannot have been acted on.
        """
        return self._parsed(
            self._send_with_retries(method, path, repeatable, stream=False, **request)
        )

    def poll(self, path: str, silence_s: float) -> Any:
        """One try, for a caller that keeps its own time."""
        timeout = httpx.Timeout(min(silence_s, _SILENCE_S), connect=min(silence_s, _CONNECT_S))
        try:
            response = self._send("GET", path, stream=False, timeout=timeout)
        except httpx.RequestError as cause:
            raise self._unreachable(cause) from cause
        if not response.is_success:
            raise self._refusal(response)
        return self._parsed(response)

    def pages(self, path: str, **query: Any) -> Iterator[Any]:
        """Every item of a list. The first page is fetched now, so a wrong call raises here."""

        def fetch(cursor: str | None) -> Any:
            params = given(**query, limit=_PAGE_ITEMS, cursor=cursor)
            page = self.json("GET", path, params=params)
            if not (isinstance(page, dict) and {"items", "next"} <= page.keys()):
                raise self._foreign("something that is not a list")
            return page

        def items(page: Any) -> Iterator[Any]:
            yield from page["items"]
            while page["next"] is not None:
                page = fetch(page["next"])
                yield from page["items"]

        return items(fetch(None))

    @contextmanager
    def download(self, path: str, **request: Any) -> Iterator[httpx.Response]:
        """A response whose body is yet to be read."""
        with closing(
            self._send_with_retries("GET", path, True, stream=True, **request)
        ) as response:
            if response.headers.get("Content-Type", "").startswith("text/html"):
                raise self._foreign("a web page")
            try:
                yield response
            except httpx.RequestError as cause:
                raise self._conflict_at_end(response) or errors.CutOffError(
                    f"the response of {self.url} was cut off after "
                    f"{response.num_bytes_downloaded:,} bytes; try again, and if it stops at the "
                    "same place, look for a damaged archive or a broken link in the service's log"
                ) from cause

    def _conflict_at_end(self, cut: httpx.Response) -> errors.HydrovaultError | None:
        """Asks for the next byte of a whole download, whose refusal names a link that is broken."""
        if cut.status_code != 200 or cut.headers.get("Accept-Ranges") != "bytes":
            return None
        wanted = {"Range": f"bytes={cut.num_bytes_downloaded}-{cut.num_bytes_downloaded}"}
        with suppress(httpx.RequestError):
            again = self._send("GET", str(cut.url), stream=True, headers=wanted)
            again.close()
            if again.status_code == 409:
                return self._refusal(again)
        return None

    def _send_with_retries(
        self, method: str, path: str, repeatable: bool, **request: Any
    ) -> httpx.Response:
        deadline = time.monotonic() + self._patience_s
        for attempt in count():
            pause_s = min(_FIRST_PAUSE_S * 2 ** min(attempt, 10), _LONGEST_PAUSE_S)
            try:
                response = self._send(method, path, **request)
            except httpx.RequestError as cause:
                error: errors.HydrovaultError = self._unreachable(cause)
                error.__cause__ = cause
                is_unsent = isinstance(cause, httpx.ConnectError | httpx.ConnectTimeout)
                # A service that has never responded is more likely a wrong URL than a restart.
                may_pass = self.has_responded and (repeatable or is_unsent)
            else:
                if response.is_success:
                    return response
                error = self._refusal(response)
                is_passing = isinstance(error, errors.BusyError | errors.UnavailableError)
                may_pass = is_passing and (repeatable or response.status_code in (429, 503))
                pause_s = max(pause_s, _retry_after_s(response))
            if not may_pass or time.monotonic() + pause_s > deadline:
                break
            time.sleep(pause_s)
        raise error

    def _send(self, method: str, path: str, *, stream: bool, **request: Any) -> httpx.Response:
        try:
            built = self._http.build_request(method, path, **request)
        except (TypeError, ValueError, httpx.InvalidURL) as error:
            raise errors.InvalidRequestError(
                f"the call cannot be sent ({error}); check its values"
            ) from None
        response = self._http.send(built, stream=stream)
        self.has_responded = True
        if not response.is_success:
            with closing(response):
                response.read()
        return response

    def _parsed(self, response: httpx.Response) -> Any:
        try:
            return response.json()
        except ValueError:
            raise self._foreign("something that is not JSON") from None

    def _refusal(self, response: httpx.Response) -> errors.HydrovaultError:
        status = response.status_code
        if (detail := _detail(response)) is not None:
            if response.json().get("type") == "urn:hydrovault:damaged":
                return errors.DamagedDataError(printable(detail))
            return _ERRORS.get(status, errors.HydrovaultError)(printable(detail))
        what = printable(f"{status} {response.reason_phrase}")
        if response.is_redirect:
            # It is not followed: a POST would turn into a GET, and pass for a success.
            target = printable(response.headers.get("Location", ""))
            return errors.InvalidRequestError(f"{self.url} redirects to {target}; use that URL")
        if status in _GATEWAY_STATUSES:
            return errors.UnavailableError(f"{self.url} responded with {what}; try again later")
        if status in (401, 403, 429):
            return _ERRORS[status](f"a proxy at {self.url} responded with {what}; check its rules")
        return self._foreign(what)

    def _unreachable(self, cause: httpx.RequestError) -> errors.UnavailableError:
        return errors.UnavailableError(
            f"{self.url} does not respond ({str(cause) or type(cause).__name__}); "
            "check the URL, and that the service is running"
        )

    def _foreign(self, what: str) -> errors.HydrovaultError:
        return errors.HydrovaultError(
            f"{self.url} responded with {what}; check that the URL is that of a Hydrovault service"
        )


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def path_of(kind: str, name: str, tail: str = "") -> str:
    """Such as `/v1/jobs/ID/items`, for the kind `job`."""
    # These would name another route, however they were quoted.
    if "/" in name or name in ("", ".", ".."):
        raise errors.NotFoundError(
            f"there is no {kind} {name[:64]!r}; list the {kind}s to find its id"
        )
    return f"/v1/{kind}s/{quote(name, safe='', errors='replace')}{tail}"


def _checked_url(url: str) -> httpx.URL:
    try:
        parsed = httpx.URL(url)
    except (httpx.InvalidURL, TypeError):
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host or parsed.query:
        raise errors.InvalidRequestError(
            "the service's URL is not valid; write it as http://localhost:8000"
        )
    return parsed


def _authorization(token: str | None) -> dict[str, str]:
    if not (token := (token or "").strip()):
        return {}
    # Checked here because the HTTP library's own complaint would show the token.
    if not (token.isascii() and token.isprintable()):
        raise errors.InvalidRequestError("the token holds characters that none has; copy it again")
    return {"Authorization": f"Bearer {token}"}


def _detail(response: httpx.Response) -> str | None:
    """The service's own explanation, if it is the service that refused."""
    if not response.headers.get("Content-Type", "").startswith("application/problem+json"):
        return None
    try:
        return str(response.json()["detail"])
    except (ValueError, LookupError, TypeError):
        return None


def _retry_after_s(response: httpx.Response) -> int:
    text = response.headers.get("Retry-After", "")
    return int(text) if text.isdecimal() and len(text) < 10 else 0
