"""Which sonar wrote a file, also where the file does not say so in full."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field

from hydrovault.formats.base import Warn

_MOST_CHANNELS = 64


def channel_order(name: str) -> tuple[int, str]:
    return len(name), name


@dataclass(frozen=True)
class Identity:
    """What a file's first datagrams tell of its sonar."""

    name: str
    suffix: str
    """The usual ending of files with such pings, without its dot."""
    is_stated: bool
    """Whether the file has the configuration that names its sonar."""
    parts: frozenset[Hashable]
    """The heads or channels that are stated, or else those that are seen."""
    has_pings: bool
    doubt: str | None = None
    """What the name may get wrong if it is not stated."""
    frequencies_hz: Mapping[str, float] = field(default_factory=dict, hash=False)
    """For an echosounder's echoes: each channel's, by its name in the arrays."""

    @property
    def metadata(self) -> dict[str, str]:
        """The frequencies, if all are known, in the order in which pictures count channels."""
        names = sorted(self.frequencies_hz, key=channel_order)
        ordered_hz = [self.frequencies_hz[name] for name in names[:_MOST_CHANNELS]]
        if not (ordered_hz and all(1 <= hz < 1e9 for hz in ordered_hz)):
            return {}
        return {"frequencies_hz": ", ".join(f"{hz:.0f}" for hz in ordered_hz)}

    def among(self, neighbours: Iterable["Identity"], warn: Warn) -> str:
        """The name of the one sonar among those of nearby files that this can be, or its own."""
        if self.is_stated:
            return self.name
        names = sorted({n.name for n in neighbours if n.is_stated and self.parts <= n.parts})
        if self.name in names or not (names or self.doubt):
            return self.name
        lack = "it lacks the configuration that names its sonar"
        if len(names) == 1:
            warn(f"{lack}, and is taken to be from {names[0]}, like the files beside it")
            return names[0]
        doubt = f"it may be from {' or '.join(names)}" if names else self.doubt
        warn(
            f"{lack}, so {doubt}, and it goes by {self.name}; to join it to other files, "
            "archive it from a folder that has those and no other sonar's"
        )
        return self.name
