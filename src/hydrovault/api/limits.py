"""The limits on a request's body, on concurrent decodes, and on a client that stops reading."""

import asyncio
import logging

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hydrovault.api.policies import Policies
from hydrovault.api.problems import RETRY_SOON, problem
from hydrovault.service.service import Service

_log = logging.getLogger(__name__)


class Limits:
    """Middleware that refuses before any work is done. It runs in the event loop alone."""

    def __init__(self, app: ASGIApp, service: Service, policies: Policies) -> None:
        self._app = app
        self._settings = service.settings
        self._policies = policies
        self._decodes = 0
        service.metrics.decodes.set_function(lambda: self._decodes)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        decodes = self._policies.of(scope).decodes
        if decodes and self._decodes >= self._settings.max_decodes:
            detail = (
                f"{self._decodes} responses are being decoded, which is the limit; "
                "try again in a moment, or raise the setting max_decodes"
            )
            return await problem(429, detail, RETRY_SOON)(scope, receive, send)
        self._decodes += decodes
        try:
            return await self._serve_while_read(scope, self._counting(receive), send)
        finally:
            self._decodes -= decodes

    async def _serve_while_read(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Ends the response if one piece of it waits too long for the client."""
        loop, seconds = asyncio.get_running_loop(), self._settings.send_timeout_seconds
        deadline = asyncio.timeout(None)

        async def timed(message: Message) -> None:
            if not deadline.expired():
                deadline.reschedule(loop.time() + seconds)
                await send(message)
            if not deadline.expired():
                deadline.reschedule(None)

        try:
            async with deadline:
                await self._app(scope, receive, timed if seconds else send)
        except TimeoutError:
            if not deadline.expired():
                raise
            _log.warning("a client read nothing for %g s, so its response was ended", seconds)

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
