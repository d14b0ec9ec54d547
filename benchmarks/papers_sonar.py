"""The sonar tables of `python -m benchmarks.papers`.

A codec's size is that of its payloads. Its time takes in reading and parsing the file, and is set
against that of the `gzip` program.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from statistics import geometric_mean

from benchmarks import peers
from benchmarks.sonar import GZIP, SonarFile, find_sets
from benchmarks.tables import print_table
from hydrovault.codecs.choice import choose_codec
from hydrovault.errors import UnsuitableCodecError
from hydrovault.products.analysis.excerpt import Excerpt
from hydrovault.products.analysis.report import analyze
from hydrovault.products.analysis.statistics import Prediction
from hydrovault.stores import user_location
from hydrovault.text import format_bytes


@dataclass(frozen=True)
class _Subject:
    file: SonarFile

    @property
    def label(self) -> str:
        track = self._excerpt().coder.tracks[0]
        model = track.instrument.partition("-")[0]
        return f"{model} `{self.file.format.suffix(track)}`, {format_bytes(self.file.size)}"

    @cached_property
    def gzip_ratio(self) -> float:
        return self.file.size / len(peers.output_of(GZIP, self.file.path))

    def ratio(self, codec: str, **options: object) -> float:
        excerpt, choice = self._excerpt(), choose_codec(codec, options)
        payloads = (excerpt.coder.pack(piece, choice)[1] for piece in excerpt.pieces)
        return self.file.size / sum(map(len, payloads))

    def speedup(self, codec: str) -> float:
        gzip = partial(peers.run_quietly, GZIP, self.file.path)
        theirs, ours = peers.best_seconds([gzip, partial(self.ratio, codec)])
        return theirs / ours

    def prediction(self, codec: str, **options: object) -> Prediction:
        location, choice = user_location(str(self.file.path)), choose_codec(codec, options)
        results = analyze(location, [choice], self.file.size, _ignore).results
        return next(result.prediction for result in results if result.prediction)

    def _excerpt(self) -> Excerpt:
        return Excerpt.of(self.file, self.file.size, _ignore)


def _ignore(_warning: str) -> None:
    pass


def _suited(folder: Path | None, codec: str) -> Iterator[_Subject]:
    for files in find_sets(folder).values() if folder else ():
        for subject in map(_Subject, files):
            try:
                subject.ratio(codec)
            except UnsuitableCodecError:
                continue
            yield subject


def wu_files(folder: Path | None, _scratch: Path) -> None:
    sizes, entropies = [], []
    for each in _suited(folder, "echo"):
        ratios = (
            each.gzip_ratio,
            each.ratio("echo"),
            each.ratio("echo", predictor="dpcm"),
            each.ratio("echo", flip="off"),
            each.ratio("auto"),
        )
        margin = f"{ratios[1] / ratios[0]:.2f}"
        sizes.append([each.label, *(f"{ratio:.3f}" for ratio in ratios), margin])
        dpcm, linear = each.prediction("echo", predictor="dpcm"), each.prediction("echo")
        bits = (f"{d.entropy_bits:.2f}" for d in (dpcm.samples, dpcm.residuals, linear.residuals))
        entropies.append([each.label, *bits, f"{linear.efficiency:.1%}"])
    heads = ["File", "gzip", "`echo`", "`predictor=dpcm`", "`flip=off`", "`auto`", "`echo` / gzip"]
    print_table("Wu et al., Table IV: ratios (the paper: 2.31 against LZW's 1.24)", heads, sizes)
    heads = ["File", "Amplitudes", "DPCM", "Linear", "Cascade's efficiency"]
    title = "Wu et al., Table III: entropy in bits (the paper: 10.58, 10.17 and 9.71)"
    print_table(title, heads, entropies)


def marti_files(folder: Path | None, _scratch: Path) -> None:
    rows, figures, residuals = [], [], []
    for each in _suited(folder, "beam"):
        gzip, beam, old = each.gzip_ratio, each.ratio("beam"), each.ratio("beam-2019")
        figures.append([gzip, beam, old, each.ratio("auto"), beam / gzip, each.speedup("beam")])
        rows.append([each.label, *(f"{figure:.2f}" for figure in figures[-1])])
        found = each.prediction("beam")
        before, after = (f"{d.negentropy or 0:.4f}" for d in (found.samples, found.residuals))
        middle = " to ".join(str(found.residuals.percentile(percent)) for percent in (5, 95))
        lossy = (f"{each.ratio('beam', amplitude_loss=loss):.2f}" for loss in (1, 2, 3))
        residuals.append([each.label, before, after, middle, *lossy])
    if figures:
        means = map(geometric_mean, zip(*figures, strict=True))
        rows.append(["Geometric mean", *(f"{mean:.2f}" for mean in means)])
    heads = ["File", "gzip", "`beam`", "`beam-2019`", "`auto`", "`beam` / gzip", "Speed / gzip's"]
    print_table("Martí, chapter 7: ratios (1.4 times gzip's, at 2.5 times its speed)", heads, rows)
    heads = ["File", "J(X)", "J(E)", "90% of errors", "`amplitude_loss=1`", "2", "3"]
    print_table("Martí, Table 6.6: negentropy; and ratios with loss", heads, residuals)
