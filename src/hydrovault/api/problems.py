"""Errors as `application/problem+json` (RFC 9457). Domain errors become HTTP here alone."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hydrovault import errors
from hydrovault.api.policies import audience_of
from hydrovault.archive import container
from hydrovault.service.db.database import DatabaseError, DatabaseUnavailableError
from hydrovault.service.queue.dispatcher import StalledError
from hydrovault.text import printable

MEDIA_TYPE = "application/problem+json"
RETRY_SOON = {"Retry-After": "1"}

_log = logging.getLogger(__name__)

_STATUSES: Mapping[type[Exception], int] = {
    errors.InvalidRequestError: 422,
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.BusyError: 429,
    errors.StoreError: 502,
    errors.UnavailableError: 503,
}
# It is a 500, and a client must be able to tell it from a fault of the service's.
_TYPES: Mapping[type[Exception], str] = {errors.DamagedDataError: "urn:hydrovault:damaged"}
_MAX_FIELD_ERRORS = 5

_DATABASE_ERRORS = DatabaseError | DatabaseUnavailableError
_PLAIN_CAUSES: Sequence[tuple[type[Exception], str]] = (
    (DatabaseUnavailableError, "the database is unavailable, so try again in a moment"),
    (DatabaseError, "the database refused a statement"),
    (StalledError, "the dispatcher has made no progress, so jobs stand still"),
    (errors.UnavailableError, "the service cannot work just now, so try again in a moment"),
    (errors.BrokenLinkError, "the source of a link has changed or is missing"),
    (errors.DamagedDataError, "an archive is damaged"),
    (Exception, "an archive cannot be read"),
)


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {
        "description": "A refusal or failure. `detail` gives the cause and the remedy.",
        "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}},
    }
    for status in ("4XX", "5XX")
}


def problem(
    status: int, detail: str, headers: Mapping[str, str] | None = None, kind: str = "about:blank"
) -> JSONResponse:
    body = Problem(
        type=kind, title=HTTPStatus(status).phrase, status=status, detail=printable(detail)
    )
    return JSONResponse(body.model_dump(), status, headers, MEDIA_TYPE)


class Faults:
    """Middleware that turns any error that no route has handled into a problem response."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        has_started = scope["type"] != "http"

        async def noting(message: Message) -> None:
            nonlocal has_started
            has_started = True
            await send(message)

        try:
            await self._app(scope, receive, noting)
        except Exception as error:
            if has_started:  # Only a broken connection can still tell the client.
                raise
            await _refusal(Request(scope), error)(scope, receive, send)


def _refusal(request: Request, error: Exception) -> JSONResponse:
    path = printable(request.url.path)
    if not isinstance(error, errors.HydrovaultError):
        _log.error("%s failed unexpectedly", path, exc_info=error)
        return problem(500, "an unexpected error; the service's log has the details")
    status = next((code for kind, code in _STATUSES.items() if isinstance(error, kind)), 500)
    detail = str(error)
    # A cause may name a host, or a file of which a part is under embargo.
    is_internal = status >= 500 or container.SUFFIX in detail
    if is_internal:
        _log.error("%s: %s", path, printable(detail))
    is_outsider = not audience_of(request).has_everything
    if isinstance(error, _DATABASE_ERRORS) or (is_internal and is_outsider):
        cause = next(text for kind, text in _PLAIN_CAUSES if isinstance(error, kind))
        detail = f"{cause}; the service's log has the details, under this response's X-Request-ID"
    headers = RETRY_SOON if status in (429, 503) else None
    return problem(status, detail, headers, _TYPES.get(type(error), "about:blank"))


def install(app: FastAPI) -> None:
    @app.exception_handler(errors.HydrovaultError)
    async def refused(request: Request, error: errors.HydrovaultError) -> JSONResponse:
        return _refusal(request, error)

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> JSONResponse:
        if isinstance(error.body, bytes):  # It was not taken for JSON, as after a bare `curl -d`.
            return problem(
                422, "the body is not marked as JSON; send Content-Type: application/json"
            )
        fields = (
            f"{'.'.join(map(str, field['loc']))[:100]}: {field['msg']}"
            for field in error.errors()[:_MAX_FIELD_ERRORS]
        )
        return problem(422, f"{'; '.join(fields)}; see /openapi.json for what this route takes")

    @app.exception_handler(HTTPException)
    async def unroutable(request: Request, error: HTTPException) -> JSONResponse:
        detail = error.detail
        if detail == HTTPStatus(error.status_code).phrase:  # The router's own, with no remedy.
            detail = f"there is no route {request.method} {request.url.path[:100]}; see /docs"
        return problem(error.status_code, detail, error.headers)
