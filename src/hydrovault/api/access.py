"""Who may call what.

With tokens, a request needs one of the right scope. Without any, the service is on loopback and
trusts this machine's programs, but not the web pages that its browser happens to have open.
"""

import ipaddress
from urllib.parse import urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from hydrovault.api.policies import Policies, Policy
from hydrovault.api.problems import RETRY_SOON, problem
from hydrovault.service import tokens
from hydrovault.service.db.database import DatabaseUnavailableError
from hydrovault.service.service import Service

_READING = ("GET", "HEAD")


class Access:
    """Middleware that guards every route but those that are marked as public."""

    def __init__(self, app: ASGIApp, service: Service, policies: Policies) -> None:
        self._policies = policies
        self._app = app
        self._service = service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None
        if scope["type"] == "http" and not (policy := self._policies.of(scope)).is_public:
            try:
                refusal = await run_in_threadpool(self._refusal, Request(scope), policy)
            except DatabaseUnavailableError as error:
                refusal = problem(503, str(error), RETRY_SOON)
        await (refusal or self._app)(scope, receive, send)

    def _refusal(self, request: Request, policy: Policy) -> Response | None:
        service, reads = self._service, request.method in _READING
        if not service.tokens.are_required():
            return self._foreign_page(request)
        if reads and service.settings.public_read and policy.is_public_data:
            return None
        scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
        held = service.tokens.scope_of(secret.strip()) if scheme.lower() == "bearer" else None
        if held is None:
            detail = "this needs a valid token; send it as `Authorization: Bearer TOKEN`"
            return problem(401, detail, {"WWW-Authenticate": "Bearer"})
        if not reads and held is not tokens.Scope.WRITE:
            return problem(403, "this token may only read; ask for one with the scope write")
        return None

    def _foreign_page(self, request: Request) -> Response | None:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        # A page can point its own name at 127.0.0.1, but cannot change the Host that it sends.
        if not is_loopback(_host_name(host)):
            detail = "without tokens the service answers only to localhost; create a token"
            return problem(403, detail)
        allowed = self._service.settings.cors_origins
        may_read = "*" in allowed and request.method in _READING
        if origin in (None, f"http://{host}", *allowed) or may_read:
            return None
        return problem(
            403, "pages of that origin may not call this service; add it to cors_origins"
        )


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
