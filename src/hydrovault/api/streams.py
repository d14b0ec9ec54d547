"""The routes under /v1/streams."""

from collections.abc import Iterator
from itertools import groupby
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, BeforeValidator, Field, JsonValue

from hydrovault.api.common import (
    PAGE_ITEMS,
    Before,
    Cursor,
    From,
    Limit,
    Listing,
    TheService,
    TheView,
    Time,
    listing,
)
from hydrovault.api.download_schema import binary
from hydrovault.api.policies import decodes_nothing, public_data
from hydrovault.api.time_ranges import (
    END,
    LINK_HEADER,
    ONE_CHANNEL,
    START,
    End,
    Start,
    StreamId,
    channel_in,
    channels_in,
    send_range,
)
from hydrovault.query import streams
from hydrovault.query.request import AUDIO_FORMATS, Gaps, TimeRange
from hydrovault.query.request import Query as RangeQuery
from hydrovault.query.search import Kind, Search
from hydrovault.query.timelines import Timeline
from hydrovault.service.db.paging import INT64, number_in, page
from hydrovault.service.requests import Calibration, StreamChanges
from hydrovault.times import parse_duration, parse_time

router = APIRouter(prefix="/v1/streams", tags=["streams"])

_ANY_CASE = BeforeValidator(str.lower)
_MIN_GAP = Query(
    description="Shorter gaps count as data, for an overview of years. Seconds, or such as `2h`."
)
_WORDS = Query(description="Words that must all be in its id or its metadata, in any letter case.")
_BOX = Query(
    description="Only those whose `position` is in `west,south,east,north`, in degrees. "
    "A west above the east crosses the antimeridian.",
    examples=["-130,45,-120,50"],
)
_AUDIO_CHOICES: dict[str, Any] = {"enum": list(AUDIO_FORMATS)}
_AUDIO_HEADERS = LINK_HEADER | {
    "Hydrovault-Start": "The time of the first sample.",
    "Hydrovault-Sample-Rate": "In hertz, exactly: a whole number, or a fraction such as `125/2`.",
    "Hydrovault-Gap-Samples": "How many samples of a channel stand for gaps.",
    "Hydrovault-Warnings": "Such as that files overlap. Percent-encoded, with commas between.",
}


class Span(BaseModel):
    """A stretch of data without a gap. Rate, channels and type are null for sonar."""

    start: Time
    end: Time
    rate_hz: float | None = Field(examples=[16000])
    channels: int | None = Field(examples=[8])
    sample_type: str | None = Field(examples=["int16"])
    lossy: str | None = Field(description="The bound on its error. Null if it is exact.")


class StreamClockRange(BaseModel):
    """The clock of the files whose recorded start lies in a range. Null leaves a side open."""

    start: Time | None
    end: Time | None
    offset: float
    drift_ppm: float
    drift_origin: Time | None


class Stream(Span):
    """One instrument's timeline. Rate, channels, type and loss are those of its latest data."""

    id: str = Field(examples=["mooring.array"])
    kind: Literal["audio", "sonar"] = Field(description="Whether it serves `audio` or `pings`.")
    data_seconds: float = Field(description="For how long it has data, which leaves out gaps.")
    channel_tags: list[str] = Field(description="For an array of mono files: each channel's tag.")
    channel_frequencies_hz: list[float] = Field(description="For an echosounder, if known.")
    offset: float = Field(description="Seconds that are added to recorded times.")
    drift_ppm: float = Field(description="Microseconds added for each second after `drift_origin`.")
    drift_origin: Time | None
    join_tolerance: float = Field(description="Seconds by which a file may move to join another.")
    clock_ranges: list[StreamClockRange] = Field(description="Each has its own offset and drift.")
    metadata: dict[str, JsonValue] = Field(description="Its own, over what all its files state.")
    calibrations: list[Calibration] = Field(description="Where several apply, the last holds.")
    recorder_full_scale_db: float | None = Field(
        description="As all its files state it, in dB re 1 µPa. It holds where no calibration does."
    )
    calibration_note: str | None = Field(description="Why what its files state is not enough.")
    position: list[float] | None = Field(
        description="Latitude and longitude, if its metadata has them.", examples=[[48.4, -126.2]]
    )
    private: bool = Field(description="Whether it is kept from the public.")
    embargo_days: float = Field(description="For how long each sample is kept from the public.")


@router.get("")
@public_data
@decodes_nothing
def list_streams(
    view: TheView,
    start: From = None,
    end: Before = None,
    q: Annotated[str | None, _WORDS] = None,
    kind: Annotated[Kind | None, Query(description="Only those of this kind.")] = None,
    bbox: Annotated[str | None, _BOX] = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_ITEMS,
) -> Listing[Stream]:
    """Every instrument's timeline, in the order of their ids."""
    search = Search.parse(start, end, q, kind, bbox)
    return listing(view.catalog.streams(cursor, limit, search), _stream)


@router.get("/{stream_id}")
@public_data
@decodes_nothing
def get_stream(view: TheView, stream_id: StreamId) -> Stream:
    """One stream: its first and last time, its signal and its settings."""
    return _stream(view.catalog.timeline(stream_id))


