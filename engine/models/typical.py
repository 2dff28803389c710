"""What is usual in each group: the start of a unit with no history of its own."""

import numpy as np

from ..arrays import Arrays, Floats, Ints, Mask, some
from ..editing.bounds import Bounds
from ..editing.forecast import UNKNOWN
from ..editing.scale import Scale
from ..monthly.reasons import Basis
from ..monthly.state import Memory
from ..monthly.tally import Bins, on_grid

_BINS = Bins(-25, 35, bend=6, count=32)
_DISCOUNT = 0.8
_REACH = 3.0  # in logs; a ratio further than this from its group's median is left out
_LEAST_SPREAD = 0.05
_LARGE = 0.8  # the quantile of a group's bases that stands for its large units
_CEILING = np.log(1e4)  # over a large unit of the group


def tally_ratios(log_ratios: Floats, group: Ints, groups: int) -> Arrays:
    weights = on_grid(log_ratios), on_grid(log_ratios**2)
    return {"typical": _BINS.tally(_BINS.place(log_ratios), group, groups, *weights)}


def typical_ratios(sums: Arrays, memory: Memory, path: Floats) -> Arrays:
    """Each (month, group, variable): the log ratios' mean and variance, and a ceiling on the log values."""
    tally = sums["typical"].copy()
    running = memory.take("typical", *tally.shape[2:])[1:]
    for month in tally:
        answered = month[..., 0, :].any(axis=-1)[..., None, None]
        running[:] = month[:] = running * np.where(answered, _DISCOUNT, 1) + month
    counts = tally[..., 0, :]
    median = _BINS.quantile(counts, 0.5)
    count, first, second = (
        _BINS.sum_between(tally[..., i, :], median - _REACH, median + _REACH) for i in range(3)
    )
    count = np.where(count > 0, count, np.nan)
    mean = first / count
    variance = np.maximum(second / count - mean**2, _LEAST_SPREAD**2) * (1 + 4 / count)
    large = np.nan_to_num(mean, nan=_CEILING)
    large[..., 0] = np.where(
        counts[..., 0, :].sum(-1) >= 5, _BINS.quantile(counts[..., 0, :], _LARGE), np.nan
    )
    return {"usual_ratio": mean, "usual_variance": variance, "ceiling": large @ path.T + _CEILING}


def starting_point(
    pool: Arrays, at: int, group: Ints, scale: Scale, bounds: Bounds, started: Mask
) -> tuple[Floats, Floats, Ints]:
    """The mean and variance on `scale`, and the basis, of the coordinates that have not `started`."""
    start = np.zeros(started.shape), np.zeros(started.shape), np.zeros(started.shape, np.int8)
    rows = np.flatnonzero(some(~started))
    group, scale, low, high = group[rows], scale[rows], bounds.low[rows], bounds.high[rows]
    usual = pool["usual_ratio"][at, group]
    usual[:, 0] = np.nan
    bounded = (high < np.inf) & np.isnan(usual)
    low, high = np.where(bounded, low, 1), np.where(bounded, high, 1)
    mean = scale.squeeze(np.where(np.isnan(usual), np.log((low + high) / 2), usual))
    across = (
        (high - low) / (high + low)
    ) ** 2 / 3  # of the log of a ratio that is anywhere between its bounds
    variance = np.where(bounded, across, pool["usual_variance"][at, group]) / scale.slope(mean) ** 2
    basis = np.select([~np.isnan(usual), bounded], [Basis.GROUP_RATIO, Basis.BOUNDS_MIDDLE], Basis.NO_BASIS)
    variance = np.where(basis == Basis.NO_BASIS, UNKNOWN, np.minimum(variance, UNKNOWN / 1e3))
    for whole, part in zip(start, (mean, variance, basis), strict=True):
        whole[rows] = part
    return start
