"""How far a reader may have stored levels, which are those of the whole stream."""

from dataclasses import dataclass

from hydrovault.products.levels.stored import StoredLevels
from hydrovault.products.levels.table import MINUTE_NS
from hydrovault.products.levels.tiles import Calendar, channel_name
from hydrovault.query.embargo import EmbargoedTimeline
from hydrovault.query.timelines import Timeline
from hydrovault.times import LATEST_NS


@dataclass(frozen=True)
class Released:
    """A stream without its embargo, and the first minute that the reader may not have whole."""

    whole: Timeline
    stop_minute: int

    @classmethod
    def of(cls, timeline: Timeline) -> "Released":
        if isinstance(timeline, EmbargoedTimeline):
            return cls(timeline.whole, timeline.edge_ns // MINUTE_NS)
        return cls(timeline, LATEST_NS // MINUTE_NS + 1)

    def stored(self, days: range, channel: int) -> StoredLevels:
        return StoredLevels(Calendar(self.whole.days(days)), channel_name(self.whole.info, channel))
