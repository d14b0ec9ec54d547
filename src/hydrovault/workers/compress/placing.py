"""Gives an archive's tracks their streams and times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from hydrovault.archive.description import BY_HAND, Description, PlacedTrack, Placement
from hydrovault.formats.base import Warn
from hydrovault.formats.metadata import Statement, dtag
from hydrovault.formats.metadata.side_files import usually_has_log
from hydrovault.formats.metadata.triggered import is_named_triggered
from hydrovault.formats.model import AudioTrack, StatedTime, Track
from hydrovault.formats.naming import NameFacts, array_position, local_time_ns, read_name
from hydrovault.formats.naming.conventions import stem
from hydrovault.formats.naming.series import SURE_COUNT
from hydrovault.formats.naming.streams import readable_id, url_safe
from hydrovault.formats.naming.suffixes import is_snippets, own_stream_word
from hydrovault.formats.naming.zones import user_zone
from hydrovault.times import SECOND_NS, format_time, to_ns
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.compress.neighbours import Neighbours, neighbours_of
from hydrovault.workers.model import Job, Options, Warnings

# A recorder names a file a moment before or after its first sample.
_TOLERANCE_NS = 2 * SECOND_NS
_QUARTER_HOUR_NS = 900 * SECOND_NS

_NOT_STATED = (None, "name", "pattern", BY_HAND)

_NO_TIME = WarningKind.NO_TIME.of(
    "no start time was found in the name or the contents, so the audio is archived but cannot be "
    "searched by time; run the job again with a pattern, such as %d.%m.%Y_%H%M"
)
_KEPT_BY_HAND = WarningKind.CORRECTION.of(
    "its start was set by hand and stays, though these options give another; "
    "to change it, correct the file again"
)


@dataclass(frozen=True)
class Clues:
    """Where an archive and its sources lie, which tells their stream and time."""

    names: Sequence[str]
    """Those of the members."""
    neighbours: Neighbours
    archive_folders: Sequence[str]
    """Those that can be in the stream's id: the key's, and the store's own as seen from above."""

    @classmethod
    def of(
        cls, job: Job, source_key: str, names: Sequence[str], archive_key: str, suffix: str = ""
    ) -> "Clues":
        """`suffix` is that of archives, for a job that has them as its source."""
        folders = job.destination.store.locate(archive_key).split("/")[:-1]
        neighbours = neighbours_of(job, source_key, suffix)
        return cls(names, neighbours, folders[-archive_key.count("/") - 1 :])


def place(
    track: Track, clues: Clues, stated: Statement, options: Options, warn: Warn
) -> PlacedTrack:
    """A new archive's track, by its names and by what its first source states."""
    if not isinstance(track, AudioTrack):
        return PlacedTrack(track, Placement(url_safe(track.instrument), options.stream))
    if track.channel_id and (time := stated.time):
        series = url_safe(track.channel_id)
        return PlacedTrack(track, Placement(series, options.stream, time.time_ns, time.origin))
    placement = _placement(track, clues, stated, options.pattern, options.timezone, warn)
    return PlacedTrack(track, replace(placement, stream=_stream(options, clues, placement.stream)))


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
        stream = _stream(self.options, self.clues, new.stream or old.stream)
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
        is_settled = old.seen >= SURE_COUNT or (old.seen and old.seen >= _seen(self.clues))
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
        new = _placement(audio, self.clues, stated, pattern, timezone, warn)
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
            new.seen < old.seen or (serial and old.series == _with_word(new.series, serial))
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
        return replace(old, folders={**_folders(self.clues, name, old.start_ns), **old.folders})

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


def _stream(options: Options, clues: Clues, otherwise: str | None) -> str | None:
    word = own_stream_word(clues.names[0])
    return _with_word(options.stream, word) if options.stream else otherwise


def _seen(clues: Clues) -> int:
    """How many other names of its shape a file's folder holds, up to as many as settle any."""
    return min(len(clues.neighbours.names.namesakes(stem(clues.names[0])).first) - 1, SURE_COUNT)


