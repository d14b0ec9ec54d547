"""How much some archives hold, and how much room that saves."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass
class Totals:
    """Sums over archives."""

    files: int = 0
    archives: int = 0
    source_bytes: int = 0
    archive_bytes: int = 0
    linked_files: int = 0
    linked_bytes: int = 0
    """Links hold nothing and save nothing, so they count only in these two."""

    def add(self, files: int, source_bytes: int, archive_bytes: int, archives: int = 1) -> None:
        self.files += files
        self.archives += archives
        self.source_bytes += source_bytes
        self.archive_bytes += archive_bytes

    def add_linked(self, files: int, source_bytes: int) -> None:
        self.linked_files += files
        self.linked_bytes += source_bytes

    @property
    def saving(self) -> float | None:
        """The part of the sources' size that their archives do not need. It may be negative."""
        return 1 - self.archive_bytes / self.source_bytes if self.source_bytes else None

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"saving": self.saving}
