"""Runs `info`: gathers what archives say of themselves, and prints it."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import typer

from hydrovault.archive import timeline
from hydrovault.archive.reader import Archive
from hydrovault.archive.stores import user_location
from hydrovault.archive.timeline import Span
from hydrovault.archive.tree import open_tree
from hydrovault.cli import console
from hydrovault.codecs.choice import CodecId
from hydrovault.errors import HydrovaultError
from hydrovault.service.settings import load_settings
from hydrovault.text import counted, format_bytes
from hydrovault.times import format_time

_LISTED_SPANS = 20


def show_info(path: str, config: Path | None, as_json: bool) -> None:
    location = user_location(path, load_settings(config).instance_role)
    archives, errors = [], []
    streams: dict[str, list[Span]] = defaultdict(list)
    for archive in open_tree(location):
        if isinstance(archive, HydrovaultError):
            errors.append(str(archive))
            continue
        if archive.fault:
            errors.append(f"{archive.ref} is damaged: {archive.fault}; verify it")
        spans = list(timeline.spans_of(archive.ref, archive.description, location.base))
        archives.append(_archive_facts(archive, spans))
        for span in spans:
            streams[span.stream].append(span)

    stream_facts = [_stream_facts(name, streams[name]) for name in sorted(streams)]
    if as_json:
        console.say_json({"archives": archives, "streams": stream_facts, "errors": errors})
    elif archives:
        _print(archives, stream_facts)
    for warning in timeline.overlap_warnings(span for spans in streams.values() for span in spans):
        console.warn(warning)
    for error in errors:
        console.complain(error)
    if errors:
        raise typer.Exit(console.FAILED)


def _archive_facts(archive: Archive, spans: list[Span]) -> dict[str, Any]:
    labels = {int(codec): codec.label for codec in CodecId}
    codecs = map(int, np.unique(archive.index.rows["codec"]))
    return {
        "archive": str(archive.ref),
        "size": archive.ref.size,
        "frames": len(archive.index),
        "codecs": [labels.get(codec, f"unknown ({codec})") for codec in codecs],
        "members": [
            _member_facts(archive, number, spans)
            for number in range(len(archive.description.members))
        ],
    }


def _member_facts(archive: Archive, number: int, spans: list[Span]) -> dict[str, Any]:
    member, tracks = archive.description.members[number], archive.description.tracks
    own = [span for span in spans if tracks[span.track].member == number]
    return {
        "name": member.name,
        "size": member.size,
        "sha256": member.sha256.hex(),
        "format": member.format.label,
        "modified": None if member.mtime_ns is None else format_time(member.mtime_ns),
        "metadata": dict(member.metadata),
        "stream": own[0].stream if own else None,
        "start": format_time(min(span.start_ns for span in own)) if own else None,
        "end": format_time(max(span.end_ns for span in own)) if own else None,
        "time_origin": tracks[own[0].track].placement.time_origin if own else None,
    }


def _stream_facts(name: str, spans: list[Span]) -> dict[str, Any]:
    stretches = list(timeline.stretches(sorted(spans, key=lambda span: span.precedence)))
    return {
        "id": name,
        "kind": spans[0].kind,
        "start": format_time(stretches[0].start_ns),
        "end": format_time(max(stretch.end_ns for stretch in stretches)),
        "spans": [stretch.facts() for stretch in stretches],
    }


def _print(archives: list[dict[str, Any]], streams: list[dict[str, Any]]) -> None:
    for archive in archives:
        frames = ", ".join([counted(archive["frames"], "frame"), *archive["codecs"]])
        console.say(f"{archive['archive']}  {format_bytes(archive['size'])}, {frames}")
        for member in archive["members"]:
            console.say(f"  {member['name']}  {format_bytes(member['size'])}, {member['format']}")
            console.say(f"    sha256  {member['sha256']}")
            if member["stream"]:
                times = f"{member['start']} to {member['end']} (from the {member['time_origin']})"
                console.say(f"    stream  {member['stream']}, {times}")
            for key, value in member["metadata"].items():
                console.say(f"    {key}  {value}")
    for stream in streams:
        console.say()
        console.say(
            f"Stream {stream['id']}: {stream['kind']}, {counted(len(stream['spans']), 'span')}"
        )
        for span in stream["spans"][:_LISTED_SPANS]:
            console.say(f"  {span['start']} to {span['end']}{_signal_text(span)}")
        if len(stream["spans"]) > _LISTED_SPANS:
            console.say("  ... --json lists them all")
    stored = sum(archive["size"] for archive in archives)
    original = sum(member["size"] for archive in archives for member in archive["members"])
    console.say()
    console.say(
        f"{counted(len(archives), 'archive')}: {format_bytes(original)} of sources "
        f"in {format_bytes(stored)} (ratio {original / stored:.2f})."
    )


def _signal_text(span: dict[str, Any]) -> str:
    if span["channels"] is None:
        return ""
    channels = counted(span["channels"], "channel")
    return f"  {channels} of {span['sample_type']} at {span['rate_hz']:.10g} Hz"
