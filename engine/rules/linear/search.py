"""Fellegi and Holt's problem for one return, solved exactly.

A set of values that cannot all stay is a conflict. The search frees a value from each conflict found so far,
the lightest sets first, and a linear programme either finds the rest consistent or gives a new conflict
(after Garfinkel, Kunnathur and Liepins, 1988). It needs no large constants, so it is safe for values of any
size.
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # it loads its solvers, which few runs need, on first use

from ...arrays import Floats, Ints, Mask, zero_filled
from ..bounds import rounded
from .system import RuleSystem

_MOST_PROGRAMMES, _MOST_SETS, _MOST_NODES = 100, 5_000, 200
_NO_VIOLATION = 1e-7


@dataclass(frozen=True)
class Repair:
    wrong: Mask
    """(variable,)."""
    blamed: Ints
    """(variable,); a rule that each wrong value helped to break, else −1."""
    rows: Mask
    """(row,); those that `point` keeps, with one for each conditional rule that was in the way."""
    point: Floats
    waived: Mask
    """(rule,); those that fixed values break by themselves."""
    is_least: bool


class _Conflict(NamedTuple):
    variables: frozenset[int]
    rules: frozenset[int]


def least_change(system: RuleSystem, values: Floats, weights: Floats) -> Repair:
    """The lightest set of values to change; one of infinite weight stays. Past a fixed amount of work it
    settles for a set that is enough."""
    search = _Search(system, values)
    queue: list[tuple[float, list[int]]] = [(0.0, [])]
    seen, conflicts, is_least = {frozenset[int]()}, list[_Conflict](), True
    while True:
        weight, members = heapq.heappop(queue)
        chosen = frozenset(members)
        unmet = [conflict for conflict in conflicts if not conflict.variables & chosen]
        found = min(unmet, key=lambda conflict: len(conflict.variables)) if unmet else search.test(chosen)
        if not isinstance(found, _Conflict):
            return _repair(search, chosen, conflicts, *found, is_least)
        conflicts += [] if unmet else [found]
        movable = sorted((k for k in found.variables if weights[k] < np.inf), key=lambda k: weights[k])
        if not movable:
            written = [rule for rule in found.rules if system.rules[rule].kind != "sign"]
            search.waived[written or list(found.rules)] = True
            queue, seen, conflicts = [(0.0, [])], {frozenset[int]()}, []
        elif search.programmes > _MOST_PROGRAMMES or len(seen) > _MOST_SETS:
            queue, is_least = [(weight + weights[movable[0]], sorted(chosen | {movable[0]}))], False
        else:
            for larger in {chosen | {k} for k in movable} - seen:
                seen.add(larger)
                heapq.heappush(queue, (float(weights[sorted(larger)].sum()), sorted(larger)))


def _repair(
    search: "_Search",
    chosen: frozenset[int],
    conflicts: list[_Conflict],
    rows: Mask,
    point: Floats,
    is_least: bool,
) -> Repair:
    blamed = np.full(len(point), -1)
    for conflict in reversed(conflicts):
        for k in conflict.variables & chosen:
            blamed[k] = min(rule for rule in conflict.rules if search.system.in_rule[rule, k])
    return Repair(blamed >= 0, blamed, rows, point, search.waived, is_least)


class _Search:
    def __init__(self, system: RuleSystem, values: Floats) -> None:
        self.system, self._values, self.programmes = system, values, 0
        self.waived = np.zeros(len(system.rules), bool)
        self._broken = system.failures(values[None])[0]

    def test(self, chosen: frozenset[int]) -> _Conflict | tuple[Mask, Floats]:
        system, free = self.system, np.isnan(self._values)
        free[list(chosen)] = True
        plain = np.flatnonzero(self._broken & ~self.waived & ~(system.in_rule & free).any(axis=1))
        if len(plain):
            rule = int(plain[system.in_rule[plain].sum(axis=1).argmin()])
            return _Conflict(frozenset(np.flatnonzero(system.in_rule[rule]).tolist()), frozenset([rule]))
        return self._under(free, system.always & ~self.waived[system.rule])

    def _under(self, free: Mask, rows: Mask) -> _Conflict | tuple[Mask, Floats]:
        """With a branch for each way of keeping a conditional rule that the solution breaks."""
        system, found = self.system, self._solve(free, rows)
        if isinstance(found, _Conflict):
            return found
        broken = np.flatnonzero(system.failures(found[None])[0] & ~system.by_rule(rows) & ~self.waived)
        if not len(broken):
            return rows, found
        conflicts = []
        for row in np.flatnonzero(system.rule == broken[0]):
            branch = self._under(free, rows | (np.arange(len(rows)) == row))
            if not isinstance(branch, _Conflict):
                return branch
            conflicts.append(branch)
            if self.programmes > 5 * _MOST_PROGRAMMES:  # all that is fixed is a conflict too
                linked = system.in_rule.any(axis=0) & ~free
                return _Conflict(frozenset(np.flatnonzero(linked).tolist()), frozenset(system.rule.tolist()))
        return _Conflict(*(frozenset[int]().union(*parts) for parts in zip(*conflicts, strict=True)))

    def _solve(self, free: Mask, rows: Mask) -> _Conflict | Floats:
        """Least total violation. If there is any, the rows with a dual value add up to a rule
        that is broken."""
        system, start = self.system, zero_filled(self._values)
        # The free values will be rounded, which takes their part of the slack.
        slack = np.maximum(system.slack - np.abs(system.matrix) @ (system.step * free) / 2, 0)
        sums, play = system.sums(start[None])[0], slack + system.rounding_error(start[None])[0]
        over, under = system.high + play - sums, sums - system.low + play
        matters = rows & (system.has[:, free].any(axis=1) | (np.minimum(over, under) < 0))
        upper, lower = np.flatnonzero(matters), np.flatnonzero(matters & np.isfinite(under))
        matrix = np.vstack([system.matrix[upper], -system.matrix[lower]])
        room = np.r_[over[upper], under[lower]]
        if (room >= 0).all():
            return start
        self.programmes += 1
        count, scale = int(free.sum()), max(np.abs(room).max() / 1e9, 1)
        solved = scipy.optimize.linprog(
            np.r_[np.zeros(count), np.ones(len(room))],
            A_ub=np.c_[matrix[:, free], -np.eye(len(room))],
            b_ub=room / scale,
            bounds=[(None, None)] * count + [(0, None)] * len(room),
            options={"presolve": False},
        )
        if solved.success and solved.fun <= _NO_VIOLATION:
            start[free] += scale * solved.x[:count]
            return start
        duals = -solved.ineqlin.marginals if solved.success else np.ones(len(room))
        involved = np.abs(duals @ matrix) > 1e-9 if solved.success else (matrix != 0).any(axis=0)
        rules = system.rule[np.r_[upper, lower][duals > 1e-12]]
        return _Conflict(frozenset(np.flatnonzero(involved & ~free).tolist()), frozenset(rules.tolist()))


def nearest_rounded(system: RuleSystem, repair: Repair, free: Mask, wanted: Floats, spread: Floats) -> Floats:
    """The rounded values nearest to `wanted`, in spreads, that keep the repair's rows:
    exactly, if any can."""
    unit, count = np.where(system.step > 0, system.step, 1)[free], int(free.sum())
    start = np.where(free, rounded(wanted, system.step), repair.point)
    # Of the conditional rules that were not in the way, keep what the repair's own point keeps.
    rows = (repair.rows | system.row_outcomes(repair.point[None])[0][0]) & system.has[:, free].any(axis=1)
    matrix, sums = system.matrix[rows][:, free] * unit, system.sums(start[None])[0, rows]
    cost = unit / np.maximum(spread[free], 1e-9)
    cost = np.clip(cost / cost.min(initial=np.inf), 1, 1e6)
    for slack in (0, system.slack[rows]) if count else ():
        limits = system.low[rows] - sums - slack, system.high[rows] - sums + slack
        solved = scipy.optimize.milp(
            np.r_[cost, cost],
            constraints=scipy.optimize.LinearConstraint(np.c_[matrix, -matrix], *limits),
            integrality=np.tile(system.step[free] > 0, 2),
            options={"node_limit": _MOST_NODES},
        )
        if solved.x is not None:
            found = start.copy()
            found[free] = rounded(
                start[free] + unit * (solved.x[:count] - solved.x[count:]), system.step[free]
            )
            if not (system.failures(found[None])[0] & ~repair.waived).any():
                return found
    return np.where(free, rounded(repair.point, system.step), repair.point)
