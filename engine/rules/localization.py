"""Error localization: which values of a return that breaks an edit are wrong.

This is Fellegi and Holt's least change, with ties settled by likelihood. Broken edits that share a variable
make a *fault*. Each single error that could mend a fault gives a repaired return, and the likeliest is taken.
An error is one value, a value with all that are measured per it, or the zeros of a tree. A return with a
fault that no single error mends is left to the exact search.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import ByRow, Floats, Ints, Mask, greatest, in_batches, some, summed, zero_filled
from ..numerics.surprise import Baseline, Surprise
from .edits import Edits
from .mistakes import ZERO_FOR_BLANK, mistake_density

_RELUCTANCE = 6.0  # the log odds against an error in a value of reliability 1
_SHARED_ERROR = -0.5  # the log odds that a value which is measured per a wrong one shares its error
_BREADTH = 2.5  # spreads; a density's peak times so many is about 1
_GROSS_ERROR, _GROSS_RATIO, _GROSS_WEIGHT = 20.0, 5.0, 0.3  # spreads, a factor, and such a value's weight
_BY_CORRELATION = 0.5  # how far the errors' usual correlations count, as a return's own may differ
_TIE_BREAK = 1e-6  # with nothing else to go on, earlier variables are trusted


@dataclass(frozen=True)
class Culprits(ByRow):
    wrong: Mask
    """(return, variable), like the next."""
    chance: Floats
    """That it, and no other repair, is the right one."""
    solved: Mask
    """(return,); the others need the search."""


class _Errors(NamedTuple):
    """The candidates. Each (error,), but for `cells`."""

    row: Ints
    fault: Ints
    variable: Ints
    """The first of its cells."""
    cells: Mask

    def where(self, chosen: Mask) -> "_Errors":
        return _Errors(self.row[chosen], self.fault[chosen], self.variable[chosen], self.cells[chosen])


def change_weights(surprise: Surprise, reliability: Floats, fixed: Mask) -> Floats:
    """For the least change. A value that is grossly unlike its own past weighs much less than others; else
    the forecast only breaks ties."""
    spread = np.sqrt(surprise.trees.along_paths(surprise.variance))
    size, values = np.abs(surprise.baseline.size), np.abs(surprise.values)
    lost = (values == 0) & (surprise.baseline.expected != 0)
    errors = np.where(lost, 1, np.abs(surprise.gap) * surprise.known) / spread
    gross = (errors > _GROSS_ERROR) & ((values > _GROSS_RATIO * size) | (_GROSS_RATIO * values < size))
    tie_break = errors / (errors + 3) / (2 * values.shape[1])
    return np.where(fixed, np.inf, reliability * np.where(gross, _GROSS_WEIGHT, 1) * (1 - tie_break))


def localize(
    baseline: Baseline,
    edits: Edits,
    values: Floats,
    reliability: Floats,
    fixed: Mask,
    correlation: Floats | None,
) -> Culprits:
    """`correlation` (variable, variable) is that of the survey's errors, if the method knows it."""
    found = Culprits(np.zeros(values.shape, bool), np.ones(values.shape), np.ones(len(values), bool))
    for rows in in_batches(np.arange(len(values)), 8 * values.shape[1] * min(values.shape[1], 10)):
        found[rows] = _localize(
            baseline[rows], edits[rows], values[rows], reliability, fixed[rows], correlation
        )
    return found


