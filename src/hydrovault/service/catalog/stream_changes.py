"""Turns a request to change a stream into its new settings."""

import json
import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from hydrovault.archive.calibration import read_calibrations
from hydrovault.archive.description import MAX_METADATA_BYTES
from hydrovault.archive.stream_settings import Clock, StreamSettings, in_order
from hydrovault.errors import InvalidRequestError
from hydrovault.service.requests import ClockRange, StreamChanges
from hydrovault.times import SECOND_NS, parse_time

_MAX_METADATA_DEPTH = 8

FirstStart = Callable[[Clock], int | None]
"""Finds the earliest recorded start of the stream's spans within a clock's range."""


def changed(old: StreamSettings, changes: StreamChanges, first_ns: FirstStart) -> StreamSettings:
    def given(field: str) -> bool:
        return field in changes.model_fields_set

    origin_ns = old.drift_origin_ns if old.drift_ppm or old.drift_origin_ns else None
    if changes.drift_origin is not None:
        origin_ns = parse_time(changes.drift_origin, "drift_origin")
    drift_ppm = changes.drift_ppm if given("drift_ppm") else old.drift_ppm
    if origin_ns is None and drift_ppm:
        origin_ns = first_ns(Clock())
    merged = {**old.metadata, **changes.metadata}
    return replace(
        old,
        updated_ns=max(time.time_ns(), old.updated_ns + 1),
        created_ns=old.created_ns or time.time_ns(),
        offset_ns=_as_ns(changes.offset) if given("offset") else old.offset_ns,
        drift_ppm=drift_ppm,
        drift_origin_ns=origin_ns or 0,
        join_tolerance_ns=_as_ns(changes.join_tolerance)
        if given("join_tolerance")
        else old.join_tolerance_ns,
        clock_ranges=in_order(_clock(asked, first_ns) for asked in changes.clock_ranges)
        if given("clock_ranges")
        else old.clock_ranges,
        calibrations=read_calibrations([each.model_dump() for each in changes.calibrations])
        if given("calibrations")
        else old.calibrations,
        metadata=_checked({key: value for key, value in merged.items() if value is not None}),
        private=changes.private if given("private") else old.private,
        embargo_days=changes.embargo_days if given("embargo_days") else old.embargo_days,
    )


def _as_ns(seconds: float) -> int:
    return round(Fraction(str(seconds)) * SECOND_NS)


def _clock(asked: ClockRange, first_ns: FirstStart) -> Clock:
    start_ns, end_ns, origin_ns = (
        None if (text := getattr(asked, name)) is None else parse_time(text, name)
        for name in ("start", "end", "drift_origin")
    )
    clock = Clock(_as_ns(asked.offset), asked.drift_ppm, 0, start_ns, end_ns)
    if origin_ns is None and clock.drift_ppm and (origin_ns := first_ns(clock)) is None:
        raise InvalidRequestError(
            "a clock range with a drift holds no recording yet; give it a drift_origin"
        )
    return replace(clock, drift_origin_ns=origin_ns or 0)


def _checked(metadata: dict[str, object]) -> dict[str, object]:
    level: list[object] = [metadata]
    for _ in range(_MAX_METADATA_DEPTH):
        nested = (
            value.values() if isinstance(value, dict) else value
            for value in level
            if isinstance(value, dict | list)
        )
        level = [value for values in nested for value in values]
    try:
        size = len(json.dumps(metadata, allow_nan=False, ensure_ascii=False).encode())
    except ValueError:
        raise InvalidRequestError("the metadata is not valid JSON text; check its values") from None
    if size > MAX_METADATA_BYTES or any(isinstance(value, dict | list) for value in level):
        raise InvalidRequestError(
            f"the metadata is over {MAX_METADATA_BYTES} bytes or {_MAX_METADATA_DEPTH} levels; "
            "archive long text as a file"
        )
    return metadata
