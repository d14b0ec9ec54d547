"""Chooses among the files in a tree of archives, for `ls` and for restoring."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from hydrovault.archive import container
from hydrovault.archive.expectations import Expectations
from hydrovault.archive.reader import ArchiveRef
from hydrovault.errors import HydrovaultError
from hydrovault.globs import Globs
from hydrovault.query.request import OpenRange
from hydrovault.query.tree import TreeTimelines
from hydrovault.stores import Location, Selection, StoreUnavailableError
from hydrovault.stores.keys import as_folder, folder_of


@dataclass(frozen=True)
class FileFilter:
    """What a file must meet: patterns on its path, a stream, and a time of which it holds any."""

    globs: Globs
    stream: str | None = None
    times: OpenRange = field(default_factory=OpenRange)

    @property
    def needs_times(self) -> bool:
        return self.stream is not None or bool(self.times)

    def apply(self, tree: TreeTimelines) -> Iterator[tuple[ArchiveRef, dict[str, dict[str, Any]]]]:
        """Gives every archive that opens, and those of its files that are chosen, by path."""
        stream = None if self.stream is None else tree.choose(self.stream)
        timely = tree.holding(stream, self.times) if self.needs_times else None
        top = as_folder(tree.location.prefix)
        for ref, files in tree.files():
            folder = folder_of(ref.key.removeprefix(top)) if ref.key.startswith(top) else ""
            named = {path: f for f in files if self.globs.takes(path := folder + f["name"])}
            yield ref, named if timely is None or ref in timely else {}


def holder_of_original(source: Location, selection: Selection) -> Location:
    """Gives a place itself, or if it names an original, the archive that holds that file."""
    if selection.found or source.prefix == as_folder(source.prefix):
        return source
    if next(selection.entries(), None):
        return source
    path = source.prefix.removesuffix(container.SUFFIX)
    try:
        for key in (path + container.SUFFIX, path + container.LOSSY_SUFFIX):
            if selection.store.find(key):
                return replace(source, prefix=key)
        holder = Expectations(selection.store).describer(path)
    except StoreUnavailableError:
        raise
    except HydrovaultError:  # What lies beside the place may be none of this user's business.
        return source
    return replace(source, prefix=holder) if holder else source
