"""How the encoder chooses a column's recipe. A decoder needs none of this."""

from dataclasses import replace

import numpy as np

from hydrovault.codecs.sonar.guides import GuideSearch, usual_step
from hydrovault.codecs.sonar.learning import FIRST_GUIDE, MAX_TAPS, OWN, TREND, Pace, Recipe, Track
from hydrovault.codecs.sonar.predictors import Rows
from hydrovault.codecs.sonar.runs import Mask, Series

_TRIAL_VALUES = 8192

# A formula's weights change from beam to beam. Those for noise hold long, and need many values.
_FORMULA_PACE = Pace(0, 1, 3)
_NOISE_PACES = {0: Pace(0, 4, 4), 1 << 15: Pace(2, 8, 4), 1 << 18: Pace(3, 9, 4)}  # From so many.
_FORMULA_SAVES_BITS = 1


def best(series: Series, rows: Rows, search: GuideSearch) -> tuple[Recipe, bytes]:
    """A recipe that suits the column, and the column under it."""
    values, (guides, saved_bits) = series.values, search.best_for(series)
    lowest, highest = int(values.min()), int(values.max())
    is_formula = saved_bits > _FORMULA_SAVES_BITS
    noise_pace = _NOISE_PACES[max(least for least in _NOISE_PACES if least <= len(values))]
    has_floor = _stands_out(values == lowest, values == lowest + 1)
    steps = np.diff(values[values != lowest] if has_floor else values)
    recipe = Recipe(
        floats=series.floats,
        circular=False,
        has_floor=has_floor,
        has_repeats=_stands_out(steps == 0, abs(steps) == 1),
        lowest=lowest,
        highest=highest,
        first=int(values[0]),
        first_error=min(max(usual_step(series), -128), 127),
        pace=_FORMULA_PACE if is_formula else noise_pace,
        tracks=_tracks(rows, len(guides), is_formula),
        guides=guides,
    )
    levels = recipe.guide_levels(rows, search.known)
    if (lowest, highest) == (-128, 127) and not series.floats and not has_floor:
        runs = int(np.searchsorted(rows.counts.cumsum(), _TRIAL_VALUES)) + 1
        trial = Rows(rows.counts[:runs], rows.period)
        sample = values[: trial.total], trial, levels[:, : trial.total].copy()
        as_angles = replace(recipe, circular=True, has_repeats=False)
        recipe = min(recipe, as_angles, key=lambda each: len(each.encode(*sample)))
    return recipe, recipe.encode(values, rows, levels)


def _stands_out(special: Mask, ordinary: Mask) -> bool:
    """Whether something happens far more often than its nearest alternative."""
    return bool(np.count_nonzero(special) > 3 * np.count_nonzero(ordinary) + len(special) / 500 + 8)


def _tracks(rows: Rows, guides: int, is_formula: bool) -> tuple[Track, ...]:
    """The guides' steps, and then as many of the column's own neighbours as there is room for."""
    lag, tracks = rows.period, []
    for index in range(guides):
        first, count = (-1, 2) if guides > 2 else (-2, 3) if is_formula else (-2, 4)
        tracks.append(Track(FIRST_GUIDE + index, 0, first, count, as_steps=True))
    own = [Track(OWN, 0, -3, 2)]
    if len(rows.counts) <= lag:
        own += Track(OWN, 0, -4, 1), Track(OWN, 0, -8, 4)
    elif is_formula:
        # The run before shows a formula's curve only beside its own guides.
        own += [Track(OWN, lag, -1, 2, as_steps=True)]
        own += [Track(each.guide, lag, 0, 1, as_steps=True) for each in tracks if guides <= 2]
    else:
        own += Track(TREND, lag, -1, 3), Track(OWN, lag, -1, 2), Track(OWN, lag, 1, 1)
        own += Track(OWN, 2 * lag, -1, 3), Track(OWN, 3 * lag, 0, 1), Track(OWN, 0, -4, 1)
    for track in own:
        if sum(each.taps for each in tracks) + track.taps <= MAX_TAPS:
            tracks.append(track)
    return tuple(tracks)
