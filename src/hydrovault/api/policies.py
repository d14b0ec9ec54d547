"""What a route tells `Access` and `Limits`. One that says nothing is closed and limited.

The decorators go below those of the router.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

from fastapi import APIRouter, Request
from starlette.routing import Match, Route
from starlette.types import Scope

from hydrovault.service.catalog.visibility import Audience

_Endpoint = TypeVar("_Endpoint", bound=Callable[..., object])


@dataclass(frozen=True)
class Policy:
    """A route's exceptions to the rule."""

    is_public: bool = False
    is_public_data: bool = False
    is_for_writers: bool = False
    decodes: bool = True


def public(endpoint: _Endpoint) -> _Endpoint:
    """Anyone may call the route, with no token."""
    return _marked(endpoint, is_public=True)


def public_data(endpoint: _Endpoint) -> _Endpoint:
    """Limited tokens may call the route, and anyone if `public_read` is on. It takes `TheView`."""
    return _marked(endpoint, is_public_data=True)


def for_writers(endpoint: _Endpoint) -> _Endpoint:
    """The route needs a token that may write, even though it changes nothing."""
    return _marked(endpoint, is_for_writers=True)


def decodes_nothing(endpoint: _Endpoint) -> _Endpoint:
    """The route is cheap, so it takes none of the `max_decodes` slots."""
    return _marked(endpoint, decodes=False)


def _marked(endpoint: _Endpoint, **changes: bool) -> _Endpoint:
    vars(endpoint)["policy"] = replace(_policy_of(endpoint), **changes)
    return endpoint


def _policy_of(endpoint: object) -> Policy:
    return getattr(endpoint, "policy", Policy())


class Policies:
    """Finds a request's policy before it is routed, and so before its body is read."""

    def __init__(self, routers: Iterable[APIRouter]) -> None:
        self._routes = [r for router in routers for r in router.routes if isinstance(r, Route)]

    def of(self, scope: Scope) -> Policy:
        # The router redirects a path that ends in a slash to the one that does not.
        asked = {**scope, "path": scope["path"].rstrip("/") or "/"}
        route = next((r for r in self._routes if r.matches(asked)[0] is Match.FULL), None)
        return _policy_of(route and route.endpoint)

    def methods(self, scope: Scope) -> set[str]:
        """Those of all the routes that have a request's path."""
        routes = (route for route in self._routes if route.matches(scope)[0] is not Match.NONE)
        return {method for route in routes for method in route.methods or ()}


def audience_of(request: Request) -> Audience:
    """Whom `Access` has let in. A route that it does not guard has an audience of nobody."""
    audience: Audience = getattr(request.state, "audience", Audience())
    return audience
