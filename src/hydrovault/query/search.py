"""Finds streams and files by time, text, kind and position."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any
from unicodedata import normalize

from hydrovault.errors import InvalidRequestError
from hydrovault.query.positions import Box
from hydrovault.query.request import Choice, OpenRange
from hydrovault.query.streams import availability, summary
from hydrovault.query.timelines import Timeline
from hydrovault.stores.keys import folder_of
from hydrovault.text import printable

MAX_TEXT = 500


class Kind(Choice):
    """What a stream holds."""

    AUDIO = "audio"
    SONAR = "sonar"


@dataclass(frozen=True)
class Search:
    """What a stream or a file must meet. Only streams have a kind and a box."""

    times: OpenRange = field(default_factory=OpenRange)
    words: tuple[str, ...] = ()
    """Each must be somewhere in its searchable text."""
    kind: Kind | None = None
    box: Box | None = None

    @classmethod
    def parse(
        cls,
        start: str | None = None,
        end: str | None = None,
        q: str | None = None,
        kind: str | None = None,
        bbox: str | None = None,
    ) -> "Search":
        if len(q or "") > MAX_TEXT:
            raise InvalidRequestError(f"q has over {MAX_TEXT} characters; search for less")
        if kind is not None and kind.lower() not in tuple(Kind):
            raise InvalidRequestError(f"kind is {kind!r:.60}; choose from {', '.join(Kind)}")
        return cls(
            OpenRange.parse(start, end),
            tuple(map(_folded, (q or "").split())),
            None if kind is None else Kind(kind),
            None if bbox is None else Box.parse(bbox),
        )

    def finds(self, timeline: Timeline) -> bool:
        """Whether a stream meets the search.

        It goes only by what the timeline shows, so it tells nothing of what that withholds.
        """
        if self.words or self.kind or self.box:
            stream = summary(timeline)
            if self.kind not in (None, stream["kind"]):
                return False
            if self.box and not self.box.holds(stream["position"]):
                return False
            if not self.is_in(_searchable([timeline.id, *_values(stream["metadata"])])):
                return False
        return not self.times or any(availability(timeline, self.times.start_ns, self.times.end_ns))

    def is_in(self, searchable: str) -> bool:
        return all(word in searchable for word in self.words)


def file_text(archive_key: str, file: Mapping[str, Any]) -> str:
    """Gives a file's searchable text: its path in its store, and its metadata's values."""
    return _searchable([folder_of(archive_key) + file["name"], *file["metadata"].values()])


def _searchable(texts: Iterable[str]) -> str:
    return " ".join(map(_folded, texts))


def _folded(text: str) -> str:
    """Gives text in the form in which it is searched.

    Databases differ in which letters have a case, and refuse some characters.
    """
    return printable(normalize("NFC", text.casefold()))


def _values(value: object) -> Iterator[str]:
    if isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _values(each)
    elif value is not None:
        yield str(value)
