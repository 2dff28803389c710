"""Values for the gaps of many returns at once, which keep the rules after rounding."""

import numpy as np

from ...numerics.arrays import Floats, Mask, rounded, zero_filled
from ...numerics.restriction import condition
from .system import RuleSystem

_MOST_LIMITS = 12  # that one return is moved onto; one that needs more is left to the exact search
_HELD = 1e-10  # the share of its variance that a value keeps when the restrictions settle it


def deduce(system: RuleSystem, values: Floats) -> Floats:
    """Fill in what the rules settle: by the equalities, or by limits that meet."""
    values, rows = _by_single_equalities(system, values), system.equalities
    if len(left := np.flatnonzero(np.isnan(values).any(axis=1) & ~np.isnan(values).all(axis=1))):
        part, unknown = values[left], np.isnan(values[left])
        least, most = system.ranges(part)
        with np.errstate(invalid="ignore"):
            met = (
                unknown
                & (np.abs(most - least) <= system.step / 4 + 1e-12 * np.abs(least))
                & np.isfinite(least)
            )
        part[met] = least[met]
        if len(rows):
            matrix = system.matrix[rows] * np.isnan(part)[:, None, :]
            gap = system.high[rows] - system.sums(part)[:, rows]
            solved = condition(np.zeros(part.shape), np.eye(part.shape[1]), matrix, gap)
            settled = np.diagonal(solved.covariance, axis1=1, axis2=2) < _HELD
            part[settled] = solved.mean[settled]
        values[left] = np.where(unknown, rounded(part, system.step), part)
    return values + 0.0  # which turns −0 into 0


def restricted(system: RuleSystem, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The forecast under the equalities, moved onto each limit that it breaks; and its variances before those
    moves. Known values have no variance."""
    if len(rows := system.equalities):
        solved = condition(
            mean, covariance, system.matrix[rows], system.high[rows] - system.sums(mean)[:, rows]
        )
        mean, covariance = solved.mean, solved.covariance
    mean, covariance = mean.copy(), covariance.copy()
    variance, active = np.diagonal(covariance, axis1=1, axis2=2).clip(0), np.arange(len(mean))
    for _ in range(_MOST_LIMITS if len(system.rule) else 0):
        sums, scatter = system.sums(mean[active]), np.diagonal(covariance[active], axis1=1, axis2=2).clip(0)
        gap = np.clip(sums, system.low, system.high) - sums
        off = np.abs(gap) > system.rounding_error(mean[active]) * 1e4
        reach = (np.square(system.matrix) * scatter[:, None, :]).sum(axis=2)
        movable = reach > _HELD * (np.square(system.matrix) * variance[active, None, :]).sum(axis=2)
        wanted = off & movable & ~system.by_rule(~off)[:, system.rule]
        wanted[:, system.equalities] = False
        # The worst unconditional limit first; of a conditional rule, its conclusion.
        urgency = np.where(
            system.always, 1 + np.abs(gap) / np.sqrt(reach + 1e-300), 1 / (2 + np.arange(len(system.rule)))
        )
        row, goes_on = (urgency * wanted).argmax(axis=1), wanted.any(axis=1)
        if not len(active := active[goes_on]):
            break
        row, gap = row[goes_on], gap[goes_on, row[goes_on]]
        solved = condition(mean[active], covariance[active], system.matrix[row, None], gap[:, None])
        mean[active], covariance[active] = solved.mean, solved.covariance
    return mean, variance


def round_together(system: RuleSystem, known: Floats, wanted: Floats, variance: Floats) -> Floats:
    """Round the surest values first, and deduce the last of each sum, so that sums hold exactly. Where that
    would break another rule, each value is rounded by itself, which the slack allows for."""
    gaps = np.isnan(known) & ~np.isnan(wanted)
    plain = np.where(gaps, rounded(wanted, system.step), known)
    values, part = np.where(gaps & system.in_a_sum, np.nan, plain), system.part
    order = np.argsort(part, kind="stable")
    starts = np.flatnonzero(np.diff(part[order], prepend=-1))
    rank = variance.argsort(axis=1, kind="stable").argsort(axis=1)
    while len(rows := np.flatnonzero((np.isnan(values) & gaps).any(axis=1))):
        waiting = np.where(np.isnan(values[rows]) & gaps[rows], rank[rows], len(part))
        surest = waiting == np.minimum.reduceat(waiting[:, order], starts, axis=1)[:, part]
        chosen = np.where(surest & (waiting < len(part)), plain[rows], values[rows])
        values[rows] = _by_single_equalities(system, chosen)
    worse = (system.failures(values) & ~system.failures(plain)).any(axis=1, keepdims=True)
    return np.where(worse, plain, values) + 0.0  # which turns −0 into 0


def _by_single_equalities(system: RuleSystem, values: Floats) -> Floats:
    values, rows, active = values.copy(), system.equalities, np.arange(len(values))
    while len(rows) and len(active):
        part = values[active]
        which, row = np.nonzero(system.count(np.isnan(part))[:, rows] == 1)
        row = rows[row]
        variable = (system.has[row] & np.isnan(part[which])).argmax(axis=1)
        found = (system.high[row] - system.sums(zero_filled(part))[which, row]) / system.matrix[row, variable]
        values[active[which], variable] = rounded(found, system.step[variable])
        active = active[np.unique(which)]
    return values


def within_limits(system: RuleSystem, values: Floats, free: Mask) -> Floats:
    """A deduced value that rounding has put just outside another rule is moved to where all of them hold."""
    for _ in range(2):
        if not len(rows := np.flatnonzero(system.failures(values).any(axis=1))):
            break
        part = values[rows]
        least, most = system.room(part, np.tile(system.always, (len(rows), 1)), system.slack)
        step = np.where(system.step > 0, system.step, np.nan)
        inside = np.clip(
            part,
            np.fmax(np.ceil(least / step - 1e-9) * step, least),
            np.fmin(np.floor(most / step + 1e-9) * step, most),
        )
        moves = free[rows] & (least <= most) & (inside != part)
        moves &= moves.cumsum(axis=1) == 1
        values[rows] = np.where(moves, rounded(inside, system.step), part)
    return values
