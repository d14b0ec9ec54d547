"""The settings that only the service has."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated

from hydrovault.errors import InvalidRequestError
from hydrovault.settings.age import identities
from hydrovault.settings.jobs import JobSettings
from hydrovault.settings.stores import StoreSpec, store_settings
from hydrovault.settings.values import (
    between,
    path,
    seconds,
    switch,
    texts,
    whole,
)

DEFAULT_STORES = ("raw", "archive", "restored")


@dataclass(frozen=True)
class ServerSettings(JobSettings):
    """Every setting that there is."""

    host: str = "127.0.0.1"
    port: Annotated[int, whole(0, 65535)] = 8000
    data: Annotated[Path, path] = Path("hydrovault-data")
    database: str | None = field(default=None, repr=False)
    drain_seconds: Annotated[float, seconds] = 20

    require_tokens: Annotated[bool, switch] = False
    private_by_default: Annotated[bool, switch] = False
    public_read: Annotated[bool, switch] = False
    cors_origins: Annotated[tuple[str, ...], texts] = ()

    verify_every_days: Annotated[float, between(0, 36_525)] = 0
    verify_share: Annotated[float, between(0.001, 1)] = 0.1

    auto_levels: Annotated[bool, switch] = False

    max_body_bytes: Annotated[int, whole(1)] = 64 << 10
    max_queued_jobs: Annotated[int, whole(1)] = 100
    max_decodes: Annotated[int, whole(1)] = 64
    send_timeout_seconds: Annotated[float, seconds] = 60

    def store_specs(self) -> dict[str, StoreSpec]:
        """The stores that are set, and folders in `data` for the default ones that are not."""
        defaults = {n: self._spec(n, store_settings(str(self.data / n))) for n in DEFAULT_STORES}
        return defaults | super().store_specs()

    def with_age_key(self, key_file: Path) -> "ServerSettings":
        """The same settings, with a key for the store `archive`."""
        if (store := self.stores.get("archive")) is None:
            store = store_settings(str(self.data / "archive"))
        try:
            keyed = replace(store, age_key=identities(key_file))
        except ValueError as error:
            raise InvalidRequestError(f"wrong age key ({error}); check it") from None
        return replace(self, stores={**self.stores, "archive": keyed})

    def database_url(self) -> str:
        if self.database and self.database.startswith("sqlite:///~"):
            return f"sqlite:///{os.path.expanduser(self.database.removeprefix('sqlite:///'))}"
        return self.database or f"sqlite:///{os.path.abspath(self.data / 'catalog.sqlite')}"
