"""What is usual in each group: the start of a unit with no history of its own."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask, some
from ..panel.reasons import Basis
from ..panel.records import Record, Sums
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.tally import Bins, Tally, on_grid
from ..panel.workspace import Shard
from ..return_forecast import UNKNOWN, VAGUEST_KNOWN
from ..rules.bounds import Bounds
from ..scales import Scale
from .group_fit import GroupFit

_BINS = Bins(-25, 35, bend=6, count=32)
_DISCOUNT = 0.8
_REACH = 3.0  # in logs; a ratio further than this from its group's median is left out
_LEAST_SPREAD = 0.05
_LARGE = 0.8  # the quantile of a group's bases that stands for its large units
_QUORUM = 5  # returns, before a group has any large units
_CEILING = np.log(1e4)  # over a large unit of the group


class Start(NamedTuple):
    """(series, variable), on a model's scale."""

    mean: Floats
    variance: Floats
    basis: Ints


@dataclass(frozen=True)
class RatioSums(Sums):
    log_ratios: Tally
    """Their count, their sum and their sum of squares."""


@dataclass(frozen=True)
class UsualRatios(Record):
    """(period, group, variable), in logs."""

    mean: Floats
    variance: Floats
    ceiling: Floats
    """The most that is believable of a value of a new series."""

    def start(self, at: int, group: Ints, scale: Scale, bounds: Bounds, started: Mask) -> Start:
        """For the coordinates that have not `started`: the group's ratio, or else the bounds' middle."""
        start = Start(np.zeros(started.shape), np.zeros(started.shape), np.zeros(started.shape, np.int8))
        rows = np.flatnonzero(some(~started))
        group, scale, low, high = group[rows], scale[rows], bounds.low[rows], bounds.high[rows]
        usual = self.mean[at, group]
        usual[:, 0] = np.nan
        from_bounds = (high < np.inf) & np.isnan(usual)
        low, high = np.where(from_bounds, low, 1), np.where(from_bounds, high, 1)
        mean = scale.squeeze(np.where(np.isnan(usual), np.log((low + high) / 2), usual))
        basis = np.select(
            [~np.isnan(usual), from_bounds], [Basis.GROUP_RATIO, Basis.BOUNDS_MIDDLE], Basis.NO_BASIS
        )
        anywhere_between = ((high - low) / (high + low)) ** 2 / 3  # the variance of such a ratio's log
        variance = np.where(from_bounds, anywhere_between, self.variance[at, group]) / scale.slope(mean) ** 2
        variance = np.where(basis == Basis.NO_BASIS, UNKNOWN, np.minimum(variance, VAGUEST_KNOWN))
        start.mean[rows], start.variance[rows], start.basis[rows] = mean, variance, basis
        return start


class UsualRatiosFit(GroupFit[RatioSums]):
    sums = RatioSums

    def tally(self, shard: Shard, memory: Memory) -> RatioSums:
        log_ratios = Scale.logs(shard.bounds).forward(shard.edited.passed)
        weights = on_grid(log_ratios), on_grid(log_ratios**2)
        groups = len(shard.spec.groups)
        return RatioSums(_BINS.tally(_BINS.place(log_ratios), shard.block.group, groups, *weights))

    def solve(self, spec: Spec, periods: range, sums: RatioSums, memory: Memory) -> UsualRatios:
        strata, usual = spec.strata, []
        running = memory.take("usual.running", spec.width, _BINS.count, slots=3)
        for tally in sums.log_ratios:
            tally = strata.summed(tally, axis=1)
            running *= np.where(tally[0].any(axis=-1, keepdims=True), _DISCOUNT, 1)
            running += tally
            enough = running[0].sum(axis=-1) >= _QUORUM
            usual.append([strata.or_class(figure, enough) for figure in _figures(running)])
        mean, variance, large = np.array(usual).swapaxes(0, 1)
        path = Scale.logs(spec.bounds(np.arange(len(spec.groups)))).path
        return UsualRatios(mean, variance, ceiling=large @ path.T + _CEILING)


def _figures(tally: Floats) -> tuple[Floats, Floats, Floats]:
    """(row, variable); the log ratios' mean and variance, and those of a large unit."""
    median, upper = _BINS.quantiles(tally[0], 0.5, _LARGE)
    count, total, squares = _BINS.sum_between(tally, median - _REACH, median + _REACH)
    count = np.where(count > 0, count, np.nan)
    mean = total / count
    variance = np.maximum(squares / count - mean**2, _LEAST_SPREAD**2) * (1 + 4 / count)
    large = np.nan_to_num(mean, nan=_CEILING)
    large[:, 0] = np.where(tally[0, :, 0].sum(axis=-1) >= _QUORUM, upper[:, 0], np.nan)
    return mean, variance, large