def _localize(
    baseline: Baseline,
    edits: Edits,
    values: Floats,
    reliability: Floats,
    fixed: Mask,
    correlation: Floats | None,
) -> Culprits:
    broken, members = _broken_edits(edits, values)
    errors = _candidates(edits, values, broken, members)
    errors = errors.where(~some(errors.cells & fixed[errors.row]))
    least, most, possible = _room(edits, values, errors)
    errors, least, most = errors.where(possible), least[:, possible], most[:, possible]
    score = _log_likelihood(baseline[errors.row], edits, values[errors.row], errors, least, most, correlation)
    score += _TIE_BREAK * errors.variable - _RELUCTANCE * greatest(reliability * errors.cells)

    # The best error of each fault comes first.
    key = errors.row * len(members) + errors.fault
    order = np.lexsort((-score, key))
    is_best = np.diff(key[order], prepend=-1) > 0
    best, fault = order[is_best], np.cumsum(is_best) - 1
    chance = 1 / np.bincount(fault, np.exp(score[order] - score[best][fault]))
    found = Culprits(np.zeros(values.shape, bool), np.ones(values.shape), np.ones(len(values), bool))
    which, variable = np.nonzero(errors.cells[best])
    found.wrong[errors.row[best][which], variable] = True
    found.chance[errors.row[best][which], variable] = chance[which]

    # Two other values of a fault may weigh less than the one that mends it.
    weights = change_weights(Surprise(baseline, values, edits.bounds.step), reliability, fixed)
    in_fault = members[errors.fault[best]] & ~errors.cells[best] & ~np.isnan(values[errors.row[best]])
    others = np.sort(np.where(in_fault, weights[errors.row[best]], np.inf), axis=1)[:, :2].sum(axis=1)
    found.solved[errors.row[best][others < weights[errors.row[best], errors.variable[best]]]] = False
    found.solved[some(broken & (found.wrong.astype(np.float32) @ members.T == 0))] = False
    return found


def _broken_edits(edits: Edits, values: Floats) -> tuple[Mask, Mask]:
    """(return, edit), and each edit's variables (edit, variable). The bounds of a tree are one edit."""
    trees = edits.bounds.trees
    roots = np.flatnonzero(trees.is_root & ~trees.alone)
    members = trees.root == roots[:, None]
    broken = edits.bounds.broken(values).astype(np.float32) @ members.T > 0
    if system := edits.written:
        return np.hstack([broken, system.failures(values)]), np.vstack([members, system.in_rule])
    return broken, members


def _candidates(edits: Edits, values: Floats, broken: Mask, members: Mask) -> _Errors:
    """The errors that begin at a value which stands in every edit of its fault."""
    trees, failing = edits.bounds.trees, broken.astype(np.float32)
    overlap = members.astype(np.float32) @ members.T > 0
    own_edits = failing @ members
    neighbouring_edits = (failing * (failing @ overlap)) @ members
    row, variable = np.nonzero((own_edits > 0) & (neighbouring_edits == own_edits**2) & ~np.isnan(values))
    fault = (broken[row] & members.T[variable]).argmax(axis=1) if len(row) else row
    alone = np.arange(values.shape[1]) == variable[:, None]
    found = [_Errors(row, fault, variable, alone)]
    if trees.links:
        subtree = trees.any_above(alone) & ~np.isnan(values[row])
        zeros = trees.any_in_tree(alone) & (values[row] == 0)
        zeros &= ((zeros.argmax(axis=1) == variable) & some(zeros != subtree))[:, None]
        for cells in (subtree, zeros):
            is_new = (summed(cells) > 1) & ~some(cells & edits.in_a_sum)
            # Blaming a whole tree says that the return has nothing right, which mends any bound.
            is_new &= some(trees.any_in_tree(alone) & ~cells & ~np.isnan(values[row]))
            found.append(_Errors(row, fault, variable, cells).where(is_new))
    return _Errors(*map(np.concatenate, zip(*found, strict=True)))


def _room(edits: Edits, values: Floats, errors: _Errors) -> tuple[Floats, Floats, Mask]:
    """The least and the most that each error's first value could be: (2, error), exactly and within the
    rules' slack. And whether there is any such value."""
    trees, count = edits.bounds.trees, len(errors.row)
    least = np.tile(np.where(edits.bounds.signed[errors.variable], -np.inf, 0), (2, 1))
    most, possible = np.full((2, count), np.inf), np.ones(count, bool)
    if len(in_tree := np.flatnonzero(~trees.alone[errors.variable])):
        row, cells = errors.row[in_tree], errors.cells[in_tree]
        bounds, rest = edits.bounds[row], np.where(cells, np.nan, values[row])
        cell = np.arange(len(row)), errors.variable[in_tree]
        least[:, in_tree], most[:, in_tree] = (end[cell] for end in bounds.ranges(rest, bounds.step / 2))
        possible[in_tree] = ~some(bounds.broken(rest) & trees.any_in_tree(cells))
    if system := edits.written:
        holds, unknown = system.row_outcomes(values)
        # A conditional rule binds if nothing but its conclusion could keep it.
        is_only_way = system.by_rule(holds).astype(int)[:, system.rule] - holds == 0
        is_conclusion = np.isin(np.arange(len(system.rule)), system.first_rows)
        binding = ~unknown & (system.always | (is_conclusion & is_only_way))
        for at, slack in enumerate((0.0, system.slack)):
            lower, upper = (end[errors.row, errors.variable] for end in system.room(values, binding, slack))
            least[at], most[at] = np.maximum(least[at], lower), np.minimum(most[at], upper)
        # Which side of a broken conditional rule is wrong, the search finds out.
        conditional = system.failures(values) & ~system.always[system.first_rows]
        possible &= ~some(conditional)[errors.row] | system.has[system.first_rows].T[errors.variable].any(
            axis=1, where=conditional[errors.row]
        )
    return least, most, possible & (least[1] <= most[1] + 1e-12 * np.abs(most[1]))


