"""Runs any query, for callers that let a file's name choose the route."""

from hydrovault.query.ranges import RangeResponse, Ranges
from hydrovault.query.request import Query


def respond(ranges: Ranges, query: Query) -> RangeResponse:
    if query.route in ("audio", "pings"):
        return ranges.audio(query) if query.route == "audio" else ranges.pings(query)
    from hydrovault.products import pictures  # Pillow is slow to load.

    return pictures.draw(ranges, query)
