"""A first look at a source: its format, and what it and its side files say about it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from hydrovault.codecs.choice import CodecChoice
from hydrovault.errors import HydrovaultError
from hydrovault.formats.base import Layout, ParserError, Source, Warn, parsing
from hydrovault.formats.gzip import Content, look_inside
from hydrovault.formats.metadata import Statement
from hydrovault.formats.metadata.side_files import read_side_files
from hydrovault.formats.metadata.triggered import (
    is_named_triggered,
    may_be_triggered,
    with_silences,
)
from hydrovault.formats.model import AudioTrack, FormatId, SonarTrack, StatedTime
from hydrovault.formats.naming import read_name
from hydrovault.formats.naming.suffixes import is_harp, is_snippets
from hydrovault.formats.pcm import PcmLayout
from hydrovault.formats.plain import PlainLayout
from hydrovault.formats.registry import FORMATS, identify
from hydrovault.stores.base import StoreUnavailableError
from hydrovault.stores.keys import name_of
from hydrovault.stores.source import StoredSource
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.compress.neighbours import Neighbours
from hydrovault.workers.engine.tasks import checkpoint
from hydrovault.workers.results import Warnings

# These time each of their own chunks, which a log can only repeat.
_SELF_TIMED = (FormatId.SUD, FormatId.X3A, FormatId.MINISEED)


@dataclass(frozen=True)
class Survey:
    """What is known of a source before it is read through."""

    source: StoredSource
    format: FormatId
    layout: Layout
    stated_time: StatedTime | None
    metadata: Mapping[str, str]
    content: Content | None = None
    """What a gzip file unpacks to, if the format and the layout are those of that."""

    @property
    def statement(self) -> Statement:
        """All that the source and its side files state."""
        track = next(iter(self.layout.tracks), None)
        audio = track if isinstance(track, AudioTrack) else None
        return Statement(self.stated_time, self.metadata, audio)

    def error_bound(self, codec: CodecChoice) -> str | None:
        """How far `codec` would move this source's values. None if it would keep them."""
        tracks = () if self.content else self.layout.tracks  # Only the exact content packs again.
        return FORMATS[self.format].error_bound(tracks[0], codec) if tracks else None


def survey(source: StoredSource, neighbours: Neighbours, warn: Warn) -> Survey:
    """What a source is. One that a parser fails on is plain bytes, with a warning."""
    try:
        with parsing():
            content = look_inside(source, WarningKind.CONTENT.default_for(warn), checkpoint)
            found = _survey(source, content or source, neighbours, warn)
            return found if found.format is FormatId.PLAIN else replace(found, content=content)
    except ParserError as fault:
        warn(fault.warning)
        return Survey(source, FormatId.PLAIN, PlainLayout(), None, {})


def _survey(source: StoredSource, content: Source, neighbours: Neighbours, warn: Warn) -> Survey:
    name, faults = name_of(source.entry.key), Warnings()
    source_format, layout = identify(content, WarningKind.CONTENT.default_for(faults))
    for fault in faults.all():
        warn(fault)
    if source_format is FormatId.PLAIN and not faults.all():
        # Only here, so that a job on recordings never loads the readers of tar and zip.
        from hydrovault.formats.unread import unread_warning

        if warning := unread_warning(name, source):
            warn(WarningKind.NO_TIME.of(warning))
    if any(isinstance(track, SonarTrack) for track in layout.tracks):
        # Only here, so that a job on audio never loads the sonar formats.
        from hydrovault.workers.compress.sonars import with_its_sonar

        layout = with_its_sonar(
            FORMATS[source_format],
            layout,
            source,
            content,
            neighbours,
            WarningKind.STREAM.default_for(warn),
        )
    track, own = next(iter(layout.tracks), None), layout.stated_time
    if not isinstance(track, AudioTrack) or source_format in _SELF_TIMED or is_snippets(name):
        return Survey(source, source_format, layout, own, layout.metadata)

    warn = WarningKind.TIME.default_for(warn)
    if is_harp(name) and layout.metadata.get("recorder") != "HARP":
        warn(
            "this HARP file has no harp table, so any duty cycle is unknown and the audio is "
            "served as continuous; use the .x.wav, or convert it with flac --keep-foreign-metadata"
        )
    beside = _beside(name, track, neighbours, warn)
    gapped = beside.track or _triggered(name, content, layout, track, warn)
    return Survey(
        source,
        source_format,
        layout.with_track(gapped) if gapped else layout,
        own if own and own.is_utc else beside.time or own,
        {**beside.metadata, **layout.metadata},
    )


def _beside(name: str, track: AudioTrack, neighbours: Neighbours, warn: Warn) -> Statement:
    if not neighbours.has_side_files(name):
        return Statement()
    named = read_name(name, None, None, lambda _: None).clock
    try:
        return read_side_files(name, track, neighbours.side_file_reader(name), named, warn)
    except StoreUnavailableError:
        raise
    except HydrovaultError as error:
        warn(f"the time in its log is not used: {error}")
        return Statement()


def _triggered(
    name: str, source: Source, layout: Layout, track: AudioTrack, warn: Warn
) -> AudioTrack | None:
    if isinstance(layout, PcmLayout) and may_be_triggered(name, layout.metadata):
        return with_silences(track, source, layout.data_start, warn)
    if is_named_triggered(name):
        warn(
            "the name is that of a triggered AudioMoth file, whose silences are found only in a "
            "WAV, so its later audio may be served too early; archive the WAV, or expand it first"
        )
    return None
