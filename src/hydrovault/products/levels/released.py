"""How far a reader may have stored levels, which are those of the whole stream."""

from dataclasses import dataclass

from hydrovault.products.levels.stored import StoredLevels
from hydrovault.products.levels.table import MINUTE_NS
from hydrovault.products.levels.tiles import Calendar, channel_name
from hydrovault.query.embargo import EmbargoedTimeline
from hydrovault.query.timelines import StreamInfo, Timeline
from hydrovault.times import LATEST_NS


@dataclass(frozen=True)
class Released:
    """A stream without its embargo, and the first minute that the reader may not have whole."""

    whole: Timeline
    stop_minute: int
    seen: StreamInfo
    """The stream as the reader has it. An array's withheld files may add channels before theirs."""

    @classmethod
    def of(cls, timeline: Timeline) -> "Released":
        if isinstance(timeline, EmbargoedTimeline):
            return cls(timeline.whole, timeline.edge_ns // MINUTE_NS, timeline.info)
        return cls(timeline, LATEST_NS // MINUTE_NS + 1, timeline.info)

    def stored(self, days: range, channel: int) -> StoredLevels:
        """Gives the files of a channel, which is numbered as the reader sees it."""
        return StoredLevels(Calendar(self.whole.days(days)), self._name_of(channel))

    def _name_of(self, channel: int) -> str:
        seen, whole = self.seen, self.whole.info
        if not seen.channels:
            return channel_name(whole, channel)
        tag = None if seen.has_untagged_audio else next(iter(seen.channels[channel:]), None)
        if tag in whole.channels:
            return channel_name(whole, whole.channels.index(tag))
        # If the whole stream numbers it otherwise, no file has this name, and it is computed.
        return channel_name(seen, channel)
