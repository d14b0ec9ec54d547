"""Private. Settings: from flags, then `HYDROVAULT_*` variables, then a TOML file."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from hydrovault.errors import InvalidRequestError
from hydrovault.settings import sources
from hydrovault.settings.jobs import JobSettings
from hydrovault.settings.reading import ReaderSettings
from hydrovault.settings.server import ServerSettings
from hydrovault.settings.values import table

__all__ = ["JobSettings", "ReaderSettings", "ServerSettings", "checked_settings", "load_settings"]

_Settings = TypeVar("_Settings", bound=ReaderSettings)


def load_settings(kind: type[_Settings], config: Path | None = None, **flags: Any) -> _Settings:
    """The settings of one kind. Others are not even checked. A flag that is None was not given."""
    config = config or (Path(named) if (named := os.environ.get("HYDROVAULT_CONFIG")) else None)
    config = config and Path(os.path.expanduser(config))
    own = {setting.name for setting in fields(kind)}
    others = {setting.name for setting in fields(ServerSettings)} - own
    in_file = sources.from_toml(config) if config else {}
    layers = [
        {name: value for name, value in in_file.items() if name not in others},
        sources.from_variables(own),
        {name: value for name, value in flags.items() if value is not None},
    ]
    where = f"the flags, the HYDROVAULT_* variables and {config or 'the TOML file'}"
    return checked_settings(kind, sources.merged(layers), where)


def checked_settings(
    kind: type[_Settings], given: dict[str, Any], where: str = "the flags"
) -> _Settings:
    try:
        return table(kind)(given)
    except ValueError as error:
        raise InvalidRequestError(f"wrong settings ({error}); check {where}") from None
