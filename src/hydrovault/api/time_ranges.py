"""What the routes that take a stream and two times share: parameters, headers and a file name."""

from typing import Annotated, Any
from urllib.parse import quote, urlencode

from fastapi import Path, Query, Request, Response
from pydantic import BaseModel, Field

from hydrovault.api.downloads import lossy_header, send_cacheable
from hydrovault.archive.description import restored_name
from hydrovault.products.responses import respond
from hydrovault.query.channels import only_channel, parse_channels
from hydrovault.query.request import Query as RangeQuery
from hydrovault.query.request import TimeRange
from hydrovault.service.view import View
from hydrovault.text import printable
from hydrovault.times import format_time

START = Query(
    description="ISO 8601, included. UTC unless it states a zone.",
    examples=["2024-06-01T12:00:00Z"],
)
END = Query(description="ISO 8601, not included.", examples=["2024-06-01T12:00:10Z"])
ONE_CHANNEL = "The same as `channel`."

Start = Annotated[str, START]
End = Annotated[str, END]
StreamId = Annotated[str, Path(description="The stream's `id`.", examples=["mooring.array"])]

LINK_HEADER = {"Link": "The availability of the same range."}
UNIT_HEADERS = {
    "Hydrovault-Unit": "That of the sound levels, such as `dBFS/Hz`. Percent-encoded.",
    "Hydrovault-Warnings": "Such as that a part has no calibration. Percent-encoded, with commas.",
}
PLOT_HEADER = "Hydrovault-Plot-Area"
ORIGIN_HEADER = "Hydrovault-Drawn-From"

# Proxies refuse a response whose headers take more than a few kilobytes.
_WARNING_LETTERS = 400


class OneChannelRange(BaseModel):
    """The parameters that the routes for pictures and levels have beside their options."""

    start: str = Field(description=START.description, examples=START.examples)
    end: str = Field(description=END.description, examples=END.examples)
    channels: str | None = Field(None, description=ONE_CHANNEL)

    @property
    def wanted(self) -> TimeRange:
        return TimeRange.parse(self.start, self.end)

    def options(self, request: Request, what: str) -> dict[str, Any]:
        given = self.model_dump(exclude={"start", "end", "channels"}, exclude_unset=True)
        return given | {"channel": channel_in(request, what) or 0}


def channels_in(request: Request) -> list[int] | None:
    """The channels of every `channel` and `channels`. FastAPI itself would keep only the last."""
    asked = request.query_params.multi_items()
    texts = [text for name, text in asked if name in ("channel", "channels")]
    return parse_channels(",".join(texts) if texts else None)


def channel_in(request: Request, what: str) -> int | None:
    channels = channels_in(request)
    return only_channel(channels, what) if channels else None


def send_range(request: Request, view: View, query: RangeQuery) -> Response:
    found = respond(view.ranges, query)
    start, end = format_time(query.wanted.start_ns), format_time(query.wanted.end_ns)
    path = request.url_for("get_availability", stream_id=query.stream).path
    link = f'<{path}?{urlencode({"start": start, "end": end})}>; rel="describedby"'
    name = f"{query.stream}_{start.replace('-', '').replace(':', '')}{found.download.suffix}"
    headers = {"Link": link, **lossy_header(found.lossy)}
    if plan := found.plan:
        headers["Hydrovault-Start"] = format_time(plan.start_ns)
        headers["Hydrovault-Sample-Rate"] = str(plan.signal.rate_hz)
        headers["Hydrovault-Gap-Samples"] = str(plan.gap_samples)
    if found.plot_area:
        headers[PLOT_HEADER] = found.plot_area
    if found.drawn_from:
        headers[ORIGIN_HEADER] = found.drawn_from
    if found.unit:
        headers["Hydrovault-Unit"] = quote(found.unit, safe=" /")
    if found.warnings:
        texts = (printable(text)[:_WARNING_LETTERS] for text in found.warnings)
        headers["Hydrovault-Warnings"] = ",".join(quote(text, safe=" ;:/") for text in texts)
    return send_cacheable(
        request, found.download, restored_name(name, found.lossy), found.etag, headers
    )
