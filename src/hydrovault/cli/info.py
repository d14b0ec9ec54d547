"""Runs `info`: gathers what archives say of themselves, and prints it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hydrovault.archive.description import BY_HAND
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.timeline import overlap_warnings
from hydrovault.archive.tree import OpenedArchive
from hydrovault.cli import terminal
from hydrovault.cli.calibrate import calibration_lines
from hydrovault.cli.job_warnings import JobWarnings
from hydrovault.codecs.choice import CodecId
from hydrovault.query.streams import availability, summary
from hydrovault.query.tree import TreeTimelines
from hydrovault.stores import Location
from hydrovault.text import counted, format_bytes
from hydrovault.times import format_time

_LISTED_SPANS = 20


def show_info(location: Location, as_json: bool) -> None:
    archives: list[dict[str, Any]] = []
    uncorrected: list[ArchiveSummary] = []
    errors: list[str] = []

    def describe(opened: OpenedArchive) -> None:
        archives.append(_archive_facts(opened))
        uncorrected.append(ArchiveSummary(opened.summary.ref, opened.records[0].description))
        if fault := opened.archive.fault:
            errors.append(f"{opened.summary.ref} is damaged: {fault}; verify it")

    tree = TreeTimelines(location, describe)
    errors += map(str, tree.errors)
    each_archive = zip(archives, uncorrected, tree.archives, tree.files(), strict=True)
    for archive, archived, corrected, (_, files) in each_archive:
        starts = {"archived_start": _start(archived), "recorded_start": _start(corrected)}
        archive["members"] = [file | starts for file in files]

    if as_json:
        streams = [
            summary(each) | {"spans": [interval.as_json() for interval in availability(each)]}
            for each in tree.streams.values()
        ]
        terminal.say_json({"archives": archives, "streams": streams, "errors": errors})
    elif archives:
        _print(archives, tree)
    spans, warnings = (s for each in tree.streams.values() for s in each.all_spans), JobWarnings()
    for warning in (*tree.warnings, *overlap_warnings(spans)):
        warnings.add_own(warning)
    for line in warnings.lines():
        terminal.warn(line)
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
        "link": link.folder if (link := archive.description.link) else None,
    }


def _start(archive: ArchiveSummary) -> str | None:
    """An archive's start before its stream's clock is applied."""
    starts = [span.start_ns for span in archive.spans()]
    return format_time(min(starts)) if starts else None


def _origin(member: dict[str, Any]) -> str:
    is_by_hand, archived = member["time_origin"] == BY_HAND, member["archived_start"]
    origin = "corrected by hand" if is_by_hand else f"from the {member['time_origin']}"
    if (recorded := member["recorded_start"]) != archived:
        origin += f"{'' if is_by_hand else ', corrected'}; archived with {archived or 'no time'}"
    if recorded != member["start"]:
        return f"corrected by the stream's clock from {recorded}, which is {origin}"
    return origin


def _clock(fields: dict[str, Any]) -> str:
    drift = f", drift {fields['drift_ppm']:+} ppm from {fields['drift_origin']}"
    return f"offset {fields['offset']:+} s{drift if fields['drift_ppm'] else ''}"


def _settings(stream: dict[str, Any]) -> Iterator[str]:
    if stream["offset"] or stream["drift_ppm"]:
        yield f"clock  {_clock(stream)}"
    for each in stream["clock_ranges"]:
        times = f"{each['start'] or 'the start'} to {each['end'] or 'the end'}"
        yield f"clock  {_clock(each)}, for files recorded from {times}"
    if stream["join_tolerance"]:
        yield f"join tolerance  {stream['join_tolerance']} s"
    yield from calibration_lines(stream)
    if stream["private"]:
        yield "private"
    if days := stream["embargo_days"]:
        yield f"embargo  {days:g} days"
    yield from (f"{key}  {value}" for key, value in stream["metadata"].items())


def _print(archives: list[dict[str, Any]], tree: TreeTimelines) -> None:
    for archive in archives:
        frames = ", ".join([counted(archive["frames"], "frame"), *archive["codecs"]])
        terminal.say(f"{archive['archive']}  {format_bytes(archive['size'])}, {frames}")
        for member in archive["members"]:
            terminal.say(f"  {member['name']}  {format_bytes(member['size'])}, {member['format']}")
            if member["lossy"]:
                terminal.say(f"    LOSSY   {member['lossy']}")
            if archive["link"]:
                terminal.say(f"    LINK    to {archive['link']}{member['name']}, with no copy here")
            terminal.say(f"    sha256  {member['sha256']}")
            if member["stream"]:
                times = f"{member['start']} to {member['end']} ({_origin(member)})"
                terminal.say(f"    stream  {', '.join(member['streams'])}, {times}")
            for key, value in member["metadata"].items():
                terminal.say(f"    {key}  {value}")
    for name, timeline in tree.streams.items():
        intervals = list(availability(timeline))
        terminal.say()
        terminal.say(
            f"Stream {name}: {summary(timeline)['kind']}, {counted(len(intervals), 'span')}"
        )
        for line in _settings(summary(timeline)):
            terminal.say(f"  {line}")
        for interval in intervals[:_LISTED_SPANS]:
            facts, lossy = interval.as_json(), "  lossy" if interval.lossy else ""
            terminal.say(
                f"  {facts['start']} to {facts['end']}  {interval.signal or ''}{lossy}".rstrip()
            )
        if len(intervals) > _LISTED_SPANS:
            terminal.say("  ... --json lists them all")
    terminal.say()
    _print_totals(archives)


def _print_totals(archives: list[dict[str, Any]]) -> None:
    if own := [archive for archive in archives if not archive["link"]]:
        original, stored = _sizes(own)
        terminal.say(
            f"{counted(len(own), 'archive')}: {format_bytes(original)} of sources "
            f"in {format_bytes(stored)} (ratio {original / stored:.2f})."
        )
    if links := [archive for archive in archives if archive["link"]]:
        linked = format_bytes(_sizes(links)[0])
        terminal.say(f"{counted(len(links), 'link')} to {linked} of sources, with no copy.")


def _sizes(archives: list[dict[str, Any]]) -> tuple[int, int]:
    """The bytes of their sources, and their own."""
    original = sum(member["size"] for archive in archives for member in archive["members"])
    return original, sum(archive["size"] for archive in archives)
