"""A chain, decimals and bounds proposed from the returns themselves."""

import math
from collections.abc import Callable

import numpy as np

from ...config.survey import UNBOUNDED, Pair
from ..arrays import Floats, Ints

FEWEST_RATIOS = 24
_MOST_DECIMALS = 6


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


def propose_bounds(top: Floats, bottom: Floats, steps: tuple[float, float]) -> Pair:
    """Bounds that ordinary ratios keep with room to spare, and that a slip of a digit mostly breaks.

    `steps` are the units that the two variables are rounded to. Small figures, whose ratio is mostly
    rounding, are left out where there are enough others.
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
    if max(abs(low), abs(high)) + room > 100:
        return UNBOUNDED
    lower, upper = _rounded(math.exp(low - room), math.floor), _rounded(math.exp(high + room), math.ceil)
    # Zeros that are common, and are not small figures rounded down, are true.
    zeros = (top == 0) & (bottom * lower > steps[0])
    is_share = high <= 0 and upper > 1 and low < 0
    return 0 if zeros.sum() > 0.01 * usable.sum() else lower, 1 if is_share else upper


def _rounded(bound: float, outward: Callable[[float], int]) -> float:
    """To two significant digits."""
    step = 10 ** (math.floor(math.log10(bound)) - 1)
    return float(f"{outward(bound / step) * step:.2g}")
