"""Sends a file as it is made: whole, in part, or not at all if the client has it already."""

import re
import time
from collections import deque
from collections.abc import AsyncIterator, Generator, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from urllib.parse import quote

from fastapi import HTTPException, Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool
from starlette.types import Receive, Scope, Send

from hydrovault.query.export import Download

# Small pieces let a slow client hold the decoder back.
_SEND_BYTES = 256 << 10
_VISIT_BYTES = 6 << 20
_VISIT_SECONDS = 0.05
_BYTE_RANGE = re.compile(r"bytes=(\d{0,19})-(\d{0,19})", re.ASCII | re.IGNORECASE)


def send_cacheable(
    request: Request,
    download: Download,
    file_name: str,
    content_id: str,
    headers: Mapping[str, str],
) -> Response:
    """Honours HEAD, `Range` and the conditions of RFC 9110. Only what is sent is made."""
    etag = f'"{content_id}"'
    # A late file or a correction changes a response, so a cache must ask before it uses one.
    validators = {"ETag": etag, "Cache-Control": "no-cache"}
    if (required := _tags(request, "If-Match")) and not required & {"*", etag}:
        raise HTTPException(412, "the response has changed; ask for all of it again", validators)
    if _tags(request, "If-None-Match") & {"*", etag, f"W/{etag}"}:
        return Response(status_code=304, headers=validators)

    headers = {**headers, **validators, "Accept-Ranges": "bytes" if download.part else "none"}
    if request.method == "HEAD":
        return send(replace(download, chunks=iter(())), file_name, headers)
    may_cut = download.part and request.headers.get("If-Range", etag) == etag
    if may_cut and (wanted := _byte_range(request.headers.get("Range"), download.size or 0)):
        headers["Content-Range"] = f"bytes {wanted[0]}-{wanted[-1]}/{download.size}"
        return send(download.cut(wanted).started(), file_name, headers, status=206)
    return send(download.started(), file_name, headers)


def _tags(request: Request, header: str) -> set[str]:
    return {tag.strip() for line in request.headers.getlist(header) for tag in line.split(",")}


def send(
    download: Download, file_name: str, headers: Mapping[str, str], status: int = 200
) -> StreamingResponse:
    """Streams a file.

    The status goes out first. A later failure shows as a body shorter than it should be.
    """
    length = {} if download.size is None else {"Content-Length": str(download.size)}
    is_picture = download.media_type == "image/png"
    disposition = f"{'inline' if is_picture else 'attachment'}; {_name_parameters(file_name)}"
    fixed = {"Content-Disposition": disposition, "X-Content-Type-Options": "nosniff"}
    all_headers = {**headers, **length, **fixed}
    return _DownloadResponse(download, status, all_headers)


class _DownloadResponse(StreamingResponse):
    """A streamed response that owns its decoder.

    If the client hangs up, its decoder's threads and memory go at once, not at a collection.
    """

    def __init__(self, download: Download, status: int, headers: Mapping[str, str]) -> None:
        self._pieces = _pieces(download)
        super().__init__(_made_in_thread(self._pieces), status, headers, download.media_type)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            with suppress(ValueError):  # A server that is stopping may leave it running.
                self._pieces.close()


async def _made_in_thread(pieces: Iterator[memoryview]) -> AsyncIterator[memoryview]:
    """Several pieces at each visit, since a hand-over can take longer than a frame's decoding."""
    made: deque[memoryview] = deque()

    def make_some() -> bool:
        size, deadline = 0, time.monotonic() + _VISIT_SECONDS
        for piece in pieces:
            made.append(piece)
            if (size := size + len(piece)) >= _VISIT_BYTES or time.monotonic() > deadline:
                return True
        return False

    has_more, failure = True, None
    while has_more:
        try:
            has_more = await run_in_threadpool(make_some)
        except Exception as error:  # What was made before it is intact, and goes out first.
            has_more, failure = False, error
        while made:
            yield made.popleft()
    if failure:
        raise failure


def _pieces(download: Download) -> Generator[memoryview, None, None]:
    for chunk in download.chunks:
        for start in range(0, len(chunk), _SEND_BYTES):
            yield memoryview(chunk)[start : start + _SEND_BYTES]


def _name_parameters(name: str) -> str:
    """RFC 6266: a plain stand-in for old clients, and the exact name for the rest."""
    plain = re.sub(r"[^A-Za-z0-9._ -]", "_", name)
    exact = quote(name, safe="", errors="replace")
    return f"filename=\"{plain}\"; filename*=UTF-8''{exact}"


def _byte_range(header: str | None, size: int) -> range | None:
    """Reads a Range header.

    None asks for everything. RFC 9110 lets a server ignore a Range it does not take.
    """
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


def lossy_header(lossy: str | None) -> dict[str, str]:
    return {"Hydrovault-Lossy": quote(lossy, safe=" ,;:+/()=")} if lossy else {}
