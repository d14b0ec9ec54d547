"""A job as a client asks for it: by the names of stores, and never by URL."""

from collections.abc import Mapping

from pydantic import BaseModel, ConfigDict, Field

from hydrovault.archive.stores import Location, StoreSpec
from hydrovault.archive.stores.keys import check_prefix
from hydrovault.codecs.choice import choose_codec
from hydrovault.errors import InvalidRequestError
from hydrovault.workers.jobs import Job, Operation, Options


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
    stream: str | None = Field(None, description="The stream's id, in place of the default.")
    timezone: str | None = Field(None, description="The zone of times that state none.")
    pattern: str | None = Field(None, description="How to read a time from a file's name.")
    metadata: dict[str, str] = Field({}, description="Kept with each source in its archive.")
    overwrite: bool = Field(False, description="Replace what is already in the target.")
    salvage: bool = Field(False, description="Restore damaged archives, with zeros for the loss.")


class JobRequest(_Strict):
    operation: Operation
    source: StoreLocation
    target: StoreLocation | None = Field(None, description="For `compress` and `decompress`.")
    options: JobOptions = JobOptions()

    def resolve(self, stores: Mapping[str, StoreSpec]) -> Job:
        asked = self.options
        options = Options(
            codec=choose_codec(asked.codec, asked.codec_options),
            **asked.model_dump(exclude={"codec", "codec_options"}),
        )
        target = self.target.resolve(stores) if self.target else None
        return Job(self.operation, self.source.resolve(stores), target, options)
