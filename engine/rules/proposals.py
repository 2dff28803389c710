"""A chain, decimals and bounds proposed from the returns themselves."""

import math
from collections.abc import Callable
from itertools import permutations

import numpy as np
import pandas as pd

from ...config.survey import UNBOUNDED, Pair
from ..numerics.arrays import Floats, Ints, Mask

FEWEST_RATIOS = 24
_MOST_DECIMALS = 6
_ALIKE, _MANY = math.log(1.5), 12
_MOST_FOR_MEANS, _FEWEST_FOR_MEANS = 16, 12


def propose_decimals(values: Floats) -> int | None:
    """The fewest decimals that nearly all values have; None where they are not rounded."""
    values = values[np.abs(values) < 1e12]
    for decimals in range(_MOST_DECIMALS + 1 if len(values) else 0):
        if np.isclose(values, values.round(decimals), rtol=1e-13, atol=0).mean() >= 0.999:
            return decimals
    return None


def propose_parent(values: Floats, variable: int, group: Ints) -> int:
    """The earlier variable to which the ratio varies least within a group; of near equals, the last."""

    def spread(parent: int) -> float:
        both = (values[:, variable] > 0) & (values[:, parent] > 0)
        ratios, groups = np.log(values[both, variable]) - np.log(values[both, parent]), group[both]
        deviations = [np.abs(ratios[groups == g] - np.median(ratios[groups == g])) for g in np.unique(groups)]
        return float(np.quantile(np.concatenate(deviations), 0.75)) if deviations else math.inf

    spreads = [spread(parent) for parent in range(variable)]
    return max(parent for parent, own in enumerate(spreads) if own <= 1.2 * min(spreads))


def propose_bounds(top: Floats, bottom: Floats, steps: tuple[float, float], series: Ints) -> Pair:
    """Bounds that ordinary ratios keep with room to spare, and that a slip of a digit mostly breaks.

    `steps` are the units that the two variables are rounded to. Small figures, whose ratio is mostly
    rounding, are left out where there are enough others. What one of the `series` reports steadily is kept.
    """
    usable = (top > 0) & (bottom > 0)
    precise = (top > 10 * steps[0]) & (bottom > 10 * steps[1])
    chosen = precise if precise.sum() >= max(FEWEST_RATIOS, usable.sum() / 2) else usable
    if chosen.sum() < FEWEST_RATIOS:
        return UNBOUNDED
    logs = np.log(top[chosen]) - np.log(bottom[chosen])
    low, high = np.quantile(logs, [0.05, 0.95])
    reach = 2 * (high - low) + 0.1
    ordinary = logs[(logs >= low - reach) & (logs <= high + reach)]
    low, high = np.quantile(ordinary, [0.001, 0.999])
    room = max((high - low) / 4, 0.1)
    every = np.log(top[usable]) - np.log(bottom[usable])
    steady = every[_steady(every, series[usable], (every < low - room) | (every > high + room))]
    low, high = steady.min(initial=low), steady.max(initial=high)
    if max(abs(low), abs(high)) + room > 100:
        return UNBOUNDED
    lower, upper = _rounded(math.exp(low - room), math.floor), _rounded(math.exp(high + room), math.ceil)
    # Zeros that are common, and are not small figures rounded down, are true.
    zeros = (top == 0) & (bottom * lower > steps[0])
    is_share = high <= 0 and upper > 1 and low < 0
    is_habit = _steady(0 * top[bottom > 0], series[bottom > 0], zeros[bottom > 0]).any()
    return 0 if is_habit or zeros.sum() > 0.01 * usable.sum() else lower, 1 if is_share else upper


def _steady(logs: Floats, series: Ints, outside: Mask) -> Mask:
    """Those of the ratios `outside` that their series repeats: in most of its returns, or in many."""
    rows = pd.DataFrame({"series": series, "log": logs})[outside]
    typical = rows.groupby("series")["log"].transform("median")
    alike = np.zeros(len(logs), bool)
    alike[outside] = np.abs(rows["log"] - typical) < _ALIKE
    count, returns = (np.bincount(series, weights)[series] for weights in (alike, None))
    return alike & (count >= 2) & ((2 * count >= returns) | (count >= _MANY))


def find_means(values: Floats) -> dict[int, tuple[int, int]]:
    """The variables that are one variable over another, times any constant; each with those two."""
    if values.shape[1] > _MOST_FOR_MEANS:
        return {}
    logs, means = np.log(np.where(values > 0, values, np.nan))[:: len(values) // 5000 + 1], {}
    for mean, top, bottom in permutations(range(values.shape[1]), 3):
        if mean and not {mean, top, bottom} & means.keys() and _is_mean(logs[:, [mean, top, bottom]]):
            means[mean] = top, bottom
    return means


def _is_mean(logs: Floats) -> bool:
    """(return, 3). Of a product's two factors, the mean is the one that varies far less."""
    mean, top, bottom = logs[~np.isnan(logs).any(axis=1)].T
    if len(mean) < _FEWEST_FOR_MEANS:
        return False
    is_exact = _spread(mean - top + bottom) < min(_spread(mean) / 10, 0.01)
    return is_exact and _spread(mean) < _spread(bottom) / 1.5


def _spread(logs: Floats) -> float:
    return float(np.quantile(np.abs(logs - np.median(logs)), 0.75))


def _rounded(bound: float, outward: Callable[[float], int]) -> float:
    """To two significant digits."""
    step = 10 ** (math.floor(math.log10(bound)) - 1)
    return float(f"{outward(bound / step) * step:.2g}")
