"""Returns that break a hard edit: set aside the values that are likeliest to be wrong, or clip them."""

import numpy as np

from ..numerics.arrays import Floats, Ints, Mask, rounded, some
from ..numerics.surprise import Baseline, Surprise
from ..panel.reasons import Basis, Finding
from ..panel.results import PeriodResults
from ..panel.spec import Spec
from ..rules.edits import Edits
from ..rules.linear.search import Repair, least_change
from ..rules.linear.system import RuleSystem
from ..rules.localization import change_weights, localize
from .policy import Policy

_FINDINGS = {"sign": Finding.NEGATIVE, "bound": Finding.OUT_OF_BOUNDS}
_SEARCH_CHANCE = 0.5  # that the least change is the right one


class Repairer:
    """Works on one period's results, whose `value` holds the values that stand, and NaN for the others."""

    def __init__(
        self, spec: Spec, policy: Policy, baseline: Baseline, edits: Edits, fixed: Mask, now: PeriodResults
    ) -> None:
        self._spec, self._policy, self._baseline, self._edits = spec, policy, baseline, edits
        self._fixed, self._now = fixed, now
        self.chance = np.ones(fixed.shape)
        """That the right value was blamed."""
        self._blamed = np.full(fixed.shape, np.nan)
        """The values that localization has taken out."""
        self.set_aside = np.zeros_like(fixed)
        """An analyst's values that are themselves what breaks a bound: no others may be bent to them."""

    def drop_implausible(self, cells: Mask) -> None:
        self._blame(np.nonzero(cells & ~self._fixed), Finding.IMPLAUSIBLE)

    def restore(self, rows: Ints, correlation: Floats | None) -> None:
        """`rows` are the returns that may break an edit."""
        now, free = self._now, ~self._fixed
        if not len(rows):
            return
        self._blame(np.nonzero((now.value < 0) & ~self._spec.signed & free), Finding.NEGATIVE)
        self._find_breaching_overrides(rows[some(self._fixed[rows])])
        if self._policy.clip and self._policy.trusts_earlier_variables:
            self._take(rows, self._edits.bounds[rows].first_breaches(self.standing(rows), self._fixed[rows]))
        rows = rows[~self._edits[rows].hold(self.standing(rows))]
        if len(rows):
            baseline, edits, values = self._baseline[rows], self._edits[rows], self.standing(rows)
            found = localize(baseline, edits, values, self._spec.reliability, self._fixed[rows], correlation)
            wrong = found.wrong & found.solved[:, None]
            self.chance[rows] = np.where(wrong, found.chance, 1)
            self._blamed[rows] = np.where(wrong, values, np.nan)
            self._take(rows, wrong)
            self.search(rows[~self._edits[rows].hold(self.standing(rows))])

    def standing(self, rows: Ints) -> Floats:
        return np.where(self.set_aside[rows], np.nan, self._now.value[rows])

    def search(self, rows: Ints) -> list[tuple[int, RuleSystem, Repair]]:
        """By the exact search, from the values as they were before any was blamed singly. Gives each return's
        rules, and how they can be kept."""
        now, again = self._now, ~np.isnan(self._blamed[rows])
        now.value[rows] = np.where(again, self._blamed[rows], now.value[rows])
        for array, plain in (
            (now.finding, Finding.ACCEPTED),
            (now.basis, Basis.NONE),
            (now.rule, -1),
            (self.chance, 1),
        ):
            array[rows] = np.where(again, plain, array[rows])
        values, found = self.standing(rows), []
        surprise = Surprise(self._baseline[rows], values, self._spec.step)
        weights = change_weights(surprise, self._spec.reliability, self._fixed[rows])
        for places, system in self._edits[rows].systems():
            numbers = self._spec.rulebook.numbers(system.rules)
            for place in places:
                repair, row = least_change(system, values[place], weights[place]), rows[place]
                for variable in np.flatnonzero(repair.wrong):
                    rule = repair.blamed[variable]
                    finding = _FINDINGS.get(system.rules[rule].kind, Finding.BREAKS_RULE)
                    self._blame(
                        (row, int(variable)), finding if repair.is_least else Finding.BREAKS_MANY_RULES
                    )
                    self._now.rule[row, variable] = numbers[rule]
                self.chance[row, repair.wrong] = _SEARCH_CHANCE
                found.append((int(row), system, repair))
        return found

    def name_rules(self, rows: Ints, values: Floats, cells: Mask) -> Ints:
        """Give `cells` (return, variable) a rule that they break in `values`. Gives the finding for that."""
        finding = np.full(cells.shape, Finding.OUT_OF_BOUNDS)
        for places, system in self._edits[rows].systems():
            which, variable = np.nonzero(cells[places])
            breaks = system.failures(values[places])[which] & system.in_rule.T[variable]
            if not breaks.size:
                continue
            kinds = np.array([_FINDINGS.get(rule.kind, Finding.BREAKS_RULE) for rule in system.rules])
            rule, named = (breaks * (1 + (kinds == Finding.NEGATIVE))).argmax(axis=1), breaks.any(axis=1)
            which, variable, rule = places[which[named]], variable[named], rule[named]
            finding[which, variable] = kinds[rule]
            self._now.rule[rows[which], variable] = self._spec.rulebook.numbers(system.rules)[rule]
        return finding

    def _find_breaching_overrides(self, rows: Ints) -> None:
        values = self._now.value[rows]
        self.set_aside[rows] = (values < 0) & ~self._spec.signed & self._fixed[rows]
        rows = rows[~self._edits.bounds[rows].hold(self.standing(rows))]
        if len(rows):
            edits, values, fixed = self._edits[rows], self.standing(rows), self._fixed[rows]
            found = localize(
                self._baseline[rows], edits, values, self._spec.reliability, np.zeros_like(fixed), None
            )
            blamed = np.where(found.solved[:, None], found.wrong, True)
            self.set_aside[rows] |= blamed & fixed & edits.bounds.broken(values)

    def _take(self, rows: Ints, wrong: Mask) -> None:
        """Out of the return, or to their limits."""
        rows, wrong = rows[some(wrong)], wrong[some(wrong)]
        if not len(rows):
            return
        now, values = self._now, self.standing(rows)
        finding = self.name_rules(rows, values, wrong)
        instead = np.full(values.shape, np.nan)
        if self._policy.clip:
            instead = self._clipped(rows, values, wrong)
        else:
            finding[(finding == Finding.OUT_OF_BOUNDS) & (values == 0)] = Finding.ZERO_FOR_BLANK
        which, variable = np.nonzero(wrong)
        cells = rows[which], variable
        now.value[cells], now.finding[cells] = instead[wrong], finding[wrong]
        now.basis[cells] = np.where(np.isnan(instead[wrong]), Basis.NONE, Basis.CLIPPED)

    def _clipped(self, rows: Ints, values: Floats, wrong: Mask) -> Floats:
        """NaN for a value that a sum settles, or that no limit mends."""
        edits = self._edits[rows]
        wanted = np.where(wrong & ~edits.in_a_sum, values, np.nan)
        if system := edits.written:
            limits = system.room(values, ~system.row_outcomes(values)[1] & system.always, 0.0)
            wanted = rounded(np.clip(wanted, *limits), self._spec.step)
        clipped = edits.bounds.place(np.where(wrong, np.nan, values), wanted)
        mends = ~system.fails(clipped) if system else np.ones(len(rows), bool)
        return np.where(mends[:, None], clipped, np.nan)

    def _blame(self, cells: tuple[Ints | int, ...], finding: Finding) -> None:
        now = self._now
        now.value[cells], now.finding[cells], now.basis[cells] = np.nan, finding, Basis.NONE
