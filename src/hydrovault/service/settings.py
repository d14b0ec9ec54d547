"""Settings: from flags, then `HYDROVAULT_*` variables, then a TOML file."""

import os
import re
import tomllib
from collections.abc import Iterable
from dataclasses import astuple
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from hydrovault.archive.stores import StoreSpec, is_local, normalised_url
from hydrovault.archive.stores.base import S3Access
from hydrovault.errors import InvalidRequestError
from hydrovault.text import decode_text
from hydrovault.workers.engine import ClusterSpec, Tls

DEFAULT_STORES = ("raw", "archive", "restored")

_STORE_NAME = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
_PASSWORD_IN_URL = re.compile(r"\w+://[^/]*:[^/]*@")
_MAX_FILE_BYTES = 1 << 20


class StoreSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    url: Annotated[str, AfterValidator(normalised_url)]
    read_only: bool = False
    instance_role: bool | None = None
    endpoint: str | None = Field(None, pattern=r"^https?://[^@]+$")
    region: str | None = None
    access_key: str | None = Field(None, repr=False)
    secret_key: str | None = Field(None, repr=False)
    anonymous: bool = False
    storage_class: str | None = None
    encryption: Literal["AES256", "aws:kms", "aws:kms:dsse"] | None = None
    kms_key: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_url(cls, value: object) -> object:
        return {"url": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.s3 != S3Access() and not self.url.startswith("s3://"):
            raise ValueError("only url and read_only apply to a store that is not on S3")
        if (self.access_key is None) != (self.secret_key is None):
            raise ValueError("access_key and secret_key go together")
        if _PASSWORD_IN_URL.match(self.url):
            raise ValueError("a password in the url would reach the logs; use secret_key")
        return self

    @property
    def s3(self) -> S3Access:
        return S3Access(**self.model_dump(exclude={"url", "read_only", "instance_role"}))


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="HYDROVAULT_", env_nested_delimiter="__", env_ignore_empty=True, frozen=True
    )

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data: Path = Path("hydrovault-data")
    stores: dict[Annotated[str, Field(pattern=_STORE_NAME)], StoreSettings] = {}
    database: str | None = Field(None, repr=False)
    instance_role: bool = False

    workers: int | None = Field(None, ge=1, le=1024)
    scheduler: str | None = None
    tls: Tls | None = None
    drain_seconds: float = Field(20, ge=0)

    public_read: bool = False
    cors_origins: list[str] = []

    max_body_bytes: int = Field(64 << 10, ge=1)
    max_response_bytes: int = Field(64 << 30, ge=1)
    max_gap_bytes: int = Field(1 << 30, ge=0)
    max_array_bytes: int = Field(256 << 20, ge=1)
    max_queued_jobs: int = Field(100, ge=1)
    max_decodes: int = Field(64, ge=1)

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        if self.scheduler and self.scheduler.startswith("tls://") != bool(self.tls):
            raise ValueError("a tls:// scheduler and the tls settings (ca, cert, key) go together")
        for path in filter(None, astuple(self.tls) if self.tls and self.scheduler else ()):
            if not os.path.isfile(path):
                raise ValueError(f"the tls file {path} does not exist")
        return self

    @property
    def cluster(self) -> ClusterSpec:
        return ClusterSpec(self.workers, self.scheduler, self.tls)

    def store_specs(self) -> dict[str, StoreSpec]:
        defaults = {name: StoreSettings(url=str(self.data / name)) for name in DEFAULT_STORES}
        return {
            name: StoreSpec(
                store.url,
                name,
                self.instance_role if store.instance_role is None else store.instance_role,
                read_only=store.read_only,
                s3=store.s3,
            )
            for name, store in (defaults | self.stores).items()
        }

    def database_url(self) -> str:
        return self.database or f"sqlite:///{os.path.abspath(self.data / 'catalog.sqlite')}"


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """A flag that is None was not given."""
    config = config or (Path(path) if (path := os.environ.get("HYDROVAULT_CONFIG")) else None)
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        layers = [_read_toml(config) if config else {}, EnvSettingsSource(Settings)(), given]
        return Settings(**_merged(layers))
    except ValidationError as error:
        problems = (_problem(each["loc"], each["msg"]) for each in error.errors())
        where = f"the flags, the HYDROVAULT_* variables and {config or 'the TOML file'}"
        raise InvalidRequestError(
            f"wrong settings ({'; '.join(problems)}); check {where}"
        ) from None
    except SettingsError as error:
        raise InvalidRequestError(f"{error}; write it as JSON") from None


def _problem(path: Iterable[object], message: str) -> str:
    """Without the value, which may be a secret."""
    return ": ".join(
        filter(None, (".".join(map(str, path)), message.removeprefix("Value error, ")))
    )


def _merged(layers: list[dict[str, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for layer in layers:
        merged = _overlaid(merged, layer)
        # Workers and a scheduler are two answers to one question, so the later replaces both.
        if "workers" in layer and "scheduler" not in layer:
            merged.pop("scheduler", None)
    return merged


def _overlaid(below: Any, above: Any) -> Any:
    """Tables merge key by key, so that a variable can add the secret to a store in the file."""
    if isinstance(below, str) and isinstance(above, dict):
        below = {"url": below}
    if isinstance(below, dict) and isinstance(above, dict):
        return below | {key: _overlaid(below.get(key), value) for key, value in above.items()}
    return above


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
        if len(data) > _MAX_FILE_BYTES:
            raise ValueError(f"it is over {_MAX_FILE_BYTES} bytes")
        settings = tomllib.loads(decode_text(data))
    except OSError as error:
        raise InvalidRequestError(f"{path} cannot be read ({error.strerror}); check it") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InvalidRequestError(f"{path} is not UTF-8 at line {line}; save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        is_pasted = isinstance(error, tomllib.TOMLDecodeError) and "\xa0" in decode_text(data)
        remedy = "replace its no-break spaces with plain ones" if is_pasted else "mend it"
        raise InvalidRequestError(f"{path} is not valid TOML ({error}); {remedy}") from None

    def anchor(table: Any, keys: Iterable[str]) -> None:
        """A relative path in the file counts from the file."""
        for key in keys if isinstance(table, dict) else ():
            if isinstance(url := table.get(key), str) and url and is_local(url):
                table[key] = str(path.parent / url)

    anchor(settings, ["data"])
    anchor(settings.get("tls"), ["ca", "cert", "key"])
    if isinstance(stores := settings.get("stores"), dict):
        anchor(stores, list(stores))
        for store in stores.values():
            anchor(store, ["url"])
    return settings
