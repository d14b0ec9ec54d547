"""Serves the console and the API's reference: static files that load nothing from elsewhere."""

import hashlib
from functools import cache
from importlib.resources import files
from pathlib import PurePath

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import JSONResponse

from hydrovault.api.policies import decodes_nothing, public

router = APIRouter(include_in_schema=False)

_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "connect-src 'self'",
    "img-src 'self' blob:",
    "media-src 'self' blob:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
    # The worker that adds the token to the player's requests must control the page above it.
    "Service-Worker-Allowed": "/",
}


@router.api_route("/", methods=["GET", "HEAD"])
@public
@decodes_nothing
def console(request: Request) -> Response:
    return console_file(request, "index.html")


@router.api_route("/docs", methods=["GET", "HEAD"])
@public
@decodes_nothing
def reference(request: Request) -> Response:
    return console_file(request, "docs.html")


@router.api_route("/openapi.json", methods=["GET", "HEAD"])
@public
@decodes_nothing
def schema(request: Request) -> Response:
    return JSONResponse(request.app.openapi())


@router.api_route("/console/{name}", methods=["GET", "HEAD"])
@public
@decodes_nothing
def console_file(request: Request, name: str) -> Response:
    if (content := _files().get(name)) is None:
        raise HTTPException(404, "the console has no such file; open / to use it")
    headers = _HEADERS | {"ETag": f'"{hashlib.sha256(content).hexdigest()[:32]}"'}
    if request.headers.get("If-None-Match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[PurePath(name).suffix])


@cache
def _files() -> dict[str, bytes]:
    found = (files("hydrovault.api") / "console").iterdir()
    return {f.name: f.read_bytes() for f in found if PurePath(f.name).suffix in _MEDIA_TYPES}
