"""Draws size against speed for Hydrovault and its peers, on one core and without verification.

python -m benchmarks.frontier AUDIO_FOLDER [SONAR_FOLDER ...] -o docs/reference/frontier.svg

A point is the geometric mean over a folder: of the first file of each set of integer WAVs, or of
the sonar files over 1 MB. Our sizes are those of whole archives.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from benchmarks import audio, peers, sonar
from benchmarks.tables import print_table
from hydrovault import codecs
from hydrovault.archive.payloads import PayloadCoder
from hydrovault.codecs.audio import vector_paths
from hydrovault.codecs.choice import CodecChoice
from hydrovault.formats.model import Part

OURS = "Hydrovault"
REPEATS = 3
COPIES = 12
SMALLEST_BYTES = 1_000_000  # Less would measure fixed costs.

_FLAC = [word for word in peers.FLAC_ENCODE if word != "-8"]
_WAVPACK, _WVUNPACK = ("wavpack", "-q", "-o", "-"), ("wvunpack", "-q", "-o", "-")
AUDIO_PEERS = {
    **{f"flac {level}": ((*_FLAC, level), peers.FLAC_DECODE) for level in ("-8", "-5", "-0")},
    **{f"wavpack {mode}": ((*_WAVPACK, mode), _WVUNPACK) for mode in ("-hh", "-f")},
}
# With the copies of a file that each encodes at a time.
SONAR_PEERS = {"xz -6": 1, "gzip -6": 2, "gzip -1": 2, "zstd -19": 1, "zstd -3": COPIES}
LABELLED_BELOW = ("flac -8", "gzip -6", "zstd -19", f"{OURS}, effort=max")


@dataclass(frozen=True)
class Entrant:
    size: int
    encode: Callable[[], object]
    decode: Callable[[], object]
    copies: tuple[int, int] = (1, 1)
    """How many times each of the two goes through the file."""


Figures = dict[str, np.ndarray]
"""For each entrant: its size as a share of the first peer's, and its two speeds in MB/s."""


def audio_peer(commands: Sequence[Sequence[str]], sized: Path, timed: Path, coded: Path) -> Entrant:
    encode, decode = commands
    coded.write_bytes(peers.output_of(encode, timed))
    return Entrant(
        len(peers.output_of(encode, sized)),
        partial(peers.run_quietly, encode, timed),
        partial(peers.run_quietly, decode, coded),
    )


def sonar_peer(name: str, path: Path, coded: Path) -> Entrant:
    """The files are small, so a quick command gets one many times to hide its start-up."""
    encode, decode = (*name.split(), "-qc"), (name.split()[0], "-qdc")
    size, copies = coded.write_bytes(peers.output_of(encode, path)), SONAR_PEERS[name]
    return Entrant(
        size,
        partial(peers.run_quietly, (*encode, *[path] * (copies - 1)), path),
        partial(peers.run_quietly, (*decode, *[coded] * (COPIES - 1)), coded),
        (copies, COPIES),
    )


def race(entrants: dict[str, Entrant], timed: Path) -> Figures:
    work = [step for each in entrants.values() for step in (each.encode, each.decode)]
    rates = timed.stat().st_size / 1e6 / np.reshape(peers.best_seconds(work, REPEATS), (-1, 2))
    unit = next(iter(entrants.values())).size
    return {
        name: np.array([each.size / unit, *rate * each.copies])
        for (name, each), rate in zip(entrants.items(), rates, strict=True)
    }


