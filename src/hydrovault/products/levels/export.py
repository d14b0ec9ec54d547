"""The levels of a range as a file: netCDF, NumPy arrays or CSV."""

import zipfile
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from hydrovault.errors import InvalidRequestError
from hydrovault.products.levels.bands import bands_for
from hydrovault.products.levels.calibrated import (
    MAX_DAYS,
    Banding,
    CalibratedRange,
    LevelsOptions,
    Selection,
)
from hydrovault.products.levels.netcdf import attributes_of, netcdf_chunks
from hydrovault.products.levels.table import DAY_MINUTES, MINUTE_NS, minutes_of
from hydrovault.query.export.download import Chunks, Download
from hydrovault.query.ranges import RangeResponse, Ranges
from hydrovault.query.request import Query
from hydrovault.text import format_bytes
from hydrovault.times import format_time

_VALUE_BYTES = 4
# A spreadsheet would read the signs in a code page of its own.
_IN_ASCII = str.maketrans({"µ": "u", "²": "^2"})


def export_levels(ranges: Ranges, query: Query) -> RangeResponse:
    """Gives a query's levels as a file, once all is checked.

    No level is read until the first chunk is asked for.
    """
    timeline, options = ranges.timelines.timeline(query.stream), LevelsOptions.parse(query.levels)
    minutes, limit = len(minutes_of(query.wanted)), ranges.settings.max_array_bytes
    # The slowest data has the fewest bands, so this refuses before any span is looked up.
    if rates_hz := [lane.signal.rate_hz for lane in timeline.info.lanes if lane.signal]:
        _check_size(minutes, _band_count(min(rates_hz), options), limit)
    levels = CalibratedRange.of(ranges, query.stream, query.wanted, options)
    _check_size(minutes, len(levels.bands.centres_hz), limit)
    attributes = attributes_of(levels) if query.format == "nc" else {}
    if query.format == "nc":
        download = Download("application/x-netcdf", ".nc", None, netcdf_chunks(levels, attributes))
    elif query.format == "npz":
        download = Download("application/x-npz", ".npz", None, _npz_chunks(levels))
    else:
        download = Download("text/csv", ".csv", None, _csv_chunks(levels))
    etag = levels.etag((query.format, attributes))
    return RangeResponse(download, levels.source.lossy, etag, levels.warnings, unit=levels.unit)


def _band_count(rate_hz: Fraction, options: LevelsOptions) -> int:
    try:
        return len(Selection.among(bands_for(rate_hz), options).centres_hz)
    except InvalidRequestError:  # Faster data may have bands there.
        return 0


def _check_size(minutes: int, bands: int, limit: int) -> None:
    if (size := minutes * bands * _VALUE_BYTES) > limit:
        days = min(limit / (DAY_MINUTES * bands * _VALUE_BYTES), MAX_DAYS)
        raise InvalidRequestError(
            f"the range holds at least {format_bytes(size)} of levels, over the limit of "
            f"{format_bytes(limit)}; ask for up to {days:.3g} days at a time, for daily files, or "
            "for fewer bands, or raise the setting max_array_bytes"
        )


class _Outlet:
    """A file that is only written to, and hands on what it has been given."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: bytes, /) -> int:
        self._pieces.append(bytes(data))
        return len(self._pieces[-1])

    def flush(self) -> None:
        pass

    def close(self) -> None:
        pass

    def taken(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def _npz_chunks(levels: CalibratedRange) -> Chunks:
    """Gives the arrays as `numpy.savez` would write them, but holds only a day at a time."""
    minutes, bands, efforts_s = levels.source.minutes, levels.bands, []
    name = "psd_db" if levels.is_density else "level_db"
    header = {
        "descr": "<f4",
        "fortran_order": False,
        "shape": (len(minutes), len(bands.centres_hz)),
    }
    with zipfile.ZipFile(outlet := _Outlet(), "w") as archive:
        with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as file:
            np.lib.format.write_array_header_1_0(file, header)
            for day in levels.days():
                file.write(day.psd_db.astype("<f4", copy=False).tobytes())
                efforts_s.append(day.effort_s)
                yield outlet.taken()
        rest = {
            "times": (np.arange(minutes.start, minutes.stop) * MINUTE_NS).astype("datetime64[ns]"),
            "frequencies_hz": bands.centres_hz,
            "edges_hz": bands.edges_hz,
            "effort_s": np.concatenate(efforts_s),
            "unit": levels.unit,
        } | ({"lossy": lossy} if (lossy := levels.source.lossy) else {})
        for name, values in rest.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as file:
                np.lib.format.write_array(file, np.asarray(values), allow_pickle=False)
    yield outlet.taken()


def _csv_chunks(levels: CalibratedRange) -> Iterator[bytes]:
    """Gives a row for each minute. No cell holds a user's text, which could be a formula."""
    bands, unit = levels.bands, levels.unit.translate(_IN_ASCII)
    names = [f"{hz:.7g}" for hz in bands.centres_hz]
    if levels.options.bands is Banding.BROADBAND:
        names = ["{:.7g} to {:.7g} Hz".format(*bands.edges_hz)]
    yield f"time,effort_s,unit,{','.join(names)}\n".encode()
    cells = ",%.2f" * len(names)
    for day in levels.days():
        rows = zip(day.times_ns.tolist(), day.effort_s.tolist(), day.psd_db, strict=True)
        lines = (
            f"{format_time(time_ns)},{effort_s:.6g},{unit}{cells % tuple(values.tolist())}\n"
            for time_ns, effort_s, values in rows
        )
        yield "".join(lines).replace("nan", "").encode()
