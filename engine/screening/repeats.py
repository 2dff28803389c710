"""Returns that hit one exact value: the last return's, or zero.

No density describes these, so each has odds of its own, against the series' habit and against chance.
"""

import numpy as np

from ..arrays import Floats, Mask, every, some, summed
from ..panel.spec import Spec
from ..panel.state import Memory
from ..rules.bounds import Bounds
from . import priors as p
from .surprise import Baseline, Surprise


class Copies:
    def __init__(self, memory: Memory) -> None:
        self._chance = memory.take("copies.chance")
        """That the last return was a copy."""
        self._repeats, self._returns = memory.take("copies.habit", slots=2)
        """Discounted counts."""

    def weigh(
        self, baseline: Baseline, bounds: Bounds, values: Floats, last: Floats, trusted: Mask
    ) -> Floats:
        """(series,); the chance that each return is a copy of the last. A `trusted` one is not."""
        answered = some(values > 0)
        repeated = answered & every((values == last) | np.isnan(values))
        chance = np.zeros(len(values))
        rows = np.flatnonzero(repeated & ~trusted & (baseline.seen >= p.SETTLED))
        if rows.size:
            by_chance = _chance_of_hitting(baseline[rows], bounds[rows], values[rows])
            sound = np.minimum(by_chance + self._repeats[rows] / (self._returns[rows] + 1), 1)
            copy = p.COPY + p.COPY_STAYS * self._chance[rows]
            chance[rows] = copy / (copy + (1 - copy) * sound)

        # A doubted spell counts towards the habit once, however long it lasts.
        counted = answered & ~((chance > p.DOUBTED) & (self._chance > p.DOUBTED))
        np.copyto(self._repeats, p.HABIT_DISCOUNT * self._repeats + repeated, where=counted)
        np.copyto(self._returns, p.HABIT_DISCOUNT * self._returns + 1, where=counted)
        np.copyto(self._chance, chance, where=answered)
        return chance


def _chance_of_hitting(baseline: Baseline, bounds: Bounds, values: Floats) -> Floats:
    """At most; a ratio that never moves is hit for certain."""
    known = Surprise(baseline, bounds, values).known
    width = np.maximum(bounds.step / np.where(known, np.maximum(values, bounds.step), 1), p.FINEST_DIGIT)
    each = np.minimum(0.4 * width / np.sqrt(baseline.variance + 1e-12), 1)
    return np.exp(summed(np.log(each) * known))


class SuddenZeros:
    """Arrays are (series, variable)."""

    def __init__(self, spec: Spec, memory: Memory) -> None:
        self._calendar, self._step = spec.calendar, spec.step
        self.odds = memory.take("zeros.odds", spec.width)
        """That the present spell of zeros stands for blanks."""
        self._in_spell = memory.take("zeros.in_spell", spec.width, dtype=bool)
        self._spells, self._returns = memory.take("zeros.habit", spec.width, slots=2)
        self._by_season = memory.take("zeros.by_season", spec.width, slots=spec.calendar.per_year, dtype=bool)

    def weigh(self, period: int, expected: Floats, values: Floats, trusted: Mask) -> Floats:
        """The chance that each zero stands for a blank. `expected` is 0 where there is no forecast."""
        zero, answered = values == 0, ~np.isnan(values)
        a_year_ago = self._by_season[self._calendar.season(period)]
        starts = zero & ~self._in_spell
        # One earlier spell makes no habit: it may have been the same mistake.
        habit = np.maximum(self._spells - 1, 0) / (self._returns + 1)
        at_start = p.ZEROS_FOR_BLANKS / (p.REAL_REST + habit) * (expected > 3 * self._step)
        # After a whole year of zeros, that of a year ago is of this same spell, and is no sign of a season.
        is_seasonal = a_year_ago & ~self._by_season.all(axis=0)
        odds = np.where(starts, at_start, p.ZEROS_DOUBT_FADES * self.odds) * (zero & ~trusted & ~is_seasonal)

        np.copyto(self.odds, odds, where=answered)
        np.copyto(self._spells, p.HABIT_DISCOUNT * self._spells + starts, where=answered)
        np.copyto(self._returns, p.HABIT_DISCOUNT * self._returns + 1, where=answered)
        np.copyto(self._in_spell, zero, where=answered)
        np.copyto(a_year_ago, zero, where=answered)
        return odds / (1 + odds)