@router.patch("/{stream_id}")
@decodes_nothing
def correct_stream(service: TheService, stream_id: StreamId, body: StreamChanges) -> Stream:
    """Corrects a stream's clock, or calibrates, describes or restricts it, beside its archives."""
    return _stream(service.corrections.change_stream(stream_id, body))


@router.get("/{stream_id}/availability")
@public_data
@decodes_nothing
def get_availability(
    view: TheView,
    request: Request,
    stream_id: StreamId,
    start: Annotated[str | None, START] = None,
    end: Annotated[str | None, END] = None,
    channel: Annotated[int | None, Query(ge=0, description="Only where this one has data.")] = None,
    channels: Annotated[str | None, Query(description=ONE_CHANNEL)] = None,
    min_gap: Annotated[str | None, _MIN_GAP] = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_ITEMS,
) -> Listing[Span]:
    """Where the stream has data, in time order. Files that follow without a gap are one span."""
    start_ns = None if start is None else parse_time(start, "start")
    end_ns = None if end is None else parse_time(end, "end")
    timeline = view.catalog.timeline(stream_id)
    channel = channel_in(request, "availability")
    min_gap_ns = parse_duration(min_gap, "min_gap") if min_gap else 0
    last_start, _, number = (cursor or str(INT64[0])).partition(".")
    last = number_in(last_start), number_in(number or "0")
    # From far enough back that a span which started earlier is not taken for a new one.
    after_ns = max(last[0] - min_gap_ns - 1, INT64[0])
    intervals = streams.availability(timeline, start_ns, end_ns, channel, after_ns, min_gap_ns)
    found = page(
        (each for each in _placed(intervals) if each[0] > last),
        limit,
        lambda each: "{}.{}".format(*each[0]),
        lambda each: each[1],
    )
    return listing(found, lambda interval: Span(**interval.as_json()))


def _placed(
    intervals: Iterator[streams.Interval],
) -> Iterator[tuple[tuple[int, int], streams.Interval]]:
    """Gives each its start, and its number among those with that start, which is its cursor.

    An end would not do, since the spans of different signals may overlap.
    """
    for start_ns, together in groupby(intervals, lambda interval: interval.start_ns):
        for number, interval in enumerate(together, 1):
            yield (start_ns, number), interval


@router.head("/{stream_id}/audio", include_in_schema=False)
@router.get(
    "/{stream_id}/audio",
    **binary(
        "The samples.",
        "audio/wav",
        "audio/flac",
        "application/x-npy",
        "application/octet-stream",
        headers=_AUDIO_HEADERS,
        seekable=True,
    ),
)
@public_data
def get_audio(
    view: TheView,
    request: Request,
    stream_id: StreamId,
    start: Start,
    end: End,
    channels: Annotated[
        str | None,
        Query(
            description="Numbers and ranges, counted from 0. It may repeat. All by default.",
            examples=["0,2-4"],
        ),
    ] = None,
    channel: Annotated[str | None, Query(description="The same as `channels`.")] = None,
    format: Annotated[
        str,
        Query(description="`wav` and `npy` take a `Range`.", json_schema_extra=_AUDIO_CHOICES),
        _ANY_CASE,
    ] = "wav",
    gaps: Annotated[Gaps, Query(description="A gap gives zeros, or a 409.")] = Gaps.ZERO,
    rate: Annotated[
        int | None, Query(ge=1, description="A lower sample rate in hertz, filtered.")
    ] = None,
    timestamp: Annotated[
        bool, Query(description="A WAV states its start, in `bext` and GUANO chunks.")
    ] = False,
) -> Response:
    """The samples with `start <= t < end`, across files, in the source's sample type.

    `HEAD` gives the same headers and decodes nothing. This saves ten seconds as a WAV file:

        curl --fail -OJ --get -d start=2024-06-01T12:00:00Z -d end=2024-06-01T12:00:10Z \\
            http://localhost:8000/v1/streams/mooring.array/audio
    """
    wanted, chosen = TimeRange.parse(start, end), channels_in(request)
    query = RangeQuery(stream_id, wanted, "audio", format, chosen, gaps, rate, timestamp=timestamp)
    return send_range(request, view, query)


@router.head("/{stream_id}/pings", include_in_schema=False)
@router.get(
    "/{stream_id}/pings",
    **binary("The pings.", "application/octet-stream", "application/x-npz", headers=LINK_HEADER),
)
@public_data
def get_pings(
    view: TheView,
    request: Request,
    stream_id: StreamId,
    start: Start,
    end: End,
    format: Annotated[
        Literal["native", "npz"],
        Query(description="The instrument's format, or NumPy arrays."),
        _ANY_CASE,
    ] = "native",
    instrument: Annotated[
        str | None, Query(description="Its name or suffix, if there are several.")
    ] = None,
    navigation: Annotated[
        bool,
        Query(description="Adds the positions and attitude that the first and last pings need."),
    ] = False,
) -> Response:
    """The pings with `start <= t < end`: a valid file in the instrument's format, or arrays."""
    wanted = TimeRange.parse(start, end)
    query = RangeQuery(
        stream_id, wanted, "pings", format, instrument=instrument, navigation=navigation
    )
    return send_range(request, view, query)


def _stream(timeline: Timeline) -> Stream:
    return Stream(**streams.summary(timeline))
