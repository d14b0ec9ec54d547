"""Private. The kinds of a job's warnings, by which they are counted and filtered.

A warning is a string everywhere. `WarningKind.TIME.of(text)` is one that also knows its kind.
"""

from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum

ANY_KIND = "any"
"""In a filter, stands for every kind."""


class WarningKind(StrEnum):
    """What a warning is about. Programs rely on these names: add one, but never change one."""

    NO_TIME = "no_time"
    """The file is archived, but cannot be searched by time."""
    TIME = "time"
    """Its start time, or the place of its gaps, may be wrong."""
    STREAM = "stream"
    """It may be in the wrong stream."""
    OVERLAP = "overlap"
    """Two files of one stream hold the same time, so one hides the other."""
    CONTENT = "content"
    """The source is cut off, damaged or unusual. It is kept as it is."""
    CODEC = "codec"
    """The codec that was asked for is not used."""
    LOSSY = "lossy"
    """The archive does not give its source back exactly."""
    CORRECTION = "correction"
    """A correction was made, kept, replaced or left unused."""
    DAMAGE = "damage"
    """An archive or a side file is damaged."""
    MISSING = "missing"
    """An archive or a side file that ought to be there is not."""
    REPAIRED = "repaired"
    """What a repair has mended, and from where."""
    OTHER = "other"

    def of(self, text: str) -> str:
        """`text` as a warning of this kind."""
        warning = _Warning(text)
        warning.kind = self
        return warning

    def default_for(self, warn: Callable[[str], None]) -> Callable[[str], None]:
        """`warn` for a stage of the work, whose warnings have this kind unless they state one."""
        return lambda text: warn(text if isinstance(text, _Warning) else self.of(text))


class _Warning(str):
    kind: WarningKind


def kind_of(warning: str) -> WarningKind:
    return warning.kind if isinstance(warning, _Warning) else WarningKind.OTHER


def reworded(warning: str, text: str) -> str:
    """`text` with the kind of `warning`, if that states one."""
    return warning.kind.of(text) if isinstance(warning, _Warning) else text


def kinds_of(warnings: Iterable[str]) -> list[str]:
    return [kind_of(warning).value for warning in warnings]


def counts_in_words(counts: Mapping[str, int]) -> str:
    """Such as `12 no_time, 1 overlap`, the commonest first."""
    ranked = sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))
    return ", ".join(f"{count:,} {kind}" for kind, count in ranked)
