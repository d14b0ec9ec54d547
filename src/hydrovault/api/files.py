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
)
from hydrovault.api.downloads import binary, byte_range, lossy_header, send
from hydrovault.archive.description import restored_name
from hydrovault.service import catalog
from hydrovault.service.requests import FileChanges

router = APIRouter(prefix="/v1/files", tags=["files"])


class Source(BaseModel):
    """A user's file, as its archive records it."""

    name: Name
    size: int
    sha256: str | None = Field(description="Of the original. Null in a dry run.")
    format: str
    lossy: str | None = Field(description="The bound on its error. Null if the archive is exact.")
    modified: Time | None
    metadata: dict[Name, Name]
    stream: str | None = Field(description="Null for a file with no time, or no recording.")
    channel: str | None = Field(description="Its tag, in an array of mono files.")
    start: Time | None
    end: Time | None
    time_origin: str | None = Field(description="Where the start time was found.")


class Archive(BaseModel):
    store: str
    key: Name
    size: int


class File(Source):
    id: str
    archive: Archive


@router.get("")
def list_files(
    service: TheService, stream: str | None = None, cursor: Cursor = None, limit: Limit = PAGE_ITEMS
) -> Listing[File]:
    """In the order of their archives' keys."""
    return listing(service.catalog.files(stream, cursor, limit), _file)


@router.get("/{file_id}")
def get_file(service: TheService, file_id: str) -> File:
    return _file(service.catalog.file(file_id))


@router.patch("/{file_id}")
def correct_file(service: TheService, file_id: str, body: FileChanges) -> File:
    """Corrects a file's start or stream. The correction is kept beside its archive."""
    return _file(service.amendments.change_file(file_id, body))


@router.get("/{file_id}/content", **binary("application/octet-stream"))
def get_content(
    service: TheService,
    file_id: str,
    range_header: Annotated[str | None, Header(alias="Range")] = None,
    if_range: Annotated[str | None, Header()] = None,
) -> StreamingResponse:
    """The original bytes. One `Range` of them costs only the frames that hold it."""
    file = service.catalog.file(file_id)
    size, lossy = file.facts["size"], file.facts["lossy"]
    name = restored_name(file.facts["name"], lossy)
    etag = f"lossy-{file.archive.archive_id:016x}" if lossy else file.facts["sha256"]
    headers = {"Accept-Ranges": "bytes", "ETag": f'"{etag}"', **lossy_header(lossy)}
    wanted = byte_range(range_header, size) if if_range in (None, headers["ETag"]) else None
    if wanted is None:
        return send(service.content(file, range(size)), name, headers)
    headers["Content-Range"] = f"bytes {wanted[0]}-{wanted[-1]}/{size}"
    return send(service.content(file, wanted), name, headers, status=206)


def _file(file: catalog.File) -> File:
    ref = file.archive
    archive = Archive(store=ref.store.name or "", key=ref.key, size=ref.size)
    return File(id=file.id, archive=archive, **file.facts)
