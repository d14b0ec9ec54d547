"""HTTP for every remote store: kept connections, proxies, TLS, and a deadline for each request.

The clouds' own libraries spend several times as much processor time on a request, and each has its
own retries and timeouts, none of which bounds an upload that stalls.
"""

import base64
import io
import os
import select
import ssl
import time
import weakref
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from http.client import HTTPConnection, HTTPResponse, HTTPSConnection
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

from hydrovault import __version__
from hydrovault.stores import retry
from hydrovault.stores.model import Bytes

SLOWEST_BYTES_PER_S = 10_000
"""A request may take its limit of silence, and then as long as its bytes take at this rate."""

_DRAINED_BYTES_PER_S = 1 << 20  # What was sent may still lie in buffers on its way.
_COPIED_BYTES_PER_S = 100 << 20
_SEND_BYTES = 1 << 20
_JOINED_BYTES = 64 << 10
_MOST_IDLE_CONNECTIONS = 256
_LONGEST_IDLE_S = 50  # Gateways drop a quiet connection without a word.
_CA_VARIABLES = ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE")


class UnusableProxyError(ValueError):
    """The proxy is not one that speaks plain HTTP. The argument is its scheme."""


@dataclass
class Request:
    """A request to a store. The names of its headers are in lower case."""

    method: str
    path: str = ""
    """What follows the store's own address, quoted."""
    query: Mapping[str, str] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)
    body: Sequence[Bytes] = ()
    most_bytes: int = 32 << 20
    """The largest body that is worth receiving."""
    is_read: bool = False
    """Whether it reads an object, which a healthy store begins to answer at once."""
    work_bytes: int = 0
    """How much the server may have to copy before it answers."""


@dataclass(frozen=True)
class Response:
    """A store's whole response. The names of its headers are in lower case."""

    status: int
    headers: Mapping[str, str]
    body: bytes
    is_oversized: bool = False
    """Whether the body was left unread, as it is larger than the request allows."""


@dataclass
class _Deadline:
    """Catches a connection that trickles. The socket's timeout catches one that is silent."""

    at: float

    def allow(self, size: int) -> None:
        if time.monotonic() > self.at:
            raise TimeoutError("the connection is too slow")
        self.at += size / SLOWEST_BYTES_PER_S


class _TimedReader(io.RawIOBase):
    def __init__(self, raw: Any, deadline: _Deadline) -> None:
        self._raw, self._deadline = raw, deadline

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._deadline.allow(count := self._raw.readinto(buffer))
        return int(count)

    def close(self) -> None:
        self._raw.close()
        super().close()


