"""What is usual in each group: the start of a value with no history of its own."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Floats, Ints, Mask, middle_pair, some, zero_filled
from ..numerics.return_forecast import UNKNOWN, VAGUEST_KNOWN, ReturnForecast
from ..numerics.scales import Scale, positive_log
from ..panel.group_fit import GroupFit
from ..panel.reasons import Basis
from ..panel.records import Record, Sums
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.tally import Bins, Tally, group_sums, on_grid
from ..panel.workspace import Shard
from ..rules.bounds import Bounds
from ..screening.first_look import Sound

_DECADE = np.log(10)
_BINS = Bins(-10.13 * _DECADE, 19.87 * _DECADE, bend=1e6, count=60)
"""Half a power of ten each, so that the unit of measure does not matter. No edge is a round number."""
_DISCOUNT = 0.8
_REACH = 3.0  # in logs; a ratio further than this from its group's median is left out
_LEAST_SPREAD = 0.05
_LARGE = 0.8  # the quantile of a group's values that stands for its large units
_QUORUM = 5  # returns, before a group has any large units
_CEILING = np.log(1e4)  # over a large unit of the group
_VARIETY = 0.3  # the share of its variance among the units that a value keeps, given its unit's size


class Start(NamedTuple):
    """(series, variable), on a model's scale."""

    mean: Floats
    variance: Floats
    basis: Ints


@dataclass(frozen=True)
class RatioSums(Sums):
    log_ratios: Tally
    """Their count, their sum and their sum of squares. A root has the log of its absolute value."""
    signs: Floats
    """(3, period, group, variable); the numbers of values that are positive, zero and negative."""


@dataclass(frozen=True)
class UsualRatios(Record):
    """(period, group, variable), in logs but for the shares."""

    mean: Floats
    variance: Floats
    ceiling: Floats
    """The most that is believable of a value of a new series."""
    zeros: Floats
    """The share of the values that are zero."""
    negative: Floats
    """And of the others."""

    def start(self, at: int, group: Ints, scale: Scale, bounds: Bounds, started: Mask) -> Start:
        """For the coordinates that have not `started`: the group's ratio, or else the bounds' middle."""
        start = Start(np.zeros(started.shape), np.zeros(started.shape), np.zeros(started.shape, np.int8))
        rows = np.flatnonzero(some(~started))
        group, scale, low, high = group[rows], scale[rows], bounds.low[rows], bounds.high[rows]
        usual = np.where(scale.trees.is_root, np.nan, self.mean[at, group])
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

    def with_sizes(
        self, at: int, group: Ints, forecast: ReturnForecast, values: Floats, wanted: Mask
    ) -> ReturnForecast:
        """Forecast the `wanted` roots that have no past as the group's, scaled by how the unit's other roots
        compare with theirs. Those are the forecast ones, or else the `values`."""
        scale, trees = forecast.scale, forecast.scale.trees
        is_new = trees.is_root & (forecast.basis == Basis.NO_BASIS)
        rows = np.flatnonzero(some(is_new & wanted) & (some(~np.isnan(values)) | some(forecast.seen > 0)))
        if not len(rows):
            return forecast
        usual, variance, negative = (
            each[at, group[rows]] for each in (self.mean, self.variance, self.negative)
        )
        own = np.where(is_new[rows], values[rows], forecast.expected[rows])
        compared = np.where(trees.is_root, positive_log(np.abs(own)) - usual, np.nan)
        shift = middle_pair(compared).mean(axis=1, keepdims=True)
        has_others = np.count_nonzero(~np.isnan(compared), axis=1)[:, None] > ~np.isnan(compared)
        logs = usual + zero_filled(shift) * has_others
        is_sized = ~np.isnan(usual) & (is_new & wanted)[rows]
        is_sized &= has_others | trees.any_in_tree(~np.isnan(values[rows]))

        cells = np.zeros(is_new.shape, bool)
        cells[rows] = is_sized
        in_levels = np.broadcast_to(scale.form.in_levels, is_sized.shape)[is_sized]
        size, mean, spread = scale.size.copy(), forecast.mean.copy(), forecast.variance.copy()
        size[cells] = np.where(in_levels, np.exp(logs[is_sized].clip(-200, 200)), 1)
        mean[cells] = np.where(in_levels, 1 - 2 * negative[is_sized], logs[is_sized])
        variance = np.where(has_others, _VARIETY * variance, np.maximum(variance, 1))
        spread[cells] = np.where(in_levels, 1, variance[is_sized].clip(_LEAST_SPREAD, VAGUEST_KNOWN))
        basis = np.where(cells, Basis.GROUP_RATIO, forecast.basis)
        return replace(forecast, scale=scale.sized(size), mean=mean, variance=spread, basis=basis)


class UsualRatiosFit(GroupFit[RatioSums]):
    sums = RatioSums

    def tally(self, shard: Shard, memory: Memory) -> RatioSums:
        values, group, groups = shard.own(Sound).values, shard.block.group, len(shard.spec.groups)
        log_ratios = shard.spec.trees.differences(positive_log(np.abs(values)))
        weights = on_grid(log_ratios), on_grid(on_grid(log_ratios) ** 2)
        return RatioSums(
            _BINS.tally(_BINS.place(log_ratios), group, groups, *weights),
            group_sums(group, groups, values > 0, values == 0, values < 0),
        )

    def solve(self, spec: Spec, periods: range, sums: RatioSums, memory: Memory) -> UsualRatios:
        strata, usual = spec.strata, []
        running = memory.take("usual.running", spec.width, _BINS.count, slots=3)
        signs = memory.take("usual.signs", spec.width, slots=3)
        for at, tally in enumerate(sums.log_ratios):
            tally = strata.summed(tally, axis=1)
            running *= np.where(tally[0].any(axis=-1, keepdims=True), _DISCOUNT, 1)
            running += tally
            signs[:] = _DISCOUNT * signs + strata.summed(sums.signs[:, at], axis=1)
            positive, zero, negative = signs
            shares = zero / (positive + zero + negative + 1e-9), negative / (positive + negative + 1e-9)
            enough = running[0].sum(axis=-1) >= _QUORUM
            figures = [strata.or_class(figure, enough) for figure in _figures(spec, running)]
            usual.append(figures + [strata.or_class(share, signs.sum(axis=0) >= _QUORUM) for share in shares])
        mean, variance, large, zeros, negative = np.array(usual).swapaxes(0, 1)
        return UsualRatios(mean, variance, spec.trees.along_paths(large) + _CEILING, zeros, negative)


def _figures(spec: Spec, tally: Floats) -> tuple[Floats, Floats, Floats]:
    """(row, variable); the log ratios' mean and variance, and those of a large unit."""
    median, upper = _BINS.quantiles(tally[0], 0.5, _LARGE)
    count, total, squares = _BINS.sum_between(tally, median - _REACH, median + _REACH)
    count = np.where(count > 0, count, np.nan)
    mean = total / count
    variance = np.maximum(squares / count - mean**2, _LEAST_SPREAD**2) * (1 + 4 / count)
    of_roots = np.where(tally[0].sum(axis=-1) >= _QUORUM, upper, np.nan)
    return mean, variance, np.where(spec.trees.is_root, of_roots, np.nan_to_num(mean, nan=_CEILING))
