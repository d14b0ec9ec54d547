"""The routes under /v1/files."""

from typing import Annotated

from fastapi import APIRouter, Header
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from hydrovault.api.common import (
    PAGE_ITEMS,
    Cursor,
    Limit,
    Listing,
    Name,
    TheService,
    Time,
    listing,
    optional_time,
)
from hydrovault.api.downloads import binary, byte_range, send
from hydrovault.service import catalog

router = APIRouter(prefix="/v1/files", tags=["files"])


class Archive(BaseModel):
    store: str
    key: Name
    size: int


class File(BaseModel):
    """A source, as its archive records it."""

    id: str
    name: Name
    size: int
    sha256: str
    format: str
    modified: Time | None
    metadata: dict[str, str]
    stream: str | None = Field(description="Null for a file with no time, or no recording.")
    start: Time | None
    end: Time | None
    time_origin: str | None = Field(description="Where the start time was found.")
    archive: Archive


@router.get("")
def list_files(
    service: TheService, stream: str | None = None, cursor: Cursor = None, limit: Limit = PAGE_ITEMS
) -> Listing[File]:
    """In the order in which they were catalogued."""
    return listing(service.catalog.files(stream, cursor, limit), _file)


@router.get("/{file_id}")
def get_file(service: TheService, file_id: str) -> File:
    return _file(service.catalog.file(file_id))


@router.get("/{file_id}/content", **binary("application/octet-stream"))
def get_content(
    service: TheService,
    file_id: str,
    range_header: Annotated[str | None, Header(alias="Range")] = None,
    if_range: Annotated[str | None, Header()] = None,
) -> StreamingResponse:
    """The original bytes. One `Range` of them costs only the frames that hold it."""
    file = service.catalog.file(file_id)
    headers = {"Accept-Ranges": "bytes", "ETag": f'"{file.sha256}"'}
    wanted = byte_range(range_header, file.size) if if_range in (None, headers["ETag"]) else None
    if wanted is None:
        return send(service.content(file, range(file.size)), file.name, headers)
    headers["Content-Range"] = f"bytes {wanted[0]}-{wanted[-1]}/{file.size}"
    return send(service.content(file, wanted), file.name, headers, status=206)


def _file(file: catalog.File) -> File:
    archive = file.archive
    return File(
        id=file.id,
        name=file.name,
        size=file.size,
        sha256=file.sha256,
        format=file.format,
        modified=optional_time(file.mtime_ns),
        metadata=dict(file.metadata),
        stream=file.stream,
        start=optional_time(file.start_ns),
        end=optional_time(file.end_ns),
        time_origin=file.time_origin,
        archive=Archive(store=archive.store.name or "", key=archive.key, size=archive.size),
    )
