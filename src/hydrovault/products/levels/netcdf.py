"""Levels as netCDF-4, in the layout of the SoundCoop project and NCEI."""

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from hydrovault import __version__
from hydrovault.products.levels.calibrated import CalibratedRange, edges_ns
from hydrovault.products.levels.reading import Minutes
from hydrovault.products.levels.table import DAY_MINUTES, MINUTE_NS
from hydrovault.query.calibration import full_scale_db, is_beyond
from hydrovault.query.export.download import Chunks
from hydrovault.query.streams import summary
from hydrovault.text import printable
from hydrovault.times import SECOND_NS, format_time

# The keys of a stream's metadata that become global attributes: those of ACDD 1.3 that describe.
_FROM_METADATA = (
    "title", "summary", "keywords", "id", "naming_authority", "comment", "acknowledgement",
    "license", "citation", "references", "institution", "project", "program", "platform",
    "instrument", "product_version", "creator_name", "creator_email", "creator_url",
    "publisher_name", "publisher_email", "publisher_url", "site",
)  # fmt: skip
_NOT_EVALUATED, _QUESTIONABLE = 2, 3
_CHUNK_MINUTES = 60
_PACKED = {"compression": "gzip", "compression_opts": 1, "shuffle": True}

Attributes = Mapping[str, object]


def attributes_of(levels: CalibratedRange) -> Attributes:
    """The global attributes. Whatever a user wrote is a value of text, and never a name."""
    source, stream = levels.source, summary(levels.gauge.timeline)
    metadata, minutes = stream["metadata"], source.minutes
    what = "Hybrid millidecade spectra" if levels.is_density else f"{levels.options.bands} levels"
    found: dict[str, object] = {
        "Conventions": "COARDS, CF-1.6, ACDD-1.3",
        "title": f"{what.capitalize()} of {source.stream}, channel {source.channel}",
        "summary": f"One-minute sound levels in {levels.unit}, from Hann windows of 1 s that "
        "overlap by half, in the bands of Martin and others (2021) and their erratum.",
        "source": f"Hydrovault {__version__}",
        "instrument": metadata.get("recorder"),
        "time_coverage_start": format_time(minutes.start * MINUTE_NS),
        "time_coverage_end": format_time(minutes.stop * MINUTE_NS),
        "time_coverage_duration": f"PT{len(minutes)}M"
        if len(minutes) % DAY_MINUTES
        else f"P{len(minutes) // DAY_MINUTES}D",
        "time_coverage_resolution": "P60S",
        "stream": source.stream,
        "lossy": source.lossy,
    }
    if position := stream["position"]:
        found["geospatial_bounds"] = "POINT ({} {})".format(*position)
    if used := dict.fromkeys(calibration for _, calibration in levels.gauge.stretches):
        found["calibration"] = [calibration.as_json() for calibration in used]
    found |= {key: metadata[key] for key in _FROM_METADATA if key in metadata}
    texts = {key: _text(value) for key, value in found.items() if value not in (None, "")}
    return texts | {"channel": np.int32(source.channel)}


def _text(value: object) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return "\n".join(map(printable, text.splitlines()))


def netcdf_chunks(levels: CalibratedRange, attributes: Attributes) -> Chunks:
    """Gives the file in one chunk, since it is made whole, and compressed, in memory."""
    import h5netcdf  # It is slow to load.

    with h5netcdf.File(buffer := io.BytesIO(), "w") as file:
        _describe(file, attributes)
        _add_coordinates(file, levels)
        values, effort, flags = _add_variables(file, levels)
        row = 0
        for day in levels.days():
            rows = slice(row, row := row + len(day.times_ns))
            values[rows], effort[rows], flags[rows] = day.psd_db, day.effort_s, _flags(levels, day)
    yield buffer.getbuffer()


