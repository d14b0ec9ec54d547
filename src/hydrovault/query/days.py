"""A stream's UTC days of audio, each with a version that changes whenever its samples do.

What is derived from a day is stored with its version, and is stale once that differs. A catalog
and a tree find the same version, since it depends on no key, store or stream id.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from hydrovault.archive.timeline import Span
from hydrovault.stores import StoreSpec
from hydrovault.times import DAY_NS

_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Day:
    """A UTC day in which a stream has audio."""

    number: int
    """Counted from 1970."""
    version: int
    sample_bytes: int
    store: StoreSpec
    key: str
    track: int
    """With the store and the key, the first track that reaches into the day."""


def day_numbers(start_ns: int, end_ns: int) -> range:
    """Gives the days that a range reaches into."""
    return range(start_ns // DAY_NS, -(-end_ns // DAY_NS))


def date_of(number: int) -> str:
    return (_EPOCH + timedelta(number)).isoformat()


def number_of(iso_date: str) -> int:
    return (date.fromisoformat(iso_date) - _EPOCH).days


def days_of(spans: Iterable[Span], numbers: range) -> list[Day]:
    """Gives those of some days that have audio, from all the spans that reach into them."""
    reaching: dict[int, list[Span]] = defaultdict(list)
    for span in sorted(spans, key=lambda span: span.precedence):
        own = day_numbers(span.start_ns, span.end_ns) if span.signal else range(0)
        for number in range(max(own.start, numbers.start), min(own.stop, numbers.stop)):
            reaching[number].append(span)
    return [_day(number, reaching[number]) for number in sorted(reaching)]


def version_of(spans: Sequence[Span]) -> int:
    """Hashes spans that are in the order of their precedence. Stored files depend on this text."""
    lines = (
        f"{span.archive.archive_id} {span.track} {span.first_sample} {span.sample_count} "
        f"{span.start_ns} {span.clock_rate} {','.join(span.tags)}\n"
        for span in spans
    )
    digest = hashlib.sha256("".join(lines).encode(errors="surrogateescape")).digest()
    return int.from_bytes(digest[:8], "little", signed=True)


def _day(number: int, spans: Sequence[Span]) -> Day:
    start_ns, end_ns, size = number * DAY_NS, (number + 1) * DAY_NS, 0
    for span in spans:
        inside_ns = min(span.end_ns, end_ns) - max(span.start_ns, start_ns)
        whole = span.sample_count * span.signal.row_bytes if span.signal else 0
        size += whole * inside_ns // max(1, span.end_ns - span.start_ns)
    first = spans[0]
    return Day(number, version_of(spans), size, first.archive.store, first.archive.key, first.track)
