"""Runs `info`: gathers what archives say of themselves, and prints it."""

from typing import Any

import numpy as np

from hydrovault.archive.timeline import overlap_warnings
from hydrovault.archive.tree import OpenedArchive
from hydrovault.cli import terminal
from hydrovault.codecs.choice import CodecId
from hydrovault.query.streams import availability, summary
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
    for archive, (_, files) in zip(archives, tree.files(), strict=True):
        archive["members"] = files

    if as_json:
        streams = [
            summary(each) | {"spans": [interval.as_json() for interval in availability(each)]}
            for each in tree.streams.values()
        ]
        terminal.say_json({"archives": archives, "streams": streams, "errors": errors})
    elif archives:
        _print(archives, tree)
    for warning in overlap_warnings(s for each in tree.streams.values() for s in each.all_spans):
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
    for name, timeline in tree.streams.items():
        intervals = list(availability(timeline))
        terminal.say()
        terminal.say(
            f"Stream {name}: {summary(timeline)['kind']}, {counted(len(intervals), 'span')}"
        )
        for interval in intervals[:_LISTED_SPANS]:
            facts, lossy = interval.as_json(), "  lossy" if interval.lossy else ""
            terminal.say(
                f"  {facts['start']} to {facts['end']}  {interval.signal or ''}{lossy}".rstrip()
            )
        if len(intervals) > _LISTED_SPANS:
            terminal.say("  ... --json lists them all")
    stored = sum(archive["size"] for archive in archives)
    original = sum(member["size"] for archive in archives for member in archive["members"])
    terminal.say()
    terminal.say(
        f"{counted(len(archives), 'archive')}: {format_bytes(original)} of sources "
        f"in {format_bytes(stored)} (ratio {original / stored:.2f})."
    )
