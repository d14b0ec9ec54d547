"""The routes under /v1/streams."""

from typing import Annotated, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field, JsonValue

from hydrovault.api.common import PAGE_ITEMS, Cursor, Limit, Listing, TheService, Time, listing
from hydrovault.api.downloads import binary, lossy_header, send
from hydrovault.archive.description import restored_name
from hydrovault.archive.timeline import Stretch
from hydrovault.formats.export import Download
from hydrovault.service import catalog
from hydrovault.service.ranges import Gaps, TimeRange, parse_channels
from hydrovault.service.requests import StreamChanges
from hydrovault.times import format_time, parse_time

router = APIRouter(prefix="/v1/streams", tags=["streams"])

_START = Query(description="ISO 8601, included. UTC unless it states a zone.")
_END = Query(description="ISO 8601, not included.")


class Span(BaseModel):
    """A stretch of data without a gap. Rate, channels and type are null for sonar."""

    start: Time
    end: Time
    rate_hz: float | None
    channels: int | None
    sample_type: str | None
    lossy: str | None = Field(description="The bound on its error. Null if it is exact.")


class Stream(Span):
    """One instrument's timeline. Rate, channels, type and loss are those of its latest data."""

    id: str
    kind: Literal["audio", "sonar"] = Field(description="Whether it serves `audio` or `pings`.")
    channel_tags: list[str] = Field(description="For an array of mono files: each channel's tag.")
    offset: float
    drift_ppm: float
    drift_origin: Time | None
    join_tolerance: float
    metadata: dict[str, JsonValue]


@router.get("")
def list_streams(
    service: TheService, cursor: Cursor = None, limit: Limit = PAGE_ITEMS
) -> Listing[Stream]:
    return listing(service.catalog.streams(cursor, limit), _stream)


@router.get("/{stream_id}")
def get_stream(service: TheService, stream_id: str) -> Stream:
    return _stream(service.catalog.stream(stream_id))


@router.patch("/{stream_id}")
def correct_stream(service: TheService, stream_id: str, body: StreamChanges) -> Stream:
    """Corrects a stream's clock, or describes it. The settings are kept beside its archives."""
    return _stream(service.amendments.change_stream(stream_id, body))


@router.get("/{stream_id}/availability")
def get_availability(
    service: TheService,
    stream_id: str,
    start: Annotated[str | None, _START] = None,
    end: Annotated[str | None, _END] = None,
    channel: Annotated[int | None, Query(ge=0, description="Only where this one has data.")] = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_ITEMS,
) -> Listing[Span]:
    """Where the stream has data, in time order. Files that follow without a gap are one span."""
    start_ns = None if start is None else parse_time(start, "start")
    end_ns = None if end is None else parse_time(end, "end")
    if start_ns is not None and end_ns is not None:
        TimeRange(start_ns, end_ns)
    return listing(
        service.catalog.availability(stream_id, start_ns, end_ns, channel, cursor, limit), _span
    )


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
    }
    return _send_range(request, stream_id, wanted, answer.download, answer.plan.lossy, headers)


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
    answer = service.ranges.pings(stream_id, wanted, format, instrument)
    return _send_range(request, stream_id, wanted, answer.download, answer.lossy, {})


def _send_range(
    request: Request,
    stream_id: str,
    wanted: TimeRange,
    download: Download,
    lossy: str | None,
    headers: dict[str, str],
) -> StreamingResponse:
    start, end = format_time(wanted.start_ns), format_time(wanted.end_ns)
    path = request.url_for("get_availability", stream_id=stream_id).path
    link = f'<{path}?{urlencode({"start": start, "end": end})}>; rel="describedby"'
    name = f"{stream_id}_{start.replace('-', '').replace(':', '')}{download.suffix}"
    return send(
        download, restored_name(name, lossy), {**headers, "Link": link, **lossy_header(lossy)}
    )


def _span(stretch: Stretch) -> Span:
    return Span(**stretch.facts())


def _stream(stream: catalog.Stream) -> Stream:
    return Stream(id=stream.id, **stream.shape.facts(stream.whole))
