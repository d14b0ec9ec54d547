"""Gives an archive's tracks their streams and times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from hydrovault.archive.description import Description, PlacedTrack, Placement
from hydrovault.formats.base import Warn
from hydrovault.formats.model import AudioTrack, StatedTime, Track
from hydrovault.formats.naming import NameFacts, array_position, local_time_ns, read_name
from hydrovault.formats.naming.streams import url_safe
from hydrovault.times import SECOND_NS, format_time
from hydrovault.workers.model import Options

# A recorder names a file a moment before or after its first sample.
_TOLERANCE_NS = 2 * SECOND_NS

_NO_TIME = (
    "no start time was found in the name or the contents, so the audio is archived but cannot be "
    "searched by time; run the job again with a pattern, such as %d.%m.%Y_%H%M"
)


@dataclass(frozen=True)
class Clues:
    """All that can tell a track's stream and time."""

    keys: Sequence[str]
    """Those of the members, each with its store's URL in front."""
    stated: StatedTime | None = None


def place(track: Track, clues: Clues, options: Options, warn: Warn) -> PlacedTrack:
    if not isinstance(track, AudioTrack):
        return PlacedTrack(track, Placement(url_safe(track.instrument), options.stream))
    placement = _placement(track, clues, options.pattern, options.timezone, warn)
    return PlacedTrack(track, replace(placement, stream=options.stream or placement.stream))


def corrected(
    description: Description, clues: Callable[[], Clues], options: Options, warn: Warn
) -> Description:
    """`description` under a later run's options. What that run leaves or repeats stays as it is."""
    return replace(
        description,
        members=tuple(
            replace(member, metadata={**member.metadata, **options.metadata})
            for member in description.members
        ),
        tracks=tuple(
            replace(track, placement=_corrected(track, clues, options, warn))
            for track in description.tracks
        ),
    )


def _corrected(
    track: PlacedTrack, clues: Callable[[], Clues], options: Options, warn: Warn
) -> Placement:
    old = new = track.placement
    pattern, timezone = options.pattern or old.pattern, options.timezone or old.timezone
    if isinstance(track.content, AudioTrack) and (pattern, timezone) != (old.pattern, old.timezone):
        new = _placement(track.content, clues(), pattern, timezone, warn)
        if new.start_ns is None and old.start_ns is not None:
            new = old
        if track.content.columns and not new.channels:
            new = replace(new, series=old.series, channels=old.channels)
    stream = options.stream or new.stream or old.stream
    return replace(new, stream=stream, moved_to=old.moved_to if stream == old.stream else None)


def _placement(
    track: AudioTrack, clues: Clues, pattern: str | None, timezone: str | None, warn: Warn
) -> Placement:
    is_mono = track.signal.channels == 1 or bool(track.columns)
    name = read_name(clues.keys[0], pattern, timezone, warn, is_mono=is_mono)
    start_ns, origin = _start(name, clues, timezone, warn)
    if start_ns is None:
        warn(_NO_TIME)
    positions = [array_position(key, pattern) for key in clues.keys]
    tags = tuple(url_safe(position.channel) for position in positions if position)
    channels = tags if is_mono and len(tags) == len(positions) else ()
    return Placement(name.series, name.stream, start_ns, origin, pattern, timezone, channels)


def _start(
    name: NameFacts, clues: Clues, timezone: str | None, warn: Warn
) -> tuple[int | None, str | None]:
    """A pattern wins, then a stamp in UTC, then the name, then a stamp in no stated zone."""
    stated = clues.stated
    if stated is None:
        return name.start_ns, name.time_origin
    stated_ns = stated.time_ns
    if not stated.is_utc:
        stated_ns = local_time_ns(stated_ns, clues.keys[0], timezone, warn)
    if name.start_ns is None:
        return stated_ns, stated.origin
    agrees = abs(stated_ns - name.start_ns) <= _TOLERANCE_NS
    stamp_wins = name.time_origin != "pattern" and (stated.is_utc or agrees)
    if not agrees:
        winner = stated.origin if stamp_wins else name.time_origin
        remedy = "a name in local time needs a timezone" if stamp_wins else "check the recorder"
        warn(
            f"the {stated.origin} says {format_time(stated_ns)} and the {name.time_origin} says "
            f"{format_time(name.start_ns)}; the {winner} is used ({remedy})"
        )
    return (stated_ns, stated.origin) if stamp_wins else (name.start_ns, name.time_origin)
