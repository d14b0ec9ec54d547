"""What `hydrovault.Client` and `hydrovault.open` give back.

Times are `numpy.datetime64` in nanoseconds and UTC. Later releases may add fields, and values of
`kind`, `status` and the like, so those are plain text and unknown fields are ignored. For
the same reason, only `Calibration`, `ClockRange`, `Location` and `Gap` are for programs
to construct.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AliasPath, Field, GetPydanticSchema
from pydantic_core import core_schema

from hydrovault.curve_file import read_curve
from hydrovault.level_results import BandLevels, Levels
from hydrovault.moments import from_text, to_text

__all__ = [
    "Audio", "BandLevels", "Calibration", "ClockRange", "Counts", "Extract", "File", "Gap",
    "Item", "Job", "Levels", "Location", "Pings", "Source", "Span", "Store", "Stream", "Totals",
]  # fmt: skip

_AS_TEXT = core_schema.no_info_after_validator_function(
    from_text,
    core_schema.str_schema(),
    serialization=core_schema.plain_serializer_function_ser_schema(to_text),
)
_Time = Annotated[np.datetime64, GetPydanticSchema(lambda _type, _handler: _AS_TEXT)]


@dataclass(frozen=True, kw_only=True)
class Span:
    """A stretch of data without a gap. Rate, channels and type are None for sonar."""

    start: _Time
    end: _Time
    rate_hz: float | None
    channels: int | None
    sample_type: str | None
    lossy: str | None
    """The bound on its error, in words. None if it is exact."""


@dataclass(frozen=True, kw_only=True)
class ClockRange:
    """The clock of the files whose recorded start lies in a range. None leaves a side open."""

    start: _Time | None = None
    end: _Time | None = None
    offset_s: Annotated[float, Field(alias="offset")] = 0
    drift_ppm: float = 0
    drift_origin: _Time | None = None


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """Either a level of full scale, or a sensitivity with the volts at full scale.

    For a curve, the decibels are a sequence with a value for each of `frequencies_hz`.
    """

    start: _Time | None = None
    end: _Time | None = None
    channels: tuple[int, ...] | None = None
    """None stands for all."""
    full_scale_db: float | tuple[float, ...] | None = None
    """The pressure that gives a sample of full scale, in dB re 1 µPa."""
    sensitivity_db: float | tuple[float, ...] | None = None
    """The hydrophone's, in dB re 1 V/µPa, and so negative."""
    peak_volts: float | None = None
    gain_db: float = 0
    frequencies_hz: tuple[float, ...] | None = None

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **fields: Any) -> Self:
        """Reads a curve from a CSV file: of sensitivities with `peak_volts`, else of full scale."""
        hz, db = map(tuple, read_curve(path))
        if fields.get("peak_volts") is None:
            return cls(frequencies_hz=hz, full_scale_db=db, **fields)
        return cls(frequencies_hz=hz, sensitivity_db=db, **fields)


@dataclass(frozen=True, kw_only=True)
class Stream:
    """One instrument's timeline. Rate, channels, type and loss are those of its latest data."""

    id: str
    kind: str
    """`audio` or `sonar`."""
    start: _Time
    end: _Time
    rate_hz: float | None
    channels: int | None
    sample_type: str | None
    lossy: str | None
    channel_tags: tuple[str, ...]
    """For an array of mono files: each channel's tag."""
    channel_frequencies_hz: tuple[float, ...] = ()
    """For an echosounder: each channel's frequency, if all of its files state the same."""
    offset_s: Annotated[float, Field(alias="offset")]
    drift_ppm: float
    drift_origin: _Time | None
    join_tolerance_s: Annotated[float, Field(alias="join_tolerance")]
    clock_ranges: tuple[ClockRange, ...] = ()
    """Where one of these holds, the stream's own offset and drift do not."""
    metadata: Mapping[str, Any] = field(hash=False)
    calibrations: tuple[Calibration, ...] = ()
    """Where several apply, the last holds."""
    recorder_full_scale_db: float | None = None
    """As all its files state it, in dB re 1 µPa. It holds where no calibration does."""
    calibration_note: str | None = None
    """Why what its files state is not enough."""
    private: bool = False
    """Whether a service keeps it from the public."""
    embargo_days: float = 0
    """For how long a service keeps each sample from the public."""
    position: tuple[float, float] | None = None
    """Its latitude and longitude in degrees, if its metadata has them."""
    data_s: Annotated[float | None, Field(alias="data_seconds")] = None
    """For how long it has data, which leaves out its gaps. None from a service of release 1.0."""


@dataclass(frozen=True, kw_only=True)
class Gap:
    """A stretch in which at least one of the channels that were asked for has no data."""

    start: np.datetime64
    end: np.datetime64


