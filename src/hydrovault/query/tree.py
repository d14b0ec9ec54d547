"""The streams of a tree of archives, read straight from it with no catalog."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

from hydrovault.archive.cache import ArchiveCache
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.settings_copies import Copies, Standing, doubts, prevailing, standing_of
from hydrovault.archive.stream_settings import Retimer, StreamSettings
from hydrovault.archive.summary import ArchiveSummary, agreed_metadata
from hydrovault.archive.timeline import Span
from hydrovault.archive.tree import OpenedArchive, open_tree, summarise_tree
from hydrovault.errors import HydrovaultError, InvalidRequestError, NotFoundError
from hydrovault.query.coverage import Lane, Times, coverage, covered_ns
from hydrovault.query.days import Day, day_numbers, days_of
from hydrovault.query.request import OpenRange
from hydrovault.query.timelines import StreamInfo
from hydrovault.stores import Location
from hydrovault.times import DAY_NS

_NAMED_STREAMS = 20
_PAGE_DAYS = 8


class TreeTimeline:
    """A `Timeline` that is held in memory."""

    def __init__(
        self,
        stream: str,
        recorded: list[Span],
        settings: StreamSettings,
        file_metadata: Mapping[str, str] = {},
    ) -> None:
        self.id = stream
        self.all_spans: list[Span] = []
        retimer = Retimer(settings)
        for span in sorted(recorded, key=_order):
            start_ns, end_ns = retimer.place(span.start_ns, span.end_ns)
            rate = settings.clock_at(span.start_ns).rate
            self.all_spans.append(replace(span, start_ns=start_ns, end_ns=end_ns, clock_rate=rate))
        self.all_spans.sort(key=_order)
        self._starts_ns = [span.start_ns for span in self.all_spans]
        self._longest_ns = max(span.end_ns - span.start_ns for span in self.all_spans)
        self._coverage = coverage(self.all_spans)
        ends = {lane: (times[0][0], times[-1][1]) for lane, times in self._coverage.items()}
        self._pages_of_days: dict[int, list[Day]] = {}
        self.info = StreamInfo(settings, ends, file_metadata)

    def spans(self, start_ns: int, end_ns: int, limit: int | None = None) -> list[Span]:
        near = map(self.all_spans.__getitem__, self._starting(start_ns - self._longest_ns, end_ns))
        return list(islice((span for span in near if span.end_ns > start_ns), limit))

    def has_more_spans(self, start_ns: int, end_ns: int, count: int) -> bool:
        return len(self._starting(start_ns, end_ns)) > count

    def intervals(self, lane: Lane, after_ns: int) -> Iterator[Times]:
        times = self._coverage[lane]
        return map(times.__getitem__, range(self._ended(lane, after_ns), len(times)))

    def last_end(self, lane: Lane, by_ns: int) -> int | None:
        return self._coverage[lane][count - 1][1] if (count := self._ended(lane, by_ns)) else None

    def data_ns(self) -> int:
        return covered_ns(self._coverage.values())

    def days(self, numbers: range) -> list[Day]:
        held = day_numbers(self._starts_ns[0], self._starts_ns[-1] + self._longest_ns + 1)
        first, stop = max(numbers.start, held.start), min(numbers.stop, held.stop)
        pages = range(first // _PAGE_DAYS, -(-stop // _PAGE_DAYS))
        for page in set(pages) - self._pages_of_days.keys():
            own = range(page * _PAGE_DAYS, (page + 1) * _PAGE_DAYS)
            spans = self.spans(own.start * DAY_NS, own.stop * DAY_NS)
            self._pages_of_days[page] = days_of(spans, own)
        return [day for page in pages for day in self._pages_of_days[page] if day.number in numbers]

    def _starting(self, start_ns: int, end_ns: int) -> range:
        return range(bisect_left(self._starts_ns, start_ns), bisect_left(self._starts_ns, end_ns))

    def _ended(self, lane: Lane, by_ns: int) -> int:
        return bisect_right(self._coverage[lane], by_ns, key=lambda times: times[1])


class TreeTimelines:
    """The archives at a location and their streams, as they were when it was made."""

    def __init__(
        self, location: Location, on_archive: Callable[[OpenedArchive], None] | None = None
    ) -> None:
        """With `on_archive`, every archive is opened. Otherwise inventories stand in for most."""
        self.location = location
        self.archives: list[ArchiveSummary] = []
        self.errors: list[HydrovaultError] = []
        """Why some archives did not open. Their times are unknown, so they would look like gaps."""
        self.cache = ArchiveCache()
        for found in open_tree(location) if on_archive else summarise_tree(location):
            if isinstance(found, HydrovaultError):
                self.errors.append(found)
            elif isinstance(found, ArchiveSummary):
                self.archives.append(found)
            else:
                self.archives.append(found.summary)
                self.cache.keep(found.archive)
                if on_archive:
                    on_archive(found)
        self.streams: dict[str, TreeTimeline] = {}
        self.stream_warnings: dict[str, list[str]] = {}
        """For each stream, the side files that are not used, or that may be another's."""
        self._gather_streams()

    @property
    def warnings(self) -> list[str]:
        return [warning for own in self.stream_warnings.values() for warning in own]

    def _gather_streams(self) -> None:
        gathered: dict[str, _Gathered] = defaultdict(_Gathered)
        for archive in self.archives:
            for own, spans in archive.by_stream(archive.spans(self.location.base)):
                gathered[spans[0].stream].add(own, spans, self.location.base)
        holders: dict[int, dict[str, list[Copies]]] = defaultdict(dict)
        for name, stream in gathered.items():
            for each in (copies := list(stream.copies.values())):
                holders[each.created_ns][name] = copies
        for name, stream in sorted(gathered.items()):
            copies = list(stream.copies.values())
            holding = prevailing(copies, partial(_other_holders, holders, name))
            settings = stream.versions[_version(holding)] if holding else StreamSettings()
            members = (member for each in stream.archives for member in each.description.members)
            metadata = agreed_metadata(member.metadata for member in members)
            self.streams[name] = TreeTimeline(name, stream.spans, settings, metadata)
            stale = (text for each in stream.archives for text in each.side_file_warnings())
            self.stream_warnings[name] = [*doubts(name, copies, holding), *islice(stale, 3)]

    def timeline(self, stream: str) -> TreeTimeline:
        try:
            return self.streams.get(stream) or self.streams[self.choose(stream)]
        except InvalidRequestError as error:
            raise NotFoundError(str(error)) from None

    def files(self) -> Iterator[tuple[ArchiveRef, list[dict[str, Any]]]]:
        """Each archive, and its members at their true times."""
        spans: dict[ArchiveRef, list[Span]] = defaultdict(list)
        for span in (span for stream in self.streams.values() for span in stream.all_spans):
            spans[span.archive].append(span)
        return ((archive.ref, archive.files(spans[archive.ref])) for archive in self.archives)

    def holding(self, stream: str | None, times: OpenRange) -> set[ArchiveRef]:
        """The archives that hold any of some times, in one stream or in any."""
        timelines = self.streams.values() if stream is None else [self.streams[stream]]
        spans = (span for timeline in timelines for span in timeline.all_spans)
        return {span.archive for span in spans if times.meets(span.start_ns, span.end_ns)}

    def choose(self, asked: str | None, suffix: str = "") -> str:
        """The stream that the user means. Its id may include folders above this tree."""
        if self.errors and not self.streams:
            raise self.errors[0]
        if not self.streams:
            raise NotFoundError(
                f"{self.location} holds nothing with a start time; compress it again with a pattern"
            )
        # A sonar stream's id ends as its files do, so the output's suffix can tell a line's apart.
        candidates = [name for name in self.streams if name.endswith(f".{suffix}")] or self.streams
        if asked is None and len(candidates) == 1:
            return next(iter(candidates))
        if fitting := [name for name in self.streams if f".{asked}".endswith(f".{name}")]:
            outer = (asked or "").removesuffix(name := max(fitting, key=len))
            folders = self.location.store.locate(self.location.prefix).split("/")
            if not outer or outer[:-1].rpartition(".")[2] in folders:
                return name
        cause = "holds several streams" if asked is None else f"has no stream {asked!r}"
        names = sorted(self.streams)
        more = " ..." if len(names) > _NAMED_STREAMS else ""
        raise InvalidRequestError(
            f"{self.location} {cause}; choose from {', '.join(names[:_NAMED_STREAMS])}{more}"
        )


_Version = tuple[Standing, int, int]


@dataclass
class _Gathered:
    """One stream's archives, their spans at the recorded times, and the settings beside them."""

    archives: list[ArchiveSummary] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    copies: dict[_Version, Copies] = field(default_factory=dict)
    versions: dict[_Version, StreamSettings] = field(default_factory=dict)

    def add(self, archive: ArchiveSummary, spans: list[Span], base: str) -> None:
        self.archives.append(archive)
        self.spans += spans
        beside, first_ns = archive.stream_settings, min(span.start_ns for span in spans)
        version = standing_of(archive, base), beside.created_ns, beside.updated_ns
        known = self.copies.get(version) or Copies(*version, 0, first_ns)
        self.copies[version] = Copies(*version, known.archives + 1, min(known.first_ns, first_ns))
        self.versions[version] = beside


def _version(copies: Copies) -> _Version:
    return copies.standing, copies.created_ns, copies.updated_ns


def _other_holders(
    holders: Mapping[int, Mapping[str, list[Copies]]], stream: str, created_ns: int
) -> Iterator[list[Copies]]:
    return (copies for name, copies in holders[created_ns].items() if name != stream)


def _order(span: Span) -> tuple[int, bool]:
    return span.start_ns, bool(span.lossy)
