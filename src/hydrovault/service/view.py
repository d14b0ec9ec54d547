"""The catalog and its data as one audience may have them."""

from collections.abc import Iterator

from hydrovault.archive.fallback import from_any
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.rebuild import Rebuilder, refuse_loss
from hydrovault.query.audio_read import OpenArchive
from hydrovault.query.ranges import Ranges
from hydrovault.service.catalog.reader import Catalog, File
from hydrovault.settings import ReaderSettings
from hydrovault.stores import Bytes


class View:
    """All that a route for readers is given. What its audience may not have does not exist here."""

    def __init__(
        self, catalog: Catalog, settings: ReaderSettings, open_archive: OpenArchive
    ) -> None:
        self.catalog = catalog
        self.ranges = Ranges(catalog, settings, open_archive)

    def content(self, file: File, wanted: range) -> Iterator[Bytes]:
        """Part of a source's original bytes."""

        def rest(ref: ArchiveRef, done: int) -> Iterator[Bytes]:
            archive = self.ranges.open_archive(ref)
            return Rebuilder(archive, refuse_loss(archive)).up_to_loss(file.member, wanted[done:])

        return from_any([copy.ref for copy in file.copies], rest, len)
