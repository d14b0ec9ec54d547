"""Single files on the web, at http:// and https:// addresses, as a store that is only read."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from os import fsencode
from urllib.parse import quote, unquote, urljoin, urlsplit, urlunsplit

from hydrovault.errors import HydrovaultError, InvalidRequestError, NotFoundError
from hydrovault.stores.keys import check_key, name_of
from hydrovault.stores.model import Bytes, Entry
from hydrovault.stores.remote import DeniedError, HttpStore, RefusalError, if_match, time_ns
from hydrovault.stores.transport import Request, Response, basic_login

_REDIRECTS = (301, 302, 303, 307, 308)
_MOST_REDIRECTS = 10
_AS_TYPED = "%/:@!$&'()*+,;=?[]"


def web_file(url: str) -> tuple[str, str]:
    """Splits an address into its folder, without a password or a query, and its file's name."""
    try:
        scheme, host, path, _, _ = urlsplit(url)
    except ValueError as error:
        raise InvalidRequestError(f"the address is malformed ({error}); check it") from None
    name = name_of(path)
    folder = f"{scheme}://{host.rpartition('@')[2]}{path.removesuffix(name) or '/'}"
    return folder, name if "/" in unquote(name) else unquote(name, errors="surrogateescape")


class _UnlistableError(InvalidRequestError, DeniedError):
    """A wrong call, unless the listing was only to see a file's neighbours, and may be refused."""


class WebStore(HttpStore):
    """A store of files at http:// and https:// addresses, which is only read.

    The web has no listings, so a location here is always one file.
    """

    def stat(self, key: str) -> Entry:
        def parse(response: Response) -> Entry:
            headers = response.headers
            is_page = headers.get("content-type", "").startswith("text/html")
            if is_page and not key.lower().endswith((".html", ".htm")):
                raise InvalidRequestError(
                    f"{self.spec.describe(key)} is a web page, such as a folder's index or a "
                    "form to sign in; give the address of the file itself"
                )
            whole = headers.get("content-length", "") if response.status == 200 else ""
            size = headers.get("content-range", whole).rpartition("/")[2]
            if not size.isdecimal():
                remedy = "download the file, and give that"
                raise RefusalError(0, "its server does not tell its size", remedy=remedy)
            modified = time_ns(headers.get("last-modified"))
            return Entry(key, int(size), modified, self._version(response))

        # A signed address allows no HEAD.
        headers = {"range": "bytes=0-0"}
        request = Request("GET", self._url(key), {}, headers, most_bytes=1, is_read=True)
        return self._ask("read", key, request, parse)

    def look_up(self, keys: Sequence[str]) -> dict[str, Entry]:
        found = {keys[0]: self.stat(keys[0])}
        if not urlsplit(self._url(keys[0])).query:  # A query opens one file, and no companion.
            for key in keys[1:]:
                # Servers also say "no such file" with a refusal, or with a page.
                with suppress(NotFoundError, DeniedError, InvalidRequestError):
                    found[key] = self.stat(key)
        return found

    def _read(self, key: str, offset: int, length: int, etag: str | None) -> bytes:
        request = Request("GET", self._url(key), {}, if_match(etag))
        return self._read_range(key, offset, length, etag, request)

    def walk(self, prefix: str, after: str = "", *, deep: bool = True) -> Iterator[Entry]:
        raise _UnlistableError(
            f"{self.spec.describe(prefix)} is a folder on the web, which cannot be listed; give "
            "the address of one file, or the s3://, gs:// or az:// address of its bucket"
        )

    def _put(
        self, key: str, chunks: Iterable[Bytes], overwrite: bool, mtime_ns: int | None
    ) -> str | None:
        raise unwritable(self.spec.describe(key))

    def _delete(self, key: str) -> None:
        raise unwritable(self.spec.describe(key))

    def _url(self, key: str) -> str:
        check_key(key)
        typed = self.spec.file_url or self.spec.url
        if self.spec.file_url and web_file(typed)[1] == key:
            return typed
        folder = urljoin(typed, ".") if self.spec.file_url else f"{typed.rstrip('/')}/"
        return folder + quote(fsencode(key))

    def _send(self, request: Request) -> Response:
        first = url = urlsplit(request.path)
        for _ in range(_MOST_REDIRECTS):
            headers = dict(request.headers)
            if first.username and (url.hostname, url.port) == (first.hostname, first.port):
                headers["authorization"] = basic_login(first)
            path, query = (quote(fsencode(part), _AS_TYPED) for part in (url.path, url.query))
            address = urlunsplit((url.scheme, url.netloc.rpartition("@")[2], path, query, ""))
            response = self._transport.send(request, address, headers)
            is_empty_file = response.headers.get("content-range") == "bytes */0"
            if response.status < 300 or is_empty_file:
                return response
            if response.status not in _REDIRECTS or "location" not in response.headers:
                raise RefusalError(response.status)
            allowed = {url.scheme, "https"}
            url = urlsplit(urljoin(address, response.headers["location"]))
            if url.scheme not in allowed:
                raise RefusalError(0, "it redirects to a less safe address", remedy="give that one")
        raise RefusalError(0, "it redirects without end", remedy="check the address")

    def _translated(self, action: str, key: str, refusal: RefusalError) -> HydrovaultError:
        if refusal.status in (401, 403):
            refusal.remedy = "check the address's password or signature, which may have expired"
        return super()._translated(action, key, refusal)


def unwritable(place: str) -> InvalidRequestError:
    return InvalidRequestError(
        f"{place} is on the web, where nothing can be written; "
        "give a folder, or an s3://, gs:// or az:// address"
    )
