"""Gives a new archive's tracks their streams and times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from hydrovault.archive.description import PlacedTrack, Placement
from hydrovault.formats.base import Warn
from hydrovault.formats.metadata import Statement, dtag
from hydrovault.formats.model import AudioTrack, StatedTime, Track
from hydrovault.formats.naming import NameFacts, array_position, local_time_ns, read_name
from hydrovault.formats.naming.conventions import stem
from hydrovault.formats.naming.series import SURE_COUNT
from hydrovault.formats.naming.streams import readable_id, url_safe
from hydrovault.formats.naming.suffixes import is_snippets, own_stream_word
from hydrovault.times import SECOND_NS, format_time
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.compress.neighbours import Neighbours, neighbours_of
from hydrovault.workers.model import Job, Options
from hydrovault.workers.results import Warnings

# A recorder names a file a moment before or after its first sample.
_TOLERANCE_NS = 2 * SECOND_NS
_QUARTER_HOUR_NS = 900 * SECOND_NS

_NO_TIME = WarningKind.NO_TIME.of(
    "no start time was found in the name or the contents, so the audio is archived but cannot be "
    "searched by time; run the job again with a pattern, such as %d.%m.%Y_%H%M"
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
    placement = placement_of(track, clues, stated, options.pattern, options.timezone, warn)
    return PlacedTrack(
        track, replace(placement, stream=chosen_stream(options, clues, placement.stream))
    )


def chosen_stream(options: Options, clues: Clues, otherwise: str | None) -> str | None:
    """Gives the stream that a job's options name for a file, if they name one."""
    word = own_stream_word(clues.names[0])
    return with_word(options.stream, word) if options.stream else otherwise


def namesakes_seen(clues: Clues) -> int:
    """How many other names of its shape a file's folder holds, up to as many as settle any."""
    return min(len(clues.neighbours.names.namesakes(stem(clues.names[0])).first) - 1, SURE_COUNT)


def placement_of(
    track: AudioTrack,
    clues: Clues,
    stated: Statement,
    pattern: str | None,
    timezone: str | None,
    warn: Warn,
) -> Placement:
    """Works out an audio track's time and default stream."""
    warn = WarningKind.TIME.default_for(warn)
    keys = [clues.neighbours.locate(name) for name in clues.names]
    is_mono, doubts = track.signal.channels == 1 or bool(track.columns), Warnings()
    is_tag = stated.metadata.get("recorder", "").startswith(dtag.RECORDER)
    name = read_name(
        keys[0], pattern, timezone, doubts,
        is_mono=is_mono, is_numbered=is_tag, folder=clues.neighbours.names,
    )  # fmt: skip
    if is_snippets(clues.names[0]):
        return Placement(
            name.series, pattern=pattern, timezone=timezone, seen=namesakes_seen(clues)
        )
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
        with_word(_with_serial(name.series, clues, stated, warn), word),
        name.stream and with_word(name.stream, word),
        start_ns,
        origin,
        pattern,
        timezone,
        channels=tags if is_mono and len(tags) == len(positions) else (),
        folders=folder_words(clues, name, start_ns),
        seen=namesakes_seen(clues),
        stated=None if is_implied else stated.time,
    )


def with_word(series: str, word: str | None) -> str:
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
    return with_word(series, serial)


def folder_words(clues: Clues, name: NameFacts, start_ns: int | None) -> dict[str, str]:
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
    """Chooses a start: a pattern's, a stamp in UTC, the name's, or else a stamp in no zone."""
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
