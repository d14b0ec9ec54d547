"""The service as a whole: what the routes call, and the threads behind it."""

import logging
import os
from collections.abc import Callable
from contextlib import ExitStack

from hydrovault.archive.cache import ArchiveCache
from hydrovault.errors import HydrovaultError, InvalidRequestError
from hydrovault.service.catalog.corrections import Corrections
from hydrovault.service.catalog.reader import Catalog
from hydrovault.service.catalog.totals import StoreTotals
from hydrovault.service.catalog.visibility import Audience
from hydrovault.service.db.database import Database
from hydrovault.service.metrics import Metrics
from hydrovault.service.queue.checks import Checks
from hydrovault.service.queue.cleanup import Cleanup
from hydrovault.service.queue.dispatcher import Dispatcher
from hydrovault.service.queue.finisher import Finisher
from hydrovault.service.queue.jobs import Jobs
from hydrovault.service.queue.leases import Lease, Leases
from hydrovault.service.queue.levels import LevelJobs
from hydrovault.service.queue.lister import Lister
from hydrovault.service.queue.states import ACTIVE_JOBS
from hydrovault.service.requests import JobRequest, StoreLocation
from hydrovault.service.tokens import Tokens
from hydrovault.service.view import View
from hydrovault.settings import ServerSettings
from hydrovault.settings.server import DEFAULT_STORES
from hydrovault.settings.stores import confined
from hydrovault.workers.engine.base import Engine
from hydrovault.workers.engine.cluster import DaskEngine
from hydrovault.workers.model import Operation
from hydrovault.workers.results import ItemResult

_log = logging.getLogger(__name__)


class Service:
    """The queue, the catalog and their threads. It runs from its creation until `close`."""

    def __init__(
        self, settings: ServerSettings, start_engine: Callable[[], Engine] | None = None
    ) -> None:
        self.settings = settings
        self.stores = confined(settings.store_specs())
        with ExitStack() as resources:
            self._make_folders()
            self.database = database = Database(settings.database_url())
            resources.callback(database.close)
            self.tokens = Tokens(database)
            self.metrics = Metrics(database, self.stores, settings.verify_every_days)
            self.catalog = Catalog(database, self.stores, settings.private_by_default)
            self.totals = StoreTotals(database)
            self._archives = ArchiveCache()
            self.jobs = Jobs(database, self.stores, settings.max_queued_jobs, self._wake)
            self.corrections = Corrections(database, self.catalog)
            self.corrections.finish_retiming()  # A migration leaves some.
            self.corrections.match_old_copies()
            self.corrections.settle()

            levels = LevelJobs(database, self.catalog, settings.auto_levels)
            self._finisher = Finisher(
                database, self.stores, Cleanup(database, self.catalog), levels
            )
            start_engine = start_engine or (lambda: DaskEngine(settings.cluster))
            self._dispatcher = Dispatcher(
                Leases(database, self.catalog),
                self.stores,
                start_engine,
                self._count,
                self._finisher.wake,
            )
            self._threads = (
                self.corrections,
                self._finisher,
                self._dispatcher,
                Lister(database, self.stores, self._wake),
                Checks(database, settings, lambda: self.worker_slots, self._dispatcher.wake),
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

    def index_stores(self) -> None:
        """Starts an `index` job on each store, unless one is still under way from before."""
        most = self.settings.max_queued_jobs
        active = [
            j.request for s in ACTIVE_JOBS for j in self.jobs.newest_first(s, None, most).items
        ]
        for name in self.stores:
            request = JobRequest(operation=Operation.INDEX, source=StoreLocation(store=name))
            try:
                if request not in active:
                    self.jobs.submit(request)
            except HydrovaultError as error:  # Such as a store of originals. The others go on.
                level = logging.INFO if isinstance(error, InvalidRequestError) else logging.WARNING
                _log.log(level, "the store %s is not indexed: %s", name, error)

    def close(self) -> None:
        self._resources.close()

    def view(self, audience: Audience) -> View:
        """The streams and files that an audience may have just now."""
        return View(self.catalog.seen_by(audience), self.settings, self._archives.open)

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
