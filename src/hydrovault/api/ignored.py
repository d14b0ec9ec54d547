"""Names the query parameters that a route does not know, so that a typing error shows."""

from urllib.parse import quote

from fastapi import params
from fastapi.dependencies.utils import get_flat_params
from starlette.datastructures import MutableHeaders, QueryParams
from starlette.types import ASGIApp, Message, Receive, Scope, Send

IGNORED_HEADER = "Hydrovault-Ignored"

# Proxies refuse a response whose headers take more than a few kilobytes.
_MOST_NAMES, _NAME_LETTERS = 16, 64


class Ignored:
    """Adds the header to any response of a route, an error included."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["query_string"]:
            return await self._app(scope, receive, send)

        async def naming(message: Message) -> None:
            if message["type"] == "http.response.start" and (names := _unknown(scope)):
                MutableHeaders(scope=message)[IGNORED_HEADER] = ", ".join(names)
            await send(message)

        return await self._app(scope, receive, naming)


def _unknown(scope: Scope) -> list[str]:
    # A request that was refused before it was routed has had none of its parameters read.
    if (dependant := getattr(scope.get("route"), "dependant", None)) is None:
        return []
    elsewhere = (params.Path, params.Header, params.Cookie)
    fields = get_flat_params(dependant)
    known = {field.alias for field in fields if not isinstance(field.field_info, elsewhere)}
    names = [name for name in QueryParams(scope["query_string"]) if name and name not in known]
    return [
        quote(name, safe="[]", errors="replace")[:_NAME_LETTERS] for name in names[:_MOST_NAMES]
    ]
