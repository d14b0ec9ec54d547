"""Runs `analyze`: has the codecs measured on one file, and prints how they compare."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydrovault.cli import analyze_plot, terminal
from hydrovault.codecs.choice import CODEC_NAMES, choose_codec
from hydrovault.errors import InvalidRequestError
from hydrovault.products.analysis.report import Report, Result, analyze
from hydrovault.stores import Location
from hydrovault.text import format_bytes
from hydrovault.workers.results import Warnings

# Two lines of heading, the key in the JSON, and how it is written.
_COLUMNS = (
    ("", "Codec", "codec", ""),
    ("", "Bytes", "size", ","),
    ("", "Ratio", "ratio", ".3f"),
    ("Encode", "MB/s", "encode_mb_s", ".0f"),
    ("Decode", "MB/s", "decode_mb_s", ".0f"),
    ("Residual", "entropy", "residual_entropy_bits", ".2f"),
    ("Coding", "efficiency", "coding_efficiency", ".1%"),
    ("Gain", "dB", "prediction_gain_db", ".1f"),
    ("Negentropy", "before", "negentropy_before", ".6f"),
    ("", "after", "negentropy_after", ".6f"),
    ("Time-size", "distance", "distance", ".3f"),
)


def run_analysis(
    location: Location,
    names: Sequence[str],
    options: Mapping[str, str],
    most_bytes: int,
    plot: Path | None,
    as_json: bool,
) -> None:
    if options and not names:
        raise InvalidRequestError("an option belongs to a codec; name that with --codec")
    codecs = [choose_codec(name, options) for name in dict.fromkeys(names or CODEC_NAMES)]
    if plot:
        analyze_plot.check(plot)
    report = analyze(location, codecs, most_bytes, warn := Warnings())
    for warning in warn.all():
        terminal.warn(warning)
    facts = _facts(report)
    if as_json:
        terminal.say_json(facts)
    else:
        _print(report, facts["codecs"])
    if plot:
        analyze_plot.save(report, plot)


def _facts(report: Report) -> dict[str, Any]:
    return {
        "file": report.name,
        "format": report.format.label,
        "size": report.size,
        "measured_bytes": report.measured_bytes,
        "codecs": [_row(result, report.measured_bytes / 1e6) for result in report.results],
        "unsuitable": report.unsuitable,
    }


def _row(result: Result, megabytes: float) -> dict[str, Any]:
    trial, shown = result.trial, result.prediction
    return {
        "codec": trial.name,
        "lossy": trial.lossy,
        "size": trial.size,
        "ratio": 1 / result.share,
        "encode_seconds": trial.encode_seconds,
        "decode_seconds": trial.decode_seconds,
        "encode_mb_s": megabytes / trial.encode_seconds,
        "decode_mb_s": megabytes / trial.decode_seconds,
        "sample_entropy_bits": shown and shown.samples.entropy_bits,
        "residual_entropy_bits": shown and shown.residuals.entropy_bits,
        "coded_bits": shown and shown.coded_bits,
        "coding_efficiency": shown and shown.efficiency,
        "prediction_gain_db": shown and shown.gain_db,
        "negentropy_before": shown and shown.samples.negentropy,
        "negentropy_after": shown and shown.residuals.negentropy,
        "relative_time": result.time,
        "distance": result.distance,
    }


def _print(report: Report, rows: list[dict[str, Any]]) -> None:
    heading = f"{report.name}  {format_bytes(report.size)}, {report.format.label}"
    if report.measured_bytes < report.size:
        heading += f"; {format_bytes(report.measured_bytes)} of it measured"
    terminal.say(heading)
    terminal.say()
    columns = [
        [upper, lower, *("-" if row[key] is None else format(row[key], spec) for row in rows)]
        for upper, lower, key, spec in _COLUMNS
    ]
    widths = [max(map(len, column)) for column in columns]
    for name, *figures in zip(*columns, strict=True):
        terminal.say("  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]))
    terminal.say()
    terminal.say("Entropy is in bits a sample. In the distance, gzip's encoding time counts as 1.")
    for row in rows:
        if row["lossy"]:
            terminal.say(f"{row['codec']} is LOSSY: {row['lossy']}.")
    left_out = defaultdict(list)
    for name, cause in report.unsuitable.items():
        left_out[cause].append(name)
    for cause, names in left_out.items():
        terminal.say(f"Left out, as {cause}: {', '.join(names)}.")
