"""The last step of a job that changes archives: it brings inventories and manifests up to date."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from hydrovault.archive import container
from hydrovault.archive.inventory import InventoryWriter
from hydrovault.archive.inventory_file import ObjectRecord
from hydrovault.archive.manifest import Manifests, write_manifest
from hydrovault.errors import HydrovaultError, StoreError
from hydrovault.stores import open_store
from hydrovault.stores.keys import as_folder, folder_of
from hydrovault.stores.prefetch import alongside
from hydrovault.workers.model import Job


class Recorder:
    """Takes the records of a job's results. It does no I/O for a job that has none."""

    def __init__(self, job: Job) -> None:
        self.manifest_key: str | None = None
        self._job = job
        self._store = open_store(job.destination.store)
        self._writer: InventoryWriter | None = None
        self._manifests = Manifests(self._store)
        self._outdated: dict[str, bytes | None] = {}

    def add(self, records: Iterable[ObjectRecord]) -> None:
        for record in records:
            prefix = self._job.destination.prefix
            is_inside = record.key.startswith(folder := as_folder(prefix))
            self._writer = self._writer or InventoryWriter(
                self._store, folder if is_inside else folder_of(prefix)
            )
            previous = self._writer.add(record)
            if record.is_archive and (previous or record.is_removed or self._job.options.overwrite):
                self._note_outdated(record)

    def finish(self, lines: Callable[[], Iterable[bytes]] | None = None) -> None:
        """Writes the rest of the inventory, and the job's manifest if `lines` gives one.

        Other manifests then no longer list what was replaced.
        """

        def write_manifests() -> None:
            self._manifests.amend(self._outdated)
            if lines and self._job.writes_manifest:
                self.manifest_key = write_manifest(self._job.destination, lines)

        alongside(self._writer.flush if self._writer else lambda: None, write_manifests)

    def _note_outdated(self, record: ObjectRecord) -> None:
        hashes: dict[str, bytes | None] = {record.key.removesuffix(container.SUFFIX): None}
        if record.content:
            hashes = {
                folder_of(record.key) + member.name: None if record.is_removed else member.sha256
                for member in record.description.preserved
            }
        for path, sha256 in hashes.items():
            if not all(self._manifests.agreement(path, sha256)):
                self._outdated[path] = sha256


@contextmanager
def recording(job: Job, lines: Callable[[], Iterable[bytes]]) -> Iterator[Recorder]:
    """Records a job's changes, also those of one that is interrupted, which gets no manifest."""
    recorder = Recorder(job)
    try:
        yield recorder
    except (KeyboardInterrupt, HydrovaultError) as error:
        if not isinstance(error, StoreError):
            with suppress(HydrovaultError):  # The next run records what this one could not.
                recorder.finish()
        raise
    recorder.finish(lines)
