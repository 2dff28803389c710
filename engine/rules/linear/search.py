"""Fellegi and Holt's problem for one return, solved exactly.

A set of values that cannot all stay is a conflict. The search frees a value from each conflict found so far,
the lightest sets first, and a linear programme either finds the rest consistent or gives a new conflict
(after Garfinkel, Kunnathur and Liepins, 1988). It needs no large constants, so it is safe for values of any
size. Variables that no rules link are searched apart.
"""

import heapq
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....config.feasibility.branching import Conflict, Problem, Solution
from ....config.feasibility.programme import Budget, Undecided
from ....config.feasibility.rows import Rows
from ...numerics.arrays import Floats, Ints, Mask, rounded, zero_filled
from .system import RuleSystem

# The work for one linked part of a return; a programme takes about 2 ms.
_PROGRAMMES_FOR_THE_LEAST = 100
_SETS_FOR_THE_LEAST = 5_000
_PROGRAMMES_IN_ALL = 600  # enough to free each of 200 variables in turn
_PROGRAMMES_TO_ROUND = 50
_CANCELLED = 1e-9  # of a variable's factors in a sum of rules, below which it has dropped out


@dataclass(frozen=True)
class Repair:
    wrong: Mask
    """(variable,)."""
    blamed: Ints
    """(variable,); a rule that each wrong value helped to break, else −1."""
    rows: Mask
    """(row,); those that `point` keeps, with one for each conditional rule that was in the way."""
    point: Floats
    """(variable,); the values that stay, and rounded ones for the wrong and the missing."""
    waived: Mask
    """(rule,); all those that `point` breaks: fixed values break them, they cannot hold together, or the
    search gave up on them."""
    is_least: bool
    """False if the search gave up on some linked part: a lighter set may exist, and `waived` may have rules
    that could have been kept."""


class _Conflict(NamedTuple):
    variables: frozenset[int]
    rules: frozenset[int]


def least_change(system: RuleSystem, values: Floats, weights: Floats) -> Repair:
    """The lightest set of values to change; one of infinite weight stays.

    Past a fixed amount of work it settles for a set that is enough. If it cannot find even that, it waives
    the conditional rules, and at last all those that are broken.
    """
    point = zero_filled(values)
    blamed = np.full(len(values), -1)
    rows = system.always.copy()
    is_least = True
    for part in np.unique(system.part_of_rule[system.failures(point[None])[0]]):
        search = _Search(system, values, weights, system.part_of_rule == part)
        if found := search.run():
            own = system.part == part
            point[own] = found.values[own]
            blamed[own] = search.blamed[own]
            rows |= found.taken
        is_least &= search.is_least
    holds = system.row_outcomes(point[None])[0][0]
    return Repair(blamed >= 0, blamed, rows & holds, point, ~system.by_rule(holds), is_least)


class _Search:
    """Within one linked part, whose `rules` are a mask."""

    def __init__(self, system: RuleSystem, values: Floats, weights: Floats, rules: Mask) -> None:
        self._system = system
        self._values = values
        self._weights = weights
        self._in_force = rules.copy()
        self._broken = system.failures(values[None])[0]
        self.blamed = np.full(len(values), -1)
        self.is_least = True

    def run(self) -> Solution | None:
        """None if it gave up even without the conditional rules."""
        with suppress(Undecided):
            return self._waiving_what_must_be()
        self.is_least = False
        is_conditional = ~self._system.always[self._system.first_rows]
        if (self._in_force & is_conditional).any():
            self._in_force &= ~is_conditional
            with suppress(Undecided):
                return self._waiving_what_must_be()
        return None

    def _waiving_what_must_be(self) -> Solution:
        budget = Budget(_PROGRAMMES_IN_ALL)
        while isinstance(found := self._lightest(budget), _Conflict):
            # A sign is the last to go, since a negative count is worse than a sum that is off.
            written = [rule for rule in found.rules if self._system.rules[rule].kind != "sign"]
            self._in_force[written or list(found.rules)] = False
        return found

    def _lightest(self, budget: Budget) -> Solution | _Conflict:
        """Gives a conflict if none of its values may change."""
        weights = self._weights
        queue: list[tuple[float, list[int]]] = [(0.0, [])]
        seen = {frozenset[int]()}
        conflicts: list[_Conflict] = []
        while True:
            chosen = frozenset(heapq.heappop(queue)[1])
            unmet = [conflict for conflict in conflicts if not conflict.variables & chosen]
            if unmet:
                found = min(unmet, key=lambda conflict: len(conflict.variables))
            elif isinstance(found := self._test(chosen, budget), _Conflict):
                conflicts.append(found)
            else:
                self._blame(chosen, conflicts)
                return found
            movable = sorted(k for k in found.variables if weights[k] < np.inf)
            if not movable:
                return found
            if budget.spent > _PROGRAMMES_FOR_THE_LEAST or len(seen) > _SETS_FOR_THE_LEAST:
                self.is_least = False  # from here on, only the lightest value of each conflict is tried
                queue = [(0.0, sorted(chosen | {min(movable, key=lambda k: weights[k])}))]
                continue
            for larger in {chosen | {k} for k in movable} - seen:
                seen.add(larger)
                heapq.heappush(queue, (float(weights[sorted(larger)].sum()), sorted(larger)))

    def _test(self, chosen: frozenset[int], budget: Budget) -> Solution | _Conflict:
        """Whether the rules can hold if the chosen values may change."""
        system = self._system
        known = self._values.copy()
        known[list(chosen)] = np.nan
        free = np.isnan(known)
        untouched = np.flatnonzero(self._broken & self._in_force & ~(system.in_rule & free).any(axis=1))
        if len(untouched):
            rule = int(untouched[system.in_rule[untouched].sum(axis=1).argmin()])
            return _Conflict(frozenset(np.flatnonzero(system.in_rule[rule]).tolist()), frozenset([rule]))
        gaps = _Gaps(system, known, self._in_force[system.rule])
        found = gaps.fill(np.zeros(len(known)), np.zeros(len(known)), budget)
        if isinstance(found, Solution):
            return found
        factors = system.matrix[gaps.rows]
        remains = np.abs(found.weights @ factors) > _CANCELLED * (np.abs(found.weights) @ np.abs(factors))
        variables = np.flatnonzero(remains.any(axis=0) & ~free)
        rules = system.rule[gaps.rows[found.rows]]
        return _Conflict(frozenset(variables.tolist()), frozenset(rules.tolist()))

    def _blame(self, chosen: frozenset[int], conflicts: list[_Conflict]) -> None:
        """Each value on a rule of the first conflict that it was in."""
        for conflict in reversed(conflicts):
            for k in conflict.variables & chosen:
                self.blamed[k] = min(rule for rule in conflict.rules if self._system.in_rule[rule, k])


