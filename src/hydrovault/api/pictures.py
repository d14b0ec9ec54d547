"""The routes that draw a stream."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from hydrovault.api.common import TheService
from hydrovault.api.download_schema import binary
from hydrovault.api.policies import public_data
from hydrovault.api.time_ranges import END, LINK_HEADER, START, StreamId, answer_range
from hydrovault.products import pictures
from hydrovault.products.pictures.options import EchogramOptions, SpectrogramOptions
from hydrovault.query.ranges import TimeRange

router = APIRouter(prefix="/v1/streams", tags=["pictures"])

_PLOT_HEADER = "Hydrovault-Plot-Area"
_PNG = binary(
    "The picture.",
    "image/png",
    headers=LINK_HEADER | {_PLOT_HEADER: "Where the data lies: `left,top,width,height` in pixels."},
)


class _Times(BaseModel):
    start: str = Field(description=START.description, examples=START.examples)
    end: str = Field(description=END.description, examples=END.examples)


class _SpectrogramQuery(SpectrogramOptions, _Times):
    pass


class _EchogramQuery(EchogramOptions, _Times):
    pass


@router.head("/{stream_id}/spectrogram.png", include_in_schema=False)
@router.get("/{stream_id}/spectrogram.png", **_PNG)
@public_data
def get_spectrogram(
    service: TheService,
    request: Request,
    stream_id: StreamId,
    query: Annotated[_SpectrogramQuery, Query()],
) -> Response:
    """One channel's power spectral density. A long range is drawn from a sample of its frames."""
    wanted = TimeRange.parse(query.start, query.end)
    picture = pictures.draw_spectrogram(service.ranges, stream_id, wanted, query)
    return answer_range(request, stream_id, wanted, picture, {_PLOT_HEADER: str(picture.plot_area)})


@router.head("/{stream_id}/echogram.png", include_in_schema=False)
@router.get("/{stream_id}/echogram.png", **_PNG)
@public_data
def get_echogram(
    service: TheService,
    request: Request,
    stream_id: StreamId,
    query: Annotated[_EchogramQuery, Query()],
) -> Response:
    """Water column, echoes or soundings. A long range is drawn from a sample of its frames."""
    wanted = TimeRange.parse(query.start, query.end)
    picture = pictures.draw_echogram(service.ranges, stream_id, wanted, query)
    return answer_range(request, stream_id, wanted, picture, {_PLOT_HEADER: str(picture.plot_area)})
