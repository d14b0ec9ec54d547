"""The files that a tree of archives holds, with their sizes and their totals."""

from dataclasses import dataclass, field
from typing import Any

from hydrovault.archive import container
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.query.file_filter import FileFilter, holder_of_original
from hydrovault.query.totals import Totals
from hydrovault.query.tree import TreeTimelines
from hydrovault.stores import Location, select
from hydrovault.stores.keys import name_of


@dataclass
class FileList:
    """The chosen files at a location. Inventories stand in for the archives that they record."""

    files: list[dict[str, Any]] = field(default_factory=list)
    totals: Totals = field(default_factory=Totals)
    left_out: int = 0
    errors: list[str] = field(default_factory=list)
    """Why some archives did not open."""

    @classmethod
    def at(cls, location: Location, wanted: FileFilter) -> "FileList":
        tree = TreeTimelines(holder := holder_of_original(location, select(location)))
        listed = cls(errors=list(map(str, tree.errors)))
        named = name_of(location.prefix).removesuffix(container.SUFFIX)
        for archive, (_, files) in zip(tree.archives, wanted.apply(tree), strict=True):
            if holder is not location:
                files = {path: file for path, file in files.items() if file["name"] == named}
            listed._add(archive, files)
        if not listed.errors:
            wanted.globs.check_includes(location)
        listed.files.sort(key=lambda file: file["path"])
        return listed

    def _add(self, archive: ArchiveSummary, files: dict[str, dict[str, Any]]) -> None:
        """Adds an archive's chosen files.

        The files of an array each have a part of their archive, by their sizes.
        """
        ref, members = archive.ref, archive.description.members
        self.left_out += len(members) - len(files)
        if not files:
            return
        whole, chosen = sum(m.size for m in members), sum(f["size"] for f in files.values())
        if is_link := archive.description.link is not None:
            self.totals.add_linked(len(files), chosen)
        else:
            self.totals.add(len(files), chosen, ref.size * chosen // whole if whole else ref.size)
        facts = {
            "archive": ref.store.locate(ref.key),
            "archive_size": ref.size,
            "saving": 1 - ref.size / whole if whole and not is_link else None,
        }
        self.files += ({"path": path, **file, **facts} for path, file in files.items())

    def as_json(self) -> dict[str, Any]:
        return {
            "files": self.files,
            "totals": self.totals.as_json(),
            "left_out": self.left_out,
            "errors": self.errors,
        }