def nearest_rounded(system: RuleSystem, repair: Repair, free: Mask, wanted: Floats, spread: Floats) -> Floats:
    """Rounded values near `wanted`, in spreads, that keep the rules that the repair keeps: exactly, if they
    can. Where none are found, the repair's own."""
    values = repair.point.copy()
    start = rounded(np.where(np.isfinite(wanted), wanted, repair.point), system.step)
    in_force = ~repair.waived[system.rule]
    as_repaired = system.row_outcomes(repair.point[None])[0][0]
    for part in np.unique(system.part[free]):
        own = free & (system.part == part)
        in_part = system.part_of_rule[system.rule] == part
        known = np.where(own, np.nan, values)
        # The last attempt has no conditions to choose among, so it succeeds where the others give up.
        for rows, exactly in ((in_force, True), (in_force, False), (as_repaired, False)):
            gaps = _Gaps(system, known, rows & in_part, exactly)
            with suppress(Undecided):
                found = gaps.fill(start, spread, Budget(_PROGRAMMES_TO_ROUND), nearest=True)
                if isinstance(found, Solution):
                    values[own] = found.values[own]
                    break
        else:
            values[own] = np.where(system.in_rule.any(axis=0), repair.point, start)[own]
    return values


class _Gaps:
    """What some rows ask of a return's unknown values, given the known ones."""

    def __init__(self, system: RuleSystem, known: Floats, rows: Mask, exactly: bool = False) -> None:
        self._system = system
        self._known = known
        self._exactly = exactly
        is_settled = system.by_rule(system.row_outcomes(known[None])[0][0])
        self.rows: Ints = np.flatnonzero(rows & ~is_settled[system.rule])
        self._has = system.has[self.rows].any(axis=0)
        self._free = np.isnan(known) & self._has

    def fill(
        self, start: Floats, spread: Floats, budget: Budget, nearest: bool = False
    ) -> Solution | Conflict:
        """A conflict's rows are places in `self.rows`. Raises `Undecided`."""
        system = self._system
        free = self._free
        problem = Problem(self._on_unknowns(), system.step[free], start[free], self._sizes(spread), nearest)
        found = problem.solve(budget)
        if isinstance(found, Conflict):
            return found
        values = np.where(np.isnan(self._known), start, self._known)
        values[free] = rounded(found.values, system.step[free]) + 0.0  # which turns −0 into 0
        if np.setdiff1d(system.rule[self.rows], system.rule[system.row_outcomes(values[None])[0][0]]).size:
            raise Undecided
        taken = np.zeros(len(system.rule), bool)
        taken[self.rows[found.taken]] = True
        return Solution(values, taken)

    def _on_unknowns(self) -> Rows:
        rows = self._system.rows[self.rows]
        known = zero_filled(self._known)
        sums = rows.matrix @ known
        matrix = rows.matrix[:, self._free]
        # The unknown values will be rounded, which takes their part of the slack.
        for_rounding = np.minimum(np.abs(matrix) @ self._system.step[self._free] / 2, rows.slack)
        is_exact = self._exactly & matrix.any(axis=1)
        widening = np.where(is_exact, 0, rows.slack - for_rounding)
        return Rows(
            matrix=matrix,
            low=rows.low - sums - widening,
            high=rows.high - sums + widening,
            slack=np.where(is_exact, 0, for_rounding),
            strict=rows.strict,
            rule=rows.rule,
            size=rows.size + np.abs(rows.matrix) @ np.abs(known) + widening,
        )

    def _sizes(self, spread: Floats) -> Floats:
        """(unknown,). One with no spread is as slow to move as any; where none has one, they take the size
        of what is known."""
        spread = spread[self._free]
        has_spread = np.isfinite(spread) & (spread > 0)
        if has_spread.any():
            return np.where(has_spread, spread, spread[has_spread].min() / 1000)
        beside = np.r_[np.abs(zero_filled(self._known))[self._has], self._system.rows.size[self.rows]]
        least = beside[beside > 0].min() if beside.any() else 1.0
        step = self._system.step[self._free]
        return np.where(step > 0, step, least)
