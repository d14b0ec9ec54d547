"""Who may call what.

With tokens, a request needs one of the right scope. Without any, the service is on loopback and
trusts this machine's programs, but not the web pages that its browser happens to have open.

A request that is let in gets an audience, which decides what the catalog holds for it.
"""

import ipaddress
from urllib.parse import urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from hydrovault.api.caller import Caller
from hydrovault.api.policies import Policies, Policy
from hydrovault.api.problems import problem
from hydrovault.service import tokens
from hydrovault.service.catalog.visibility import INSIDER, Audience
from hydrovault.service.service import Service

_READING = ("GET", "HEAD")
_PUBLIC = Audience(has_public=True)
_LOCAL = Caller(token=None, streams=None, may_see_jobs=True, may_write=True)


class Access:
    """Middleware that guards every route but those that are marked as public."""

    def __init__(self, app: ASGIApp, service: Service, policies: Policies) -> None:
        self._policies = policies
        self._app = app
        self._service = service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and not (policy := self._policies.of(scope)).is_public:
            request = Request(scope)
            verdict = await run_in_threadpool(self._admit, request, policy)
            if isinstance(verdict, Response):
                return await verdict(scope, receive, send)
            request.state.audience = verdict
        return await self._app(scope, receive, send)

    def _admit(self, request: Request, policy: Policy) -> Audience | Response:
        """The request's audience, or else its refusal."""
        service, reads = self._service, request.method in _READING
        reads &= not policy.is_for_writers
        is_for_readers = reads and policy.is_public_data
        is_for_all = is_for_readers and service.settings.public_read
        if not (service.settings.require_tokens or service.tokens.are_required()):
            request.state.caller = _LOCAL
            return self._foreign_page(request, reads) or (_PUBLIC if is_for_all else INSIDER)
        scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
        token = service.tokens.find(secret.strip()) if scheme.lower() == "bearer" else None
        request.state.caller = _caller_with(token)
        if token is None:
            detail = "this needs a valid token; send it as `Authorization: Bearer TOKEN`"
            return _PUBLIC if is_for_all else problem(401, detail, {"WWW-Authenticate": "Bearer"})
        if not reads and token.scope is not tokens.Scope.WRITE:
            return problem(403, "this token may only read; ask for one with the scope write")
        if token.streams is None:
            return INSIDER
        if is_for_readers:
            return Audience(frozenset(token.streams), has_public=is_for_all)
        return problem(403, "this token may only read some streams; ask for one that is unlimited")

    def _foreign_page(self, request: Request, reads: bool) -> Response | None:
        """The refusal of a request that a web page of another site has made, if it is one."""
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        # A page can point its own name at 127.0.0.1, but cannot change the Host that it sends.
        if not is_loopback(_host_name(host)):
            detail = "without tokens the service responds only to localhost; create a token"
            return problem(403, detail)
        allowed = self._service.settings.cors_origins
        may_read = "*" in allowed and reads
        if origin in (None, f"http://{host}", *allowed) or may_read:
            return None
        return problem(
            403, "pages of that origin may not call this service; add it to cors_origins"
        )


def _caller_with(token: tokens.Token | None) -> Caller:
    if token is None:
        return Caller(token=None, streams=None, may_see_jobs=False, may_write=False)
    return Caller(
        token=token.name,
        streams=token.streams,
        may_see_jobs=token.streams is None,
        may_write=token.scope is tokens.Scope.WRITE,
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
