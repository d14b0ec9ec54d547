"""The settings of whatever runs jobs: the workers, or the cluster that has them."""

import os
import re
from dataclasses import astuple, dataclass
from typing import Annotated

from hydrovault.settings.reading import ReaderSettings
from hydrovault.settings.values import (
    file_name,
    table,
    whole,
)

_PORT_AT_END = r":[0-9]+$"


@dataclass(frozen=True)
class Tls:
    """The paths of the PEM files with which to reach a scheduler."""

    ca: Annotated[str, file_name]
    cert: Annotated[str, file_name]
    key: Annotated[str | None, file_name] = None


@dataclass(frozen=True)
class ClusterSpec:
    """A scheduler to connect to or, without one, how many workers to start here."""

    workers: int | None = None
    scheduler: str | None = None
    tls: Tls | None = None


@dataclass(frozen=True)
class JobSettings(ReaderSettings):
    """All that a command such as `compress` takes from the settings."""

    workers: Annotated[int | None, whole(1, 1024)] = None
    scheduler: str | None = None
    tls: Annotated[Tls | None, table(Tls)] = None

    def __post_init__(self) -> None:
        super().__post_init__()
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
