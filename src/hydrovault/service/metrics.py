"""The service's figures, for Prometheus."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import false, func, select

from hydrovault.service.db.database import Database, DatabaseUnavailableError
from hydrovault.service.db.tables import ArchiveRow, JobRow
from hydrovault.service.queue.states import ACTIVE_JOBS, JobStatus
from hydrovault.times import DAY_NS
from hydrovault.workers.model import Operation
from hydrovault.workers.results import ItemResult, Outcome


class Metrics:
    """All that `/metrics` shows.

    Counters are of this replica. The figures for jobs and checks come from the database.
    """

    def __init__(self, database: Database, stores: Iterable[str], check_days: float) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(_JobFigures(database))
        registry.register(_CheckFigures(database, stores, check_days))
        self.request_seconds = Histogram(
            "hydrovault_request_seconds",
            "Time to the last byte of a response.",
            ["method", "route", "status"],
            registry=registry,
        )
        self.decodes = Gauge("hydrovault_decodes", "Responses being decoded.", registry=registry)
        self._slots = Gauge("hydrovault_worker_slots", "Tasks that can run.", registry=registry)
        self._items = Counter(
            "hydrovault_items",
            "Items that have ended.",
            ["operation", "outcome"],
            registry=registry,
        )
        self._bytes = Counter(
            "hydrovault_bytes",
            "Bytes of successful items.",
            ["operation", "direction"],
            registry=registry,
        )

    def watch_slots(self, slots: Callable[[], int]) -> None:
        self._slots.set_function(slots)

    def count(self, operation: Operation, results: Iterable[ItemResult]) -> None:
        for result in results:
            self._items.labels(operation, result.outcome).inc()
            if result.outcome is Outcome.SUCCESSFUL:
                self._bytes.labels(operation, "in").inc(result.bytes_in)
                self._bytes.labels(operation, "out").inc(result.bytes_out)


class _JobFigures(Collector):
    def __init__(self, database: Database) -> None:
        self._database = database

    def collect(self) -> Iterator[GaugeMetricFamily]:
        left = func.sum(JobRow.total_bytes - JobRow.settled_bytes)
        by_status = select(JobRow.status, func.count(), left).group_by(JobRow.status)
        with suppress(DatabaseUnavailableError), self._database.reading() as session:
            rows = {status: (count, size) for status, count, size in session.execute(by_status)}
            jobs = GaugeMetricFamily("hydrovault_jobs", "Jobs in each state.", labels=["status"])
            for status in JobStatus:
                jobs.add_metric([status], rows.get(status, (0, 0))[0])
            yield jobs
            backlog = float(sum(rows[status][1] for status in ACTIVE_JOBS if status in rows))
            yield GaugeMetricFamily("hydrovault_backlog_bytes", "Listed and not yet done.", backlog)


class _CheckFigures(Collector):
    def __init__(self, database: Database, stores: Iterable[str], check_days: float) -> None:
        self._database = database
        self._stores = list(stores)
        self._period_ns = round(check_days * DAY_NS)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        is_late = ArchiveRow.checked_ns < time.time_ns() - self._period_ns
        figures = (
            (
                "overdue",
                "Not checked in verify_every_days.",
                is_late if self._period_ns else false(),
            ),
            ("damaged", "Found damaged or gone by their last check.", ArchiveRow.is_damaged),
        )
        by_store = select(ArchiveRow.store, func.count()).group_by(ArchiveRow.store)
        with suppress(DatabaseUnavailableError), self._database.reading() as session:
            for name, meaning, which in figures:
                found = session.execute(by_store.where(which)).all()
                figure = GaugeMetricFamily(f"hydrovault_archives_{name}", meaning, labels=["store"])
                for store, count in (dict.fromkeys(self._stores, 0) | dict(found)).items():
                    figure.add_metric([store], count)
                yield figure
