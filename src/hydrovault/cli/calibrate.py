"""The command `calibrate`."""

from pathlib import Path
from typing import Any

import click

from hydrovault.cli import flags, terminal
from hydrovault.errors import InvalidRequestError
from hydrovault.text import counted


@click.command()
@click.argument("archive")
@click.option("--stream", metavar="ID", help="Not needed if there is only one.")
@click.option(
    "--full-scale", metavar="DB|FILE", help="In dB re 1 µPa, such as 176.5, or a curve of that."
)
@click.option(
    "--sensitivity", metavar="DB|FILE", help="In dB re 1 V/µPa, such as -171, or a curve of that."
)
@click.option("--peak-volts", metavar="V", help="With --sensitivity: the volts at full scale.")
@click.option("--gain", metavar="DB", help="With --sensitivity. Default: 0.")
@click.option(
    "--channels",
    "--channel",
    cls=flags.ListOption,
    metavar="0,2-4",
    help="Counted from 0. Repeatable. Default: all.",
)
@click.option("--start", metavar="T", help="From this time on. Default: from the first data.")
@click.option("--end", metavar="T", help="Until just before this time. Default: for ever.")
@click.option("--clear", is_flag=True, help="Remove all of the stream's calibrations first.")
@flags.anonymous
@flags.age_key
@flags.config
@flags.as_json
def calibrate(
    archive: str,
    stream: str | None,
    clear: bool,
    anonymous: bool,
    age_key: Path | None,
    config: Path | None,
    as_json: bool,
    **stated: str | None,
) -> None:
    """Set or show a stream's calibration.

    ARCHIVE is a tree of archives: a path or a URL. A small file goes beside each of the stream's.
    A curve is a CSV file with a frequency and a level on each line. With no value, nothing changes.
    """
    from hydrovault.archive.calibration import read_calibration
    from hydrovault.query.streams import summary
    from hydrovault.query.tree import TreeTimelines
    from hydrovault.settings import ReaderSettings, load_settings
    from hydrovault.stores import user_location
    from hydrovault.workers.calibrate import set_calibrations, with_calibration

    is_stated = any(text is not None for text in stated.values())
    new = read_calibration(_fields(**stated)) if is_stated else None
    location = user_location(archive, load_settings(ReaderSettings, config), anonymous)
    tree = TreeTimelines(location.encrypted(age_key))
    if tree.errors:  # It may have the stream's latest settings beside it.
        raise tree.errors[0]
    timeline = tree.streams[tree.choose(stream)]
    for warning in tree.stream_warnings.get(timeline.id, ()):
        terminal.warn(warning)
    calibrations, written = () if clear else timeline.info.settings.calibrations, 0
    if new:
        calibrations = with_calibration(calibrations, new)
    if new or clear:
        written = set_calibrations(tree, timeline.id, calibrations)
    shown = summary(timeline) | {"calibrations": [each.as_json() for each in calibrations]}
    if as_json:
        keys = "calibrations", "recorder_full_scale_db", "calibration_note"
        terminal.say_json(
            {"stream": timeline.id, "archives": written} | {k: shown[k] for k in keys}
        )
        return
    terminal.say(
        f"{timeline.id}: written beside {counted(written, 'archive')}" if written else timeline.id
    )
    for line in calibration_lines(shown) or ["no calibration, so levels are in dBFS"]:
        terminal.say(f"  {line}")


def calibration_lines(stream: dict[str, Any]) -> list[str]:
    """A stream's calibrations in words, from its summary."""
    from hydrovault.archive.calibration import read_calibration

    lines = []
    if (stated := stream["recorder_full_scale_db"]) is not None:
        lines.append(f"full scale {stated:.2f} dB re 1 µPa, as its files state")
    for each in stream["calibrations"]:
        levels, hz = read_calibration(each).levels_db, each["frequencies_hz"]
        ends = dict.fromkeys(f"{level:.2f}" for level in (min(levels), max(levels)))
        parts = [f"full scale {' to '.join(ends)} dB re 1 µPa"]
        parts += [f"in {len(hz):,} points from {hz[0]:g} to {hz[-1]:g} Hz"] if hz else []
        parts += [f"channel {','.join(map(str, each['channels']))}"] if each["channels"] else []
        parts += [
            f"{word} {each[k]}" for word, k in (("from", "start"), ("until", "end")) if each[k]
        ]
        lines.append(", ".join(parts))
    if not lines and stream["calibration_note"]:
        lines.append(f"none, and {stream['calibration_note']}")
    return [f"calibration  {line}" for line in lines]


def _fields(**stated: str | None) -> dict[str, object]:
    from hydrovault.curve_file import read_curve, typed_number
    from hydrovault.query.channels import parse_channels

    fields: dict[str, object] = {name: stated[name] for name in ("start", "end")}
    fields["channels"] = parse_channels(stated["channels"])
    if (stated["full_scale"] is None) == (stated["sensitivity"] is None):
        raise InvalidRequestError("give either --full-scale, or --sensitivity with --peak-volts")
    for flag in ("full_scale", "sensitivity", "peak_volts", "gain"):
        if (text := stated[flag]) is None:
            continue
        name = flag if flag == "peak_volts" else f"{flag}_db"
        if (number := typed_number(text)) is not None:
            fields[name] = number
        elif flag in ("full_scale", "sensitivity") and Path(text).expanduser().exists():
            fields["frequencies_hz"], fields[name] = read_curve(text)
        else:
            what = "is no number" if flag in ("peak_volts", "gain") else "is no number and no file"
            raise InvalidRequestError(f"--{flag.replace('_', '-')} {text!r:.80} {what}; check it")
    return fields
