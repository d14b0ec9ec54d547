"""The streams of a tree of archives, read straight from it with no catalog."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from hydrovault.archive.cache import ArchiveCache
from hydrovault.archive.stream_settings import Retimer, StreamSettings, prevailing
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.timeline import Shape, Span, Stretch, stretches
from hydrovault.archive.tree import OpenedArchive, open_tree
from hydrovault.errors import HydrovaultError, InvalidRequestError, NotFoundError
from hydrovault.formats.naming.streams import stream_channels
from hydrovault.stores import Location

_NAMED_STREAMS = 20


class TreeTimelines:
    def __init__(
        self, location: Location, on_archive: Callable[[OpenedArchive], None] | None = None
    ) -> None:
        self.location = location
        self.archives: list[ArchiveSummary] = []
        self.errors: list[HydrovaultError] = []
        """Why some archives did not open. Their times are unknown, so they would look like gaps."""
        self.streams: dict[str, list[Span]] = {}
        """At their true times, in order."""
        self._shapes: dict[str, Shape] = {}
        cache = ArchiveCache()
        self.open_archive = cache.open
        for opened in open_tree(location):
            if isinstance(opened, HydrovaultError):
                self.errors.append(opened)
                continue
            self.archives.append(opened.facts)
            if on_archive:
                on_archive(opened)
            cache.keep(opened.archive)
        self._gather_streams()

    def _gather_streams(self) -> None:
        recorded: dict[str, list[Span]] = defaultdict(list)
        copies: dict[str, list[StreamSettings]] = defaultdict(list)
        for facts in self.archives:
            for span in facts.spans(self.location.base):
                recorded[span.stream].append(span)
                copies[span.stream].append(facts.stream_settings)
        settings = {name: prevailing(found) for name, found in copies.items()}
        for name, spans in sorted(recorded.items()):
            retimer, self.streams[name] = Retimer(settings[name]), []
            for span in sorted(spans, key=lambda span: (span.start_ns, bool(span.lossy))):
                start_ns, end_ns = retimer.place(span.start_ns, span.end_ns)
                self.streams[name].append(replace(span, start_ns=start_ns, end_ns=end_ns))
            channels = stream_channels(tag for span in spans for tag in span.tags)
            self._shapes[name] = Shape(settings[name], channels)

    def shape(self, stream: str) -> Shape:
        return self._shapes[stream]

    def stretches(self, stream: str) -> list[Stretch]:
        return list(stretches(map(self.shape(stream).stretch_of, self.streams[stream])))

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

    def spans(self, stream: str, start_ns: int, end_ns: int, limit: int) -> list[Span]:
        spans = self.streams[stream]
        return [span for span in spans if span.start_ns < end_ns and span.end_ns > start_ns][:limit]

    def nearest(self, stream: str, start_ns: int, end_ns: int) -> list[Span]:
        return list(self.streams[stream])
