"""Keeps the version of each day of a stream, so that ten years are checked without their spans.

A writer only marks the days that it changes. Whoever next asks for them finds their versions.
"""

import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

from sqlalchemy import bindparam, delete, select, update
from sqlalchemy.orm import Session

from hydrovault.query.coverage import Times
from hydrovault.query.days import Day, day_numbers
from hydrovault.query.timelines import Timeline
from hydrovault.service.db.database import Database, DatabaseUnavailableError, upsert
from hydrovault.service.db.paging import INT64
from hydrovault.service.db.tables import DayRow
from hydrovault.stores import StoreSpec

_DAYS_AT_ONCE = 16

# So few are found again sooner than a write would get its turn. The last day of a stream that is
# still recording would also be marked again at once.
_UNSAVED_DAYS = 2

_ROWS = (
    select(DayRow.number, DayRow.version, DayRow.sample_bytes, DayRow.store, DayRow.key)
    .add_columns(DayRow.track, DayRow.mark)
    .where(DayRow.stream == bindparam("stream"))
    .where(DayRow.number >= bindparam("first"), DayRow.number < bindparam("stop"))
)
_IS_AS_SEEN = (
    DayRow.stream == bindparam("of_stream"),
    DayRow.number == bindparam("of_number"),
    DayRow.mark == bindparam("seen_mark"),
)


def mark_days(session: Session, stream: str, changed: Iterable[Times]) -> None:
    """Notes that a locked stream's spans have changed within some windows."""
    numbers = sorted({number for window in changed for number in day_numbers(*window)})
    mark = secrets.randbits(62)
    new = upsert(session, DayRow)
    marking = new.on_conflict_do_update(
        index_elements=["stream", "number"], set_={"mark": new.excluded.mark}
    )
    rows = [{"stream": stream, "number": number, "mark": mark} for number in numbers]
    session.connection().execute(marking, rows)


@dataclass(frozen=True)
class CatalogDays:
    """Reads the days of one stream."""

    database: Database
    stream: str
    store: Callable[[str], StoreSpec]
    timeline: Callable[[], Timeline]
    """Gives the stream as it is now, which works out its days from the archives that lead."""

    def within(self, numbers: range) -> list[Day]:
        asked = {"stream": self.stream, "first": numbers.start, "stop": numbers.stop}
        with self.database.reading() as session:
            rows = session.connection().execute(_ROWS, asked).all()
        days = [
            Day(number, version, size, self.store(store), key, track)
            for number, version, size, store, key, track, mark in rows
            if mark is None
        ]
        # The marks are read before the spans. So if a mark still stands, its day has not changed.
        if marks := {row.number: row.mark for row in rows if row.mark is not None}:
            days += (found := list(_found(self.timeline(), sorted(marks))))
            if len(marks) > _UNSAVED_DAYS:
                with suppress(DatabaseUnavailableError):  # The next reader finds them again.
                    self._save(marks, {day.number: day for day in found})
        return sorted(days, key=lambda day: day.number)

    def _save(self, marks: Mapping[int, int], found: Mapping[int, Day]) -> None:
        with self.database.writing() as session:
            connection = session.connection()
            # In the order in which writers mark them, against deadlocks.
            for has_audio, numbers in groupby(sorted(marks), lambda number: number in found):
                rows = [
                    {"of_stream": self.stream, "of_number": number, "seen_mark": marks[number]}
                    | (_columns(found[number]) if has_audio else {})
                    for number in numbers
                ]
                change = update(DayRow) if has_audio else delete(DayRow)
                connection.execute(change.where(*_IS_AS_SEEN), rows)


def _found(timeline: Timeline, numbers: Sequence[int]) -> Iterator[Day]:
    def run_of(numbered: tuple[int, int]) -> tuple[int, int]:
        position, number = numbered
        return number - position, number // _DAYS_AT_ONCE

    for _, group in groupby(enumerate(numbers), run_of):
        run = [number for _, number in group]
        yield from timeline.days(range(run[0], run[-1] + 1))


def _columns(day: Day) -> dict[str, object]:
    return {
        "mark": None,
        "version": day.version,
        "sample_bytes": min(day.sample_bytes, INT64[-1]),
        "store": day.store.name,
        "key": day.key,
        "track": day.track,
    }
