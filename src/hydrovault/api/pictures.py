"""The routes that draw a stream."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from hydrovault.api.common import TheView
from hydrovault.api.download_schema import binary
from hydrovault.api.policies import public_data
from hydrovault.api.time_ranges import (
    LINK_HEADER,
    ORIGIN_HEADER,
    PLOT_HEADER,
    UNIT_HEADERS,
    OneChannelRange,
    StreamId,
    send_range,
)
from hydrovault.products.pictures.options import (
    EchogramOptions,
    PercentilesOptions,
    SpectrogramOptions,
)
from hydrovault.query.request import Query as RangeQuery

router = APIRouter(prefix="/v1/streams", tags=["pictures"])

_HEADERS = LINK_HEADER | {PLOT_HEADER: "Where the data lies: `left,top,width,height` in pixels."}
_ORIGIN = {
    ORIGIN_HEADER: "`samples`, or for a long range `levels`, `excerpts` or both, with a comma. "
    "Excerpts stand in where no sound levels are stored."
}
_PNG = binary("The picture.", "image/png", headers=_HEADERS)
_PNG_OF_SOUND = binary("The picture.", "image/png", headers=_HEADERS | UNIT_HEADERS)
_SPECTROGRAM = binary("The picture.", "image/png", headers=_HEADERS | UNIT_HEADERS | _ORIGIN)


class _Times(OneChannelRange):
    def about(self, request: Request, stream: str, route: str) -> RangeQuery:
        return RangeQuery(stream, self.wanted, route, picture=self.options(request, "a picture"))


class _SpectrogramQuery(SpectrogramOptions, _Times):
    pass


class _PercentilesQuery(PercentilesOptions, _Times):
    pass


class _EchogramQuery(EchogramOptions, _Times):
    pass


@router.head("/{stream_id}/spectrogram.png", include_in_schema=False)
@router.get("/{stream_id}/spectrogram.png", **_SPECTROGRAM)
@public_data
def get_spectrogram(
    view: TheView,
    request: Request,
    stream_id: StreamId,
    query: Annotated[_SpectrogramQuery, Query()],
) -> Response:
    """One channel's power spectral density. A long range is drawn from its stored sound levels."""
    return send_range(request, view, query.about(request, stream_id, "spectrogram.png"))


@router.head("/{stream_id}/percentiles.png", include_in_schema=False)
@router.get("/{stream_id}/percentiles.png", **_PNG_OF_SOUND)
@public_data
def get_percentiles(
    view: TheView,
    request: Request,
    stream_id: StreamId,
    query: Annotated[_PercentilesQuery, Query()],
) -> Response:
    """How often each level occurs at each frequency, among all minutes of up to a year."""
    return send_range(request, view, query.about(request, stream_id, "percentiles.png"))


@router.head("/{stream_id}/echogram.png", include_in_schema=False)
@router.get("/{stream_id}/echogram.png", **_PNG)
@public_data
def get_echogram(
    view: TheView,
    request: Request,
    stream_id: StreamId,
    query: Annotated[_EchogramQuery, Query()],
) -> Response:
    """Water column, echoes or soundings. A long range is drawn from a sample of its frames."""
    return send_range(request, view, query.about(request, stream_id, "echogram.png"))
