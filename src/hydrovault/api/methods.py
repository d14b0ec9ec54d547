"""HTTP's rules on methods (RFC 9110, 9.1 and 15.5.6), which the router leaves out."""

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hydrovault.api.policies import Policies


class Methods:
    """Middleware that gives `HEAD` to every route with `GET`, and a full `Allow` to a 405."""

    def __init__(self, app: ASGIApp, policies: Policies) -> None:
        self._app = app
        self._policies = policies

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def allowing(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] == 405:
                methods = self._policies.methods(scope)
                allowed = sorted(methods | {"HEAD"} if "GET" in methods else methods)
                MutableHeaders(scope=message)["Allow"] = ", ".join(allowed)
            await send(message)

        if scope["method"] != "HEAD" or self._policies.methods(scope) & {"GET", "HEAD"} != {"GET"}:
            return await self._app(scope, receive, allowing)
        # The server keeps its own scope, by which it knows to send no body.
        as_get = {**scope, "method": "GET"}
        try:
            return await self._app(as_get, receive, send)
        finally:
            scope["route"] = as_get.get("route")