def _describe(holder: Any, attributes: Attributes) -> None:
    for name, value in attributes.items():
        # Older programs read only attributes of fixed length, which h5netcdf writes in ASCII.
        is_plain = isinstance(value, str) and value.isascii() and value
        holder.attrs[name] = np.bytes_(value) if is_plain else value


def _add(file: Any, name: str, dimensions: str, values: Any, **attributes: object) -> None:
    _describe(file.create_variable(name, tuple(dimensions.split()), data=values), attributes)


def _add_coordinates(file: Any, levels: CalibratedRange) -> None:
    minutes, bands = levels.source.minutes, levels.bands
    file.dimensions = {"time": len(minutes), "frequency": len(bands.centres_hz), "bound": 2}
    _add(
        file,
        "time",
        "time",
        np.arange(minutes.start, minutes.stop, dtype=np.int64) * (MINUTE_NS // SECOND_NS),
        units="seconds since 1970-01-01T00:00:00Z",
        standard_name="time",
        long_name="Start of the minute, in UTC",
        coverage_content_type="coordinate",
    )
    _add(
        file,
        "frequency",
        "frequency",
        bands.centres_hz.astype(np.float32),
        units="Hz",
        standard_name="sound_frequency",
        long_name="Centre of the band",
        bounds="frequency_bounds",
        coverage_content_type="coordinate",
    )
    bounds_hz = np.column_stack([bands.edges_hz[:-1], bands.edges_hz[1:]])
    _add(file, "frequency_bounds", "frequency bound", bounds_hz.astype(np.float32))
    used = {calibration for _, calibration in levels.gauge.stretches}
    if len(used) == 1 and levels.is_density:
        _add(
            file,
            "sensitivity",
            "frequency",
            -full_scale_db(used.pop(), bands.centres_hz).astype(np.float32),
            units="dB",
            long_name="Sensitivity of the whole recorder, in dB re full scale/µPa",
            comment="It has been subtracted from the levels in dBFS/Hz.",
            coverage_content_type="auxiliaryInformation",
        )


def _add_variables(file: Any, levels: CalibratedRange) -> tuple[Any, Any, Any]:
    grid = "time", "frequency"
    chunks = min(_CHUNK_MINUTES, len(levels.source.minutes)), len(levels.bands.centres_hz)
    name, what, standard_name = (
        ("psd", "Power spectral density", "sound_intensity_in_water")
        if levels.is_density
        else ("level", "Level in the band", "sound_pressure_level_in_water")
    )
    values = file.create_variable(name, grid, "f4", fillvalue=np.nan, chunks=chunks, **_PACKED)
    _describe(
        values,
        {
            "units": "dB",
            "long_name": f"{what} in {levels.unit}",
            **({"standard_name": standard_name} if levels.gauge.stretches else {}),
            "unit": levels.unit,
            "coverage_content_type": "physicalMeasurement",
        },
    )
    effort = file.create_variable("effort", ("time",), "f4")
    _describe(
        effort,
        {
            "units": "seconds",
            "long_name": "Length of the sound that the minute's levels come from",
            "coverage_content_type": "qualityInformation",
        },
    )
    flags = file.create_variable("quality_flag", grid, "i1", chunks=chunks, **_PACKED)
    _describe(
        flags,
        {
            "standard_name": "quality_flag",
            "long_name": "Quality of the level",
            "flag_values": np.arange(1, 5, dtype=np.int8),
            "flag_meanings": "good not_evaluated questionable bad",
            "comment": "A band whose centre lies beyond the calibration curve is questionable.",
            "coverage_content_type": "qualityInformation",
        },
    )
    return values, effort, flags


def _flags(levels: CalibratedRange, day: Minutes) -> np.ndarray[Any, np.dtype[np.int8]]:
    flags = np.full(day.psd_db.shape, _NOT_EVALUATED, np.int8)
    for rows, calibration in levels.gauge.rows(edges_ns(day)):
        flags[rows, is_beyond(calibration, levels.bands.centres_hz)] = _QUESTIONABLE
    return flags
