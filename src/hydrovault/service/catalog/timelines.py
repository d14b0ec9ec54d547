"""One stream as the catalog's rows have it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from hashlib import sha256
from typing import Any

from sqlalchemy import bindparam, func, select
from sqlalchemy.orm import Session

from hydrovault.archive.corrections import settings_from
from hydrovault.archive.fallback import best_first
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.records import Record
from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.archive.timeline import Span
from hydrovault.formats.model import SampleType, Signal
from hydrovault.query.coverage import Lane, Times
from hydrovault.query.days import Day, days_of
from hydrovault.query.timelines import StreamInfo
from hydrovault.service.catalog.copies import Copy
from hydrovault.service.db.paging import INT64
from hydrovault.service.db.tables import ArchiveRow, CoverageRow, SpanRow, StreamRow
from hydrovault.times import DAY_NS

# Every range runs these, and building a statement takes longer than running it.
_IS_STARTING = (
    SpanRow.stream == bindparam("stream"),
    SpanRow.start_ns >= bindparam("earliest"),
    SpanRow.start_ns < bindparam("end"),
    ArchiveRow.copy_of.is_(None),
)
_REACHING = (
    select(SpanRow.__table__, ArchiveRow.store, ArchiveRow.key, ArchiveRow.size)
    .add_columns(ArchiveRow.archive_id, ArchiveRow.tail_offset, ArchiveRow.has_copies)
    .join_from(SpanRow, ArchiveRow)
    .where(*_IS_STARTING, SpanRow.end_ns > bindparam("start"))
    .order_by(SpanRow.start_ns, SpanRow.lossy.is_not(None))
    .limit(bindparam("limit"))
)
_ONE_MORE = (
    select(SpanRow.start_ns)
    .join(ArchiveRow)
    .where(*_IS_STARTING)
    .offset(bindparam("count"))
    .limit(1)
)
IS_IN_LANE = CoverageRow.stream == bindparam("in_stream"), CoverageRow.lane == bindparam("in_lane")
_INTERVALS = (
    select(CoverageRow.start_ns, CoverageRow.end_ns)
    .where(*IS_IN_LANE, CoverageRow.end_ns > bindparam("after"))
    .order_by(CoverageRow.end_ns)
    .limit(bindparam("limit"))
)
_LAST_END = select(func.max(CoverageRow.end_ns)).where(
    *IS_IN_LANE, CoverageRow.end_ns <= bindparam("by")
)
_FIRST_PAGE, _LARGEST_PAGE = 16, 4096


@dataclass(frozen=True)
class CatalogTimeline:
    """A `Timeline`. It holds a connection only while one statement runs."""

    row: StreamRow
    session: Callable[[], AbstractContextManager[Session]]
    ref: Callable[[ArchiveRow], ArchiveRef]
    private_by_default: bool = False
    copies: Callable[[Session, Sequence[str]], Mapping[str, Sequence[Copy]]] | None = None
    """Without it, a span names only the archive that leads."""
    find_days: Callable[[str, range], list[Day]] | None = None
    """Without it, days are worked out from their spans."""

    @property
    def id(self) -> str:
        return self.row.id

    @cached_property
    def info(self) -> StreamInfo:
        settings = restricted_settings(self.row)
        if settings.private is None:
            settings = replace(settings, private=self.private_by_default)
        return StreamInfo(settings, lanes_of(self.row), self.row.file_metadata or {})

    def spans(self, start_ns: int, end_ns: int, limit: int | None = None) -> list[Span]:
        earliest_ns = max(start_ns - self.row.longest_span_ns, INT64[0])
        given = self._range(earliest_ns, end_ns) | {"start": start_ns, "limit": limit or INT64[-1]}
        with self.session() as session:
            rows = session.connection().execute(_REACHING, given).all()
            copied = list({row.archive for row in rows if row.has_copies})
            copies = self.copies(session, copied) if copied and self.copies else {}
        return [_from_best(self._span(row), copies.get(row.archive)) for row in rows]

    def has_more_spans(self, start_ns: int, end_ns: int, count: int) -> bool:
        given = self._range(start_ns, end_ns) | {"count": count}
        with self.session() as session:
            return session.scalar(_ONE_MORE, given) is not None

    def intervals(self, lane: Lane, after_ns: int) -> Iterator[Times]:
        given, limit = in_lane(self.id, lane), _FIRST_PAGE
        while True:
            with self.session() as session:
                page = session.execute(_INTERVALS, given | {"after": after_ns, "limit": limit})
                found = [(start_ns, end_ns) for start_ns, end_ns in page]
            yield from found
            if len(found) < limit:
                return
            after_ns, limit = found[-1][1], min(8 * limit, _LARGEST_PAGE)

    def last_end(self, lane: Lane, by_ns: int) -> int | None:
        with self.session() as session:
            return session.scalar(_LAST_END, in_lane(self.id, lane) | {"by": by_ns})

    def data_ns(self) -> int:
        return self.row.data_ns

    def days(self, numbers: range) -> list[Day]:
        if self.find_days:
            return self.find_days(self.id, numbers)
        start_ns, end_ns = numbers.start * DAY_NS, numbers.stop * DAY_NS
        return days_of(self.spans(max(start_ns, INT64[0]), min(end_ns, INT64[-1])), numbers)

    @cached_property
    def _settings(self) -> StreamSettings:
        return settings_of(self.row)

    def _range(self, earliest_ns: int, end_ns: int) -> dict[str, object]:
        return {"stream": self.id, "earliest": earliest_ns, "end": end_ns}

    def _span(self, row: Any) -> Span:
        """From plain columns, which cost half of what mapped rows do."""
        return Span(
            row.stream,
            self.ref(row),
            row.track,
            row.start_ns,
            row.end_ns,
            _signal(row.rate_hz, row.channels, row.sample_type),
            row.first_sample,
            row.sample_count,
            row.lossy,
            row.tags,
            clock_rate=self._settings.clock_at(row.recorded_start_ns).rate,
        )


def _from_best(span: Span, copies: Sequence[Copy] | None) -> Span:
    if not copies:
        return span
    best, *others = best_first([copy.ref for copy in copies])
    return replace(span, archive=best, copies=tuple(others))


def settings_of(stream: StreamRow) -> StreamSettings:
    return settings_from(Record(stream.settings)) if stream.settings else StreamSettings()


def restricted_settings(stream: StreamRow) -> StreamSettings:
    """Its settings, with the restrictions that are in force."""
    own = settings_of(stream)
    return replace(own, private=stream.is_private, embargo_days=stream.embargo_days)


def signal_columns(signal: Signal | None) -> dict[str, Any]:
    return {
        "rate_hz": signal and str(signal.rate_hz),
        "channels": signal and signal.channels,
        "sample_type": signal and signal.sample_type.value,
    }


@lru_cache(maxsize=256)
def _signal(rate_hz: str | None, channels: int | None, sample_type: str | None) -> Signal | None:
    if rate_hz is None or channels is None:
        return None
    return Signal(Fraction(rate_hz), channels, SampleType(sample_type))


def lanes_of(stream: StreamRow) -> dict[Lane, Times]:
    return {
        Lane(_signal(**signal), lossy, tuple(tags)): (start_ns, end_ns)
        for signal, lossy, tags, start_ns, end_ns in stream.lanes or ()
    }


def lanes_column(lanes: Mapping[Lane, Times]) -> list[Any] | None:
    return [[*_lane_fields(lane), *times] for lane, times in lanes.items()] or None


def in_lane(stream: str, lane: Lane) -> dict[str, object]:
    """The parameters of `IS_IN_LANE`. The lane's name is stored, so it never changes."""
    name = sha256(ascii(_lane_fields(lane)).encode()).hexdigest()[:16]
    return {"in_stream": stream, "in_lane": name}


def _lane_fields(lane: Lane) -> list[Any]:
    return [signal_columns(lane.signal), lane.lossy, list(lane.tags)]
