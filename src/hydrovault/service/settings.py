"""Settings: from flags, then `HYDROVAULT_*` variables, then a TOML file."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from hydrovault.archive.stores import StoreSpec, is_local, normalised_url
from hydrovault.errors import InvalidRequestError
from hydrovault.text import decode_text

DEFAULT_STORES = ("raw", "archive", "restored")

_STORE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
_MAX_FILE_BYTES = 1 << 20


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="HYDROVAULT_", env_nested_delimiter="__", env_ignore_empty=True, frozen=True
    )

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data: Path = Path("hydrovault-data")
    stores: dict[str, str] = {}
    database: str | None = Field(None, repr=False)
    workers: int | None = Field(None, ge=1, le=1024)
    scheduler: str | None = None
    instance_role: bool = False
    max_gap_bytes: int = Field(1 << 30, ge=0)
    max_array_bytes: int = Field(256 << 20, ge=1)
    max_response_bytes: int = Field(64 << 30, ge=1)

    @field_validator("stores")
    @classmethod
    def _check_stores(cls, stores: dict[str, str]) -> dict[str, str]:
        for name in stores:
            if not _STORE_NAME.fullmatch(name):
                raise ValueError(f"the name {name!r} has more than letters, digits, '.', '_', '-'")
        return {name: normalised_url(url) for name, url in stores.items()}

    def store_specs(self) -> dict[str, StoreSpec]:
        defaults = {name: os.path.abspath(self.data / name) for name in DEFAULT_STORES}
        return {
            name: StoreSpec(url, name, self.instance_role)
            for name, url in (defaults | self.stores).items()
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
        problems = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())
        where = f"the flags, the HYDROVAULT_* variables and {config or 'the TOML file'}"
        raise InvalidRequestError(
            f"wrong settings ({'; '.join(problems)}); check {where}"
        ) from None
    except SettingsError as error:
        raise InvalidRequestError(f"{error}; write it as JSON") from None


def _merged(layers: list[dict[str, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for layer in layers:
        for name, value in layer.items():
            both_tables = isinstance(value, dict) and isinstance(merged.get(name), dict)
            merged[name] = merged[name] | value if both_tables else value
        # Workers and a scheduler are two answers to one question, so the later replaces both.
        if "workers" in layer and "scheduler" not in layer:
            merged.pop("scheduler", None)
    return merged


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
        raise InvalidRequestError(f"{path} is not valid TOML ({error}); mend it") from None

    def beside_the_file(url: Any) -> Any:
        return str(path.parent / url) if isinstance(url, str) and url and is_local(url) else url

    if "data" in settings:
        settings["data"] = beside_the_file(settings["data"])
    if isinstance(stores := settings.get("stores"), dict):
        settings["stores"] = {name: beside_the_file(url) for name, url in stores.items()}
    return settings
