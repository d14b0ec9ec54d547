"""The service as a whole: what the routes call, and the threads behind it."""

import os
from collections.abc import Callable
from contextlib import ExitStack

from hydrovault.archive.cache import ArchiveCache
from hydrovault.archive.rebuild import Rebuilder, refuse_loss
from hydrovault.errors import InvalidRequestError
from hydrovault.formats.export import Download
from hydrovault.service.amendments import Amendments
from hydrovault.service.catalog import Catalog, File
from hydrovault.service.database import Database
from hydrovault.service.dispatcher import Dispatcher
from hydrovault.service.filing import Filing
from hydrovault.service.finisher import Finisher
from hydrovault.service.jobs import Jobs
from hydrovault.service.leases import Lease, Leases
from hydrovault.service.lister import Lister
from hydrovault.service.metrics import Metrics
from hydrovault.service.ranges import Ranges
from hydrovault.service.settings import DEFAULT_STORES, Settings
from hydrovault.service.tidying import Tidying
from hydrovault.service.tokens import Tokens
from hydrovault.workers.cluster import DaskEngine
from hydrovault.workers.engine import Engine
from hydrovault.workers.jobs import ItemResult


class Service:
    """The queue, the catalog and their threads. It runs from its creation until `close`."""

    def __init__(
        self, settings: Settings, start_engine: Callable[[], Engine] | None = None
    ) -> None:
        self.settings = settings
        self.stores = settings.store_specs()
        with ExitStack() as resources:
            self._make_folders()
            self.database = database = Database(settings.database_url())
            resources.callback(database.close)
            self.tokens = Tokens(database)
            self.metrics = Metrics(database)
            self.catalog = Catalog(database, self.stores)
            self.ranges = Ranges(self.catalog, settings, ArchiveCache().open)
            self.jobs = Jobs(database, self.stores, settings.max_queued_jobs, self._wake)
            filing = Filing(self.catalog)
            self.amendments = Amendments(database, self.catalog, filing)

            self._finisher = Finisher(database, self.stores, Tidying(database, filing))
            start_engine = start_engine or (lambda: DaskEngine(settings.cluster))
            self._dispatcher = Dispatcher(
                Leases(database, filing),
                self.stores,
                start_engine,
                self._count,
                self._finisher.wake,
            )
            self._threads = (
                self.amendments,
                self._finisher,
                self._dispatcher,
                Lister(database, self.stores, self._wake),
            )
            self.metrics.watch_slots(lambda: self.worker_slots)
            if settings.scheduler is None:  # A remote one may come later. Ranges do not need it.
                self._dispatcher.connect()
            for thread in self._threads:
                thread.start()
                resources.callback(thread.stop)
            resources.callback(self._dispatcher.drain, settings.drain_seconds)
            self._resources = resources.pop_all()

    @property
    def worker_slots(self) -> int:
        return self._dispatcher.slots

    def check(self) -> None:
        """Raises `UnavailableError` unless the service is fit for work."""
        self.database.check()
        self._dispatcher.check()

    def close(self) -> None:
        self._resources.close()

    def content(self, file: File, wanted: range) -> Download:
        """Part of a source's original bytes."""
        archive = self.ranges.open_archive(file.archive)
        chunks = Rebuilder(archive, refuse_loss(archive)).member(file.member, wanted)
        return Download("application/octet-stream", "", len(wanted), chunks).started()

    def _make_folders(self) -> None:
        defaults = [name for name in DEFAULT_STORES if name not in self.settings.stores]
        try:
            for folder in (self.stores[name].url for name in defaults):
                os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise InvalidRequestError(
                f"{error.filename} cannot be made ({error.strerror}); choose another data folder"
            ) from None

    def _count(self, lease: Lease, results: list[ItemResult]) -> None:
        self.metrics.count(lease.request.operation, results)

    def _wake(self) -> None:
        for thread in self._threads:
            thread.wake()