def _log_likelihood(
    baseline: Baseline,
    edits: Edits,
    values: Floats,
    errors: _Errors,
    least: Floats,
    most: Floats,
    correlation: Floats | None,
) -> Floats:
    """Of each repaired return, and of its being reported as it was."""
    step, cells, cell = edits.bounds.step, errors.cells, (np.arange(len(values)), errors.variable)
    from_forecast = cells & (baseline.size != 0) & ((values == 0) | (summed(cells) == 1)[:, None])
    repaired = np.where(from_forecast, baseline.size, values)
    # In a tree, the ratios to the other values say more than the forecast of the value itself.
    by_ratios = np.full(len(values), np.inf)
    if len(rows := np.flatnonzero(~baseline.form.trees.alone[errors.variable])):
        move = Surprise(baseline[rows], repaired[rows], step).along(cells[rows])
        repaired[rows] *= np.where(cells[rows], np.exp(-move.size.clip(-200, 200))[:, None], 1)
        by_ratios[rows] = move.spread
    wanted = np.where((baseline.zero_chance[cell] > 0.5) & (values[cell] != 0), 0, repaired[cell])
    with np.errstate(invalid="ignore"):
        true = np.where(least[0] <= most[0], np.clip(wanted, least[0], most[0]), (least[1] + most[1]) / 2)
    room = most[1] - least[1]
    repaired[cell] = true = np.where(np.abs(true) <= step[errors.variable] / 2, 0, true)
    after = Surprise(baseline, repaired, step)

    # A density becomes a chance over the room that the edits leave, or over its own breadth.
    breadth = _BREADTH * np.sqrt(after.variance.clip(max=4.0))
    own = np.where(np.isfinite(by_ratios), _BREADTH * by_ratios.clip(max=2.0), breadth[cell])
    size = np.where(true == 0, 1, np.abs(true))
    own = own * np.maximum(baseline.bend[cell] * baseline.form.in_levels[errors.variable] / size, 1)
    width = np.where(
        true == 0, 1, np.minimum(np.maximum(room, step[errors.variable] + 1e-9 * size) / size, own)
    )
    play = np.minimum(room, own * size)
    mistake = np.log(width * mistake_density(values[cell], true, play, step[errors.variable]))
    likelihood = summed(after.log_density()) + mistake
    if len(rows := np.flatnonzero(summed(cells) > 1)):
        others = (
            np.where(values[rows] == 0, np.log(ZERO_FOR_BLANK * breadth[rows]), _SHARED_ERROR) * cells[rows]
        )
        likelihood[rows] += summed(others) - others[np.arange(len(rows)), errors.variable[rows]]
    return likelihood if correlation is None else likelihood + _by_correlation(after, correlation)


def _by_correlation(surprise: Surprise, correlation: Floats) -> Floats:
    """What a normal copula adds to the log density. On a binary grid, its sums are the same in any batch."""
    scores = np.rint(
        256 * np.arcsinh(zero_filled(surprise.residual) / np.sqrt(surprise.variance)).clip(-4, 4)
    )
    softened = (1 - _BY_CORRELATION) * np.eye(len(correlation)) + _BY_CORRELATION * correlation
    excess = np.rint(4096 * (np.linalg.inv(softened) - np.eye(len(correlation))))
    return -np.vecdot(scores @ excess, scores) / (2 * 4096 * 256**2)
