"""The service as a whole: what the routes call, and the threads behind it."""

import os
from collections.abc import Callable
from contextlib import ExitStack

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
from hydrovault.service.leases import Leases
from hydrovault.service.lister import Lister
from hydrovault.service.ranges import Ranges
from hydrovault.service.settings import DEFAULT_STORES, Settings
from hydrovault.workers.cluster import start_cluster
from hydrovault.workers.engine import Engine, usable_cores


class Service:
    """Runs from its creation until `close`."""

    def __init__(
        self, settings: Settings, start_engine: Callable[[], Engine] | None = None
    ) -> None:
        self.settings = settings
        self.stores = settings.store_specs()
        with ExitStack() as resources:
            self._make_folders()
            self.database = Database(settings.database_url())
            resources.callback(self.database.close)
            self.catalog = Catalog(self.database, self.stores)
            self.ranges = Ranges(self.catalog, settings)
            self.jobs = Jobs(self.database, self.stores, self._wake)
            filing = Filing(self.catalog)
            self.amendments = Amendments(self.database, self.catalog, filing, self._wake)

            finisher = Finisher(self.database, self.stores, self.amendments)
            leases, start_engine = (
                Leases(self.database, filing),
                start_engine or self._start_cluster,
            )
            dispatcher = Dispatcher(leases, self.stores, start_engine, finisher.wake)
            self._threads = finisher, dispatcher, Lister(self.database, self.stores, self._wake)
            for thread in self._threads:
                thread.start()
                resources.callback(thread.stop)
            self._resources = resources.pop_all()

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
            for folder in [str(self.settings.data), *(self.stores[name].url for name in defaults)]:
                os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise InvalidRequestError(
                f"{error.filename} cannot be made ({error.strerror}); choose another data folder"
            ) from None

    def _start_cluster(self) -> Engine:
        return start_cluster(self.settings.workers or usable_cores(), self.settings.scheduler)

    def _wake(self) -> None:
        for thread in self._threads:
            thread.wake()
