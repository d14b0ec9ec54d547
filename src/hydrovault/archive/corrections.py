"""Corrections: small JSON documents beside archives, which themselves never change.

`a.hva.json` corrects that archive's times, stream and metadata. `a.hva.stream.json` holds the
settings of its stream. Every archive of the stream has a copy, so that any part of a tree, down to
one archive, gives the same times as the whole.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from hydrovault.archive.description import Description, PlacedTrack
from hydrovault.archive.records import Record, placement_fields, read_placement, read_runs, run_rows
from hydrovault.archive.stream_settings import MAX_DRIFT_PPM, MAX_EMBARGO_DAYS, StreamSettings
from hydrovault.errors import DamagedDataError, NewerVersionError
from hydrovault.formats.model import AudioTrack, Run
from hydrovault.stores import Entry, Store
from hydrovault.text import decode_text
from hydrovault.times import format_time, parse_time

SUFFIX = ".json"
STREAM_SUFFIX = ".stream.json"
SUFFIXES = (SUFFIX, STREAM_SUFFIX)

_VERSION = 1
_MAX_BYTES = 16 << 20


@dataclass(frozen=True)
class LoadedEntry(Entry):
    """A side file whose bytes are at hand."""

    content: bytes = b""


def content_of(store: Store, entry: Entry) -> bytes:
    """Gives a side file's bytes, unless it is larger than one can be."""
    if isinstance(entry, LoadedEntry):
        return entry.content
    if entry.size > _MAX_BYTES:
        raise DamagedDataError(f"it is larger than {_MAX_BYTES} bytes")
    return store.read_own(entry)


def is_for(correction: bytes, archive_id: int) -> bool:
    """Says whether a valid correction was written for this archive."""
    return bool(json.loads(decode_text(correction))["archive"] == f"{archive_id:016x}")


def write_correction(store: Store, archive_key: str, corrected: Description) -> None:
    document = {
        "archive": f"{corrected.archive_id:016x}",
        "members": [{"metadata": dict(member.metadata)} for member in corrected.members],
        "tracks": [_readable(track) for track in corrected.tracks],
    }
    _write(store, archive_key + SUFFIX, document)


def apply_correction(store: Store, entry: Entry | None, description: Description) -> Description:
    if entry is None:
        return description
    with _document(store, entry) as document:
        if document.required("archive", str) != f"{description.archive_id:016x}":
            return description  # It was written for an archive that has since been replaced.
        members = zip(description.members, document.records("members"), strict=True)
        tracks = zip(description.tracks, document.records("tracks"), strict=True)
        return replace(
            description,
            members=tuple(replace(old, metadata=new.texts("metadata")) for old, new in members),
            tracks=tuple(_track(old, new) for old, new in tracks),
        )


def write_stream_settings(store: Store, archive_key: str, settings: StreamSettings) -> None:
    _write(store, archive_key + STREAM_SUFFIX, settings_fields(settings))


def read_stream_settings(store: Store, entry: Entry | None) -> StreamSettings:
    if entry is None:
        return StreamSettings()
    with _document(store, entry) as document:
        return settings_from(document)


def settings_fields(settings: StreamSettings) -> dict[str, Any]:
    return {
        "updated": format_time(settings.updated_ns),
        "created": format_time(settings.created_ns),
        "offset_ns": settings.offset_ns,
        "drift_ppm": float(settings.drift_ppm),
        "drift_origin": format_time(settings.drift_origin_ns),
        "join_tolerance_ns": settings.join_tolerance_ns,
        "metadata": dict(settings.metadata),
        "private": settings.private,
        "embargo_days": settings.embargo_days,
    }


def settings_from(record: Record) -> StreamSettings:
    return StreamSettings(
        updated_ns=parse_time(record.required("updated", str)),
        created_ns=parse_time(record.required("created", str)),
        offset_ns=record.optional("offset_ns", int) or 0,
        drift_ppm=record.number("drift_ppm", MAX_DRIFT_PPM),
        drift_origin_ns=parse_time(record.required("drift_origin", str)),
        join_tolerance_ns=record.optional("join_tolerance_ns", int, range(2**63)) or 0,
        metadata=record.optional("metadata", dict) or {},
        private=record.optional("private", bool),
        embargo_days=abs(record.number("embargo_days", MAX_EMBARGO_DAYS))
        if record.has("embargo_days")
        else None,
    )


def _write(store: Store, key: str, fields: Mapping[str, Any]) -> None:
    text = json.dumps({"version": _VERSION, **fields}, indent=2) + "\n"
    store.write(key, [text.encode()], overwrite=True)


@contextmanager
def _document(store: Store, entry: Entry) -> Iterator[Record]:
    """Whatever is wrong with the document, also while it is used, is named as its fault."""
    name = store.spec.describe(entry.key)
    try:
        document = Record(json.loads(decode_text(content_of(store, entry))))
        if (version := document.required("version", int)) != _VERSION:
            raise NewerVersionError(f"correction version {version}", name)
        yield document
    except (ValueError, RecursionError) as error:
        raise DamagedDataError(
            f"{name} is not a valid correction ({error}); mend it, or delete it "
            "to use the times that the archive records"
        ) from None


def _readable(track: PlacedTrack) -> dict[str, object]:
    placement, content = track.placement, track.content
    fields = placement_fields(placement)
    if placement.start_ns is not None:
        fields["start"] = format_time(placement.start_ns)
    if isinstance(content, AudioTrack) and content.runs != (Run(content.sample_stop),):
        fields["runs"] = run_rows(content)
    return fields


def _track(recorded: PlacedTrack, record: Record) -> PlacedTrack:
    start, content = record.optional("start", str), recorded.content
    if isinstance(content, AudioTrack) and (runs := read_runs(record)):
        overlap = any(run.samples.stop > later.first_sample for run, later in pairwise(runs))
        if runs != content.runs and (overlap or runs[-1].samples.stop > content.sample_stop):
            raise ValueError("its runs are not among the archive's samples")
        content = replace(content, runs=runs)
    placement = read_placement(record, parse_time(start) if start else None)
    return replace(recorded, content=content, placement=placement)
