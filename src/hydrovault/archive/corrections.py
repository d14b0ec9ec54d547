"""Corrections: small JSON documents beside archives, which themselves never change."""

import json
from dataclasses import replace

from hydrovault.archive.description import Description, Placement
from hydrovault.archive.records import Record, placement_fields, read_placement
from hydrovault.archive.stores import Entry, Store
from hydrovault.errors import DamagedDataError, NewerVersionError
from hydrovault.times import format_time, parse_time

SUFFIX = ".json"

_VERSION = 1
_MAX_BYTES = 1 << 20


def write_correction(store: Store, archive_key: str, corrected: Description) -> None:
    document = {
        "version": _VERSION,
        "archive": f"{corrected.archive_id:016x}",
        "members": [{"metadata": dict(member.metadata)} for member in corrected.members],
        "tracks": [_readable(track.placement) for track in corrected.tracks],
    }
    text = json.dumps(document, indent=2) + "\n"
    store.write(archive_key + SUFFIX, [text.encode()], overwrite=True)


def _readable(placement: Placement) -> dict[str, object]:
    fields = placement_fields(placement)
    if placement.start_ns is not None:
        fields["start"] = format_time(placement.start_ns)
    return fields


def apply_correction(store: Store, entry: Entry | None, description: Description) -> Description:
    if entry is None:
        return description
    name = store.spec.describe(entry.key)
    try:
        if entry.size > _MAX_BYTES:
            raise ValueError(f"it is larger than {_MAX_BYTES} bytes")
        document = Record(json.loads(store.read(entry.key, 0, entry.size)))
        if (version := document.required("version", int)) != _VERSION:
            raise NewerVersionError(f"correction version {version}", name)
        if document.required("archive", str) != f"{description.archive_id:016x}":
            return description  # It was written for an archive that has since been replaced.
        return _corrected(description, document)
    except (ValueError, RecursionError) as error:
        raise DamagedDataError(
            f"{name} is not a valid correction ({error}); mend it, or delete it "
            "to use the times that the archive records"
        ) from None


def _corrected(description: Description, document: Record) -> Description:
    members = zip(description.members, document.records("members"), strict=True)
    tracks = zip(description.tracks, document.records("tracks"), strict=True)
    return replace(
        description,
        members=tuple(replace(old, metadata=new.texts("metadata")) for old, new in members),
        tracks=tuple(replace(old, placement=_placement(new)) for old, new in tracks),
    )


def _placement(record: Record) -> Placement:
    start = record.optional("start", str)
    return read_placement(record, parse_time(start) if start else None)
