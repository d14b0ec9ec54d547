"""The `.log.xml` that SoundTrap's software writes beside each recording."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from hydrovault.errors import InvalidRequestError
from hydrovault.formats.base import Warn
from hydrovault.formats.metadata.statement import facts
from hydrovault.formats.model import AudioTrack, StatedTime
from hydrovault.text import counted, decode_text
from hydrovault.times import SECOND_NS, YEARS, parse_time, to_ns

# A log has a few kB of settings, and a line for each event.
MAX_LOG_BYTES = 4 << 20

_AUDIO_NAME = re.compile(r"(.*\d{3}\.(?:\d\d)?\d{12})\.(?:wav|w64|flac|aiff?)", re.ASCII | re.I)
_NUMBER = re.compile(r"(\d{1,18})(?: ?us)?", re.ASCII)

# Older software writes times as the computer's regional settings have them.
_REGIONAL_FORMS = [
    f"{date} {clock}"
    for date in ("%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d.%m.%Y", "%d-%m-%Y")
    for clock in ("%H:%M:%S", "%I:%M:%S %p")
]

_TOLERANCE_S = 1.0


@dataclass(frozen=True)
class SoundTrapLog:
    time: StatedTime | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)


class _UnusableError(Exception):
    """The log gives no start time. The message completes "the SoundTrap log ..."."""


def log_name(audio_name: str) -> str | None:
    """The name of the log that would lie beside a recording named `serial.yyMMddHHmmss`."""
    match = _AUDIO_NAME.fullmatch(audio_name)
    return f"{match[1]}.log.xml" if match else None


def read_log(data: bytes, track: AudioTrack, warn: Warn) -> SoundTrapLog:
    """What a log says of `track`. Whatever is wrong with it is a warning."""
    metadata: Mapping[str, str] = {}
    try:
        root = _parse(data, warn)
        metadata = _metadata(root)
        fields = _audio_fields(root)
        start_ns = _start_ns(fields)
        _check_against(track, fields, warn)
    except _UnusableError as cause:
        warn(f"the SoundTrap log {cause}, so its time is not used")
        return SoundTrapLog(None, metadata)
    return SoundTrapLog(StatedTime(start_ns, "SoundTrap log"), metadata)


def _decode(data: bytes) -> str:
    """Every field that is read is ASCII, so a wrong guess at a code page changes nothing."""
    try:
        text = decode_text(data)
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    # Without their zeros, UTF-16 and UTF-32 that lack a byte-order mark read as ASCII too.
    text = re.sub(r"[\x00-\x08\x0b-\x1f]", "", text)
    return text[max(text.find("<"), 0) :]


def _parse(data: bytes, warn: Warn) -> Element:
    """The log's elements, as far as it is well formed."""
    if len(data) > MAX_LOG_BYTES:
        raise _UnusableError("is too large to be one")

    def refuse_document_type(*_: object) -> None:
        # Entities can be declared nowhere else, so none is ever expanded.
        raise _UnusableError("declares a document type, which no real one does")

    builder, parser = TreeBuilder(), expat.ParserCreate()
    root = builder.start("log", {})
    parser.StartDoctypeDeclHandler = refuse_document_type
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(_decode(data), True)
    except expat.ExpatError as error:
        if root.find(".//WavFileHandler") is None:
            raise _UnusableError(f"is not readable XML ({error})") from None
        warn(f"the SoundTrap log is cut off or damaged ({error}); the part before that is read")
    return root


def _metadata(root: Element) -> dict[str, str]:
    model = root.findtext(".//HARDWARE_ID", "").strip()
    gains = (audio.get("Gain") for audio in root.iter("AUDIO"))
    return facts(recorder=model and f"SoundTrap {model}", gain=next(filter(None, gains), None))


def _audio_fields(root: Element) -> dict[str, str]:
    """The settings and results of the audio stream. Click snippets have a stream of their own."""
    fields: dict[str, str] = {}
    stream = None
    for settings in root.iter("CFG"):
        if settings.findtext("SUFFIX", "").strip().lower() == "wav":
            stream = settings.get("ID", "").strip()
            fields = {child.tag: (child.text or "").strip() for child in settings}
            break
    for event in root.iter("PROC_EVENT"):
        if stream in (None, event.get("ID", "").strip()):
            for handler in event.findall("WavFileHandler"):
                for key, value in handler.items():
                    fields.setdefault(key, value.strip())
    return fields


def _number(fields: Mapping[str, str], key: str) -> int:
    """Zero for a field that is missing or is no number."""
    match = _NUMBER.fullmatch(fields.get(key, ""))
    return int(match[1]) if match else 0


def _start_ns(fields: Mapping[str, str]) -> int:
    if not (text := fields.get("SamplingStartTimeUTC")):
        raise _UnusableError("states no start time for the audio")
    readings = _readings_ns(" ".join(text.split()))
    if len(readings) != 1:
        problem = "could be day first or month first" if readings else "is not a date and time"
        raise _UnusableError(f"states the start {text[:40]!r}, which {problem}")
    start_ns, fraction_ns = readings.pop(), 1000 * _number(fields, "SamplingStartTimeSubS")
    is_whole_second = start_ns % SECOND_NS == 0
    return start_ns + fraction_ns if is_whole_second and fraction_ns < SECOND_NS else start_ns


def _readings_ns(text: str) -> set[int]:
    """Every moment that `text` could mean."""
    if text.count(":") >= 2:
        with suppress(InvalidRequestError):
            return {parse_time(text)}
    moments, text = [], re.sub(r"([ap])\. ?m\.", r"\1m", text)
    for form in _REGIONAL_FORMS:
        with suppress(ValueError):
            moments.append(datetime.strptime(text, form).replace(tzinfo=UTC))
    return {to_ns(moment) for moment in moments if moment.year in YEARS}


def _check_against(track: AudioTrack, fields: Mapping[str, str], warn: Warn) -> None:
    """Resampling leaves the start as it was. Trimming or joining may not."""
    signal = track.signal
    rate_hz, channels = _number(fields, "FS"), _number(fields, "NCHS")
    heard_s = float(track.sample_stop / signal.rate_hz)
    counted_s = _number(fields, "SampleCount") / rate_hz if rate_hz else 0
    # Gaps may have been filled with zeros, and then the audio lasts as long as the clock ran.
    logged_s = [s for s in (counted_s, _number(fields, "SamplingTimePeriod") / 1e6) if s]
    if logged_s and all(abs(seconds - heard_s) > _TOLERANCE_S for seconds in logged_s):
        raise _UnusableError(
            f"describes {logged_s[0]:.1f} s of audio and the file holds {heard_s:.1f} s"
        )
    if rate_hz and rate_hz != signal.rate_hz:
        warn(
            f"the SoundTrap log states {rate_hz} Hz and the audio has "
            f"{float(signal.rate_hz):.10g} Hz, as after resampling; the audio's rate is used"
        )
    if channels and channels != signal.channels:
        warn(
            f"the SoundTrap log states {counted(channels, 'channel')} and the audio has "
            f"{signal.channels}; the audio's are served"
        )
