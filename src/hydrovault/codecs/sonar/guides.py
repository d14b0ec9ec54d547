"""The encoder's search for the earlier columns of a frame that tell most about a column.

It is a matching pursuit on short blocks of rows, since the relation of two columns, such as depth
and travel time, changes across a swath.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrovault.codecs.sonar.learning import MAX_GUIDES, Guide, Levels, levels_of
from hydrovault.codecs.sonar.runs import Ints, Series, offsets

_BLOCKS, _BLOCK_ROWS = 20, 32
_REACH = 64  # In columns.
_LEAST_SAVING_BITS = 0.1  # Chance alone gives about half of this.
_SAMPLED_STEPS = 1024


def usual_step(series: Series) -> int:
    """The mean logarithm, to the base 2, of the steps that are not zero."""
    rows = np.arange(1, len(series.values), len(series.values) // _SAMPLED_STEPS + 1)
    steps = levels_of(series.values[rows], series.floats)
    steps -= levels_of(series.values[rows - 1], series.floats)
    return round(np.log2(abs(steps[steps != 0])).mean()) if steps.any() else 0


@dataclass(frozen=True)
class _Candidate:
    """A known column, with one way to lay it beside the section."""

    index: int
    runs: Ints
    steps: Levels


class GuideSearch:
    """Finds guides for the columns of one section, among `known`, which grows meanwhile."""

    def __init__(self, starts: Ints, counts: Ints, known: Sequence[Series]) -> None:
        self.known, self._starts, self._counts = known, starts, counts
        self._candidates: list[_Candidate] = []
        self._seen = 0
        total, run_starts = int(counts.sum()), offsets(counts)
        blocks = min(_BLOCKS, total // _BLOCK_ROWS + 1)
        self._firsts = np.arange(blocks) * total // blocks
        self._runs = np.searchsorted(run_starts, self._firsts, "right") - 1
        rows = self._firsts - run_starts[self._runs]
        self._rows = np.maximum(rows[:, np.newaxis] + np.arange(-2, _BLOCK_ROWS + 1), 0)

    def best_for(self, series: Series) -> tuple[tuple[Guide, ...], float]:
        """The best guides, and about how many bits of each value they save."""
        self._catch_up()
        if not self._candidates:
            return (), 0.0
        sizes = abs(levels_of(series.values[self._firsts], series.floats))
        precision = sizes * 2.0**-23 + 2.0**-149 if series.floats else np.ones_like(sizes)
        others = np.array([each.steps for each in self._candidates])
        indices, saved_bits = _pursue(self._steps(series, self._runs), others, precision)
        # The nearest columns may still tell how far to trust a prediction, as power does of angles.
        chosen = [self._candidates[index] for index in indices] or self._nearest()
        own_step, guides = usual_step(series), []
        for each in chosen:
            gain = min(max(own_step - usual_step(self.known[each.index]), -128), 127)
            guides.append(Guide(len(self.known) - 1 - each.index, each.runs, gain))
        return tuple(guides), saved_bits

    def _nearest(self) -> list[_Candidate]:
        latest = {each.index: each for each in reversed(self._candidates)}
        return list(latest.values())[:2]

    def _catch_up(self) -> None:
        oldest = len(self.known) - _REACH
        self._candidates = [each for each in self._candidates if each.index >= oldest]
        for index in range(max(self._seen, oldest), len(self.known)):
            other = self.known[index]
            for runs in self._pairings(other) if other.values.min() < other.values.max() else ():
                steps = self._steps(other, runs[self._runs])
                self._candidates.append(_Candidate(index, runs, steps))
        self._seen = len(self.known)

    def _pairings(self, other: Series) -> list[Ints]:
        """Its runs in order, or those just before or after in the frame, if they are as long."""
        ways = [np.arange(len(self._starts))]
        if other.starts[0] != self._starts[0]:
            after = np.searchsorted(other.starts, self._starts)
            ways += after - 1, after
        ways = [runs.clip(0, len(other.starts) - 1) for runs in ways]
        distinct = {runs.tobytes(): runs for runs in ways}.values()
        return [runs for runs in distinct if np.mean(other.counts[runs] == self._counts) > 0.5]

    def _steps(self, series: Series, runs: Ints) -> Levels:
        rows = np.minimum(self._rows, series.counts[runs, np.newaxis] - 1)
        values = series.values[offsets(series.counts)[runs, np.newaxis] + rows]
        return np.diff(levels_of(values, series.floats))


def _pursue(own: Levels, others: Levels, precision: Levels) -> tuple[list[int], float]:
    """Takes away from each block what the best candidate explains, and repeats."""
    # The target, its two steps before, each candidate's step, and then the step before that.
    history = [own[:, 2:], own[:, 1:-1], own[:, :-2]]
    terms = np.concatenate([history, others[:, :, 2:], others[:, :, 1:-1]])
    rivals = slice(len(history), len(history) + len(others))

    def dot(first: Levels, second: Levels) -> Levels:
        return np.asarray(np.einsum("...r,...r->...", first, second))

    rounding, noise = 1e-14 * dot(terms, terms) + 1e-200, precision**2 * _BLOCK_ROWS / 12

    def remove(index: int) -> None:
        shares = dot(terms, term := terms[index]) / (dot(term, term) + rounding[index])
        terms[...] -= shares[..., np.newaxis] * term

    remove(1)
    remove(2)
    chosen: list[int] = []
    unguided = dot(terms[0], terms[0])
    while len(chosen) < MAX_GUIDES:
        energy, energies = dot(terms[0], terms[0]), dot(terms[rivals], terms[rivals])
        explained = dot(terms[rivals], terms[0]) ** 2 / (energies + rounding[rivals])
        left = np.maximum(energy - explained, 0)
        savings = np.log2((energy + noise) / (left + noise)).mean(axis=1) / 2
        if savings[best := int(savings.argmax())] < _LEAST_SAVING_BITS:
            break
        chosen.append(best)
        remove(rivals.start + best)
        remove(rivals.stop + best)
    return chosen, np.log2((unguided + noise) / (dot(terms[0], terms[0]) + noise)).mean() / 2