def _placement(
    track: AudioTrack,
    clues: Clues,
    stated: Statement,
    pattern: str | None,
    timezone: str | None,
    warn: Warn,
) -> Placement:
    warn = WarningKind.TIME.default_for(warn)
    keys = [clues.neighbours.locate(name) for name in clues.names]
    is_mono, doubts = track.signal.channels == 1 or bool(track.columns), Warnings()
    is_tag = stated.metadata.get("recorder", "").startswith(dtag.RECORDER)
    name = read_name(
        keys[0], pattern, timezone, doubts,
        is_mono=is_mono, is_numbered=is_tag, folder=clues.neighbours.names,
    )  # fmt: skip
    if is_snippets(clues.names[0]):
        return Placement(name.series, pattern=pattern, timezone=timezone, seen=_seen(clues))
    start_ns, origin = _start(name, stated.time, timezone, warn)
    if pattern or not (stated.time and stated.time.is_utc):
        for doubt in doubts.all():
            warn(doubt)
    if start_ns is None:
        warn(_NO_TIME)

    positions = [array_position(key, pattern) for key in keys]
    tags = tuple(url_safe(position.channel) for position in positions if position)
    word = own_stream_word(clues.names[0])
    is_implied = stated.time and stated.time.is_utc and stated.time.origin == origin
    return Placement(
        _with_word(_with_serial(name.series, clues, stated, warn), word),
        name.stream and _with_word(name.stream, word),
        start_ns,
        origin,
        pattern,
        timezone,
        channels=tags if is_mono and len(tags) == len(positions) else (),
        folders=_folders(clues, name, start_ns),
        seen=_seen(clues),
        stated=None if is_implied else stated.time,
    )


def _with_word(series: str, word: str | None) -> str:
    return readable_id("_".join(filter(None, (series, word))))


def _with_serial(series: str, clues: Clues, stated: Statement, warn: Warn) -> str:
    """The first instrument under a name keeps the plain id, and each other one adds its serial."""
    serial = stated.metadata.get("serial")
    if not serial or serial.casefold() in series.casefold():
        return series
    first = clues.neighbours.first_serial(clues.names[0])
    if not first or first.casefold() == serial.casefold():
        return series
    warn(
        WarningKind.STREAM.of(
            f"its serial number is {serial} and that of the first file of its kind {first}, so its "
            "default stream is another; if one instrument replaced the other, give both one stream"
        )
    )
    return _with_word(series, serial)


def _folders(clues: Clues, name: NameFacts, start_ns: int | None) -> dict[str, str]:
    """The words in the stream's id for those folders that do not stand there as they are."""
    if start_ns is None:
        return {}
    clock = name.clock or datetime.fromtimestamp(start_ns // SECOND_NS, UTC).replace(tzinfo=None)
    dated = clues.neighbours.date_folders(clues.names[0], clock, name.series)
    readable = {folder: readable_id(dated.get(folder, folder)) for folder in clues.archive_folders}
    # A name that is not UTF-8 cannot be recorded as text.
    return {f: word for f, word in readable.items() if f.isprintable() and word != url_safe(f)}


def _start(
    name: NameFacts, stated: StatedTime | None, timezone: str | None, warn: Warn
) -> tuple[int | None, str | None]:
    """A pattern wins, then a stamp in UTC, then the name, then a stamp in no stated zone."""
    if stated is None:
        return name.start_ns, name.time_origin
    stated_ns = stated.time_ns
    if not stated.is_utc:
        stated_ns = local_time_ns(stated_ns, name, timezone, warn)
    if name.start_ns is None or name.is_guess:
        return stated_ns, stated.origin
    apart_ns = abs(stated_ns - name.start_ns)
    agrees = apart_ns <= _TOLERANCE_NS
    stamp_wins = name.time_origin != "pattern" and (stated.is_utc or agrees)
    if not agrees:
        winner = stated.origin if stamp_wins else name.time_origin
        is_a_zone_apart = stamp_wins and apart_ns > _QUARTER_HOUR_NS
        remedy = " (a name in local time needs a timezone)" if is_a_zone_apart else ""
        warn(
            f"the {stated.origin} says {format_time(stated_ns)} and the {name.time_origin} says "
            f"{format_time(name.start_ns)}; the {winner} is used"
            + (remedy if stamp_wins else " (check the recorder)")
        )
    return (stated_ns, stated.origin) if stamp_wins else (name.start_ns, name.time_origin)
