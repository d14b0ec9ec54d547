"""The routes under /v1/streams."""

from typing import Annotated, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from hydrovault.api.common import PAGE_ITEMS, Cursor, Limit, Listing, TheService, Time, listing
from hydrovault.api.downloads import binary, send
from hydrovault.archive.timeline import Stretch
from hydrovault.service import catalog
from hydrovault.service.ranges import Gaps, TimeRange, parse_channels
from hydrovault.times import format_time, parse_time

router = APIRouter(prefix="/v1/streams", tags=["streams"])

_START = Query(description="ISO 8601, included. UTC unless it states a zone.")
_END = Query(description="ISO 8601, not included.")


class Span(BaseModel):
    """A stretch of data without a gap. The last three fields are null for sonar."""

    start: Time
    end: Time
    rate_hz: float | None
    channels: int | None
    sample_type: str | None


class Stream(Span):
    """One instrument's timeline. Rate, channels and type are those of its latest data."""

    id: str
    kind: Literal["audio", "sonar"] = Field(description="Whether it serves `audio` or `pings`.")


@router.get("")
def list_streams(
    service: TheService, cursor: Cursor = None, limit: Limit = PAGE_ITEMS
) -> Listing[Stream]:
    return listing(service.catalog.streams(cursor, limit), _stream)


@router.get("/{stream_id}")
def get_stream(service: TheService, stream_id: str) -> Stream:
    return _stream(service.catalog.stream(stream_id))


@router.get("/{stream_id}/availability")
def get_availability(
    service: TheService,
    stream_id: str,
    start: Annotated[str | None, _START] = None,
    end: Annotated[str | None, _END] = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_ITEMS,
) -> Listing[Span]:
    """Where the stream has data, in time order. Files that follow without a gap are one span."""
    start_ns = None if start is None else parse_time(start, "start")
    end_ns = None if end is None else parse_time(end, "end")
    if start_ns is not None and end_ns is not None:
        TimeRange(start_ns, end_ns)
    return listing(service.catalog.availability(stream_id, start_ns, end_ns, cursor, limit), _span)


@router.get("/{stream_id}/audio", **binary("audio/wav", "audio/flac", "application/x-npy"))
def get_audio(
    service: TheService,
    request: Request,
    stream_id: str,
    start: Annotated[str, _START],
    end: Annotated[str, _END],
    channels: Annotated[str | None, Query(description="Such as `0,2`. All by default.")] = None,
    format: Literal["wav", "flac", "npy"] = "wav",
    gaps: Gaps = Gaps.ZERO,
) -> StreamingResponse:
    """The samples with `start <= t < end`, across files, in the source's sample type."""
    wanted = TimeRange.parse(start, end)
    answer = service.ranges.audio(stream_id, wanted, format, parse_channels(channels), gaps)
    headers = {
        "Hydrovault-Start": format_time(answer.plan.start_ns),
        "Hydrovault-Sample-Rate": str(answer.plan.signal.rate_hz),
        "Hydrovault-Gap-Samples": str(answer.plan.gap_samples),
        "Link": _availability_link(request, stream_id, wanted),
    }
    return send(answer.download, _file_name(stream_id, wanted, answer.download.suffix), headers)


@router.get("/{stream_id}/pings", **binary("application/octet-stream", "application/x-npz"))
def get_pings(
    service: TheService,
    request: Request,
    stream_id: str,
    start: Annotated[str, _START],
    end: Annotated[str, _END],
    format: Literal["native", "npz"] = "native",
    instrument: Annotated[
        str | None, Query(description="Its name or suffix, if the stream holds several.")
    ] = None,
) -> StreamingResponse:
    """The pings with `start <= t < end`: a valid file in the instrument's format, or arrays."""
    wanted = TimeRange.parse(start, end)
    download = service.ranges.pings(stream_id, wanted, format, instrument)
    headers = {"Link": _availability_link(request, stream_id, wanted)}
    return send(download, _file_name(stream_id, wanted, download.suffix), headers)


def _availability_link(request: Request, stream_id: str, wanted: TimeRange) -> str:
    path = request.url_for("get_availability", stream_id=stream_id).path
    query = urlencode({"start": format_time(wanted.start_ns), "end": format_time(wanted.end_ns)})
    return f'<{path}?{query}>; rel="describedby"'


def _file_name(stream_id: str, wanted: TimeRange, suffix: str) -> str:
    return f"{stream_id}_{format_time(wanted.start_ns).replace('-', '').replace(':', '')}{suffix}"


def _span(stretch: Stretch) -> Span:
    return Span(**stretch.facts())


def _stream(stream: catalog.Stream) -> Stream:
    whole = Stretch(stream.start_ns, stream.end_ns, stream.signal)
    return Stream(id=stream.id, kind="audio" if stream.signal else "sonar", **whole.facts())