@dataclass(frozen=True, kw_only=True, eq=False)
class Audio:
    """The decoded samples of a time range, with their times and gaps."""

    samples: NDArray[Any]
    """Of shape (samples, channels). Gaps are silent."""
    rate_hz: float
    start: np.datetime64
    """The time of the first sample."""
    gaps: tuple[Gap, ...]
    gap_samples: int
    lossy: str | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Pings:
    """The pings of a time range, as arrays."""

    arrays: Mapping[str, NDArray[Any]]
    """By the names in docs/instruments/sonar.md."""
    lossy: str | None


@dataclass(frozen=True, kw_only=True)
class Extract:
    """A time range that has been written to a file."""

    path: Path
    size: int
    gap_samples: int
    lossy: str | None


@dataclass(frozen=True, kw_only=True)
class Source:
    """A user's file, as its archive records it."""

    name: str
    size: int
    sha256: str | None
    """Of the original. None in a dry run."""
    format: str
    lossy: str | None
    modified: _Time | None
    metadata: Mapping[str, str] = field(hash=False)
    stream: str | None
    """None for a file with no time, or no recording."""
    channel: str | None
    """Its tag, in an array of mono files."""
    start: _Time | None
    end: _Time | None
    time_origin: str | None
    """Where the start time was found."""
    streams: tuple[str, ...] = ()
    """All of its streams, of which `stream` is the first. miniSEED has one for each channel id."""
    linked: bool = False
    """Whether its archive is a link, which holds no data and reads the file where it lies."""


@dataclass(frozen=True, kw_only=True)
class File(Source):
    """A source that can be opened, and the archive that holds it."""

    id: str
    store: Annotated[str, Field(validation_alias=AliasPath("archive", "store"))]
    archive_key: Annotated[str, Field(validation_alias=AliasPath("archive", "key"))]
    archive_size: Annotated[int, Field(validation_alias=AliasPath("archive", "size"))]
    verified: Annotated[_Time | None, Field(validation_alias=AliasPath("archive", "verified"))] = (
        None
    )
    """When a service's `verify` job last passed its archive."""
    damaged: Annotated[bool, Field(validation_alias=AliasPath("archive", "damaged"))] = False
    """Whether the last such job found its archive damaged or gone."""


@dataclass(frozen=True, kw_only=True)
class Location:
    """A folder or one object in one of the service's stores."""

    store: str
    prefix: str

    def __str__(self) -> str:
        return f"{self.store}:{self.prefix}" if self.prefix else self.store


@dataclass(frozen=True, kw_only=True)
class Totals:
    """What a service's catalog has in one store."""

    files: int
    archives: int
    source_bytes: int
    archive_bytes: int
    saving: float | None
    """The part of `source_bytes` that the archives do not need. None if there is nothing."""
    linked_files: int = 0
    linked_bytes: int = 0
    """The originals of its links, which count nowhere else."""


@dataclass(frozen=True, kw_only=True)
class Store:
    """One of a service's stores."""

    name: str
    read_only: bool
    totals: Totals


@dataclass(frozen=True, kw_only=True)
class Counts:
    """A job's items. `total` grows while the source is listed."""

    total: int
    successful: int
    skipped: int
    failed: int


@dataclass(frozen=True, kw_only=True)
class Job:
    """A job as it was when it was asked for."""

    id: str
    operation: str
    source: Location
    target: Location | None
    options: Mapping[str, Any] = field(hash=False)
    status: str
    """`accepted`, `running`, `successful`, `failed` or `dismissed`."""
    progress_percent: Annotated[int, Field(alias="progress")]
    bytes_per_second: float | None
    seconds_remaining: float | None
    counts: Counts
    bytes_in: int
    bytes_out: int
    error: str | None
    """Why the source could not be listed. Items have their own errors."""
    manifest: str | None
    """The manifest's key in the target store."""
    created: _Time
    started: _Time | None
    finished: _Time | None
    warnings: tuple[str, ...] = ()
    """Those of no single item."""
    warning_kinds: tuple[str, ...] = ()
    """The kind of each of `warnings`, such as `time` or `stream`."""
    warning_counts: Mapping[str, int] = field(default_factory=dict, hash=False)
    """For each kind, the items with such a warning, and the job's own warnings."""
    copies: tuple[Location, ...] = ()
    """Those that a repair reads."""
    dropped: int = 0
    """The missing archives that an index job has dropped from the catalog."""
    compared: str | None = None
    """What was and was not compared for the skipped items, if there are any."""
    left_out: int = 0
    """The files that its patterns, times, stream or minimum age left out."""

    @property
    def has_ended(self) -> bool:
        return self.status in ("successful", "failed", "dismissed")


@dataclass(frozen=True, kw_only=True)
class Item:
    """The part of a job that concerns one archive."""

    source: str
    target: str | None
    status: str
    """As a job's, or `skipped` for what was already done."""
    bytes_in: int
    bytes_out: int
    warnings: tuple[str, ...]
    warning_kinds: tuple[str, ...] = ()
    """The kind of each of `warnings`, such as `time` or `stream`."""
    error: str | None
    damage: tuple[str, ...]
    files: tuple[Source, ...]
