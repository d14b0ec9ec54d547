"""What clients may ask for. They name stores, and never give a URL."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, JsonValue

from hydrovault.archive.calibration import MAX_CALIBRATIONS
from hydrovault.archive.stream_settings import MAX_CLOCK_RANGES, MAX_DRIFT_PPM, MAX_EMBARGO_DAYS
from hydrovault.codecs.choice import choose_codec
from hydrovault.errors import InvalidRequestError
from hydrovault.formats.model import MAX_CHANNELS
from hydrovault.stores import Location, StoreSpec
from hydrovault.stores.keys import check_prefix
from hydrovault.workers.model import Job, Operation, Options


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class StoreLocation(_Strict):
    store: str = Field(description="The name of a configured store.", examples=["raw"])
    prefix: str = Field("", description="A folder, or one object.", examples=["2022/"])

    def resolve(self, stores: Mapping[str, StoreSpec]) -> Location:
        if self.store not in stores:
            raise InvalidRequestError(
                f"unknown store {self.store[:64]!r}; choose from {', '.join(sorted(stores))}"
            )
        check_prefix(self.prefix)
        return Location(stores[self.store], self.prefix)


class JobOptions(_Strict):
    codec: str = "auto"
    codec_options: dict[str, int | str] = Field({}, description="As `--option KEY=VALUE`.")
    stream: str | None = Field(
        None,
        description="The stream's id. `decompress` and `levels` take only that one.",
    )
    timezone: str | None = Field(None, description="The zone of times that state none.")
    pattern: str | None = Field(None, description="How to read a time from a file's name.")
    metadata: dict[str, str] = Field({}, description="Kept with each source in its archive.")
    overwrite: bool = Field(False, description="Replace what is already in the target.")
    salvage: bool = Field(False, description="Restore damaged archives, with zeros for the loss.")
    bag: bool = Field(False, description="For `decompress`: make the target a BagIt bag.")
    dry_run: bool = Field(False, description="Report on each file, and write nothing.")
    missing_only: bool = Field(
        False,
        description="For `rm`: only accept what is already lost. "
        "For `levels`: do not look for damage in the days that are stored.",
    )
    include: list[str] = Field(
        [], description="Only the files whose paths match one of these.", examples=[["*.wav"]]
    )
    exclude: list[str] = Field([], description="No file whose path matches one of these.")
    min_age: str | float | None = Field(
        None, description="Leaves files that changed less long ago: seconds, or such as `10m`."
    )
    start: str | None = Field(
        None,
        description="Only the files of `decompress`, or the days of `levels`, that end after it.",
    )
    end: str | None = Field(None, description="Likewise, only those that start before it.")
    channels: list[Annotated[int, Field(ge=0, lt=MAX_CHANNELS)]] = Field(
        [], max_length=MAX_CHANNELS, description="For `levels`: only these, counted from 0."
    )


def _drop_defaults(schema: dict[str, Any]) -> None:
    """Takes the defaults out of a schema. A generated client would send them, and undo changes."""
    for field in schema["properties"].values():
        field.pop("default", None)


class ClockRange(_Strict):
    """The clock of the files whose recorded start lies in a range, such as one deployment."""

    start: str | None = Field(None, description="A recorded time. Open if left out.")
    end: str | None = Field(None, description="The recorded time just after it. Open if left out.")
    offset: float = Field(0, ge=-4e9, le=4e9, description="Seconds to add to recorded times.")
    drift_ppm: float = Field(0, ge=-MAX_DRIFT_PPM, le=MAX_DRIFT_PPM)
    drift_origin: str | None = Field(
        None, description="The first recorded time within the range by default."
    )


class Calibration(_Strict):
    """Either a level of full scale, or a sensitivity with the volts at full scale."""

    start: str | None = Field(None, description="A true time. Open if left out.")
    end: str | None = Field(None, description="The true time just after it. Open if left out.")
    channels: list[int] | None = Field(None, description="Counted from 0. All if left out.")
    full_scale_db: float | list[float] | None = Field(
        None, description="The pressure that gives a sample of full scale, in dB re 1 µPa."
    )
    sensitivity_db: float | list[float] | None = Field(
        None, description="The hydrophone's, in dB re 1 V/µPa, and so negative."
    )
    peak_volts: float | None = Field(None, description="At full scale: half of peak to peak.")
    gain_db: float = Field(0, description="Between the hydrophone and the converter.")
    frequencies_hz: list[float] | None = Field(
        None, description="For a curve, whose decibels are a list of the same length."
    )


class StreamChanges(_Strict):
    """What is left out stays as it is."""

    model_config = ConfigDict(json_schema_extra=_drop_defaults)

    offset: float = Field(0, ge=-4e9, le=4e9, description="Seconds to add to recorded times.")
    drift_ppm: float = Field(
        0,
        ge=-MAX_DRIFT_PPM,
        le=MAX_DRIFT_PPM,
        description="Microseconds to add for each second after `drift_origin`.",
    )
    drift_origin: str | None = Field(
        None,
        description="The recorded time from which drift counts. The stream's start by default.",
    )
    join_tolerance: float = Field(
        0, ge=0, le=3600, description="Seconds by which a file may move to join the one before."
    )
    clock_ranges: list[ClockRange] = Field(
        [],
        max_length=MAX_CLOCK_RANGES,
        description="Replaces the whole list. Within one, `offset` and `drift_ppm` are its own.",
    )
    calibrations: list[Calibration] = Field(
        [],
        max_length=MAX_CALIBRATIONS,
        description="Replaces the whole list. Where several apply, the last holds.",
        examples=[[{"full_scale_db": 176.5}]],
    )
    metadata: dict[str, JsonValue] = Field(
        {},
        description="Merged into the stream's metadata. A null removes its key.",
        examples=[{"site": "North mooring", "position": [48.4, -126.2], "channel_names": ["top"]}],
    )
    private: bool = Field(False, description="Keeps the stream and its files from the public.")
    embargo_days: float = Field(
        0,
        ge=0,
        le=MAX_EMBARGO_DAYS,
        description="Keeps each sample from the public until it is this old. 0 ends the embargo.",
    )


class FileChanges(_Strict):
    """What is left out stays as it is. The files of one archive change together."""

    start: str | None = Field(None, description="The time of the first sample.")
    stream: str | None = Field(None, description="The stream to move the file to.")


class JobRequest(_Strict):
    """A job, as a client asks for it."""

    operation: Operation
    source: StoreLocation
    target: StoreLocation | None = Field(
        None, description="For `compress`, `link` and `decompress`. For `check`, the archives."
    )
    copies: list[StoreLocation] = Field([], description="For `repair`: where to mend from.")
    options: JobOptions = JobOptions()

    @property
    def catalogs(self) -> bool:
        adds = self.operation in (
            Operation.COMPRESS,
            Operation.LINK,
            Operation.INDEX,
            Operation.REPAIR,
            Operation.RETIME,
        )
        return adds and not self.options.dry_run

    def resolve(self, stores: Mapping[str, StoreSpec]) -> Job:
        asked = self.options
        options = Options(
            codec=choose_codec(asked.codec, asked.codec_options),
            **asked.model_dump(exclude={"codec", "codec_options"}),
        )
        target = self.target.resolve(stores) if self.target else None
        copies = tuple(copy.resolve(stores) for copy in self.copies)
        return Job(self.operation, self.source.resolve(stores), target, options, copies=copies)
