"""Selective editing: a period's returns, ranked by their likely effect on the published totals."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..numerics.arrays import Floats, Ints, Mask

_INFLUENTIAL = 0.01
"""A return is listed if its likely error is this share of a group's total."""
_TOP_SHARE, _TOP_COUNT = 0.05, 10  # the top of the ranking is listed even if no rule fired


class RiskColumns(NamedTuple):
    """Each (cell,). The whole numbers count from 0 without gaps."""

    value: Floats
    risk: Floats
    weight: Floats
    flagged: Mask
    estimated: Mask
    unresolved: Mask
    of_return: Ints
    group_total: Ints
    """The total of its group and variable."""
    variable: Ints


class Ranking(NamedTuple):
    """Each (cell,), but for `error`. Errors are expected absolute errors, as a share of the totals."""

    rank: Ints
    """Of its return, from 1; 0 where that is not listed."""
    group_effect: Floats
    effect: Floats
    """Of its return."""
    error_left: Floats
    picked: Mask
    """A rule, and not merely its size, put the cell on the list."""
    error: float
    """In all the returns, before any is checked."""


def rank(cells: RiskColumns, variables: int) -> Ranking:
    # An unresolved value is absent from the totals, so the whole of a typical one is at stake.
    typical = pd.Series(cells.value).groupby(cells.group_total).transform("median").fillna(1.0).to_numpy()
    error = cells.weight * np.clip(np.nan_to_num(np.where(cells.unresolved, typical, cells.risk)), 0, 1e300)
    size = cells.weight * np.abs(np.nan_to_num(cells.value))

    def share(total: Ints) -> Floats:
        whole = np.maximum(np.bincount(total, size), np.bincount(total, error))[total]
        return np.divide(error, whole, out=np.zeros(len(error)), where=whole > 0)

    # Half for the groups' totals, each alike, and half for the whole survey's; all variables alike.
    group_effect, group_totals = share(cells.group_total), cells.group_total.max(initial=0) + 1
    effect = np.bincount(cells.of_return, group_effect / group_totals + share(cells.variable) / variables) / 2

    picked = cells.flagged | cells.unresolved | (cells.estimated & (error > 0))
    order = np.argsort(-effect, kind="stable")
    listed = np.bincount(cells.of_return, picked | (group_effect >= _INFLUENTIAL))[order] > 0
    listed |= (np.arange(len(order)) < max(_TOP_SHARE * len(order), _TOP_COUNT)) & (effect[order] > 0)
    place, left = np.zeros(len(order), int), np.zeros(len(order))
    place[order] = np.cumsum(listed) * listed
    left[order] = np.maximum(effect.sum() - np.cumsum(effect[order] * listed), 0)
    own = cells.of_return
    return Ranking(place[own], group_effect, effect[own], left[own], picked, float(effect.sum()))
