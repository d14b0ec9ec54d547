"""Decodes the learned tables of `effort=max`, by format-sonar-learned.md."""

from dataclasses import dataclass
from itertools import accumulate

from standalone.common import Order, unzigzag, wrap
from standalone.sonar_codes import Bits, codes, column, counts, cut
from standalone.sonar_learning import Learner, Recipe, level_of
from standalone.sonar_models import table

UNSIGNED, FLOAT = 1, 2


@dataclass(frozen=True)
class Known:
    """A column that later ones may take as a guide."""

    runs: list[list[int]]
    floats: bool


def learned_table(
    known: list[Known], source: Bits, unit: int, runs: list[int], order: Order
) -> bytes:
    joined, swapped = divmod(source.number(), 2)
    own_runs = [sum(runs)] if joined else runs

    def read_column(bits: int, period: int, lags: list[int], guides: list[list[int]]) -> list[int]:
        coder, kind = divmod(source.number(), 3)

        def key(value: int) -> int:
            if kind == FLOAT and value < 0:
                return value ^ (1 << bits - 1) - 1
            return value ^ -1 << bits - 1 if kind == UNSIGNED else value

        if coder == 0:
            values = column(source, bits, lags, guides)
        elif coder == 1:
            values = list(map(key, learned_column(source, own_runs, period, known)))
        else:
            entries = [wrap(x) for x in accumulate(map(unzigzag, codes(source, source.number())))]
            values = [entries[rank] for rank in learned_column(source, own_runs, period, known)]
        known.append(Known(cut(list(map(key, values)), own_runs), kind == FLOAT))
        return values

    other: Order = "big" if order == "little" else "little"
    return table(source, unit, runs, other if swapped else order, read_column)


def learned_column(source: Bits, runs: list[int], period: int, known: list[Known]) -> list[int]:
    flags, (lowest, highest, first, first_error) = source.number(), source.signed(4)
    pace, (track_count, guide_count) = source.number(), divmod(source.number(), 8)
    guides = [read_guide(source, runs, known) for _ in range(guide_count)]
    taps = []
    for _ in range(track_count):
        whose, where = source.number(), source.number()
        for offset in range(where // 8 - 8, where // 8 - 7 + where % 8):
            taps.append((whose // 2 % 8, whose // 16, offset, whose % 2))
    floats, circular, floor, repeats = (bool(flags >> bit & 1) for bit in range(4))
    recipe = Recipe(
        floats, circular, floor, repeats, lowest, highest, first, 2.0**first_error,
        2 ** (pace // 256), 2 ** (pace // 16 % 16), 2 ** (pace % 16), period, taps,
    )  # fmt: skip
    learner = Learner(recipe, guides, source.blob())
    for count in runs:
        learner.decode_run(count)
    return learner.values


def read_guide(source: Bits, runs: list[int], known: list[Known]) -> list[list[float]]:
    guide, gain, levels = known[-1 - source.number()], 2.0 ** source.signed(1)[0], []
    for run, shift in enumerate(counts(source, len(runs))):
        theirs = guide.runs[run + shift]
        keys = (theirs[min(row, len(theirs) - 1)] for row in range(runs[run]))
        levels.append([level_of(key, guide.floats) * gain for key in keys])
    return levels
