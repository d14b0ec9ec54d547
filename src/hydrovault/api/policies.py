"""What a route tells `Access` and `Limits`. One that says nothing is closed and limited.

The decorators go below those of the router.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

from fastapi import APIRouter
from starlette.routing import Match, Route
from starlette.types import Scope

_Endpoint = TypeVar("_Endpoint", bound=Callable[..., object])


@dataclass(frozen=True)
class Policy:
    """A route's exceptions to the rule."""

    is_public: bool = False
    is_public_data: bool = False
    decodes: bool = True


def public(endpoint: _Endpoint) -> _Endpoint:
    """Anyone may call the route, with no token."""
    return _marked(endpoint, is_public=True)


def public_data(endpoint: _Endpoint) -> _Endpoint:
    """Anyone may call the route, if the setting `public_read` is on."""
    return _marked(endpoint, is_public_data=True)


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
