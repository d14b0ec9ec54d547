"""The limits on a request's body and on concurrent decodes, applied before any work is done."""

import re

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hydrovault.api.problems import RETRY_SOON, problem
from hydrovault.service.service import Service

_DECODING = re.compile(r"/v1/(?:streams|files)/[^/]+/(?:audio|pings|content|\w+\.png)")


class Limits:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._settings = service.settings
        self._decodes = 0
        service.metrics.decodes.set_function(lambda: self._decodes)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        decodes = scope["type"] == "http" and bool(_DECODING.fullmatch(scope["path"]))
        if decodes and self._decodes >= self._settings.max_decodes:
            detail = (
                f"{self._decodes} answers are being decoded, which is the limit; "
                "try again in a moment, or raise the setting max_decodes"
            )
            return await problem(429, detail, RETRY_SOON)(scope, receive, send)
        self._decodes += decodes
        try:
            return await self._app(scope, self._counting(receive), send)
        finally:
            self._decodes -= decodes

    def _counting(self, receive: Receive) -> Receive:
        received, limit = 0, self._settings.max_body_bytes

        async def counting() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                detail = f"the body is over {limit} bytes; send less, or raise max_body_bytes"
                raise HTTPException(413, detail)
            return message

        return counting
