"""Draws an analysis as in Martí's thesis: figure 4.1's histograms, and figure 5.4's plot."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from itertools import cycle
from math import log10
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hydrovault.errors import InvalidRequestError, StoreError
from hydrovault.products.analysis.report import Report, Result
from hydrovault.products.analysis.statistics import Distribution, Ints
from hydrovault.products.analysis.trials import FLAC, GZIP
from hydrovault.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".svg", ".pdf")
_MOST_BINS = 200
_MOST_POINTS = 20_000
_TAIL_PERCENT = 0.1
_SAMPLE_COLOUR = "0.65"


def check(path: Path) -> None:
    """Refuses a plot that cannot be drawn, before any time is spent on measuring."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InvalidRequestError(f"--plot {path} must end in one of {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise InvalidRequestError(f"--plot {path} lies in no folder; create {path.parent}")
    if find_spec("matplotlib") is None:
        raise InvalidRequestError("--plot needs matplotlib; install Hydrovault's extra `plot`")


def save(report: Report, path: Path) -> None:
    try:
        draw(report).savefig(path, dpi=110)
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error.strerror}") from None


def draw(report: Report) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 7.5), layout="constrained")
    figure.suptitle(printable(Path(report.name).name), parse_math=False)
    predictors = _best_of_each_predictor(report)
    if not predictors:
        _time_and_size(figure.subplots(), report)
        return figure
    panels = figure.subplot_mosaic([["histogram", "time"], ["cumulative", "time"]])
    _histograms(panels["histogram"], panels["cumulative"], predictors)
    _time_and_size(panels["time"], report)
    return figure


def _best_of_each_predictor(report: Report) -> dict[str, tuple[Distribution, Distribution]]:
    """Samples and residuals, by the predictor's name. The smallest codec's come first."""
    found: dict[str, tuple[Distribution, Distribution]] = {}
    for result in report.results:
        name = result.trial.name
        if result.prediction and name != "zstd":
            predictor = name.partition("-")[0] if "lp-" in name else name
            found.setdefault(predictor, (result.prediction.samples, result.prediction.residuals))
    return found


def _histograms(
    plain: "Axes", cumulative: "Axes", predictors: Mapping[str, tuple[Distribution, Distribution]]
) -> None:
    best, (samples, best_residuals) = next(iter(predictors.items()))
    # An offset costs a codec nothing, and would push the two shapes apart.
    centred = replace(samples, values=samples.values - samples.percentile(50))
    curves = [("samples less their median", centred, _SAMPLE_COLOUR)] + [
        (f"{name} residuals", residuals, f"C{number}")
        for number, (name, (_, residuals)) in enumerate(predictors.items())
    ]
    edges = _bin_edges([each for _, each, _ in curves])
    for label, each, colour in curves:
        shares, _ = np.histogram(each.values, edges - 0.5, weights=each.shares)
        plain.stairs(shares, edges - 0.5, label=label, color=colour, fill=each is centred)
        shown = slice(None, None, len(each.values) // _MOST_POINTS + 1)
        cumulative.plot(each.values[shown], np.cumsum(each.shares)[shown], color=colour)
    marks = [best_residuals.percentile(percent) for percent in (5, 50, 95)]
    for mark in marks:
        line = plain.axvline(mark, color="black", linestyle=":", linewidth=1)
    line.set_label(f"5, 50 and 95% of {best}'s")
    plain.set(title="Histograms", yscale="log", ylabel=f"Share in a bin of {edges[1] - edges[0]:,}")
    cumulative.set(title="Cumulative histograms", xlabel="Value", ylabel="Share up to the value")
    # Linear as far as most residuals reach, and logarithmic beyond, so that both curves show.
    cumulative.set_xscale("symlog", linthresh=10 ** round(log10(marks[-1] - marks[0] + 1)))
    cumulative.legend(*plain.get_legend_handles_labels(), fontsize="small", loc="upper left")
    cumulative.grid(alpha=0.3)


def _bin_edges(distributions: list[Distribution]) -> Ints:
    """One width for all, so that they compare. The far tails would squeeze out the rest."""
    low = min(each.percentile(_TAIL_PERCENT) for each in distributions)
    high = max(each.percentile(100 - _TAIL_PERCENT) for each in distributions)
    width = (high - low) // _MOST_BINS + 1
    return np.arange(low, high + width + 1, width)


def _time_and_size(axes: "Axes", report: Report) -> None:
    nearest_first = sorted(report.results, key=lambda result: result.distance)
    for result, marker in zip(nearest_first, cycle("os^Dv<>")):
        is_peer = result.trial.name in (GZIP, FLAC)
        axes.plot(
            result.time,
            result.share,
            marker,
            markersize=9 if is_peer else 7,
            color="black" if is_peer else None,
            label=_label(result),
        )
    nearest = nearest_first[0].distance
    turn = np.linspace(0, np.pi / 2, 200)
    axes.plot(nearest * np.cos(turn), nearest * np.sin(turn), ":", color=_SAMPLE_COLOUR)
    axes.set(
        title="Time and size: nearer the origin is better",
        xlabel="Encoding time, as a multiple of gzip's",
        ylabel="Size, as a share of the original",
        xlim=(0, None),
        ylim=(0, None),
    )
    axes.grid(alpha=0.3)
    axes.legend(title="Distance", fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _label(result: Result) -> str:
    return f"{result.distance:.3f}  {result.trial.name}{' (lossy)' if result.trial.lossy else ''}"
