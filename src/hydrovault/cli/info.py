"""Runs `info`: gathers what archives say of themselves, and prints it."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from hydrovault.archive import timeline
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.timeline import Span
from hydrovault.archive.tree import OpenedArchive
from hydrovault.cli import terminal
from hydrovault.codecs.choice import CodecId
from hydrovault.query.tree import TreeTimelines
from hydrovault.stores import Location
from hydrovault.text import counted, format_bytes

_LISTED_SPANS = 20


def show_info(location: Location, as_json: bool) -> None:
    archives: list[dict[str, Any]] = []
    errors: list[str] = []

    def describe(opened: OpenedArchive) -> None:
        archives.append(_archive_facts(opened))
        if fault := opened.archive.fault:
            errors.append(f"{opened.facts.ref} is damaged: {fault}; verify it")

    tree = TreeTimelines(location, describe)
    errors += map(str, tree.errors)
    spans: dict[ArchiveRef, list[Span]] = defaultdict(list)
    for span in (span for stream in tree.streams.values() for span in stream):
        spans[span.archive].append(span)
    for archive, facts in zip(archives, tree.archives, strict=True):
        archive["members"] = facts.files(spans[facts.ref])

    streams = [_stream_facts(tree, name) for name in tree.streams]
    if as_json:
        terminal.say_json({"archives": archives, "streams": streams, "errors": errors})
    elif archives:
        _print(archives, tree)
    for warning in timeline.overlap_warnings(span for own in spans.values() for span in own):
        terminal.warn(warning)
    for error in errors:
        terminal.complain(error)
    if errors:
        raise SystemExit(terminal.FAILED)


def _archive_facts(opened: OpenedArchive) -> dict[str, Any]:
    archive, labels = opened.archive, {int(codec): codec.label for codec in CodecId}
    codecs = map(int, np.unique(archive.index.rows["codec"]))
    return {
        "archive": str(archive.ref),
        "size": archive.ref.size,
        "frames": len(archive.index),
        "codecs": [labels.get(codec, f"unknown ({codec})") for codec in codecs],
        "lossy": archive.description.lossy,
    }


def _stream_facts(tree: TreeTimelines, name: str) -> dict[str, Any]:
    stretches = tree.stretches(name)
    last = max(stretches, key=lambda stretch: stretch.end_ns)
    whole = replace(last, start_ns=stretches[0].start_ns)
    return {"id": name, **tree.shape(name).facts(whole), "spans": [s.facts() for s in stretches]}


def _print(archives: list[dict[str, Any]], tree: TreeTimelines) -> None:
    for archive in archives:
        frames = ", ".join([counted(archive["frames"], "frame"), *archive["codecs"]])
        terminal.say(f"{archive['archive']}  {format_bytes(archive['size'])}, {frames}")
        for member in archive["members"]:
            terminal.say(f"  {member['name']}  {format_bytes(member['size'])}, {member['format']}")
            if member["lossy"]:
                terminal.say(f"    LOSSY   {member['lossy']}")
            terminal.say(f"    sha256  {member['sha256']}")
            if member["stream"]:
                times = f"{member['start']} to {member['end']} (from the {member['time_origin']})"
                terminal.say(f"    stream  {member['stream']}, {times}")
            for key, value in member["metadata"].items():
                terminal.say(f"    {key}  {value}")
    for name, spans in tree.streams.items():
        stretches = tree.stretches(name)
        terminal.say()
        terminal.say(f"Stream {name}: {spans[0].kind}, {counted(len(stretches), 'span')}")
        for stretch in stretches[:_LISTED_SPANS]:
            facts, lossy = stretch.facts(), "  lossy" if stretch.lossy else ""
            terminal.say(
                f"  {facts['start']} to {facts['end']}  {stretch.signal or ''}{lossy}".rstrip()
            )
        if len(stretches) > _LISTED_SPANS:
            terminal.say("  ... --json lists them all")
    stored = sum(archive["size"] for archive in archives)
    original = sum(member["size"] for archive in archives for member in archive["members"])
    terminal.say()
    terminal.say(
        f"{counted(len(archives), 'archive')}: {format_bytes(original)} of sources "
        f"in {format_bytes(stored)} (ratio {original / stored:.2f})."
    )
