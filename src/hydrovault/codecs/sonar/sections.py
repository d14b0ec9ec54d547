"""A frame as sections: which bytes belong to which, then each section under its model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hydrovault.codecs import plain
from hydrovault.codecs.sonar.beams import Beams
from hydrovault.codecs.sonar.columns import read_counts, write_counts
from hydrovault.codecs.sonar.content import Content
from hydrovault.codecs.sonar.echoes import Echoes
from hydrovault.codecs.sonar.image import Image
from hydrovault.codecs.sonar.learned_table import LearnedTable
from hydrovault.codecs.sonar.model import Model
from hydrovault.codecs.sonar.payload import Reader, Writer, require
from hydrovault.codecs.sonar.ping_headers import PingHeaders
from hydrovault.codecs.sonar.planes import Planes
from hydrovault.codecs.sonar.runs import Bytes, Ints, Mask, Series, Units, offsets, toggle
from hydrovault.codecs.sonar.speckle import Speckle
from hydrovault.codecs.sonar.table import SwappedTable, Table
from hydrovault.codecs.sonar.wave import Wave

MAX_UNIT_BYTES = 256
MAX_SECTIONS = 255
MAX_RUNS = 1 << 21

_MODELS: dict[int, type[Model]] = {
    model.id: model
    for model in (
        Table,
        Image,
        Wave,
        Planes,
        Beams,
        PingHeaders,
        Echoes,
        SwappedTable,
        Speckle,
        LearnedTable,
    )
}

# What no model takes is mostly a little text, which is worth Zstandard's slower search.
_LITTLE_BYTES = 96 << 10
_THOROUGH_LEVEL = 9


@dataclass(frozen=True)
class Section:
    """Runs of `counts` units from `starts`, in rising order. No two runs of a frame overlap."""

    model: Model
    starts: Ints
    counts: Ints
    count_distance: int = 0
    """If not 0, a 16-bit field this far before each run repeats its count, and so costs nothing."""
    content: Content | None = None

    @property
    def sizes(self) -> Ints:
        return self.counts * self.model.unit_bytes

    def within(self, frame: Bytes, big_endian: bool) -> Units:
        return Units(frame, big_endian, self.starts, self.counts, self.model.unit_bytes)

    def only(self, runs: Mask) -> "Section":
        if runs.all():
            return self
        return replace(self, starts=self.starts[runs], counts=self.counts[runs])


def write_sections(
    out: Writer, frame: Bytes, sections: Iterable[Section], big_endian: bool
) -> None:
    """Codes all of `frame`, and overwrites some of it on the way."""
    kept = _worthwhile(sections)
    owners, rest_starts, rest_sizes = _arrange(kept, len(frame))
    out.number(len(owners))
    out.blob(plain.compress(owners.tobytes()))
    if len(rest_sizes):
        write_counts(out, rest_sizes)
    counts = rest_sizes
    for section in kept:
        _write_outline(out, section, counts)
        counts = section.counts
        _toggle_counts(section.within(frame, big_endian), section.count_distance)

    if len(rest_sizes):
        rest = Units(frame, big_endian, rest_starts, rest_sizes, 1).joined()
        level = _THOROUGH_LEVEL if len(rest) <= _LITTLE_BYTES else plain.DEFAULT_LEVEL
        out.blob(plain.compress(rest.data, level))
    known: list[Series] = []
    for section in kept:
        section.model.encode(out, replace(section.within(frame, big_endian), known=known))


def read_sections(source: Reader, size: int, big_endian: bool) -> Bytes:
    run_count = source.number(min(size, MAX_RUNS))
    owners = np.frombuffer(plain.decompress(source.blob(), run_count), np.uint8)
    tally = np.bincount(owners, minlength=1)
    rest_runs, *section_runs = np.split(np.argsort(owners, kind="stable"), np.cumsum(tally)[:-1])

    sizes = np.empty(run_count, np.int64)
    counts = read_counts(source, len(rest_runs), 1, size) if len(rest_runs) else rest_runs
    sizes[rest_runs] = counts
    outlines = []
    for runs in section_runs:
        outlines.append(outline := _read_outline(source, runs, counts, size))
        counts = outline.counts
        sizes[runs] = counts * outline.unit_bytes
    require(sizes.sum() == size, "its sections do not fill the frame")

    frame, starts = np.empty(size, np.uint8), offsets(sizes)
    if len(rest_runs):
        rest = Units(frame, big_endian, starts[rest_runs], sizes[rest_runs], 1)
        rest.fill(np.frombuffer(plain.decompress(source.blob(), rest.total), np.uint8))
    known: list[Series] = []
    placed = [
        (each, Units(frame, big_endian, starts[each.runs], each.counts, each.unit_bytes, known))
        for each in outlines
    ]
    for outline, units in placed:
        outline.model.decode(source, units)
    for outline, units in placed:
        _toggle_counts(units, outline.count_distance)
    return frame


def _worthwhile(sections: Iterable[Section]) -> list[Section]:
    """The sections that pay for themselves and fit the limits, without their empty runs."""
    kept: list[Section] = []
    runs = 1
    for section in sections:
        section = section.only(section.counts > 0)
        more_runs = 2 * len(section.counts)  # Each may have other bytes before it.
        pays = section.counts.sum() >= section.model.fewest_units and section.model.suits(
            section.counts
        )
        fits = section.model.unit_bytes <= MAX_UNIT_BYTES and runs + more_runs <= MAX_RUNS
        if pays and fits and len(kept) < MAX_SECTIONS:
            kept.append(section)
            runs += more_runs
    return kept


def _arrange(sections: list[Section], size: int) -> tuple[Bytes, Ints, Ints]:
    """The owner of each run in order, counting sections from 1, and the runs left for owner 0."""
    # An empty run at the end gives the last bytes a run to come before.
    starts = np.concatenate([*(section.starts for section in sections), [size]])
    sizes = np.concatenate([*(section.sizes for section in sections), [0]])
    owners = np.repeat(np.arange(1, len(sections) + 1), [len(each.starts) for each in sections])
    order = np.argsort(starts, kind="stable")
    gap_starts = np.concatenate([[0], (starts + sizes)[order[:-1]]])
    gap_sizes = starts[order] - gap_starts
    if gap_sizes.min() < 0:
        raise ValueError("the sections of a frame overlap, or pass its end")
    gaps = np.flatnonzero(gap_sizes)
    return (
        np.insert(owners[order[:-1]].astype(np.uint8), gaps, 0),
        gap_starts[gaps],
        gap_sizes[gaps],
    )


def _toggle_counts(units: Units, distance: int) -> None:
    """Clears the fields that repeat the counts, and restores them when done again."""
    if distance:
        require(2 <= distance <= units.starts[0], "a count lies outside the frame")
        toggle(units.frame, units.starts - distance, 2, units.big_endian, units.counts)


@dataclass(frozen=True)
class _Outline:
    """A section as a decoder knows it, before it can tell where the runs begin."""

    runs: Ints
    """Their places among all the runs of the frame."""
    model: type[Model]
    unit_bytes: int
    count_distance: int
    counts: Ints


def _write_outline(out: Writer, section: Section, previous_counts: Ints) -> None:
    out.number(section.model.id)
    out.number(section.model.unit_bytes - 1)
    out.number(section.count_distance)
    repeated = np.array_equal(section.counts, previous_counts)
    out.number(repeated)
    if not repeated:
        write_counts(out, section.counts)


def _read_outline(source: Reader, runs: Ints, previous_counts: Ints, size: int) -> _Outline:
    require(len(runs), "a section has no runs")
    model = _MODELS[source.number(max(_MODELS))]
    unit_bytes = source.number(MAX_UNIT_BYTES - 1) + 1
    count_distance = source.number(MAX_UNIT_BYTES)
    repeated = source.number(1)
    counts = previous_counts if repeated else read_counts(source, len(runs), 1, size)
    require(len(counts) == len(runs), "a section repeats the counts of other runs")
    require(model.suits(counts), "the runs of a section do not suit its model")
    return _Outline(runs, model, unit_bytes, count_distance, counts)
