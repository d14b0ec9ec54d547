"""Runs any query, for callers that let a file's name choose the route."""

from hydrovault.query.ranges import RangeResponse, Ranges
from hydrovault.query.request import Query


def respond(ranges: Ranges, query: Query) -> RangeResponse:
    if query.route in ("audio", "pings"):
        return ranges.audio(query) if query.route == "audio" else ranges.pings(query)
    if query.route == "levels":
        from hydrovault.products.levels.export import export_levels

        return export_levels(ranges, query)
    from hydrovault.products import pictures  # Pillow is slow to load.
    from hydrovault.products.pictures.percentiles import draw_percentiles

    return (draw_percentiles if query.route == "percentiles.png" else pictures.draw)(ranges, query)