def audio_races(folder: Path, scratch: Path) -> Iterator[Figures]:
    for path, *_ in audio.find_sets(folder).values():
        if not (recording := audio.Recording.read(path)).suits_flac:
            continue
        channels = recording.samples.shape[1]
        samples = np.resize(recording.samples, (audio.SPEED_SAMPLES // channels, channels))
        sized = recording.write(scratch / "sized.wav")
        timed = recording.holding(samples).write(scratch / "timed.wav")
        entrants = {
            name: audio_peer(commands, sized, timed, scratch / f"{number}.{name.split()[0][:4]}")
            for number, (name, commands) in enumerate(AUDIO_PEERS.items())
        }
        widest, *narrower = reversed(vector_paths())
        narrower = narrower[:2]  # SSE2 alone is too rare to crowd the picture with.
        ways = [(OURS, "default", widest), (f"{OURS}, effort=max", "max", widest)]
        ways += [(f"{OURS}, {each}", "default", each) for each in narrower]
        for name, effort, vector_path in ways:
            encode = partial(codecs.encode, samples, effort=effort)
            steps = encode, partial(codecs.decode, encode())
            on_path = (partial(audio.on_path, vector_path, step) for step in steps)
            entrants[name] = Entrant(audio.archive_bytes(path, effort), *on_path)
        yield race(entrants, timed)


def sonar_races(folder: Path, scratch: Path) -> Iterator[Figures]:
    found = (file for files in sonar.find_sets(folder).values() for file in files)
    for file in (file for file in found if file.size >= SMALLEST_BYTES):
        entrants = {
            name: sonar_peer(name, file.path, scratch / str(number))
            for number, name in enumerate(SONAR_PEERS)
        }
        yield race(entrants | {OURS: our_sonar(file)}, file.path)


def our_sonar(file: sonar.SonarFile) -> Entrant:
    layout = file.format.inspect(file, lambda _: None)
    coder = PayloadCoder(file.format.id, layout.tracks)

    def encode() -> list[tuple]:
        pieces = layout.pieces(file, Part(0, file.size), lambda _: None)
        return [(piece.extent, *coder.pack(piece, CodecChoice())) for piece in pieces]

    frames = encode()
    size = audio.archive_bytes(file.path, "default")
    return Entrant(size, encode, lambda: [coder.unpack(*frame) for frame in frames])


def mean_of(races: Sequence[Figures]) -> Figures:
    return {name: np.exp(np.log([each[name] for each in races]).mean(axis=0)) for name in races[0]}


def draw(axes: Axes, figures: Figures, column: int) -> None:
    for name, values in figures.items():
        is_ours, place = name.startswith(OURS), (values[column], values[0])
        colour = "#c2410c" if is_ours else "#334155"
        axes.plot(*place, "D" if name == OURS else "o", color=colour, markersize=5)
        offset = (22, 6) if name == OURS else (0, -12 if name in LABELLED_BELOW else 6)
        style = {"color": colour, "fontsize": 8, "ha": "center", "textcoords": "offset points"}
        axes.annotate(name.removeprefix(f"{OURS}, "), place, offset, **style)
    axes.set(xscale="log", xlabel=f"{'Encoding' if column == 1 else 'Decoding'}, MB/s")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.margins(0.18)
    axes.grid(which="both", alpha=0.2)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("audio", type=Path)
    parser.add_argument("sonar", type=Path, nargs="*")
    parser.add_argument("-o", "--output", type=Path, required=True)
    arguments = parser.parse_args()
    peers.require("flac", "wavpack", "wvunpack", "gzip", "xz", "zstd")
    rows = [(arguments.audio, audio_races), *((each, sonar_races) for each in arguments.sonar)]
    figure = Figure(figsize=(9, 3.2 * len(rows)), layout="constrained")
    grid = figure.subplots(len(rows), 2, sharey="row", squeeze=False)
    for (folder, races), pair in zip(rows, grid, strict=True):
        with tempfile.TemporaryDirectory() as scratch:
            if not (results := list(races(folder.resolve(), Path(scratch)))):
                raise SystemExit(f"{folder} holds no file of the right kind")
        figures = mean_of(results)
        cells = [(name, f"{a:.3f}", f"{b:.0f}", f"{c:.0f}") for name, (a, b, c) in figures.items()]
        print_table(folder.name, ("", "Size", "Encoding, MB/s", "Decoding, MB/s"), cells)
        pair[0].set_ylabel(f"Size, as a share of {next(iter(figures))}")
        pair[0].set_title(folder.name, loc="left", fontweight="bold")
        for column, axes in enumerate(pair, start=1):
            draw(axes, figures, column)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": OURS}):
        figure.savefig(arguments.output, metadata={"Date": None})


if __name__ == "__main__":
    main()
