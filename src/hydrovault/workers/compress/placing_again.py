"""Places the tracks of an existing archive again, under a later run's options."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from hydrovault.archive.description import BY_HAND, Description, PlacedTrack, Placement
from hydrovault.formats.base import Warn
from hydrovault.formats.metadata import Statement
from hydrovault.formats.metadata.side_files import usually_has_log
from hydrovault.formats.metadata.triggered import is_named_triggered
from hydrovault.formats.model import AudioTrack, StatedTime
from hydrovault.formats.naming import read_name
from hydrovault.formats.naming.series import SURE_COUNT
from hydrovault.formats.naming.suffixes import is_snippets
from hydrovault.formats.naming.zones import user_zone
from hydrovault.times import SECOND_NS, to_ns
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.compress.placing import (
    Clues,
    chosen_stream,
    folder_words,
    namesakes_seen,
    placement_of,
    with_word,
)
from hydrovault.workers.model import Options
from hydrovault.workers.results import Warnings

_NOT_STATED = (None, "name", "pattern", BY_HAND)

_KEPT_BY_HAND = WarningKind.CORRECTION.of(
    "its start was set by hand and stays, though these options give another; "
    "to change it, correct the file again"
)


def corrected(
    description: Description,
    clues: Clues,
    options: Options,
    warn: Warn,
    survey: Callable[[], Statement] | None = None,
) -> Description:
    """`description` under a later run's options, and under what its neighbours now show.

    Options that this run leaves out or repeats stay as they are. `survey` reads the source again
    where that may help. Without it, what the description records of the source is used.
    """
    revisions = (
        _Revision(track, description, clues, options, survey) for track in description.tracks
    )
    return replace(
        description,
        members=tuple(
            replace(member, metadata={**member.metadata, **options.metadata})
            for member in description.members
        ),
        tracks=tuple(revision.result(warn) for revision in revisions),
    )


@dataclass(frozen=True)
class _Revision:
    """Places one track of an existing archive again."""

    track: PlacedTrack
    description: Description
    clues: Clues
    options: Options
    survey: Callable[[], Statement] | None

    def result(self, warn: Warn) -> PlacedTrack:
        old, own, track = self.track.placement, Warnings(), self.track
        if isinstance(track.content, AudioTrack) and not track.content.channel_id:
            track = self._placed_again(track.content, own)
        new = track.placement
        stream = chosen_stream(self.options, self.clues, new.stream or old.stream)
        new = replace(new, stream=stream, moved_to=old.moved_to if stream == old.stream else None)
        if track.content == self.track.content and _is_alike(new, old):
            return self.track
        for warning in own.all():
            warn(warning)
        return replace(track, placement=new)

    @property
    def _settings(self) -> tuple[str | None, str | None]:
        old = self.track.placement
        return self.options.pattern or old.pattern, self.options.timezone or old.timezone

    def _placed_again(self, audio: AudioTrack, warn: Warn) -> PlacedTrack:
        old, name = self.track.placement, self.clues.names[0]
        has_new_options = self._settings != (old.pattern, old.timezone)
        # Sources are often retired, and what fewer names say must not undo what more have settled.
        is_settled = old.seen >= SURE_COUNT or (old.seen and old.seen >= namesakes_seen(self.clues))
        has_late_log = self._has_unused_log()
        if is_settled and not (has_new_options or has_late_log):
            return replace(self.track, placement=self._with_more_folders(old))

        stated = self._recorded()
        if self.survey and not (has_new_options or has_late_log):
            may_have_more = is_named_triggered(name) or self.clues.neighbours.has_side_files(name)
            trial = self._placement(audio, stated, has_new_options, lambda _: None)
            if _is_alike(trial, old) and (old.seen or not may_have_more):
                return self.track
        if not self.survey:  # A later job that has the source may still find more in it.
            placement = self._placement(audio, stated, has_new_options, warn)
            return PlacedTrack(audio, replace(placement, seen=old.seen and placement.seen))
        found = self.survey()
        if found.track and len(self.description.tracks) == 1:
            audio = _with_runs_of(found.track, audio)
        stated = replace(found, time=found.time or stated.time)  # Its log may have been retired.
        return PlacedTrack(audio, self._placement(audio, stated, has_new_options, warn))

    def _placement(
        self, audio: AudioTrack, stated: Statement, has_new_options: bool, warn: Warn
    ) -> Placement:
        old, (pattern, timezone) = self.track.placement, self._settings
        new = placement_of(audio, self.clues, stated, pattern, timezone, warn)
        if new.start_ns is None and (old.start_ns is not None or not has_new_options):
            # A time is never taken away, but from snippets that 1.0 took for a recording.
            was_read = old.time_origin not in (None, BY_HAND)
            return new if was_read and is_snippets(self.clues.names[0]) else old
        if old.time_origin == BY_HAND:
            if has_new_options and new.start_ns != old.start_ns:
                warn(_KEPT_BY_HAND)
            new = replace(new, start_ns=old.start_ns, time_origin=BY_HAND)
        serial = stated.metadata.get("serial")
        is_settled = pattern == old.pattern and (
            new.seen < old.seen or (serial and old.series == with_word(new.series, serial))
        )
        if is_settled:
            new = replace(new, series=old.series, seen=max(old.seen, new.seen))
        if audio.columns and not new.channels:
            new = replace(new, series=old.series, channels=old.channels)
        return replace(new, stream=new.stream or old.stream, folders={**old.folders, **new.folders})

    def _has_unused_log(self) -> bool:
        """A log is written after its recording, so a job may have come between the two."""
        origin, name = self.track.placement.time_origin, self.clues.names[0]
        is_awaited = origin is None or (origin == "name" and usually_has_log(name))
        return bool(self.survey) and is_awaited and self.clues.neighbours.has_side_files(name)

    def _with_more_folders(self, old: Placement) -> Placement:
        if not self.clues.neighbours.folder or old.start_ns is None:
            return old
        key = self.clues.neighbours.locate(self.clues.names[0])
        name = read_name(key, old.pattern, old.timezone, lambda _: None)
        return replace(old, folders={**folder_words(self.clues, name, old.start_ns), **old.folders})

    def _recorded(self) -> Statement:
        """What the source stated, as far as the description tells."""
        old, metadata = self.track.placement, self.description.members[0].metadata
        if old.stated or old.start_ns is None or old.time_origin in _NOT_STATED:
            return Statement(old.stated, metadata)
        if old.time_origin != "bext chunk":
            return Statement(StatedTime(old.start_ns, str(old.time_origin)), metadata)
        # 1.0 kept no record of this zoneless clock, so its zone is taken off again.
        zone = read_name(self.clues.names[0], None, None, lambda _: None).zone
        zone = zone or user_zone(old.timezone or "UTC")
        seconds, fraction_ns = divmod(old.start_ns, SECOND_NS)
        clock_ns = to_ns(datetime.fromtimestamp(seconds, zone).replace(tzinfo=UTC)) + fraction_ns
        return Statement(StatedTime(clock_ns, old.time_origin, is_utc=False), metadata)


def _is_alike(new: Placement, old: Placement) -> bool:
    """Whether they differ only in what they rest on, which is worth no correction."""
    return replace(new, seen=old.seen, stated=old.stated, moved_to=old.moved_to) == old


def _with_runs_of(surveyed: AudioTrack, archived: AudioTrack) -> AudioTrack:
    """Runs that an archive has of its own come from its frames, which a survey does not see."""
    is_plain = len(archived.runs) == 1 and not (archived.columns or archived.runs[0].first_sample)
    fits = surveyed.signal == archived.signal and surveyed.sample_stop <= archived.sample_stop
    return replace(archived, runs=surveyed.runs) if is_plain and fits else archived
