"""What the routes that take a stream and two times share: parameters, headers and a file name."""

from collections.abc import Mapping
from typing import Annotated, Protocol
from urllib.parse import urlencode

from fastapi import Path, Query, Request, Response

from hydrovault.api.downloads import answer, lossy_header
from hydrovault.archive.description import restored_name
from hydrovault.query.export import Download
from hydrovault.query.ranges import TimeRange
from hydrovault.times import format_time

START = Query(
    description="ISO 8601, included. UTC unless it states a zone.",
    examples=["2024-06-01T12:00:00Z"],
)
END = Query(description="ISO 8601, not included.", examples=["2024-06-01T12:00:10Z"])

Start = Annotated[str, START]
End = Annotated[str, END]
StreamId = Annotated[str, Path(description="The stream's `id`.", examples=["mooring.array"])]

LINK_HEADER = {"Link": "The availability of the same range."}


class RangeAnswer(Protocol):
    @property
    def download(self) -> Download: ...

    @property
    def lossy(self) -> str | None: ...

    @property
    def version(self) -> str: ...


def answer_range(
    request: Request,
    stream_id: str,
    wanted: TimeRange,
    found: RangeAnswer,
    headers: Mapping[str, str],
) -> Response:
    start, end = format_time(wanted.start_ns), format_time(wanted.end_ns)
    path = request.url_for("get_availability", stream_id=stream_id).path
    link = f'<{path}?{urlencode({"start": start, "end": end})}>; rel="describedby"'
    name = f"{stream_id}_{start.replace('-', '').replace(':', '')}{found.download.suffix}"
    headers = {**headers, "Link": link, **lossy_header(found.lossy)}
    return answer(request, found.download, restored_name(name, found.lossy), found.version, headers)
