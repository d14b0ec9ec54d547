"""The settings of whatever reads archives: the stores, and the limits on a range."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

from hydrovault.settings.stores import StoreSettings, StoreSpec, store_settings
from hydrovault.settings.values import (
    each,
    switch,
    whole,
)

_STORE_NAME = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"


@dataclass(frozen=True)
class ReaderSettings:
    """All that `hydrovault.open`, `info` and `extract` take from the settings."""

    stores: Annotated[Mapping[str, StoreSettings], each(store_settings)] = field(
        default_factory=dict
    )
    instance_role: Annotated[bool, switch] = False

    max_response_bytes: Annotated[int, whole(1)] = 64 << 30
    max_gap_bytes: Annotated[int, whole(0)] = 1 << 30
    max_array_bytes: Annotated[int, whole(1)] = 256 << 20
    max_analyzed_samples: Annotated[int, whole(0)] = 300_000_000

    def __post_init__(self) -> None:
        for name in self.stores:
            if not re.fullmatch(_STORE_NAME, name):
                raise ValueError(f"stores.{name}: a name is up to 64 letters, digits and ._-")

    def store_specs(self) -> dict[str, StoreSpec]:
        return {name: self._spec(name, store) for name, store in self.stores.items()}

    def _spec(self, name: str, store: StoreSettings) -> StoreSpec:
        instance_role = self.instance_role if store.instance_role is None else store.instance_role
        return StoreSpec(
            store.url,
            name,
            instance_role,
            read_only=store.read_only,
            access=store.access,
            age=store.age,
        )