class _TimedResponse(HTTPResponse):
    def __init__(self, deadline: _Deadline, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.fp = io.BufferedReader(_TimedReader(self.fp.detach(), deadline))


_Idle = defaultdict[tuple[str, str], deque[tuple[HTTPConnection, float]]]


class Transport:
    """Sends requests, from any number of threads. Failures are `OSError` or `HTTPException`."""

    def __init__(self) -> None:
        self.ca_file: str | None = None
        self._idle: _Idle = defaultdict(deque)
        self._process = os.getpid()
        self._proxies: dict[tuple[str, str], SplitResult | None] = {}
        weakref.finalize(self, _close_all, self._idle)

    def send(self, request: Request, url: str, headers: Mapping[str, str]) -> Response:
        scheme, host, path, query, _ = urlsplit(url)
        origin, target = (scheme, host), f"{path or '/'}{'?' if query else ''}{query}"
        headers = {"host": host, "user-agent": f"hydrovault/{__version__}", **headers}
        headers.setdefault("accept-encoding", "identity")
        if request.method in ("PUT", "POST"):
            headers["content-length"] = str(sum(map(len, request.body)))
        if scheme == "http" and (proxy := self._proxy(origin)):
            target, headers = f"http://{host}{target}", headers | _login(proxy)
        connection = self._kept(origin) or self._connection(origin)
        try:
            response = _exchange(connection, request, target, headers)
        except BaseException:
            connection.close()
            raise
        idle = self._idle[origin]
        if connection.sock and len(idle) < _MOST_IDLE_CONNECTIONS:
            idle.append((connection, time.monotonic()))
        else:
            connection.close()
        return response

    def _kept(self, origin: tuple[str, str]) -> HTTPConnection | None:
        if self._process != os.getpid():  # After a fork, the connections are the parent's.
            _close_all(self._idle)
            self._process = os.getpid()
        with suppress(IndexError):
            while True:
                connection, since = self._idle[origin].pop()
                if time.monotonic() - since < _LONGEST_IDLE_S and not _is_readable(connection):
                    return connection
                connection.close()
        return None

    def _connection(self, origin: tuple[str, str]) -> HTTPConnection:
        (scheme, host), proxy = origin, self._proxy(origin)
        first_hop = host
        if proxy:
            first_hop = proxy.netloc.rpartition("@")[2] + ("" if proxy.port else ":80")
        if scheme == "http":
            return HTTPConnection(first_hop)
        ca_file = self.ca_file or next(filter(None, map(os.environ.get, _CA_VARIABLES)), None)
        connection = HTTPSConnection(first_hop, context=_tls(ca_file))
        if proxy:
            connection.set_tunnel(host, None if urlsplit(f"//{host}").port else 443, _login(proxy))
        return connection

    def _proxy(self, origin: tuple[str, str]) -> SplitResult | None:
        if origin not in self._proxies:
            url = None if proxy_bypass(origin[1]) else getproxies().get(origin[0])
            self._proxies[origin] = urlsplit(url if "//" in url else f"//{url}") if url else None
        if (proxy := self._proxies[origin]) and proxy.scheme not in ("http", ""):
            raise UnusableProxyError(proxy.scheme)  # Its password would travel in the clear.
        return proxy


def basic_login(url: SplitResult) -> str:
    login = unquote(f"{url.username}:{url.password or ''}")
    return f"Basic {base64.b64encode(login.encode()).decode()}"


def _login(proxy: SplitResult) -> dict[str, str]:
    return {"proxy-authorization": basic_login(proxy)} if proxy.username else {}


def _exchange(
    connection: HTTPConnection, request: Request, target: str, headers: Mapping[str, str]
) -> Response:
    silence_s = retry.read_silence_s() if request.is_read else retry.SILENCE_S
    if not connection.sock:
        connection.timeout = silence_s
        connection.connect()
    connection.sock.settimeout(silence_s)
    deadline = _Deadline(time.monotonic() + silence_s)
    connection.response_class = partial(_TimedResponse, deadline)  # type: ignore[assignment]
    connection.putrequest(request.method, target, skip_host=True, skip_accept_encoding=True)
    for name, value in headers.items():
        connection.putheader(name, value)
    connection.endheaders()
    is_sent = _send_body(connection, request.body, deadline)
    work_s = sum(map(len, request.body)) / _DRAINED_BYTES_PER_S
    work_s += request.work_bytes / _COPIED_BYTES_PER_S
    connection.sock.settimeout(silence_s + work_s)
    deadline.at += work_s
    with connection.getresponse() as response:
        # A read of no bytes still wants the words of a refusal.
        most_bytes = request.most_bytes if response.status < 300 else _JOINED_BYTES
        body = _receive(response, most_bytes)
    if body is None or not is_sent:
        connection.close()
    received = {name.lower(): value for name, value in response.getheaders()}
    return Response(response.status, received, body or b"", is_oversized=body is None)


def _send_body(connection: HTTPConnection, body: Iterable[Bytes], deadline: _Deadline) -> bool:
    try:
        for piece in _sendable(body):
            if len(piece) >= _JOINED_BYTES and not retry.is_wanted():
                raise InterruptedError("the upload was called off")
            deadline.allow(len(piece))
            connection.sock.sendall(piece)
    except (BrokenPipeError, ConnectionResetError, ssl.SSLEOFError):
        return False  # A server that refuses may hang up, having said why.
    return True


def _sendable(body: Iterable[Bytes]) -> Iterator[Bytes]:
    """Joins small pieces, and cuts large ones, as a socket's timeout bounds a whole call."""
    small = bytearray()
    for piece in body:
        if len(piece) < _JOINED_BYTES:
            small += piece
        if small and max(len(small), len(piece)) >= _JOINED_BYTES:
            yield small
            small = bytearray()
        if len(piece) >= _JOINED_BYTES:
            view = memoryview(piece)
            yield from (view[at : at + _SEND_BYTES] for at in range(0, len(view), _SEND_BYTES))
    if small:
        yield small


def _receive(response: HTTPResponse, most_bytes: int) -> bytes | None:
    if response.length is not None:
        return response.read() if response.length <= most_bytes else None
    body = response.read(most_bytes + 1)
    return body if len(body) <= most_bytes else None


def _is_readable(connection: HTTPConnection) -> bool:
    """Says whether the server has closed a connection on which no response is due."""
    if not hasattr(select, "poll"):
        return bool(select.select([connection.sock], [], [], 0)[0])
    poller = select.poll()
    poller.register(connection.sock, select.POLLIN)
    return bool(poller.poll(0))


def _close_all(idle: _Idle) -> None:
    for connections in list(idle.values()):
        with suppress(IndexError):
            while True:
                connections.pop()[0].close()


@lru_cache
def _tls(ca_file: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise ssl.SSLCertVerificationError(f"{ca_file} holds no certificates: {error}") from None
    if not ca_file:
        import certifi  # Some systems give Python no authorities of their own.

        context.load_verify_locations(certifi.where())
    return context
