"""Errors as `application/problem+json` (RFC 9457). Domain errors become HTTP here alone."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from hydrovault import errors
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


def install(app: FastAPI) -> None:
    @app.exception_handler(errors.HydrovaultError)
    async def refused(request: Request, error: errors.HydrovaultError) -> JSONResponse:
        status = next((code for kind, code in _STATUSES.items() if isinstance(error, kind)), 500)
        if status >= 500:
            _log.error("%s: %s", printable(request.url.path), printable(str(error)))
        headers = RETRY_SOON if status in (429, 503) else None
        return problem(status, str(error), headers, _TYPES.get(type(error), "about:blank"))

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

    @app.exception_handler(Exception)
    async def unexpected(request: Request, error: Exception) -> JSONResponse:
        return problem(500, "an unexpected error; the service's log has the details")
