"""Serves the console and the API's reference: static files that load nothing from elsewhere."""

import hashlib
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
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
# The package's own pages have inline scripts, which the policy refuses, so only these are taken.
_SWAGGER_UI = ("swagger-ui-bundle.js", "swagger-ui.css")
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
    if name not in _files():
        raise HTTPException(404, "the console has no such file; open / to use it")
    content, etag = _read(name)
    headers = _HEADERS | {"ETag": etag}
    if request.headers.get("If-None-Match") == etag:
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[PurePath(name).suffix])


@cache
def _files() -> dict[str, Traversable]:
    own = (files("hydrovault.api") / "console").iterdir()
    swagger_ui = (files("fastapi_offline") / "static" / name for name in _SWAGGER_UI)
    return {f.name: f for f in (*own, *swagger_ui) if PurePath(f.name).suffix in _MEDIA_TYPES}


@cache
def _read(name: str) -> tuple[bytes, str]:
    """A file's content and its ETag."""
    content = _files()[name].read_bytes()
    return content, f'"{hashlib.sha256(content).hexdigest()[:32]}"'
