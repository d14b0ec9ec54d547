"""Leases in bulk: what they cost, and that each item is in one of them."""

from collections import Counter
from contextlib import closing
from types import SimpleNamespace

import pytest
from sqlalchemy import select, update

from hydrovault.service.catalog.reader import Catalog
from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import ItemRow, JobRow, LeaseRow
from hydrovault.service.queue.dispatcher import _shared_out
from hydrovault.service.queue.jobs import Jobs
from hydrovault.service.queue.leases import Leases
from hydrovault.service.queue.lister import Lister
from hydrovault.service.queue.states import SHARED_ATTEMPTS, Counts
from hydrovault.service.requests import JobRequest
from hydrovault.workers.engine.batching import Pace
from hydrovault.workers.results import ItemResult, Outcome
from tests.support.catalogs import statements, summary_of
from tests.support.service import job_request, vault_settings

FILES, SIZE = 400, 1000


@pytest.fixture
def queue(database_url, vault):
    for number in range(FILES):
        vault.add(f"{number:04}", bytes(SIZE))
    stores = vault_settings(vault).store_specs()
    with closing(Database(database_url)) as database:
        jobs, leases = (
            Jobs(database, stores, 1, lambda: None),
            Leases(database, Catalog(database, stores)),
        )
        job_id = jobs.submit(JobRequest(**job_request())).id
        Lister(database, stores, lambda: None)._work_on(job_id)

        def take(count, slots=40, **more):
            return leases.take(job_id, count, slots, Pace(), **more)

        def run(statement):
            with database.writing() as session:
                done = session.connection().execute(statement)
                return done.all() if done.returns_rows else None

        yield SimpleNamespace(jobs=jobs, leases=leases, job_id=job_id, take=take, run=run)


def keys(leases):
    return [item.source.key for lease in leases for item in lease.items]


def results(leases):
    def result(item):
        archive = summary_of("stream", item.source.key, 600 * int(item.source.key))
        return ItemResult(item, Outcome.SUCCESSFUL, archives=(archive,))

    return [(lease, result(item)) for lease in leases for item in lease.items]


def test_a_hundred_leases_take_as_many_statements_as_two(queue):
    def cost(count):
        with statements() as run:
            leases = queue.take(count)
            assert queue.leases.renew(dict.fromkeys(leases, 1)) == []
            queue.leases.record(results(leases))
        assert len(leases) == count
        taken.extend(leases)
        return len(run)

    taken = []
    cost(1)
    assert cost(100) <= cost(2) + 1
    assert keys(taken) == [f"{number:04}" for number in range(len(keys(taken)))]
    assert queue.jobs.get(queue.job_id).counts == Counts(FILES, len(keys(taken)), 0, 0)
    assert queue.run(select(LeaseRow.token)) == []


def test_progress_is_that_of_the_leases_that_still_count(queue):
    leases = queue.take(20)
    queue.leases.renew(dict.fromkeys(leases, 10**9))
    assert queue.jobs.get(queue.job_id).progress == 100 * len(keys(leases)) // FILES > 0
    queue.jobs.cancel(queue.job_id)
    queue.jobs.retry(queue.job_id)
    again = queue.take(20)
    assert keys(again) == keys(leases)
    assert queue.jobs.get(queue.job_id).progress == 0
    assert queue.leases.renew(dict.fromkeys([*leases, *again], 0)) == leases


def test_a_lease_lasts_until_all_its_items_are_recorded(queue):
    (lease,) = queue.take(1)
    first, *others = results([lease])
    queue.leases.record([first])
    assert queue.leases.renew({lease: 0}) == []
    queue.leases.release([lease], "a cause")
    assert keys(queue.take(1))[: len(others)] == keys([lease])[1:]


def test_a_suspect_runs_alone_or_is_passed_over(queue):
    suspects = ItemRow.source_key.in_(["0001", "0007"])
    queue.run(update(ItemRow).where(suspects).values(lost_attempts=SHARED_ATTEMPTS))
    assert keys(queue.take(9)) == ["0000"]
    assert keys(queue.take(9)) == ["0001"]
    others = keys(queue.take(9, suspects=False))
    assert others[4:6] == ["0006", "0008"]
    assert keys(queue.take(9)) == ["0007"]


def test_a_job_keeps_to_its_share_of_the_workers(queue):
    queue.run(update(JobRow).values(worker_share=0.1))
    leases = queue.take(80)
    assert (len(leases), queue.take(80)) == (4, [])
    queue.leases.record(results(leases[:1]))
    assert len(queue.take(80)) == 1


def test_room_goes_to_the_jobs_with_least_in_hand():
    assert _shared_out(7, ["a", "b", "c"], Counter(a=90, b=3)) == {"b": 2, "c": 5}
    assert _shared_out(-5, ["a", "b", "c"], Counter(a=90)) == {"b": 1, "c": 1}
    assert _shared_out(0, ["a"], Counter(a=1)) == {}
