"""Settings: from flags, then `HYDROVAULT_*` variables, then a TOML file."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, fields
from pathlib import Path
from typing import Annotated, Any

from hydrovault.archive.stores import StoreSpec, normalised_url
from hydrovault.archive.stores.base import S3Access
from hydrovault.errors import InvalidRequestError
from hydrovault.service.settings import sources
from hydrovault.service.settings.values import (
    each,
    one_of,
    path,
    seconds,
    switch,
    table,
    text,
    texts,
    whole,
)
from hydrovault.workers.engine import ClusterSpec, Tls

DEFAULT_STORES = ("raw", "archive", "restored")

_STORE_NAME = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"
_ENDPOINT = r"https?://[^@]+"
_PORT_AT_END = r":[0-9]+$"
_PASSWORD_IN_URL = r"\w+://[^/]*:[^/]*@"


def _url(value: object) -> str:
    return normalised_url(text(value))


@dataclass(frozen=True)
class StoreSettings:
    url: Annotated[str, _url]
    read_only: Annotated[bool, switch] = False
    instance_role: Annotated[bool | None, switch] = None
    endpoint: str | None = None
    region: str | None = None
    access_key: str | None = field(default=None, repr=False)
    secret_key: str | None = field(default=None, repr=False)
    anonymous: Annotated[bool, switch] = False
    storage_class: str | None = None
    encryption: Annotated[str | None, one_of("AES256", "aws:kms", "aws:kms:dsse")] = None
    kms_key: str | None = None

    def __post_init__(self) -> None:
        if self.s3 != S3Access() and not self.url.startswith("s3://"):
            raise ValueError("only url and read_only apply to a store that is not on S3")
        if self.endpoint is not None and not re.fullmatch(_ENDPOINT, self.endpoint):
            raise ValueError("the endpoint must be an http:// or https:// URL with no password")
        if (self.access_key is None) != (self.secret_key is None):
            raise ValueError("access_key and secret_key go together")
        if re.match(_PASSWORD_IN_URL, self.url):
            raise ValueError("a password in the url would reach the logs; use secret_key")

    @property
    def s3(self) -> S3Access:
        return S3Access(**{key.name: getattr(self, key.name) for key in fields(S3Access)})


def _store(value: object) -> StoreSettings:
    return table(StoreSettings)({"url": value} if isinstance(value, str) else value)


@dataclass(frozen=True)
class Settings:
    host: str = "127.0.0.1"
    port: Annotated[int, whole(0, 65535)] = 8000
    data: Annotated[Path, path] = Path("hydrovault-data")
    stores: Annotated[Mapping[str, StoreSettings], each(_store)] = field(default_factory=dict)
    database: str | None = field(default=None, repr=False)
    instance_role: Annotated[bool, switch] = False

    workers: Annotated[int | None, whole(1, 1024)] = None
    scheduler: str | None = None
    tls: Annotated[Tls | None, table(Tls)] = None
    drain_seconds: Annotated[float, seconds] = 20

    public_read: Annotated[bool, switch] = False
    cors_origins: Annotated[tuple[str, ...], texts] = ()

    max_body_bytes: Annotated[int, whole(1)] = 64 << 10
    max_response_bytes: Annotated[int, whole(1)] = 64 << 30
    max_gap_bytes: Annotated[int, whole(0)] = 1 << 30
    max_array_bytes: Annotated[int, whole(1)] = 256 << 20
    max_queued_jobs: Annotated[int, whole(1)] = 100
    send_timeout_seconds: Annotated[float, seconds] = 60
    max_decodes: Annotated[int, whole(1)] = 64

    def __post_init__(self) -> None:
        for name in self.stores:
            if not re.fullmatch(_STORE_NAME, name):
                raise ValueError(f"stores.{name}: a name is up to 64 letters, digits and ._-")
        if self.scheduler and not re.search(_PORT_AT_END, self.scheduler):
            raise ValueError("scheduler: must end in a port, as tcp://host:8786 does")
        if self.scheduler and self.scheduler.startswith("tls://") != bool(self.tls):
            raise ValueError("a tls:// scheduler and the tls settings (ca, cert, key) go together")
        for file in filter(None, astuple(self.tls) if self.tls and self.scheduler else ()):
            if not os.path.isfile(file):
                raise ValueError(f"the tls file {file} does not exist")

    @property
    def cluster(self) -> ClusterSpec:
        return ClusterSpec(self.workers, self.scheduler, self.tls)

    def store_specs(self) -> dict[str, StoreSpec]:
        defaults = {name: _store(str(self.data / name)) for name in DEFAULT_STORES}
        return {
            name: StoreSpec(
                store.url,
                name,
                self.instance_role if store.instance_role is None else store.instance_role,
                read_only=store.read_only,
                s3=store.s3,
            )
            for name, store in {**defaults, **self.stores}.items()
        }

    def database_url(self) -> str:
        return self.database or f"sqlite:///{os.path.abspath(self.data / 'catalog.sqlite')}"


_OF_READERS = ("instance_role", "max_response_bytes", "max_gap_bytes", "max_array_bytes")


def load_reader_settings() -> Settings:
    """The settings, with those that only a server uses left at their defaults."""
    return load_settings(only=_OF_READERS)


def load_settings(config: Path | None = None, only: Sequence[str] = (), **flags: Any) -> Settings:
    """A flag that is None was not given."""
    config = config or (Path(named) if (named := os.environ.get("HYDROVAULT_CONFIG")) else None)
    layers = [
        sources.from_toml(config) if config else {},
        sources.from_variables(only or [setting.name for setting in fields(Settings)]),
        {name: value for name, value in flags.items() if value is not None},
    ]
    where = f"the flags, the HYDROVAULT_* variables and {config or 'the TOML file'}"
    return checked_settings(sources.merged(layers), where)


def checked_settings(given: dict[str, Any], where: str = "the flags") -> Settings:
    try:
        return table(Settings)(given)
    except ValueError as error:
        raise InvalidRequestError(f"wrong settings ({error}); check {where}") from None
