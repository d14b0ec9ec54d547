"""Corrections: small JSON documents beside archives, which themselves never change.

`a.hva.json` corrects that archive's times, stream and metadata. `a.hva.stream.json` holds the
settings of its stream. Every archive of the stream has a copy, so that any part of a tree, down to
one archive, gives the same times as the whole. Each has a checksum, unless 1.0 wrote it.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from hydrovault.archive.calibration import read_calibrations
from hydrovault.archive.description import BY_HAND, Description, PlacedTrack
from hydrovault.archive.records import (
    Record,
    placement_fields,
    read_placement,
    read_runs,
    run_rows,
    without_blanks,
)
from hydrovault.archive.stream_settings import (
    MAX_DRIFT_PPM,
    MAX_EMBARGO_DAYS,
    Clock,
    Mark,
    StreamSettings,
    in_order,
)
from hydrovault.errors import DamagedDataError, NewerVersionError
from hydrovault.formats.model import AudioTrack, Run
from hydrovault.stores import Entry, Store
from hydrovault.text import decode_text
from hydrovault.times import format_time, parse_time

SUFFIX = ".json"
STREAM_SUFFIX = ".stream.json"
SUFFIXES = (SUFFIX, STREAM_SUFFIX)

# Release 1.0 reads version 1 and ignores keys that it does not know. So what it would misread,
# or show to those who may not see it, is written as version 2, which it refuses.
_VERSION, _VERSION_AFTER_1_0 = 1, 2
_EDITED = "edited"
# Either key asks for the checksum, so no single fault can make a file pass for one of 1.0.
_CHECKSUM, _NOTE = "checksum", "note"
_HOW_TO_EDIT = f'After an edit by hand, set "{_CHECKSUM}" to "{_EDITED}" and run hydrovault retime.'
_MAX_BYTES = 16 << 20


@dataclass(frozen=True)
class LoadedEntry(Entry):
    """A side file whose bytes are at hand."""

    content: bytes = b""


def side_keys(archive_key: str) -> list[str]:
    """Gives the keys of an archive's correction and of its stream's settings, in that order."""
    return [archive_key + suffix for suffix in SUFFIXES]


def with_side_keys(archive_key: str) -> list[str]:
    return [archive_key, *side_keys(archive_key)]


def is_settings(side_key: str) -> bool:
    """Says whether a side file holds a stream's settings, and not an archive's correction."""
    return side_key.endswith(STREAM_SUFFIX)


def content_of(store: Store, entry: Entry) -> bytes:
    """Gives a side file's bytes, unless it is larger than one can be."""
    if isinstance(entry, LoadedEntry):
        return entry.content
    if entry.size > _MAX_BYTES:
        raise DamagedDataError(f"it is larger than {_MAX_BYTES} bytes")
    return store.read_own(entry)


def write_correction(store: Store, archive_key: str, corrected: Description) -> None:
    document = {
        "archive": f"{corrected.archive_id:016x}",
        "members": [{"metadata": dict(member.metadata)} for member in corrected.members],
        "tracks": [_readable(track) for track in corrected.tracks],
    }
    _write(store, archive_key + SUFFIX, document)


def apply_correction(store: Store, entry: Entry, description: Description) -> Description | None:
    """Gives the corrected description, or None if the correction is another archive's."""
    with _document(store, entry) as document:
        if document.required("archive", str) != f"{description.archive_id:016x}":
            return None
        members = zip(description.members, document.records("members"), strict=True)
        tracks = zip(description.tracks, document.records("tracks"), strict=True)
        return replace(
            description,
            members=tuple(replace(old, metadata=new.texts("metadata")) for old, new in members),
            tracks=tuple(_track(old, new, _is_edited(document)) for old, new in tracks),
        )


def write_stream_settings(store: Store, archive_key: str, settings: StreamSettings) -> None:
    is_new = settings.clock_ranges or settings.private or settings.embargo_days or settings.channels
    fields = _marked_fields(settings)
    if settings.channels:
        fields["channels"] = {
            channel_id: _marked_fields(replace(own, mark=replace(own.mark, archive_id=None)))
            for channel_id, own in settings.channels.items()
        }
    _write(store, archive_key + STREAM_SUFFIX, fields, _VERSION_AFTER_1_0 if is_new else _VERSION)


def read_stream_settings(store: Store, entry: Entry | None) -> StreamSettings:
    if entry is None:
        return StreamSettings()
    with _document(store, entry) as document:
        listed = document.optional("channels", dict) or {}
        channels = {channel_id: _marked(Record(own)) for channel_id, own in listed.items()}
        return replace(_marked(document), channels=channels)


def _marked_fields(settings: StreamSettings) -> dict[str, Any]:
    mark = settings.mark
    archive = None if mark.archive_id is None else f"{mark.archive_id:016x}"
    marked = {"archive": archive, "stream": mark.stream, "root": mark.root}
    return {k: value for k, value in marked.items() if value is not None} | settings_fields(
        settings
    )


def _marked(record: Record) -> StreamSettings:
    archive = record.optional("archive", str)
    mark = Mark(
        None if archive is None else int(archive, 16),
        record.optional("stream", str),
        record.optional("root", str),
    )
    return replace(settings_from(record), mark=mark)


def is_edited(store: Store, entry: Entry) -> bool:
    """Says whether a side file is marked as edited by hand. Raises if it is no side file."""
    with _document(store, entry) as document:
        document.required("updated" if is_settings(entry.key) else "archive", str)
        return _is_edited(document)


