"""The route that gives a stream's sound levels."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BeforeValidator, Field

from hydrovault.api.common import TheView
from hydrovault.api.download_schema import binary
from hydrovault.api.policies import public_data
from hydrovault.api.time_ranges import (
    LINK_HEADER,
    UNIT_HEADERS,
    OneChannelRange,
    StreamId,
    send_range,
)
from hydrovault.products.levels.calibrated import LevelsOptions
from hydrovault.query.request import Query as RangeQuery

router = APIRouter(prefix="/v1/streams", tags=["levels"])


class _LevelsQuery(LevelsOptions, OneChannelRange):
    format: Annotated[Literal["nc", "npz", "csv"], BeforeValidator(str.lower)] = Field(
        "nc", description="netCDF, NumPy arrays, or a table."
    )


@router.head("/{stream_id}/levels", include_in_schema=False)
@router.get(
    "/{stream_id}/levels",
    **binary(
        "The levels.",
        "application/x-netcdf",
        "application/x-npz",
        "text/csv",
        headers=LINK_HEADER | UNIT_HEADERS,
    ),
)
@public_data
def get_levels(
    view: TheView, request: Request, stream_id: StreamId, query: Annotated[_LevelsQuery, Query()]
) -> Response:
    """One channel's hybrid millidecade spectrum, or sums of it, for each minute of the range."""
    options = query.options(request, "a file of levels")
    options.pop("format", None)
    asked = RangeQuery(stream_id, query.wanted, "levels", query.format, levels=options)
    return send_range(request, view, asked)
