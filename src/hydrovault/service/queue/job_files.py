"""What is made from the results of all a job's items: its manifest, its bag and its review."""

from collections.abc import Iterator
from itertools import chain
from typing import TypeVar

from sqlalchemy import select
from sqlalchemy.orm import Mapped

from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import ItemRow
from hydrovault.workers import bag
from hydrovault.workers.review import JobReview

_T = TypeVar("_T")


def manifest_lines(database: Database, job_id: str) -> Iterator[bytes]:
    return map(b"".join, _item_pages(database, job_id, ItemRow.manifest_lines))


def bag_payload(database: Database, job_id: str) -> Iterator[bag.PayloadFile]:
    """The files that a job has restored. Its items must no longer change."""
    keys = chain.from_iterable(_item_pages(database, job_id, ItemRow.relative_key))
    files = chain.from_iterable(_item_pages(database, job_id, ItemRow.files))
    return chain.from_iterable(map(bag.payload_of, keys, files))


def review_warnings(database: Database, job_id: str) -> list[str]:
    """What looks wrong in a job's files as a whole."""
    review = JobReview()
    for files in _item_pages(database, job_id, ItemRow.files):
        review.add(chain.from_iterable(files))
    return review.warnings()


def _item_pages(database: Database, job_id: str, column: Mapped[_T]) -> Iterator[list[_T]]:
    """One column of all a job's items, with a short transaction for each page."""
    values = select(ItemRow.id, column).where(ItemRow.job == job_id).order_by(ItemRow.id)
    after = 0
    while True:
        with database.reading() as session:
            rows = session.execute(values.where(ItemRow.id > after).limit(1000)).all()
        if not rows:
            return
        after = rows[-1].id
        yield [value for _, value in rows]
