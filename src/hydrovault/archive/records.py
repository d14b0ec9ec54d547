"""Descriptions as MessagePack. Nothing that is read is trusted before it is checked."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from os import fsdecode, fsencode
from typing import Any, TypeVar

import msgpack
import numpy as np

from hydrovault.archive.description import (
    MAX_SOURCE_BYTES,
    Description,
    Member,
    PlacedTrack,
    Placement,
)
from hydrovault.codecs import plain
from hydrovault.errors import DamagedDataError, NewerVersionError
from hydrovault.formats.model import (
    MAX_CHANNELS,
    AudioTrack,
    Column,
    FormatId,
    Run,
    SampleType,
    Signal,
    SonarTrack,
    StatedTime,
    Track,
)
from hydrovault.formats.registry import known_format
from hydrovault.stores import Bytes
from hydrovault.stores.links import Link
from hydrovault.times import LATEST_NS

_T = TypeVar("_T")
_INT64 = range(-(2**63), 2**63)
_POSITIVE = range(1, 2**63)
_NATURAL = range(2**63)
_IDS = range(2**64)
_SAMPLES = range(2**48)
_SIZES = range(MAX_SOURCE_BYTES + 1)
_MOST_LISTED_RUNS = 8
_MOST_PACKED_RUNS = 1 << 20
_PACKED_RUN_BYTES = 16


class Record:
    """A map from a file. Keys that this release does not know are ignored."""

    def __init__(self, fields: object) -> None:
        if not isinstance(fields, dict):
            raise DamagedDataError("a record is not a map")
        self._fields = fields

    def has(self, key: str) -> bool:
        return self._fields.get(key) is not None

    def optional(self, key: str, kind: type[_T], within: range = _INT64) -> _T | None:
        value = self._fields.get(key)
        if value is None:
            return None
        if type(value) is not kind or (isinstance(value, int) and value not in within):
            raise DamagedDataError(f"the field {key!r} has an impossible value")
        return value

    def required(self, key: str, kind: type[_T], within: range = _INT64) -> _T:
        if (value := self.optional(key, kind, within)) is None:
            raise DamagedDataError(f"the field {key!r} is missing")
        return value

    def number(self, key: str, largest: float) -> float:
        value = self._fields.get(key, 0)
        if type(value) not in (int, float) or not abs(value) <= largest:
            raise DamagedDataError(f"the field {key!r} has an impossible value")
        return float(value)

    def records(self, key: str) -> list["Record"]:
        return [Record(fields) for fields in self.optional(key, list) or ()]

    def words(self, key: str) -> tuple[str, ...]:
        words = self.optional(key, list) or []
        if not all(isinstance(word, str) for word in words):
            raise DamagedDataError(f"the field {key!r} holds more than text")
        return tuple(words)

    def rows(self, key: str, *columns: range) -> list[list[int]]:
        """A table of whole numbers, each column within its range."""
        rows = self.optional(key, list) or []
        for row in rows:
            is_row = isinstance(row, list) and len(row) == len(columns)
            if not (
                is_row and all(type(n) is int and n in c for n, c in zip(row, columns, strict=True))
            ):
                raise DamagedDataError(f"the field {key!r} has an impossible row")
        return rows

    def texts(self, key: str) -> dict[str, str]:
        texts = self.optional(key, dict) or {}
        if not all(isinstance(text, str) for pair in texts.items() for text in pair):
            raise DamagedDataError(f"the field {key!r} holds more than text")
        return texts


_BLANKS: tuple[object, ...] = (None, "", [], {})


def without_blanks(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value or value not in _BLANKS}


def pack_description(description: Description) -> bytes:
    fields = {
        "id": description.archive_id,
        "members": [_member_fields(member) for member in description.members],
        "tracks": [_track_fields(track) for track in description.tracks],
        "link": description.link and _link_fields(description.link),
        "predecessor": description.predecessor_id,
    }
    return bytes(msgpack.packb(without_blanks(fields)))


def unpack_description(body: Bytes) -> Description:
    try:
        record = Record(msgpack.unpackb(body))
    except (ValueError, TypeError, msgpack.UnpackException):
        raise DamagedDataError("the description is not MessagePack") from None
    members = tuple(map(_member, record.records("members")))
    if not members:
        raise DamagedDataError("the description names no member")
    if len(members) > 1 and any(member.unpacked_size is not None for member in members):
        raise DamagedDataError("a gzip file shares its archive")
    tracks, most_runs = [], _MOST_PACKED_RUNS
    for fields in record.records("tracks"):
        tracks.append(track := _track(fields, len(members)))
        if isinstance(track.content, AudioTrack) and fields.has("packed_runs"):
            runs = _unpacked_runs(fields.required("packed_runs", bytes), most_runs)
            tracks[-1] = replace(track, content=replace(track.content, runs=runs))
            most_runs -= len(runs)
    link = _link(Record(record.required("link", dict)), members) if record.has("link") else None
    predecessor_id = record.optional("predecessor", int, _IDS)
    return Description(
        record.required("id", int, _IDS), members, tuple(tracks), link, predecessor_id
    )


def _link_fields(link: Link) -> dict[str, Any]:
    relative = link.relative and fsencode(link.relative)
    return without_blanks(
        {"folder": fsencode(link.folder), "relative": relative, "store": link.store}
    )


def _link(record: Record, members: Sequence[Member]) -> Link:
    folder, relative = record.required("folder", bytes), record.optional("relative", bytes)
    is_folder = folder.endswith(b"/") and (folder.startswith(b"/") or b"://" in folder)
    if not is_folder or b"\0" in folder + (relative or b"") or (relative or b"").startswith(b"/"):
        raise DamagedDataError("a link names no folder")
    if any(m.lossy or m.unpacked_size is not None or "/" in m.name for m in members):
        raise DamagedDataError("a link has an impossible member")
    way = fsdecode(relative) if relative else None
    return Link(fsdecode(folder), way, record.optional("store", str))


def _member_fields(member: Member) -> dict[str, Any]:
    is_gzipped = member.unpacked_size is not None
    content = {"format": int(member.format), "size": member.unpacked_size}
    return without_blanks(
        {
            "name": fsencode(member.name),
            "size": member.size,
            "sha256": member.sha256,
            "format": int(FormatId.GZIP if is_gzipped else member.format),
            "content": content if is_gzipped else None,
            "mtime": member.mtime_ns,
            "etag": member.etag,
            "metadata": dict(member.metadata),
            "glimpse": member.fingerprint,
            "lossy": member.lossy,
        }
    )


def _member(record: Record) -> Member:
    is_gzipped = record.required("format", int) == FormatId.GZIP
    content = Record(record.required("content", dict)) if is_gzipped else record
    return Member(
        name=fsdecode(record.required("name", bytes)),
        size=record.required("size", int, _SIZES),
        sha256=record.required("sha256", bytes),
        format=known_format(content.required("format", int)),
        mtime_ns=record.optional("mtime", int),
        etag=record.optional("etag", str),
        metadata=record.texts("metadata"),
        fingerprint=record.optional("glimpse", int, range(2**32)),
        lossy=record.optional("lossy", str),
        unpacked_size=content.required("size", int, _SIZES) if is_gzipped else None,
    )


def placement_fields(placement: Placement) -> dict[str, Any]:
    return without_blanks(
        {
            "series": placement.series,
            "stream": placement.stream,
            "start": placement.start_ns,
            "origin": placement.time_origin,
            "pattern": placement.pattern,
            "timezone": placement.timezone,
            "tags": list(placement.channels),
            "moved_to": placement.moved_to,
            "folders": dict(placement.folders),
            "seen": placement.seen or None,
            "stated": placement.stated and _stated_fields(placement.stated),
        }
    )


def read_placement(record: Record, start_ns: int | None) -> Placement:
    return Placement(
        series=record.optional("series", str) or "",
        stream=record.optional("stream", str),
        start_ns=start_ns,
        time_origin=record.optional("origin", str),
        pattern=record.optional("pattern", str),
        timezone=record.optional("timezone", str),
        channels=record.words("tags"),
        moved_to=record.optional("moved_to", str),
        folders=record.texts("folders"),
        seen=record.optional("seen", int, _NATURAL) or 0,
        stated=_stated(Record(fields)) if (fields := record.optional("stated", dict)) else None,
    )


def _stated_fields(time: StatedTime) -> dict[str, Any]:
    return {"time": time.time_ns, "origin": time.origin, "utc": time.is_utc}


def _stated(record: Record) -> StatedTime:
    time_ns = record.required("time", int, range(-LATEST_NS, LATEST_NS))
    return StatedTime(time_ns, record.required("origin", str), record.required("utc", bool))


def run_rows(track: AudioTrack) -> list[list[int]]:
    return [[run.first_sample, run.sample_count, run.offset_ns] for run in track.runs]


def read_runs(record: Record) -> tuple[Run, ...]:
    rows = record.rows("runs", _SAMPLES, _SAMPLES, _INT64)
    return tuple(Run(count, offset_ns, first) for first, count, offset_ns in rows)


def _packed_runs(runs: Sequence[Run]) -> bytes:
    """For runs that number their samples without a break: their counts and steps in time."""
    table = np.array([(run.sample_count, run.offset_ns) for run in runs], "<i8")
    table[1:, 1] = np.diff(table[:, 1])
    return plain.compress(table.view(np.uint8).T.tobytes(), level=12)


def _unpacked_runs(packed: bytes, most_runs: int) -> tuple[Run, ...]:
    planes = plain.decompress_up_to(packed, most_runs * _PACKED_RUN_BYTES)
    if len(planes) % _PACKED_RUN_BYTES:
        raise DamagedDataError("the field 'packed_runs' has an impossible size")
    rows = np.frombuffer(planes, np.uint8).reshape(_PACKED_RUN_BYTES, -1).T
    counts, steps = rows.flatten().view("<i8").reshape(-1, 2).T
    if counts.min(initial=0) < 0 or counts.sum(dtype=float) >= _SAMPLES.stop:
        raise DamagedDataError("the field 'packed_runs' has an impossible row")
    firsts = np.cumsum(counts) - counts
    return tuple(map(Run, counts.tolist(), np.cumsum(steps).tolist(), firsts.tolist()))


def _track_fields(track: PlacedTrack) -> dict[str, Any]:
    content = track.content
    fields: dict[str, Any]
    if isinstance(content, AudioTrack):
        rate_hz = content.signal.rate_hz
        fields = {
            "type": content.signal.sample_type.value,
            "channels": content.signal.channels,
            "rate": rate_hz.numerator,
            "per": rate_hz.denominator if rate_hz.denominator > 1 else None,
            "runs": run_rows(content),
            "columns": [[column.data_start, column.sample_count] for column in content.columns],
            "instrument": content.channel_id,
        }
        if content.channel_id and len(content.runs) > _MOST_LISTED_RUNS:
            fields |= {"runs": None, "packed_runs": _packed_runs(content.runs)}
    else:
        fields = {"type": "sonar", "instrument": content.instrument, "duration": track.duration_ns}
    fields |= {"big_endian": content.big_endian or None}
    return without_blanks(fields | placement_fields(track.placement))


def _track(record: Record, member_count: int) -> PlacedTrack:
    return PlacedTrack(
        content=_content(record, member_count),
        placement=read_placement(record, record.optional("start", int)),
        duration_ns=record.optional("duration", int, _NATURAL) or 0,
    )


def _content(record: Record, member_count: int) -> Track:
    big_endian = record.optional("big_endian", bool) or False
    track_type = record.required("type", str)
    if track_type == "sonar":
        return SonarTrack(record.optional("instrument", str) or "", big_endian)
    try:
        sample_type = SampleType(track_type)
    except ValueError:
        raise NewerVersionError(f"track type {track_type[:40]!r}") from None
    rate_hz = Fraction(
        record.required("rate", int, _POSITIVE), record.optional("per", int, _POSITIVE)
    )
    signal = Signal(
        rate_hz, record.required("channels", int, range(1, MAX_CHANNELS + 1)), sample_type
    )
    columns = tuple(Column(*row) for row in record.rows("columns", _SAMPLES, _SAMPLES))
    if columns and not len(columns) == signal.channels == member_count:
        raise DamagedDataError("an array's channels are not its members")
    channel_id = record.optional("instrument", str) or ""
    return AudioTrack(signal, read_runs(record), big_endian, columns, channel_id)
