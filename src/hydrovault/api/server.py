"""Serves the routes over HTTP, from a thread, for as long as a `with` block lasts."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

import uvicorn

from hydrovault.api.access import is_loopback
from hydrovault.api.app import create_app
from hydrovault.errors import InvalidRequestError
from hydrovault.service.db.database import Database
from hydrovault.service.service import Service
from hydrovault.service.tokens import Tokens
from hydrovault.settings import ServerSettings

_log = logging.getLogger(__name__)

_OPEN_TO_ALL = "whoever reaches this port may do anything (behind a proxy, set require_tokens)"
_DRAIN_SECONDS = 10
# Longer than clients and proxies keep a connection, or one may send a request as it is closed.
_IDLE_SECONDS = 75


@contextmanager
def serving(settings: ServerSettings, *, index: bool = False) -> Iterator[str]:
    """Gives the service's URL. The port is taken first, so that a busy one fails at once.

    With `index`, a job has by then been started for each store that has archives.
    """
    with (
        _bind(settings) as listener,
        closing(Service(settings)) as service,
        serving_routes(service, listener) as url,
    ):
        if not service.tokens.are_required():
            _log.warning(
                "the catalog %s has no token, so %s; `hydrovault token create` makes one",
                service.database.place,
                "all that needs one is refused" if settings.require_tokens else _OPEN_TO_ALL,
            )
        if index:
            service.index_stores()
        yield url


@contextmanager
def serving_routes(service: Service, listener: socket.socket) -> Iterator[str]:
    config = uvicorn.Config(
        create_app(service),
        log_config=None,
        access_log=False,
        ws="none",
        timeout_keep_alive=_IDLE_SECONDS,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="hydrovault-http")
    listener.listen()
    host, port = listener.getsockname()[:2]
    thread.start()
    try:
        yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    finally:
        server.should_exit = True
        thread.join()


def _bind(settings: ServerSettings) -> socket.socket:
    host = "127.0.0.1" if settings.host == "localhost" else settings.host
    if not (is_loopback(host) or settings.require_tokens or _has_token(settings)):
        raise InvalidRequestError(
            f"the service does not listen on {host} without a token, since anyone could use it; "
            "run `hydrovault token create NAME` with the same settings first"
        )
    # Naming the protocol makes asyncio turn off Nagle's delay, which would add 40 ms to responses.
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, settings.port))
    except OSError as error:
        listener.close()
        raise InvalidRequestError(
            f"port {settings.port} on {host} cannot be used ({error.strerror}); choose another"
        ) from None
    return listener


def _has_token(settings: ServerSettings) -> bool:
    with closing(Database(settings.database_url())) as database:
        return any(token.revoked_ns is None for token in Tokens(database).all())
