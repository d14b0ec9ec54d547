"""Tells whether a source is FLAC, and says what is odd about it."""

from hydrovault.codecs.flac import Chain
from hydrovault.formats.base import Source, Warn
from hydrovault.formats.flac.header import MARKER, Header, StreamInfo, read_header, tags_stop
from hydrovault.formats.flac.layout import FlacLayout
from hydrovault.formats.flac.search import PROBE_BYTES, Search
from hydrovault.formats.flac.sections import Section, find_sections
from hydrovault.formats.metadata import read_statement
from hydrovault.formats.model import AudioTrack
from hydrovault.warning_kinds import WarningKind

_SYNC_CODES = (b"\xff\xf8", b"\xff\xf9")


def inspect(source: Source, warn: Warn) -> FlacLayout | None:
    start = tags_stop(source)
    if header := read_header(source, start):
        first = _first_after(header, source, warn)
        is_start_lost = first is not None and first.start != header.stop
    else:
        header, first = Header(start), _first_without_header(source, start, warn)
        is_start_lost = first is not None and _could_hold_the_start(first, first.start - start)
    if first is None:
        return None
    if start:
        warn("this FLAC begins with an ID3 tag, which is kept")
    sections = find_sections(Search(source, header.stream), first, is_start_lost)
    _check_sections(sections, source, warn)
    if header.stream.channels and len(sections) == 1:
        _check_header(header.stream, sections[0], warn)
    return _layout(header, sections, warn)


def _first_after(header: Header, source: Source, warn: Warn) -> Chain | None:
    search = Search(source, header.stream)
    first = search.near(min(header.stop, source.size))
    if first and first.start == header.stop and first.number == 0:
        return first
    # A damaged block's length may have led past some of the audio.
    first = next(search.all(0, source.size), None)
    if first is None:
        warn(
            WarningKind.NO_TIME.of(
                "this FLAC has no frame that can be decoded; it is stored whole, "
                "but cannot be searched by time"
            )
        )
    elif first.start != header.stop:
        warn("this FLAC's header or first frames are damaged; what can be decoded is served")
    return first


def _first_without_header(source: Source, start: int, warn: Warn) -> Chain | None:
    """Frames that come after a marker are in a container, such as a tar or an Ogg file."""
    head = source.read(start, PROBE_BYTES[0])
    sizes = PROBE_BYTES if head.startswith(_SYNC_CODES) else PROBE_BYTES[:1]
    first = Search(source, StreamInfo()).near(start, sizes)
    if first is None or MARKER in head[: first.start - start]:
        return None
    if first.frame_count == 1 and first.start != start:
        return None
    warn("this FLAC has no header; its frames are served as they describe themselves")
    return first


def _could_hold_the_start(first: Chain, skipped_bytes: int) -> bool:
    """Whether the bytes before the first sound frame are about enough for all earlier ones."""
    numbers = first.sample_count if first.numbers_samples else first.frame_count
    return 2 * skipped_bytes * numbers >= first.number * (first.stop - first.start)


def _check_sections(sections: tuple[Section, ...], source: Source, warn: Warn) -> None:
    if any(not sections[0].is_like(section.opening) for section in sections):
        warn(
            "the depth, rate or number of channels changes within this FLAC; "
            "each stretch is served as it is, after the one before"
        )
    elif len(sections) > 1:
        warn(
            "this FLAC's frame numbers start again, as when files are joined; "
            "each stretch is served after the one before"
        )
    if source.read(sections[-1].stop, 8).startswith((b"TAG", b"ID3", b"APETAGEX")):
        warn("this FLAC ends with a tag, which is kept")
    elif sections[-1].stop < source.size:
        warn("this FLAC is cut off or damaged at its end; those bytes are kept but not served")


def _check_header(stream: StreamInfo, section: Section, warn: Warn) -> None:
    """Frames have checksums and the header has none, so the frames are believed."""
    chain, count = section.opening, section.run.sample_count
    stated = (stream.rate_hz, stream.channels, stream.depth)
    if stated != (chain.rate_hz, chain.channels, chain.depth):
        warn("this FLAC's header and frames describe different audio; the frames are believed")
    if stream.sample_count == 0:
        warn("this FLAC's header states no total number of samples; all that are there are served")
    elif count < stream.sample_count:
        warn("this FLAC has fewer samples than its header states, as when a file is cut off")
    elif count > stream.sample_count:
        warn("this FLAC has more samples than its header states; all are served")


def _layout(header: Header, sections: tuple[Section, ...], warn: Warn) -> FlacLayout:
    signals = list(dict.fromkeys(section.signal for section in sections))
    numbers = tuple(signals.index(section.signal) for section in sections)
    tracks = [
        AudioTrack(signal, tuple(s.run for s in sections if s.signal == signal))
        for signal in signals
    ]
    statement = read_statement(header.chunks, tracks[0], warn, header.comments)
    if statement.track and len(sections) == 1:
        tracks = [statement.track]
    return FlacLayout(header.stream, sections, tuple(tracks), numbers, statement)
