"""What is known of an archive without its frames: enough to catalog it and to describe it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hydrovault.archive.corrections import STREAM_SUFFIX, SUFFIX
from hydrovault.archive.description import Description
from hydrovault.archive.inventory_file import ObjectRecord
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.archive.timeline import Span, spans_of
from hydrovault.times import format_time
from hydrovault.warning_kinds import WarningKind


@dataclass(frozen=True)
class ArchiveSummary:
    """An archive's place, its description and the settings beside it."""

    ref: ArchiveRef
    description: Description
    """With its correction applied."""
    stream_settings: StreamSettings = field(default_factory=StreamSettings)
    """The copy beside it, which may be another stream's: see `settings_copies`."""
    records: tuple[ObjectRecord, ...] = field(default=(), compare=False, repr=False)
    """What the inventory has yet to learn of the archive and its side files."""
    has_stale_correction: bool = False
    """Whether the correction beside it is that of an earlier archive of this name."""
    track: int = 0
    """A track of the stream that `stream_settings` are for: see `by_stream`."""

    @property
    def has_stale_settings(self) -> bool:
        return self.stream_settings.mark.archive_id not in (None, self.ref.archive_id)

    def side_file_warnings(self) -> list[str]:
        stale = {SUFFIX: self.has_stale_correction, STREAM_SUFFIX: self.has_stale_settings}
        return [
            WarningKind.CORRECTION.of(
                f"{self.ref}{suffix} was written for another archive and is not used; "
                "make its corrections again if they still hold, and delete it"
            )
            for suffix, is_stale in stale.items()
            if is_stale
        ]

    def spans(self, base: str = "") -> list[Span]:
        """At their recorded times. Folders in `base` stay out of stream ids."""
        return list(spans_of(self.ref, self.description, base))

    def by_stream(self, spans: Iterable[Span]) -> list[tuple["ArchiveSummary", list[Span]]]:
        """The archive as each of its streams sees it, and that stream's among `spans`."""
        streams: dict[str, list[Span]] = {}
        for span in spans:
            streams.setdefault(span.stream, []).append(span)
        return [(self._seen_from(own[0].track), own) for own in streams.values()]

    def _seen_from(self, track: int) -> "ArchiveSummary":
        if not (channel_id := self.description.tracks[track].channel_id):
            return self
        settings = self.stream_settings.of_channel(channel_id)
        return replace(self, stream_settings=settings, track=track)

    def files(self, spans: Sequence[Span]) -> list[dict[str, Any]]:
        """Each member as the routes and `--json` show it, at the times of `spans`."""
        placement = self.description.tracks[spans[0].track].placement if spans else None
        tags = placement.channels if placement else ()
        by_track = {span.track: span.stream for span in spans}
        streams = list(dict.fromkeys(by_track[track] for track in sorted(by_track)))
        return [
            {
                "name": member.name,
                "size": member.size,
                "sha256": member.sha256.hex() or None,
                "format": member.format.label,
                "lossy": member.lossy,
                "linked": self.description.link is not None,
                "modified": None if member.mtime_ns is None else format_time(member.mtime_ns),
                "metadata": dict(member.metadata),
                "stream": streams[0] if streams else None,
                "streams": streams,
                "channel": tags[number] if number < len(tags) else None,
                "start": format_time(min(span.start_ns for span in spans)) if spans else None,
                "end": format_time(max(span.end_ns for span in spans)) if spans else None,
                "time_origin": placement.time_origin if placement else None,
            }
            for number, member in enumerate(self.description.members)
        ]


def agreed_metadata(files: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """What every one of some files states alike. It reads no further once that is nothing."""
    remaining = iter(files)
    agreed = dict(next(remaining, {}))
    while agreed and (metadata := next(remaining, None)) is not None:
        agreed = {key: text for key, text in agreed.items() if metadata.get(key) == text}
    return agreed
