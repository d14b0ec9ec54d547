"""The `.xml` and `.wavt` that are unpacked with each WAV of a D3 or D4 tag (DTAG, DMON, TREX)."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise
from xml.etree.ElementTree import Element

from hydrovault.formats.base import Warn
from hydrovault.formats.metadata.side_text import (
    MAX_LOG_BYTES,
    UnusableError,
    children,
    parse_log,
    side_text,
)
from hydrovault.formats.metadata.statement import Statement, facts
from hydrovault.formats.model import AudioTrack, StatedTime
from hydrovault.formats.runs import Gap, with_gaps
from hydrovault.times import SECOND_NS, YEARS, to_ns

RECORDER = "DTAG"

_ORIGIN = "DTAG log"
_COLUMNS = ("SUFFIX", "RTIME", "MTICKS", "NSAMPS")
_DECIMAL = re.compile(r"-?\d{1,15}(?:\.\d{0,15})?", re.ASCII)
_LATEST_S = 4_102_444_800

# The tag's own tools take a block for late only if it is so by both of these.
_LATE_NS = 5_000_000
_LATE_SAMPLES = 10


@dataclass(frozen=True)
class _Block:
    """Samples that the tag recorded in one go."""

    start_ns: int
    sample_count: int


def read_tag_log(
    log: bytes | None, table: bytes | None, suffix: str, track: AudioTrack, warn: Warn
) -> Statement:
    """What the `.xml` and the `.wavt` say of the file with this suffix. A fault is a warning."""
    root, blocks = Element("log"), []
    try:
        root, fault = parse_log(log) if log is not None else (root, None)
        if fault:
            warn(f"the DTAG log is cut off or damaged ({fault}); the part before that is read")
    except UnusableError as cause:
        warn(f"the DTAG log {cause}, so its time is not used")
    try:
        rows = map(children, root.iter("WAVBLK")) if table is None else _rows(table)
        blocks = [_block(row) for row in rows if row.get("SUFFIX", "wav").lower() == suffix]
        if table is not None and not blocks:
            raise UnusableError(f"has no row for {suffix}")
    except UnusableError as cause:
        warn(f"the DTAG's table of blocks {cause}, so any gaps in the audio are unknown")

    serial = "".join(re.findall(r"\w+", root.findtext(".//DEVID", "")))
    generation = root.findtext(".//DGEN", "").strip()
    metadata = facts(recorder=f"{RECORDER} {generation}".strip(), serial=serial)
    streams = (each for each in map(children, root.iter("CFG")) if each.get("FTYPE", "") != "")
    stream = next((each for each in streams if _is_stream(each, suffix)), {})
    start_ns = blocks[0].start_ns if blocks else _start_ns(root, stream, suffix)
    if start_ns is None:
        warn("the DTAG log states no start time for the audio, so it is not used")
        return Statement(None, metadata)
    gapped = _with_gaps(track, blocks, stream, warn) if blocks else None
    return Statement(StatedTime(start_ns, _ORIGIN), metadata, gapped)


def _is_stream(settings: Mapping[str, str], suffix: str) -> bool:
    return settings["FTYPE"].lower() == "wav" and settings.get("SUFFIX", "wav").lower() == suffix


def _rows(table: bytes) -> Iterable[dict[str, str]]:
    """The table's rows by the names in its header, or else by the tools' order of columns."""
    if len(table) > MAX_LOG_BYTES:
        raise UnusableError("is too large to be one")
    columns: Sequence[str] = _COLUMNS
    count = 0
    for line in side_text(table).splitlines():
        cells = re.findall(r"[^\s,;|\"']+", line)
        if set(_COLUMNS) <= set(map(str.upper, cells)):
            columns = [cell.upper() for cell in cells]
        elif cells and (count or any(map(_DECIMAL.fullmatch, cells[1:]))):
            if len(cells) >= len(_COLUMNS):
                count += 1
                yield dict(zip(columns, cells, strict=False))
            elif count:
                raise UnusableError(f"has a row that is cut short, {line[:40]!r}")


def _block(row: Mapping[str, str]) -> _Block:
    seconds, microseconds, count = (_number(row.get(column, "")) for column in _COLUMNS[1:])
    if seconds is None or microseconds is None or count is None:
        raise UnusableError(f"has a row that is not numbers, {', '.join(row.values())[:60]!r}")
    if not (0 < seconds < _LATEST_S and abs(microseconds) < 1e9 and count >= 0):
        raise UnusableError(f"has an impossible row, {', '.join(row.values())[:60]!r}")
    return _Block(round(seconds * SECOND_NS + microseconds * 1000), int(count))


def _number(text: str) -> Fraction | None:
    return Fraction(text) if _DECIMAL.fullmatch(text) else None


def _start_ns(root: Element, stream: Mapping[str, str], suffix: str) -> int | None:
    """The first sample's cue, or else when the stream was set up after the tag woke."""
    for cue in root.iter("CUE"):
        is_own = cue.get("SUFFIX", "").lower() == suffix or cue.get("ID") == stream.get("ID", "")
        if is_own and (time_ns := _time_ns(cue.get("TIME"))) is not None:
            fraction_s = _number((cue.text or "").strip().replace(",", ".")) or 0
            rate_hz, sample = _number(stream.get("FS", "")), _number(cue.get("SAMPLE", "")) or 0
            offset_s = Fraction(fraction_s) - (sample / rate_hz if rate_hz else 0)
            return time_ns + round(offset_s * SECOND_NS) if abs(offset_s) < 1e6 else None
    starts = (each.get("TIME") for each in root.iter("EVENT") if each.find("START") is not None)
    return max(filter(None, map(_time_ns, [stream.get("TIME"), next(starts, None)])), default=None)


def _time_ns(text: str | None) -> int | None:
    with suppress(ValueError):
        fields = re.sub(r"\s", "", text or "")
        moment = datetime.strptime(fields, "%Y,%m,%d,%H,%M,%S").replace(tzinfo=UTC)
        return to_ns(moment) if moment.year in YEARS else None
    return None


def _with_gaps(
    track: AudioTrack, blocks: list[_Block], stream: Mapping[str, str], warn: Warn
) -> AudioTrack | None:
    own_hz = track.signal.rate_hz
    rate_hz = abs((None if "EXP" in stream else _number(stream.get("FS", ""))) or own_hz)
    listed_s = sum(block.sample_count for block in blocks) / rate_hz
    if abs(listed_s - track.sample_stop / own_hz) > Fraction(1, 100):
        warn(
            f"the DTAG's table of blocks lists {float(listed_s):.1f} s of audio and the file holds "
            f"{float(track.sample_stop / own_hz):.1f} s, so its start and gaps may be wrong; "
            "unpack the .dtg again"
        )
    gaps, sample = [], 0
    for block, later in pairwise(blocks):
        sample += block.sample_count
        late_ns = later.start_ns - block.start_ns - block.sample_count * SECOND_NS // rate_hz
        if abs(late_ns) > max(_LATE_NS, _LATE_SAMPLES * SECOND_NS // rate_hz):
            if late_ns < 0:
                warn("the DTAG's blocks step back in time; they are served as if they did not")
            elif (position := round(sample * own_hz / rate_hz)) < track.sample_stop:
                gaps.append(Gap(position, late_ns))
    return with_gaps(track, gaps) if gaps else None
