"""The least change that makes benchmarked returns keep the survey's rules, and all the figures hold."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...numerics.arrays import Floats, Ints, Mask, zero_filled
from ...numerics.projection import EXACT, Constraints, project
from ...panel.spec import Spec
from ...rules.linear.system import RuleSystem
from ..reconciliation.rows import SparseRules
from .figures import Reason

_WITHOUT_FIGURE = 1e4  # the alterability of a value that no figure bears on
_NEARLY_ALL = 1 - 1e-4  # of the slack, so that no value is left on its very edge
_EXACTLY, _WITHIN_ROUNDING, _GIVEN_UP = range(3)


class FigureRows(NamedTuple):
    constraints: Constraints
    series: Ints
    """(figure,); −1 for a total."""
    rounding: Floats


class Consistent(NamedTuple):
    values: Floats
    contradicted: np.ndarray
    """(figure,); the names of the rules that were given up for it, or None."""
    conflicting: Mask
    """(figure,); of totals that cannot be met beside the other figures."""


class _Rules(NamedTuple):
    """Each (row,)."""

    constraints: Constraints
    series: Ints
    name: Ints
    """A place among the rulebook's."""
    slack: Floats
    is_sign: Mask


def keep_rules(
    spec: Spec, group: Ints, edited: Floats, values: Floats, reasons: Ints, figures: FigureRows
) -> Consistent:
    """The arrays are (series, period, variable). A rule is kept exactly if it can be, else within rounding.

    One that the figures contradict is given up in that series, as is one that the edited return broke.
    """
    has_figure = ~np.isin(reasons, (Reason.NO_FIGURE, Reason.FOLLOWS_RATIO))
    is_touched, known = np.any(has_figure, axis=-1, keepdims=True), zero_filled(values)
    systems = list(spec.rulebook.systems(group, np.ones(spec.width, bool)))
    rules = _rule_rows(spec, systems, np.where(is_touched, edited, np.nan))
    variances = _variances(systems[0][1], known) * np.where(has_figure, 1, _WITHOUT_FIGURE * is_touched)

    gaps, sizes = (
        measure(zero_filled(edited).ravel()) for measure in (rules.constraints.gaps, rules.constraints.sizes)
    )
    is_limit = rules.constraints.low < rules.constraints.high
    state = np.select(
        [gaps > rules.slack + EXACT * sizes, is_limit & (gaps > EXACT * sizes)], [_GIVEN_UP, _WITHIN_ROUNDING]
    )
    of_total, is_rounded = figures.series < 0, np.zeros(len(figures.series), bool)
    contradicted: list[set[str]] = [set() for _ in of_total]
    while True:
        slack = np.select(
            [state == _WITHIN_ROUNDING, state == _GIVEN_UP], [_NEARLY_ALL * rules.slack, np.inf]
        )
        parts = [rules.constraints.widened(slack), figures.constraints.widened(figures.rounding * is_rounded)]
        found = project(known.ravel(), variances.ravel(), Constraints.joined(parts))
        strain, unmet = found.strain[: len(state)] * ~rules.is_sign, found.strain[len(state) :] > 0
        part, figure_part = found.part[: len(state)], found.part[len(state) :]
        broken = pd.DataFrame({"part": part, "series": rules.series, "name": rules.name, "strain": strain**2})
        # A rule is loosened in all the periods that are tied together, or each round would find one more.
        key = (part.astype(np.int64) * len(group) + rules.series) * len(spec.rulebook.names) + rules.name
        broken = (
            broken.assign(key=key)[strain > 0]
            .groupby(["part", "series", "name", "key"], as_index=False)
            .sum()
        )
        if (strain[state == _EXACTLY] > 0).any() or (unmet & of_total & ~is_rounded).any():
            state[np.isin(key, broken["key"]) & (state == _EXACTLY)] = _WITHIN_ROUNDING
            is_rounded |= unmet & of_total
        elif len(broken):  # the other rules may be strained only by way of the worst
            worst = broken.loc[broken.groupby(["part", "series"])["strain"].idxmax()]
            state[np.isin(key, worst["key"])] = _GIVEN_UP
            for figure in np.flatnonzero(unmet).tolist():
                is_own = of_total[figure] | (worst["series"] == figures.series[figure])
                names = worst["name"][is_own & (worst["part"] == figure_part[figure])]
                contradicted[figure] |= {spec.rulebook.names[name] for name in names.unique()}
        else:
            break
    kept = found.values.reshape(values.shape) + 0 * values
    names = np.array([", ".join(sorted(each)) or None for each in contradicted], object)
    return Consistent(np.where(spec.signed | (known < 0), kept, np.maximum(kept, 0)), names, unmet & of_total)


def _rule_rows(spec: Spec, systems: list[tuple[Ints, RuleSystem]], edited: Floats) -> _Rules:
    (_, periods, width), parts = edited.shape, []
    for members, system in systems:
        kinds = np.array([rule.kind for rule in system.rules], str)
        own = SparseRules(system.rules, spec.variables).rows(
            edited[members].reshape(-1, width), spec.step, spec.edit.tolerance * (kinds == "rule")
        )
        cells = (members[:, None] * periods * width + np.arange(periods * width)).ravel()
        rows = own.constraints.matrix
        matrix = sparse.csr_array((rows.data, cells[rows.indices], rows.indptr), (len(own.rule), edited.size))
        is_sign = kinds[own.rule] == "sign"
        constraints = Constraints(matrix, own.constraints.low, own.constraints.high)
        numbers = spec.rulebook.numbers(system.rules)[own.rule]
        parts.append(
            _Rules(constraints, members[own.record // periods], numbers, own.slack * ~is_sign, is_sign)
        )
    constraints, *others = zip(*parts, strict=True)
    return _Rules(Constraints.joined(constraints), *map(np.concatenate, others))


def _variances(system: RuleSystem, values: Floats) -> Floats:
    """The terms of a sum move pro rata, and variables in different units by like percentages."""
    terms = system.has[system.equalities].astype(float)
    family, sizes = connected_components(terms.T @ terms, directed=False)[1], np.abs(values)
    largest = np.stack([sizes[..., family == each].max(axis=-1) for each in range(family.max() + 1)], axis=-1)
    return sizes * largest[..., family]
