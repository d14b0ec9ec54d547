"""Describes, for the OpenAPI schema, the routes that respond with a file."""

from collections.abc import Mapping
from typing import Any

from fastapi.responses import StreamingResponse

_RESPONSE_HEADERS = {
    "ETag": "Changes when a late file or a correction changes the response.",
    "Content-Disposition": "A name for the file.",
    "Hydrovault-Lossy": "The bound on the error. Absent if the data is exact.",
}
_CONDITIONS = {"If-None-Match": "An `ETag`. While it holds, the response is a 304."}
_RANGE_CONDITIONS = {
    "Range": "One range of bytes, such as `bytes=0-1023`. One past the end is a 416.",
    "If-Range": "An `ETag`. If it no longer holds, the whole response is sent.",
}


def binary(
    what: str, *media_types: str, headers: Mapping[str, str] | None = None, seekable: bool = False
) -> dict[str, Any]:
    """The arguments that describe a route as responding with a file.

    With `headers`, which maps each to its meaning, the route calls `downloads.send_cacheable`.
    """
    content = {kind: {"schema": {"type": "string", "format": "binary"}} for kind in media_types}
    whole: dict[str, Any] = {"description": what, "content": content}
    responses = {200: whole}
    conditions: dict[str, str] = {}
    if headers is not None:
        whole["headers"] = _described(_RESPONSE_HEADERS | dict(headers))
        responses[304] = {"description": "The response still has the `ETag` that was sent."}
        conditions |= _CONDITIONS
    if seekable:
        responses[206] = whole | {"description": "The bytes that `Range` asked for."}
        conditions |= _RANGE_CONDITIONS
    parameters = [{"name": n, "in": "header", **h} for n, h in _described(conditions).items()]
    return {
        "response_class": StreamingResponse,
        "responses": responses,
        "openapi_extra": {"parameters": parameters},
    }


def _described(headers: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    return {
        name: {"description": text, "schema": {"type": "string"}} for name, text in headers.items()
    }
