"""Returns that hit one exact value: the last return's, or zero.

No density describes these, so each has odds of its own, against the series' habit and against chance.
"""

import numpy as np

from ..numerics.arrays import Floats, Mask, every, some, summed, zero_filled
from ..numerics.surprise import Baseline, Surprise
from ..panel.spec import Spec
from ..panel.state import Memory
from . import priors as p

_LONG_SPELL = 8  # returns, or a year if that has more


class Copies:
    def __init__(self, spec: Spec, memory: Memory) -> None:
        self._step = spec.step
        self._chance = memory.take("copies.chance")
        """That the last return was a copy."""
        self._repeats, self._returns = memory.take("copies.habit", slots=2)
        """Discounted counts."""
        self._constant = memory.take("copies.constant", spec.width, dtype=bool)
        """The value stayed the same when the rest of the return last moved."""

    def weigh(
        self, baseline: Baseline, values: Floats, last: Floats, has_past: Mask, trusted: Mask
    ) -> Floats:
        """(series,); the chance that each return is a copy of the last. A `trusted` one is not."""
        answered, same = some(np.abs(values) > 0), values == last
        repeated = answered & every(same | np.isnan(values))
        chance = np.zeros(len(values))
        rows = np.flatnonzero(repeated & ~trusted & has_past)
        if rows.size:
            by_chance = self._chance_of_hitting(baseline[rows], values[rows], self._constant[rows])
            sound = np.minimum(by_chance + self._repeats[rows] / (self._returns[rows] + 1), 1)
            copy = p.COPY + p.COPY_STAYS * self._chance[rows]
            chance[rows] = copy / (copy + (1 - copy) * sound)

        # A doubted spell counts towards the habit once, however long it lasts.
        counted = answered & ~((chance > p.DOUBTED) & (self._chance > p.DOUBTED))
        np.copyto(self._repeats, p.HABIT_DISCOUNT * self._repeats + repeated, where=counted)
        np.copyto(self._returns, p.HABIT_DISCOUNT * self._returns + 1, where=counted)
        np.copyto(self._chance, chance, where=answered)
        np.copyto(self._constant, same, where=(answered & ~repeated)[:, None] & ~np.isnan(values))
        return chance

    def _chance_of_hitting(self, baseline: Baseline, values: Floats, constant: Mask) -> Floats:
        """At most; a ratio that never moves is hit for certain."""
        known = Surprise(baseline, values, self._step).known
        width = np.maximum(
            self._step / np.where(known, np.maximum(np.abs(values), self._step), 1), p.FINEST_DIGIT
        )
        each = np.minimum(0.4 * width / np.sqrt(baseline.variance + 1e-12), 1)
        return np.exp(summed(np.log(each) * (known & ~constant)))


class SuddenZeros:
    """Arrays are (series, variable)."""

    def __init__(self, spec: Spec, memory: Memory) -> None:
        self._spec = spec
        self.odds = memory.take("zeros.odds", spec.width, dtype=np.float32)
        """That the present spell of zeros stands for blanks."""
        self._length = memory.take("zeros.length", spec.width, dtype=np.int8)
        """Of that spell, in returns, up to a long one."""
        self._long = max(spec.calendar.per_year, _LONG_SPELL)
        self._spells, self._returns = memory.take("zeros.habit", spec.width, slots=2, dtype=np.float32)
        self._by_season = memory.take("zeros.by_season", spec.width, slots=spec.calendar.per_year, dtype=bool)

    def resumed(self, values: Floats, peak: Floats) -> Mask:
        """The main values that end a long spell of zeros, in a return whose others went on."""
        size, was_long = np.abs(values), self._length >= self._long
        is_main = (size > p.SMALL_NUMBER * self._spec.step) & self._spec.rulebook.is_main(zero_filled(size))
        return was_long & is_main & (peak > 0) & some((peak > 0) & (self._length == 0))[:, None]

    def weigh(self, period: int, baseline: Baseline, values: Floats, peers: Floats, trusted: Mask) -> Floats:
        """The chance that each zero stands for a blank. `peers` is how often theirs fall to zero."""
        spec, zero, answered = self._spec, values == 0, ~np.isnan(values)
        a_year_ago = self._by_season[spec.calendar.season(period)]
        starts, size = zero & (self._length == 0), np.abs(baseline.size)
        # One earlier spell makes no habit: it may have been the same mistake.
        habit = np.maximum(self._spells - 1, 0) / (self._returns + 1)
        matters = (size > 3 * spec.step) & self._spec.rulebook.is_main(size)
        # A wide form has no more such mistakes than a short one, and some of its items come and go.
        in_active_return = some(np.abs(values) > 0)[:, None]
        by_item = habit + in_active_return * peers * max(spec.width / p.SHORT_FORM, 1)
        at_start = p.ZEROS_FOR_BLANKS / (p.REAL_REST + by_item) * matters
        # After a whole year of zeros, that of a year ago is of this same spell, and is no sign of a season.
        is_seasonal = a_year_ago & ~self._by_season.all(axis=0)
        odds = np.where(starts, at_start, p.DOUBT_FADES * self.odds) * (zero & ~trusted & ~is_seasonal)

        for state, new in (
            (self.odds, odds),
            (self._spells, p.HABIT_DISCOUNT * self._spells + starts),
            (self._returns, p.HABIT_DISCOUNT * self._returns + 1),
            (self._length, np.minimum(self._length + 1, self._long) * zero),
            (a_year_ago, zero),
        ):
            np.copyto(state, new, where=answered, casting="same_kind")
        return odds / (1 + odds)
