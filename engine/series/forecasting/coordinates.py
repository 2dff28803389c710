"""The coordinates in which a unit's return is forecast, so that any forecast keeps the sums and bounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....config.rules import Comparison
from ....config.survey import Survey
from ...numerics.arrays import Floats, Ints, Mask
from ...numerics.scales import PAPER_MARGIN, Scale
from ...numerics.tree import Trees, trees_of
from ..period_index import calendar_of
from .targets import History

_OFTEN_ZERO = 0.1  # of a unit's active periods; the logs of the others would overstate such an item
_FEWEST_ZEROS = 3  # periods, after which an item of an annual survey counts as stopped
_FLOOR_BEND = 0.01  # of an item's mean size: the floor at zero is rounded off, so that it has a slope
_BOUNDS_PLAY = 2 * PAPER_MARGIN


@dataclass(frozen=True)
class Sums:
    """Each `derived` variable is `constant + factors @ values`, in which no derived one has a factor."""

    derived: Ints
    factors: Floats
    """(derived, variable)."""
    constant: Floats


@dataclass(frozen=True)
class Coordinates:
    """One for each variable: a log, a log ratio or its logit, or a level. Masks are (variable,).

    A variable that is derived from a sum, or has stopped, has a coordinate that nothing depends on."""

    scale: Scale
    sums: Sums
    stopped: Mask
    """It has been zero for the last year, and stays so."""
    in_levels: Mask
    signed: Mask
    size: Floats
    """The mean absolute value, which is the unit of a level."""

    @classmethod
    def of(cls, survey: Survey, group: str | None, past: History) -> "Coordinates":
        """`past` may lack some of the survey's variables. Their ratios and rules are then ignored."""
        names, values = past.names, past.values
        declared = [survey.variables[name] for name in names]
        signed = np.array([variable.negative for variable in declared])
        parent = np.array([names.index(v.per) if v.per in names else -1 for v in declared])
        low, high = np.array([survey.limits(name, group) for name in names]).T
        bounded = ((low > 0) | (high < np.inf)) & (parent >= 0)
        size = np.nanmean(np.abs(values), axis=0)
        year = max(calendar_of(past.index).per_year, _FEWEST_ZEROS)
        stopped = np.array([not column[~np.isnan(column)][-year:].any() for column in values.T])

        is_fixed = stopped | (np.nanmin(values, axis=0) == np.nanmax(values, axis=0))
        has_bounded_child = np.isin(np.arange(len(names)), parent[bounded])
        sums = _solve(_equalities(survey, names), names, [is_fixed, has_bounded_child, bounded], size)
        has_no_log = signed | stopped | np.isin(np.arange(len(names)), sums.derived)
        trees = _usable_trees(parent, has_no_log, values)

        is_active = (np.abs(values) > 0).any(axis=1)
        active = values[is_active]
        often_zero = (active <= 0).sum(axis=0) > _OFTEN_ZERO * (~np.isnan(active)).sum(axis=0)
        in_levels = has_no_log | (trees.alone & often_zero)
        scale = Scale.plain(trees, np.zeros(len(names), bool), 1)
        scale = scale.widened(low[None], high[None], bounded & ~trees.is_root, 1 + PAPER_MARGIN)
        return cls(scale, sums, stopped, in_levels, signed, np.where(size > 0, size, 1.0))

    @property
    def modelled(self) -> Mask:
        modelled = ~self.stopped
        modelled[self.sums.derived] = False
        return modelled

    @property
    def floored(self) -> Mask:
        """It is modelled in levels, and cannot be negative."""
        return self.modelled & self.in_levels & ~self.signed

    def forward(self, values: Floats) -> Floats:
        """(period, variable); NaN where a log or a ratio has a zero."""
        return np.where(self.in_levels, values / self.size, self.scale.forward(values))

    def backward(self, states: Floats) -> Floats:
        above_zero = (states + np.hypot(states, _FLOOR_BEND)) / 2
        levels = self.size * np.where(self.floored, above_zero, states)
        values = np.where(self.in_levels, levels, self.scale.backward(states))
        values[:, self.stopped] = 0
        values[:, self.sums.derived] = self.sums.constant + values @ self.sums.factors.T
        return values


def broken_rules(survey: Survey, group: str | None, names: Sequence[str], values: Floats) -> list[str]:
    """The hard rules, bounds and signs that some period of `values` (period, variable) breaks."""

    def holds(comparison: Comparison) -> Mask:
        factors = _factors(comparison, names)
        excess = values @ factors - comparison.constant
        if comparison.relation == "<":
            return excess < 0
        play = _BOUNDS_PLAY * (np.abs(values) @ np.abs(factors))
        return (np.abs(excess) if comparison.relation == "=" else excess) <= play

    rules = [rule for rule in survey.hard_rules(group) if rule.variables <= set(names)]
    broken = [rule.name for rule in rules if not np.any([holds(way) for way in rule.ways], axis=0).all()]
    return list(dict.fromkeys(broken))


def _equalities(survey: Survey, names: Sequence[str]) -> list[Comparison]:
    rules = [rule for rule in survey.written_rules() if rule.kind == "rule" and not rule.conditions]
    return [rule.then for rule in rules if rule.then.relation == "=" and rule.variables <= set(names)]


def _factors(comparison: Comparison, names: Sequence[str]) -> Floats:
    terms = dict(comparison.terms)
    return np.array([terms.get(name, 0.0) for name in names])


def _result_of(equality: Comparison) -> str:
    """c, in `c = a - b` and in `a + b = c`."""
    terms = equality.terms
    stands_first = len(terms) > 1 and terms[0][1] * terms[1][1] < 0
    return terms[0 if stands_first else -1][0]


def _solve(equalities: list[Comparison], names: Sequence[str], spared: list[Mask], size: Floats) -> Sums:
    """Derive one variable from each independent equality: its result if possible, or else its largest term.

    The `spared` variables are derived only if no other can be, and those of the first mask last of all."""
    matrix = np.reshape([_factors(each, names) for each in equalities], (-1, len(names)))
    is_result = np.isin(names, [_result_of(each) for each in equalities])
    derived: list[int] = []
    for variable in np.lexsort([-size, ~is_result, *reversed(spared)]).tolist():
        if matrix[:, variable].any() and np.linalg.matrix_rank(matrix[:, [*derived, variable]]) > len(
            derived
        ):
            derived.append(variable)
    inverse = np.linalg.pinv(matrix[:, derived])
    factors = -inverse @ matrix
    factors[:, derived] = 0
    # What the inverse leaves of a factor that cancels would give a stopped item a value.
    factors[np.abs(factors) < 1e-12 * np.abs(factors).max(axis=1, keepdims=True)] = 0
    return Sums(np.array(derived, int), factors, inverse @ np.array([each.constant for each in equalities]))


def _usable_trees(parent: Ints, has_no_log: Mask, values: Floats) -> Trees:
    """Without the ratios that have no log at one end, or that mostly have a zero at one."""
    above = values[:, parent]
    both = ((values > 0) & (above > 0)).sum(axis=0)
    either = (np.maximum(values, above) > 0).sum(axis=0)
    is_cut = has_no_log | has_no_log[parent] | (2 * both <= either)
    return trees_of(tuple(np.where(is_cut, -1, parent).tolist()))
