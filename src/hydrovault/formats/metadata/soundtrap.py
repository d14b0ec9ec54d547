"""The `.log.xml` that SoundTrap's software, or PAMGuard's, writes beside each recording."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from xml.etree.ElementTree import Element

from hydrovault.errors import InvalidRequestError
from hydrovault.formats.base import Warn
from hydrovault.formats.metadata.side_text import UnusableError, children, parse_log
from hydrovault.formats.metadata.statement import Statement, facts
from hydrovault.formats.model import AudioTrack, StatedTime
from hydrovault.formats.naming.zones import word_zone
from hydrovault.formats.runs import Gap, with_gaps
from hydrovault.text import counted
from hydrovault.times import SECOND_NS, YEARS, parse_time, to_ns

_FLAGS = re.ASCII | re.IGNORECASE
_NUMBER = re.compile(r"(\d{1,18})(?: ?[uµ]s)?", _FLAGS)
_GAP = re.compile(r"Sampling +Gap +(\d{1,15}) ?us +at +sample +(\d{1,15})", _FLAGS)
_FILLED = re.compile(r"added +\S+ +zeros", _FLAGS)
_ZONED = re.compile(r"(.*\d) ([A-Z]{3,4}(?:[-+][\d:]{1,5})?)", _FLAGS)

# Older software writes times as the computer's regional settings have them.
_REGIONAL_FORMS = [
    f"{date} {clock}"
    for date in ("%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d.%m.%Y", "%d-%m-%Y", "%Y-%m-%d")
    for clock in ("%H:%M:%S", "%I:%M:%S %p")
]

_TOLERANCE_S = 1.0

# The logged period leaves out the last chunk, and the clock drifts against the samples.
_CHUNK_S = 0.1
_DRIFT = 200e-6


@dataclass
class _AudioLog:
    """The settings and results of the audio stream. Click snippets have a stream of their own."""

    fields: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def number(self, key: str) -> int:
        """Zero for a field that is missing or is no number."""
        match = _NUMBER.fullmatch(self.fields.get(key, ""))
        return int(match[1]) if match else 0

    def seconds(self, key: str) -> float:
        return self.number(key) / 1e6

    @property
    def counted_s(self) -> float:
        return self.number("SAMPLECOUNT") / self.number("FS") if self.number("FS") else 0

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """The length of each in microseconds, and the number of the sample after it."""
        found = filter(None, map(_GAP.search, self.notes))
        return [(int(gap[1]), int(gap[2])) for gap in found]

    @property
    def lost_s(self) -> float:
        listed_s = sum(length_us for length_us, _ in self.gaps) / 1e6
        return listed_s or self.seconds("CUMULATIVESAMPLINGGAP")


def read_log(
    data: bytes, track: AudioTrack, warn: Warn, named: datetime | None = None
) -> Statement:
    """What a log says of `track`, whose name gives the time `named`. A fault is a warning."""
    metadata: Mapping[str, str] = {}
    try:
        root, fault = parse_log(data)
        if fault and root.find(".//WAVFILEHANDLER") is None:
            raise UnusableError(f"is not readable XML ({fault})")
        if fault:
            warn(f"the SoundTrap log is cut off or damaged ({fault}); the part before that is read")
        metadata, log = _metadata(root), _audio_log(root)
        start_ns = _start_ns(log, named)
        _check_against(track, log, warn)
    except UnusableError as cause:
        warn(f"the SoundTrap log {cause}, so its time is not used")
        return Statement(None, metadata)
    return Statement(StatedTime(start_ns, "SoundTrap log"), metadata, _with_gaps(track, log, warn))


def _metadata(root: Element) -> dict[str, str]:
    model = root.findtext(".//HARDWARE_ID", "").strip()
    gains = (audio.get("GAIN") for audio in root.iter("AUDIO"))
    return facts(recorder=model and f"SoundTrap {model}", gain=next(filter(None, gains), None))


def _audio_log(root: Element) -> _AudioLog:
    streams = map(children, root.iter("CFG"))
    log = _AudioLog(next((each for each in streams if each.get("SUFFIX", "").lower() == "wav"), {}))
    events = list(root.iter("PROC_EVENT"))
    own = [event for event in events if event.get("ID") == log.fields.get("ID", event.get("ID"))]
    # PAMGuard gives every stream's events the id 0, and writes the audio's first.
    for event in own or [event for event in events if event.get("ID") == "0"]:
        for handler in event.findall("WAVFILEHANDLER"):
            for key, value in handler.items():
                log.fields.setdefault(key, value)
                log.notes += [value] * (key == "INFO")
    return log


def _start_ns(log: _AudioLog, named: datetime | None) -> int:
    if not (text := log.fields.get("SAMPLINGSTARTTIMEUTC")):
        raise UnusableError("states no start time for the audio")
    readings = _readings_ns(" ".join(text.split()))
    if len(readings) > 1 and named:
        earliest, latest = (to_ns(named.replace(tzinfo=UTC) + timedelta(n)) for n in (-1, 1))
        readings = {each for each in readings if earliest < each < latest} or readings
    if len(readings) != 1:
        problem = "could be day first or month first" if readings else "is not a date and time"
        raise UnusableError(f"states the start {text[:40]!r}, which {problem}")
    start_ns, fraction_ns = readings.pop(), 1000 * log.number("SAMPLINGSTARTTIMESUBS")
    is_whole_second = start_ns % SECOND_NS == 0
    return start_ns + fraction_ns if is_whole_second and fraction_ns < SECOND_NS else start_ns


def _readings_ns(text: str) -> set[int]:
    """Every moment that `text` could mean."""
    zone = None
    if zoned := _ZONED.fullmatch(text):  # PAMGuard writes this field in the computer's own zone.
        if (zone := word_zone(zoned[2])) is None:
            raise UnusableError(f"states its start in the zone {zoned[2]}, which is ambiguous")
        text = zoned[1]
    elif text.count(":") >= 2:
        with suppress(InvalidRequestError):
            return {parse_time(text)}
    moments, text = [], re.sub(r"([ap])\. ?m\.", r"\1m", text, flags=_FLAGS)
    for form in _REGIONAL_FORMS:
        with suppress(ValueError):
            moments.append(datetime.strptime(text, form).replace(tzinfo=zone or UTC))
    return {to_ns(moment) for moment in moments if moment.year in YEARS}


def _check_against(track: AudioTrack, log: _AudioLog, warn: Warn) -> None:
    """Resampling leaves the start as it was. Trimming or joining may not."""
    signal, heard_s = track.signal, _heard_s(track)
    rate_hz, channels = log.number("FS"), log.number("NCHS")
    # Gaps may have been filled with zeros, and then the audio lasts as long as the clock ran.
    counted_s, period_s = log.counted_s, log.seconds("SAMPLINGTIMEPERIOD")
    logged_s = [counted_s, counted_s + log.lost_s] if counted_s else []
    logged_s += [period_s, period_s - log.lost_s] if period_s else []
    if logged_s and all(abs(each - heard_s) > _TOLERANCE_S + _DRIFT * each for each in logged_s):
        raise UnusableError(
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


def _with_gaps(track: AudioTrack, log: _AudioLog, warn: Warn) -> AudioTrack | None:
    """The track with the samples that the recorder dropped as gaps, unless zeros fill them."""
    if not log.lost_s or _is_filled(log, _heard_s(track)):
        return None
    scale = track.signal.rate_hz / (log.number("FS") or track.signal.rate_hz)
    gaps = [Gap(round(sample * scale), 1000 * length_us) for length_us, sample in log.gaps]
    if gaps and (gapped := with_gaps(track, gaps)):
        return gapped
    if gaps or log.lost_s > _CHUNK_S + _DRIFT * _heard_s(track):
        warn(
            f"the SoundTrap log reports {log.lost_s:.1f} s of gaps but not where they lie, so the "
            "later samples are served too early; archive the .sud, or unpack it with zero filling"
        )
    return None


def _is_filled(log: _AudioLog, heard_s: float) -> bool:
    if any(map(_FILLED.search, log.notes)):
        return True
    if log.counted_s and abs(heard_s - log.counted_s - log.lost_s) < log.lost_s / 2:
        return True
    period_s = log.seconds("SAMPLINGTIMEPERIOD")
    is_telling = log.lost_s > 2 * (_CHUNK_S + _DRIFT * heard_s)
    return bool(period_s) and is_telling and heard_s > period_s - log.lost_s / 2


def _heard_s(track: AudioTrack) -> float:
    return float(track.sample_stop / track.signal.rate_hz)
