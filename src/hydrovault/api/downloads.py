"""Sends a file as it is made, and reads the Range header."""

import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote

from fastapi import HTTPException
from fastapi.responses import StreamingResponse

from hydrovault.formats.export import Download

# Small pieces let a slow client hold the decoder back.
_SEND_BYTES = 1 << 20
_BYTE_RANGE = re.compile(r"bytes=(\d{0,19})-(\d{0,19})", re.ASCII | re.IGNORECASE)


def send(
    download: Download, file_name: str, headers: Mapping[str, str], status: int = 200
) -> StreamingResponse:
    """The status goes out first. A later failure shows as a body shorter than it should be."""
    length = {} if download.size is None else {"Content-Length": str(download.size)}
    fixed = {"Content-Disposition": _attachment(file_name), "X-Content-Type-Options": "nosniff"}
    all_headers = {**headers, **length, **fixed}
    return StreamingResponse(_pieces(download), status, all_headers, download.media_type)


def _pieces(download: Download) -> Iterator[bytes]:
    for chunk in download.chunks:
        for start in range(0, len(chunk), _SEND_BYTES):
            yield bytes(memoryview(chunk)[start : start + _SEND_BYTES])


def _attachment(name: str) -> str:
    """RFC 6266: a plain stand-in for old clients, and the exact name for the rest."""
    plain = re.sub(r"[^A-Za-z0-9._ -]", "_", name)
    exact = quote(name, safe="", errors="replace")
    return f"attachment; filename=\"{plain}\"; filename*=UTF-8''{exact}"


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


def binary(*media_types: str) -> dict[str, Any]:
    """The arguments that describe a route as answering with a file."""
    content = {kind: {"schema": {"type": "string", "format": "binary"}} for kind in media_types}
    return {"response_class": StreamingResponse, "responses": {200: {"content": content}}}


def lossy_header(lossy: str | None) -> dict[str, str]:
    return {"Hydrovault-Lossy": quote(lossy, safe=" ,;:+/()=")} if lossy else {}