def settings_fields(settings: StreamSettings) -> dict[str, Any]:
    calibrations = [without_blanks(each.as_json()) for each in settings.calibrations]
    return {
        "updated": format_time(settings.updated_ns),
        "created": format_time(settings.created_ns),
        "offset_ns": settings.offset_ns,
        "drift_ppm": float(settings.drift_ppm),
        "drift_origin": format_time(settings.drift_origin_ns),
        "join_tolerance_ns": settings.join_tolerance_ns,
        "clock_ranges": [_clock_fields(clock) for clock in settings.clock_ranges],
        "metadata": dict(settings.metadata),
        "private": settings.private,
        "embargo_days": settings.embargo_days,
        **({"calibrations": calibrations} if calibrations else {}),
    }


def settings_from(record: Record) -> StreamSettings:
    return StreamSettings(
        updated_ns=parse_time(record.required("updated", str)),
        created_ns=parse_time(record.required("created", str)),
        offset_ns=record.optional("offset_ns", int) or 0,
        drift_ppm=record.number("drift_ppm", MAX_DRIFT_PPM),
        drift_origin_ns=parse_time(record.required("drift_origin", str)),
        join_tolerance_ns=record.optional("join_tolerance_ns", int, range(2**63)) or 0,
        clock_ranges=in_order(map(_clock, record.records("clock_ranges"))),
        calibrations=read_calibrations(record.optional("calibrations", list) or []),
        metadata=record.optional("metadata", dict) or {},
        private=record.optional("private", bool),
        embargo_days=abs(record.number("embargo_days", MAX_EMBARGO_DAYS))
        if record.has("embargo_days")
        else None,
    )


def _clock_fields(clock: Clock) -> dict[str, Any]:
    return {
        "start": None if clock.start_ns is None else format_time(clock.start_ns),
        "end": None if clock.end_ns is None else format_time(clock.end_ns),
        "offset_ns": clock.offset_ns,
        "drift_ppm": float(clock.drift_ppm),
        "drift_origin": format_time(clock.drift_origin_ns),
    }


def _clock(record: Record) -> Clock:
    start, end = record.optional("start", str), record.optional("end", str)
    return Clock(
        record.optional("offset_ns", int) or 0,
        record.number("drift_ppm", MAX_DRIFT_PPM),
        parse_time(record.required("drift_origin", str)),
        None if start is None else parse_time(start),
        None if end is None else parse_time(end),
    )


def _checksum(fields: Mapping[str, Any]) -> str:
    """A hash of what a document says, so that an editor may change its spaces and line ends."""
    content = {key: value for key, value in fields.items() if key != _CHECKSUM}
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _is_edited(document: Record) -> bool:
    return document.optional(_CHECKSUM, str) == _EDITED


def _write(store: Store, key: str, fields: Mapping[str, Any], version: int = _VERSION) -> None:
    fields = {"version": version, **fields, _NOTE: _HOW_TO_EDIT}
    text = json.dumps({**fields, _CHECKSUM: _checksum(fields)}, indent=2) + "\n"
    store.write(key, [text.encode()], overwrite=True)


@contextmanager
def _document(store: Store, entry: Entry) -> Iterator[Record]:
    """Whatever is wrong with the document, also while it is used, is named as its fault."""
    name = store.spec.describe(entry.key)
    try:
        fields = json.loads(decode_text(content_of(store, entry)))
        document = Record(fields)
        is_sealed = _CHECKSUM in fields or _NOTE in fields
        if is_sealed and fields.get(_CHECKSUM) not in (_EDITED, _checksum(fields)):
            raise ValueError(
                f'it fails its checksum; if you edited it, set "{_CHECKSUM}" to "{_EDITED}"'
            )
        if (version := document.required("version", int)) not in (_VERSION, _VERSION_AFTER_1_0):
            raise NewerVersionError(f"correction version {version}", name)
        yield document
    except (ValueError, RecursionError) as error:
        raise DamagedDataError(
            f"{name} is not a valid correction ({error}); mend it, repair it, or delete it "
            "to use the times that the archive records"
        ) from None


def _readable(track: PlacedTrack) -> dict[str, object]:
    placement, content = track.placement, track.content
    fields = placement_fields(placement)
    if placement.start_ns is not None:
        fields["start"] = format_time(placement.start_ns)
    # Runs that the source itself times are never corrected, and can be very many.
    if not isinstance(content, AudioTrack) or content.channel_id:
        return fields
    if content.runs != (Run(content.sample_stop),):
        fields["runs"] = run_rows(content)
    return fields


def _track(recorded: PlacedTrack, record: Record, is_edited: bool) -> PlacedTrack:
    start, content = record.optional("start", str), recorded.content
    if isinstance(content, AudioTrack) and (runs := read_runs(record)):
        overlap = any(run.samples.stop > later.first_sample for run, later in pairwise(runs))
        if runs != content.runs and (overlap or runs[-1].samples.stop > content.sample_stop):
            raise ValueError("its runs are not among the archive's samples")
        content = replace(content, runs=runs)
    placement = read_placement(record, parse_time(start) if start else None)
    if is_edited and placement.start_ns not in (None, recorded.placement.start_ns):
        placement = replace(placement, time_origin=BY_HAND)
    return replace(recorded, content=content, placement=placement)
