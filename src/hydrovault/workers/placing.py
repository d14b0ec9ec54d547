"""Gives a source's tracks their streams and times."""

from dataclasses import replace

from hydrovault.archive.description import Description, PlacedTrack, Placement
from hydrovault.formats.base import Warn
from hydrovault.formats.model import AudioTrack, Track
from hydrovault.formats.naming import read_name
from hydrovault.formats.naming.streams import url_safe
from hydrovault.workers.jobs import Options

NO_TIME_WARNING = (
    "no start time was found in the name, so the audio is archived but cannot be searched by "
    "time; run the job again with a pattern, such as {stream}_%Y%m%d_%H%M%S"
)


def place(track: Track, key: str, options: Options, warn: Warn) -> PlacedTrack:
    if not isinstance(track, AudioTrack):
        return PlacedTrack(track, Placement(url_safe(track.instrument), options.stream))
    placement = _from_name(key, options.pattern, options.timezone, warn)
    return PlacedTrack(track, replace(placement, stream=options.stream or placement.stream))


def corrected(description: Description, key: str, options: Options, warn: Warn) -> Description:
    """`description` under a later run's options. What that run leaves unsaid stays as it is."""
    return replace(
        description,
        members=tuple(
            replace(member, metadata={**member.metadata, **options.metadata})
            for member in description.members
        ),
        tracks=tuple(
            replace(track, placement=_corrected(track, key, options, warn))
            for track in description.tracks
        ),
    )


def _corrected(track: PlacedTrack, key: str, options: Options, warn: Warn) -> Placement:
    old = new = track.placement
    if isinstance(track.content, AudioTrack) and (options.pattern or options.timezone):
        new = _from_name(
            key, options.pattern or old.pattern, options.timezone or old.timezone, warn
        )
        if new.start_ns is None and old.start_ns is not None:
            new = old
    return replace(new, stream=options.stream or new.stream or old.stream)


def _from_name(key: str, pattern: str | None, timezone: str | None, warn: Warn) -> Placement:
    name = read_name(key, pattern, timezone, warn)
    if name.start_ns is None:
        warn(NO_TIME_WARNING)
    return Placement(name.series, name.stream, name.start_ns, name.time_origin, pattern, timezone)
