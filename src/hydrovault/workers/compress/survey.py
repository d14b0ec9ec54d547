"""A first look at a source: its format, and what it and its log say about it."""

from collections.abc import Mapping
from dataclasses import dataclass

from hydrovault.codecs.choice import CodecChoice
from hydrovault.errors import HydrovaultError
from hydrovault.formats.base import Layout, ParserError, Warn, parsing
from hydrovault.formats.metadata import soundtrap
from hydrovault.formats.model import AudioTrack, FormatId, SonarTrack, StatedTime
from hydrovault.formats.plain import PlainLayout
from hydrovault.formats.registry import FORMATS, identify
from hydrovault.stores.keys import folder_of, name_of
from hydrovault.stores.source import StoredSource


@dataclass(frozen=True)
class Survey:
    source: StoredSource
    format: FormatId
    layout: Layout
    stated_time: StatedTime | None
    metadata: Mapping[str, str]

    def error_bound(self, codec: CodecChoice) -> str | None:
        """How far `codec` would move this source's values. None if it would keep them."""
        tracks = self.layout.tracks
        return FORMATS[self.format].error_bound(tracks[0], codec) if tracks else None


def survey(source: StoredSource, warn: Warn) -> Survey:
    """What a source is. One that a parser fails on is plain bytes, with a warning."""
    try:
        with parsing():
            return _survey(source, warn)
    except ParserError as fault:
        warn(fault.warning)
        return Survey(source, FormatId.PLAIN, PlainLayout(), None, {})


def _survey(source: StoredSource, warn: Warn) -> Survey:
    source_format, layout = identify(source, warn)
    if any(isinstance(track, SonarTrack) for track in layout.tracks):
        # Only here, so that a job on audio never loads the sonar formats.
        from hydrovault.workers.compress.sonars import with_its_sonar

        layout = with_its_sonar(FORMATS[source_format], layout, source, warn)
    log, own = _log_beside(source, layout, warn), layout.stated_time
    stated_time = own if own and own.is_utc else log.time or own
    return Survey(source, source_format, layout, stated_time, {**log.metadata, **layout.metadata})


def _log_beside(source: StoredSource, layout: Layout, warn: Warn) -> soundtrap.SoundTrapLog:
    key, track = source.entry.key, next(iter(layout.tracks), None)
    if isinstance(track, AudioTrack) and (name := soundtrap.log_name(name_of(key))):
        try:
            if entry := source.store.find(folder_of(key) + name):
                data = source.store.read(entry.key, 0, min(entry.size, soundtrap.MAX_LOG_BYTES + 1))
                return soundtrap.read_log(data, track, warn)
        except HydrovaultError as error:
            warn(f"the time in its log is not used: {error}")
    return soundtrap.SoundTrapLog()
