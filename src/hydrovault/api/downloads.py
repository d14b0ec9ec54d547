"""Sends a file as it is made: whole, in part, or not at all if the client has it already."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from fastapi import HTTPException, Request, Response
from fastapi.responses import StreamingResponse

from hydrovault.formats.export import Download

# Small pieces let a slow client hold the decoder back.
_SEND_BYTES = 1 << 20
_BYTE_RANGE = re.compile(r"bytes=(\d{0,19})-(\d{0,19})", re.ASCII | re.IGNORECASE)

_ANSWER_HEADERS = {
    "ETag": "Changes when a late file or a correction changes the answer.",
    "Content-Disposition": "A name for the file.",
    "Hydrovault-Lossy": "The bound on the error. Absent if the data is exact.",
}
_CONDITIONS = {"If-None-Match": "An `ETag`. While it holds, the answer is a 304."}
_RANGE_CONDITIONS = {
    "Range": "One range of bytes, such as `bytes=0-1023`. One past the end is a 416.",
    "If-Range": "An `ETag`. If it no longer holds, the whole answer is sent.",
}


def answer(
    request: Request, download: Download, file_name: str, version: str, headers: Mapping[str, str]
) -> Response:
    """Honours HEAD, `Range` and the conditions of RFC 9110. Only what is sent is made."""
    etag = f'"{version}"'
    # A late file or a correction changes an answer, so a cache must ask before it uses one.
    validators = {"ETag": etag, "Cache-Control": "no-cache"}
    if (required := _tags(request, "If-Match")) and not required & {"*", etag}:
        raise HTTPException(412, "the answer has changed; ask for all of it again", validators)
    if _tags(request, "If-None-Match") & {"*", etag, f"W/{etag}"}:
        return Response(status_code=304, headers=validators)

    headers = {**headers, **validators, "Accept-Ranges": "bytes" if download.part else "none"}
    if request.method == "HEAD":
        return send(replace(download, chunks=iter(())), file_name, headers)
    may_cut = download.part and request.headers.get("If-Range", etag) == etag
    if may_cut and (wanted := byte_range(request.headers.get("Range"), download.size or 0)):
        headers["Content-Range"] = f"bytes {wanted[0]}-{wanted[-1]}/{download.size}"
        return send(download.cut(wanted).started(), file_name, headers, status=206)
    return send(download.started(), file_name, headers)


def _tags(request: Request, header: str) -> set[str]:
    return {tag.strip() for line in request.headers.getlist(header) for tag in line.split(",")}


def send(
    download: Download, file_name: str, headers: Mapping[str, str], status: int = 200
) -> StreamingResponse:
    """The status goes out first. A later failure shows as a body shorter than it should be."""
    length = {} if download.size is None else {"Content-Length": str(download.size)}
    is_picture = download.media_type == "image/png"
    disposition = f"{'inline' if is_picture else 'attachment'}; {_name_parameters(file_name)}"
    fixed = {"Content-Disposition": disposition, "X-Content-Type-Options": "nosniff"}
    all_headers = {**headers, **length, **fixed}
    return StreamingResponse(_pieces(download), status, all_headers, download.media_type)


def _pieces(download: Download) -> Iterator[memoryview]:
    for chunk in download.chunks:
        for start in range(0, len(chunk), _SEND_BYTES):
            yield memoryview(chunk)[start : start + _SEND_BYTES]


def _name_parameters(name: str) -> str:
    """RFC 6266: a plain stand-in for old clients, and the exact name for the rest."""
    plain = re.sub(r"[^A-Za-z0-9._ -]", "_", name)
    exact = quote(name, safe="", errors="replace")
    return f"filename=\"{plain}\"; filename*=UTF-8''{exact}"


def byte_range(header: str | None, size: int) -> range | None:
    """None asks for everything. RFC 9110 lets a server pass over a Range it does not take."""
    match = _BYTE_RANGE.fullmatch((header or "").strip())
    if match is None or not any(match.groups()):
        return None
    first, last = match.groups()
    if first and last and int(last) < int(first):
        return None
    if first:
        wanted = range(int(first), min(int(last) + 1, size) if last else size)
    else:
        wanted = range(max(0, size - int(last)), size)
    if not wanted:
        detail = f"the range lies outside the {size} bytes of the file"
        raise HTTPException(416, detail, {"Content-Range": f"bytes */{size}"})
    return wanted


def binary(
    what: str, *media_types: str, headers: Mapping[str, str] | None = None, seekable: bool = False
) -> dict[str, Any]:
    """The arguments that describe a route as answering with a file.

    With `headers`, which maps each to its meaning, it is a route that calls `answer`.
    """
    content = {kind: {"schema": {"type": "string", "format": "binary"}} for kind in media_types}
    whole: dict[str, Any] = {"description": what, "content": content}
    responses = {200: whole}
    conditions: dict[str, str] = {}
    if headers is not None:
        whole["headers"] = _described(_ANSWER_HEADERS | dict(headers))
        responses[304] = {"description": "The answer still has the `ETag` that was sent."}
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


def lossy_header(lossy: str | None) -> dict[str, str]:
    return {"Hydrovault-Lossy": quote(lossy, safe=" ,;:+/()=")} if lossy else {}
