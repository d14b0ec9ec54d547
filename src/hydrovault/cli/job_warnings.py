"""Gathers a job's warnings, so that a repeated one is printed once and hides no other."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from hydrovault.warning_kinds import kind_of, kinds_of

# Sizes, times and files' names, in which warnings of one cause differ.
_WORD_WITH_DIGIT = re.compile(r"(?<!\S)[^\s\d]*\d\S*")

_MAX_NAMED = 3


@dataclass
class _Repeats:
    first: str
    count: int = 0
    sources: list[str] = field(default_factory=list)

    def line(self) -> str:
        text = f"{self.sources[0]}: {self.first}" if self.sources else self.first
        if self.count == 1:
            return text
        if not self.sources:
            return f"{text} ({self.count:,} like this)"
        more = ", ..." if self.count > len(self.sources) else ""
        return f"{text} ({self.count:,} files like this: also {', '.join(self.sources[1:])}{more})"


class JobWarnings:
    """The warnings of a job's items, and those of the job as a whole."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        """For each kind: the items that have it, and the job's own warnings of it."""
        self.own: list[str] = []
        self._repeats: dict[tuple[str, str, bool], _Repeats] = {}

    def add_item(self, source: str, warnings: Sequence[str]) -> None:
        self.counts.update(set(kinds_of(warnings)))
        for repeats in {id(each): each for each in map(self._alike, warnings)}.values():
            repeats.count += 1
            if len(repeats.sources) < _MAX_NAMED:
                repeats.sources.append(source)

    def add_own(self, warning: str, *, is_told: bool = False) -> None:
        """Adds a warning that belongs to no single item. One that is told is only counted."""
        self.counts[kind_of(warning).value] += 1
        self.own.append(warning)
        if not is_told:
            self._alike(warning, is_own=True).count += 1

    def lines(self) -> Iterator[str]:
        return (repeats.line() for repeats in self._repeats.values())

    def _alike(self, warning: str, is_own: bool = False) -> _Repeats:
        cause = (kind_of(warning), _WORD_WITH_DIGIT.sub("#", warning), is_own)
        return self._repeats.setdefault(cause, _Repeats(warning))
