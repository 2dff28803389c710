"""Rounded values that keep rules, some of which can hold in several ways.

The search is depth first. It takes up a conditional rule only when a solution breaks it, and a variable's
rounding only when that breaks a rule.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .programme import Budget, Inequalities, Proof, Undecided, balancing_units, solve
from .rows import ARITHMETIC, Floats, Ints, Mask, Rows

_LEAST_GRAIN = 100 * ARITHMETIC  # of a row's size; a finer grain is lost in the arithmetic


class Solution(NamedTuple):
    values: Floats
    taken: Mask
    """(row,); the ways that were asked of the values."""


@dataclass(frozen=True)
class Conflict:
    weights: Floats
    """(case, row); for each case of the search, a sum of rows that is false in it."""

    @property
    def rows(self) -> Mask:
        return (self.weights != 0).any(axis=0)


class _Case(NamedTuple):
    taken: Mask
    """(row,)."""
    least: Floats
    """(variable,), like the next."""
    most: Floats


class Problem:
    """The values keep the rows exactly before they are rounded to `step`, and within their slack after.

    `typical` is a positive size for each variable. With `nearest`, the values stay near `start` in those
    sizes.
    """

    def __init__(
        self, rows: Rows, step: Floats, start: Floats, typical: Floats, nearest: bool = False
    ) -> None:
        self._rows = rows
        self._step = step
        self._start = start
        self._typical = typical
        self._nearest = nearest
        self._tightened = _tightened(rows, step, np.abs(start) + typical)
        self._row_unit, self._unit = balancing_units(rows.matrix)

    def solve(self, budget: Budget) -> Solution | Conflict:
        """Raises `Undecided`."""
        rule = self._rows.rule
        endless = np.full(len(self._step), np.inf)
        return self._search(_Case(np.bincount(rule)[rule] == 1, -endless, endless), budget)

    def _search(self, case: _Case, budget: Budget) -> Solution | Conflict:
        point = self._relaxed(case, budget)
        if isinstance(point, Conflict):
            return point
        rows = self._rows
        if len(broken := self._broken_rules(rows.hold(point, exactly=True) | case.taken)):
            ways = self._ways(broken[0], point)
            branches = [case._replace(taken=case.taken | (np.arange(len(rows.rule)) == way)) for way in ways]
        else:
            values = self._rounded(point)
            if not len(broken := self._broken_rules(rows.hold(values))):
                return Solution(values, case.taken)
            if rows.slack.any():  # values that are held to their steps need keep none back for rounding
                loose = Problem(rows.loosened(), self._step, self._start, self._typical, self._nearest)
                return loose._search(case, budget)
            branches = self._sides(case, point, broken[0])
        weights = []
        for branch in branches:
            found = self._search(branch, budget)
            if isinstance(found, Solution):
                return found
            is_new = branch.taken & ~case.taken
            if is_new.any() and not found.rows[is_new].any():  # every other way would fail alike
                return found
            weights.append(found.weights)
        return Conflict(np.vstack(weights))

    def _relaxed(self, case: _Case, budget: Budget) -> Floats | Conflict:
        """Values that keep the case's rows and limits, unrounded."""
        rows = self._tightened
        is_empty = case.taken & ~rows.matrix.any(axis=1)
        if len(false := np.flatnonzero(is_empty & ~rows.hold(self._start))):
            return Conflict(np.eye(1, len(rows.rule), false[0]))
        upper = np.flatnonzero(case.taken & ~is_empty)
        lower = upper[np.isfinite(rows.low[upper])]
        row = np.r_[upper, lower]
        factor = self._row_unit[row] * np.repeat([1, -1], [len(upper), len(lower)])
        # The limits on single variables come last.
        ends = np.r_[case.most / self._unit, -case.least / self._unit]
        has_end = np.isfinite(ends)
        identity = np.eye(len(self._step))
        inequalities = Inequalities(
            matrix=np.r_[
                factor[:, None] * rows.matrix[row] * self._unit, np.r_[identity, -identity][has_end]
            ],
            limit=np.r_[factor * np.r_[rows.high[upper], rows.low[lower]], ends[has_end]],
            strict=np.r_[rows.strict[row], np.zeros(has_end.sum(), bool)],
            size=np.r_[np.abs(factor) * rows.size[row], np.abs(ends[has_end])],
        )
        found = solve(
            inequalities, self._start / self._unit, self._typical / self._unit, budget, self._nearest
        )
        if not isinstance(found, Proof):
            return found * self._unit
        return self._conflict(row, factor * found.weights[: len(row)])

    def _conflict(self, row: Ints, weights: Floats) -> Conflict:
        """A row that was tightened counts by itself too, since all its terms decided by how much."""
        rows = self._rows
        total = np.bincount(row, weights, len(rows.rule)).astype(float)
        is_used = np.bincount(row, np.abs(weights), len(rows.rule)) > 0
        is_tightened = (self._tightened.high != rows.high) | (self._tightened.low != rows.low)
        alone = np.flatnonzero(is_used & is_tightened)
        return Conflict(np.vstack([total, alone[:, None] == np.arange(len(rows.rule))]))

    def _broken_rules(self, holds: Mask) -> Ints:
        return np.setdiff1d(self._rows.rule, self._rows.rule[holds])

    def _ways(self, rule: int, point: Floats) -> Ints:
        """The rule's rows, the nearest first."""
        ways = np.flatnonzero(self._rows.rule == rule)
        rows = self._tightened[ways]
        sums = rows.matrix @ point
        reach = np.abs(rows.matrix) @ self._typical
        gap = np.maximum(sums - rows.high, rows.low - sums)
        distance = np.divide(gap, reach, out=np.full(len(ways), np.inf), where=reach > 0)
        return ways[distance.argsort(kind="stable")]

    def _sides(self, case: _Case, point: Floats, rule: int) -> list[_Case]:
        """Below and above the value whose rounding does most to break the rule; the nearer first."""
        moves = self._rounded(point) - point
        effect = np.abs(self._rows.matrix[self._rows.rule == rule] * moves).max(axis=0)
        if not effect.any():
            raise Undecided
        variable = effect.argmax()
        step = self._step[variable]
        under = np.floor(point[variable] / step) * step
        is_it = np.arange(len(point)) == variable
        below = case._replace(most=np.where(is_it, under, case.most))
        above = case._replace(least=np.where(is_it, under + step, case.least))
        return [below, above] if moves[variable] < 0 else [above, below]

    def _rounded(self, point: Floats) -> Floats:
        is_rounded = self._step > 0
        step = np.where(is_rounded, self._step, 1)
        return np.where(is_rounded, np.round(point / step) * step, point)


def _tightened(rows: Rows, step: Floats, magnitude: Floats) -> Rows:
    """Rows with no slack, moved in to the sums that rounded values can give: `a < 1` becomes `a ≤ 0`."""
    size = rows.size + np.abs(rows.matrix) @ magnitude
    may_move = (rows.slack == 0) & (rows.strict | (rows.high != 0))
    grains = np.zeros(len(size))
    grains[may_move] = rows[may_move].grains(step)
    grains[grains < _LEAST_GRAIN * size] = 0
    low, high = rows.rounded_limits(grains)
    return replace(rows, low=low, high=high, strict=rows.strict & (grains == 0))
