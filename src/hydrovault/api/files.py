"""The routes under /v1/files."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, Field

from hydrovault.api.common import (
    PAGE_ITEMS,
    Before,
    Cursor,
    From,
    Limit,
    Listing,
    Name,
    TheService,
    TheView,
    Time,
    listing,
    optional_time,
)
from hydrovault.api.download_schema import binary
from hydrovault.api.downloads import lossy_header, send_cacheable
from hydrovault.api.policies import decodes_nothing, public_data
from hydrovault.archive.description import restored_name
from hydrovault.query.export.download import Download
from hydrovault.query.search import Search
from hydrovault.service.catalog import reader
from hydrovault.service.catalog.copies import Copy
from hydrovault.service.catalog.searching import FileState
from hydrovault.service.requests import FileChanges

router = APIRouter(prefix="/v1/files", tags=["files"])

_WORDS = Query(description="Words that must all be in its path or its metadata, in any case.")

FileId = Annotated[str, Path(description="The `id` of a file in the list.")]


class Source(BaseModel):
    """A user's file, as its archive records it."""

    name: Name = Field(examples=["array_20240601_120000.wav"])
    size: int = Field(description="In bytes.")
    sha256: str | None = Field(description="Of the original. Null in a dry run.")
    format: str = Field(description="`plain` if no parser knows it.", examples=["wav"])
    lossy: str | None = Field(description="The bound on its error. Null if the archive is exact.")
    linked: bool = Field(False, description="Whether its archive is a link, which holds no data.")
    modified: Time | None = Field(description="The original's modification time.")
    metadata: dict[Name, Name]
    stream: str | None = Field(description="Null for a file with no time, or no recording.")
    streams: list[str] = Field(
        default_factory=lambda fields: [fields["stream"]] if fields.get("stream") else [],
        description="All of its streams. A miniSEED file has one for each channel id.",
    )
    channel: str | None = Field(description="Its tag, in an array of mono files.")
    start: Time | None
    end: Time | None
    time_origin: str | None = Field(description="Where the start time was found.")


class Archive(BaseModel):
    """The object that holds a source."""

    store: str
    key: Name
    size: int
    verified: Time | None = Field(description="When a `verify` job last passed it.")
    damaged: bool = Field(description="Whether the last `verify` job found it damaged or gone.")


class File(Source):
    """A source in the catalog."""

    id: str
    archive: Archive
    copies: list[Archive] = Field(description="Archives in other stores that hold the same.")
    warnings: list[str] = Field(
        description="Those of the job that archived it. Only for a caller who may see jobs."
    )


@router.get("")
@public_data
@decodes_nothing
def list_files(
    view: TheView,
    stream: Annotated[str | None, Query(description="Only those of this stream.")] = None,
    start: From = None,
    end: Before = None,
    q: Annotated[str | None, _WORDS] = None,
    only: Annotated[FileState | None, Query(description="Only those in this state.")] = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_ITEMS,
) -> Listing[File]:
    """The archived sources, in the order of their archives' keys."""
    search = Search.parse(start, end, q)
    return listing(view.catalog.files(stream, cursor, limit, search, only), _file)


@router.get("/{file_id}")
@public_data
@decodes_nothing
def get_file(view: TheView, file_id: FileId) -> File:
    """One source: its hash, its time and where its archive lies."""
    return _file(view.catalog.file(file_id))


@router.patch("/{file_id}")
@decodes_nothing
def correct_file(service: TheService, file_id: FileId, body: FileChanges) -> File:
    """Corrects a file's start or stream. The correction is kept beside its archive."""
    return _file(service.corrections.change_file(file_id, body))


@router.head("/{file_id}/content", include_in_schema=False)
@router.get(
    "/{file_id}/content",
    **binary("The file.", "application/octet-stream", headers={}, seekable=True),
)
@public_data
def get_content(view: TheView, request: Request, file_id: FileId) -> Response:
    """The original bytes. One `Range` of them costs only the frames that hold it."""
    file = view.catalog.file(file_id)
    size, lossy = file.fields["size"], file.fields["lossy"]
    part = partial(view.content, file)
    download = Download("application/octet-stream", "", size, part(range(size)), part)
    content_id = f"lossy-{file.archive.archive_id:016x}" if lossy else file.fields["sha256"]
    name = restored_name(file.fields["name"], lossy)
    return send_cacheable(request, download, name, content_id, lossy_header(lossy))


def _file(file: reader.File) -> File:
    shown = (copy for copy in file.copies if copy.ref == file.archive or not copy.is_link)
    archives = {copy.ref: _archive(copy) for copy in shown}
    own = archives.pop(file.archive, None) or _archive(Copy(file.archive, None, False))
    return File(id=file.id, archive=own, copies=list(archives.values()), **file.fields)


def _archive(copy: Copy) -> Archive:
    return Archive(
        store=copy.ref.store.name or "",
        key=copy.ref.key,
        size=copy.ref.size,
        verified=optional_time(copy.verified_ns),
        damaged=copy.is_damaged,
    )
