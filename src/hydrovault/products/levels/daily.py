"""Cuts a query for levels into one for each UTC day."""

from dataclasses import astuple, replace

from hydrovault.products.levels.calibrated import LevelsOptions
from hydrovault.query.calibration import Gauge
from hydrovault.query.request import Query, TimeRange, Unit
from hydrovault.query.streams import availability, no_data
from hydrovault.query.timelines import Timeline
from hydrovault.times import DAY_NS, format_time


def daily_queries(timeline: Timeline, query: Query) -> tuple[dict[str, Query], tuple[str, ...]]:
    """The whole days that have data and that a range reaches into, all in one unit.

    They are given by their dates, as YYYYMMDD, with any warning about that unit.
    """
    options, start_ns, end_ns = LevelsOptions.parse(query.levels), *astuple(query.wanted)
    wanted = TimeRange(start_ns - start_ns % DAY_NS, end_ns + -end_ns % DAY_NS)
    gauge = Gauge.of(timeline, options.channel, wanted, options.unit)
    levels = {**query.levels, "unit": Unit.UPA if gauge.stretches else Unit.DBFS}
    days, from_ns = {}, wanted.start_ns
    while from_ns < wanted.end_ns and (
        heard := next(availability(timeline, from_ns, wanted.end_ns, options.channel), None)
    ):
        day_ns = heard.start_ns - heard.start_ns % DAY_NS
        own = TimeRange(day_ns, from_ns := day_ns + DAY_NS)
        days[format_time(day_ns)[:10].replace("-", "")] = replace(query, wanted=own, levels=levels)
    if not days:
        raise no_data(timeline, wanted.start_ns, wanted.end_ns, "audio")
    return days, gauge.warnings
