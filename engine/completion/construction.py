"""Values for the units that have never answered: from their size, or else from their group alone.

A group's values, or their ratios to size, are taken to be lognormal but for a share of zeros and of negative
ones. The estimate is the ratio of the respondents' sums, which unlike their median does not lower a total.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..numerics.arrays import Floats, Ints, by_period, rounded, zero_filled
from ..numerics.return_forecast import ReturnForecast, Tails
from ..numerics.scales import Scale, positive_log
from ..numerics.tree import trees_of
from ..panel.block import Block, Cells
from ..panel.group_fit import GroupFit
from ..panel.reasons import Basis, Finding, Status, reason_number
from ..panel.records import Record, Sums
from ..panel.results import interval_risk
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.tally import Bins, Tally, exact_parts, on_grid
from ..panel.workspace import Shard
from ..screening.first_look import Sound
from .estimation import estimate

_DECADE = np.log(10)
_LOGS = Bins(-12.13 * _DECADE, 19.87 * _DECADE, bend=1e6, count=64)
"""Half a power of ten each, so that the unit of measure does not matter. The first bin has the zeros."""
_LATEST = 0.6  # the weight of a period's own respondents, beside those of earlier periods
_QUORUM = 2.5  # respondents in a period, on average
_REACH, _REACH_BY_QUARTILES = 2.5, 2.0  # in logs and in interquartile ranges; a value further out is left out
_LEAST_SPREAD = 0.05
_TAIL = 0.025


@dataclass(frozen=True)
class LevelSums(Sums):
    """Of the logs: the count, the negative values, the logs, their squares, and in parts the values and the
    sizes."""

    by_size: Tally
    alone: Tally


@dataclass(frozen=True)
class Levels(Record):
    """(period, 3, group, variable); the estimate and the ends of its interval. NaN without a quorum."""

    by_size: Floats
    """For a size of 1."""
    alone: Floats


def size_of(block: Block, by_default: bool) -> Floats:
    """(period, series). `by_default`, the first auxiliary variable serves where no size is named."""
    if block.size is not None:
        return by_period(block.size)
    if by_default and block.auxiliary is not None:
        return by_period(block.auxiliary[..., 0])
    return np.full(block.received.shape[::-1], np.nan)


class LevelsFit(GroupFit[LevelSums]):
    sums = LevelSums

    def __init__(self, auxiliary_by_default: bool = False) -> None:
        self._by_default = auxiliary_by_default

    def tally(self, shard: Shard, memory: Memory) -> LevelSums:
        values = shard.own(Sound).values

        def tallied(size: Floats) -> Tally:
            logs = positive_log(np.abs(values)) - positive_log(size)
            place = np.where(
                (values == 0) & (size > 0), 0, _LOGS.place(np.maximum(logs, _LOGS.edges[1] + 1e-9))
            )
            parts = (*exact_parts(values), *exact_parts(size + 0 * values))
            weights = (1.0 * (values < 0), on_grid(logs), on_grid(on_grid(logs) ** 2), *parts)
            return _LOGS.tally(place, shard.block.group, len(shard.spec.groups), *map(zero_filled, weights))

        return LevelSums(tallied(size_of(shard.block, self._by_default)[..., None]), tallied(np.ones(1)))

    def solve(self, spec: Spec, periods: range, sums: LevelSums, memory: Memory) -> Levels:
        strata, levels = spec.strata, {}
        for name, tallies in vars(sums).items():
            running, found = memory.take(f"levels.{name}", spec.width, slots=8), []
            for tally in tallies:
                now = _ordinary(strata.summed(tally, axis=1))
                np.copyto(running, (1 - _LATEST) * running + now, where=now[1] > 0)
                count = running[1] / np.maximum(running[0], 1)
                figures = np.where(count >= _QUORUM, _estimate_and_interval(running[1:], count), np.nan)
                found.append([strata.or_class(figure, count >= _QUORUM) for figure in figures])
            levels[name] = np.array(found)
        return Levels(**levels)


def _ordinary(tally: Floats) -> Floats:
    """(8, row, variable): a 1 for the period, the count of all, and the tally's sums without outliers."""
    zeros, tally[..., 0] = tally[..., 0].copy(), 0
    low, median, high = _LOGS.quantiles(tally[0], 0.25, 0.5, 0.75)
    reach = _REACH + _REACH_BY_QUARTILES * (high - low)
    sums = _LOGS.sum_between(tally, median - reach, median + reach)
    values, sizes = (part.sum(axis=0) for part in np.split(sums[4:], 2))
    sizes += np.split(zeros[4:], 2)[1].sum(axis=0)
    return np.array([np.ones_like(median), sums[0] + zeros[0], *sums[:4], values, sizes])


def _estimate_and_interval(sums: Floats, respondents: Floats) -> Floats:
    count, nonzero, negative, logs, squares, values, sizes = sums
    with np.errstate(invalid="ignore", divide="ignore"):
        value, mean = values / sizes, logs / nonzero
        units = np.maximum(respondents * nonzero / count, 2)
        spread = np.sqrt(
            np.maximum(squares / nonzero - mean**2, _LEAST_SPREAD**2) * (units + 1) / (units - 1)
        )

        def quantile(share: Floats) -> Floats:
            """Of the absolute values."""
            return np.exp(mean + np.clip(spread * stdtrit(units - 1, share), -_LOGS.high, np.log(1e4)))

        above, below = (nonzero - negative) / count, negative / count
        ends = [
            np.select(
                [own > _TAIL, other > 1 - _TAIL],
                [quantile(1 - _TAIL / own), -quantile(1 - (1 - _TAIL) / other)],
            )
            for own, other in ((below, above), (above, below))
        ]
    return np.array([value, np.fmin(-ends[0], value), np.fmax(ends[1], value)])


class Constructed(NamedTuple):
    """Each (series, variable)."""

    value: Floats
    lower: Floats
    upper: Floats
    basis: Ints


def constructed(levels: Levels, at: int, group: Ints, size: Floats) -> Constructed:
    by_size = levels.by_size[at][:, group] * np.where(size > 0, size, np.nan)[:, None]
    no_size = np.isnan(by_size[0])
    basis = np.where(no_size, Basis.CONSTRUCTED_FROM_GROUP, Basis.CONSTRUCTED_FROM_SIZE)
    value, lower, upper = np.where(no_size, levels.alone[at][:, group], by_size)
    return Constructed(value, lower, upper, basis)


def construct(shard: Shard, cells: Cells, memory: Memory) -> None:
    """Fill in the cells of the series that have never answered. A size holds until another is given."""
    spec, block, levels = shard.spec, shard.block, shard.common(Levels)
    size, asked = memory.take("construction.size"), spec.is_asked(block.periods)
    never_answered = Finding.NEVER_ANSWERED * len(Basis)
    for at, given in enumerate(size_of(block, by_default=False)):
        np.copyto(size, given, where=~np.isnan(given))
        wanted = np.flatnonzero(cells.reason[:, at, 0] == never_answered)
        found = constructed(levels, at, block.group[wanted], size[wanted])
        edits = spec.edits(block.group[wanted], asked[at])
        blank = np.full(found.value.shape, np.nan)
        value = estimate(_as_forecast(spec, found), edits, blank, np.zeros(blank.shape)).value
        which, variable = np.nonzero(~np.isnan(value) & asked[at])
        _publish(
            cells, (wanted[which], at, variable), found._replace(value=value), (which, variable), spec.step
        )


def _as_forecast(spec: Spec, found: Constructed) -> ReturnForecast:
    """Only the rules move it."""
    scale = Scale.plain(trees_of((-1,) * spec.width), spec.signed, len(found.value)).sized(
        np.abs(found.value)
    )
    mean = scale.logs(found.value)
    forecast = ReturnForecast.independent(scale, mean, np.ones(mean.shape), Tails.student(np.inf, spec.width))
    point = np.where(np.isnan(mean), np.nan, found.value)
    return replace(
        forecast, zero_chance=1.0 * (found.value == 0), point=point, prorated=np.ones(len(mean), bool)
    )


def _publish(
    cells: Cells, to: tuple[Ints, int, Ints], found: Constructed, at: tuple[Ints, Ints], step: Floats
) -> None:
    value, step = found.value[at], step[at[1]]
    lower = np.fmin(rounded(found.lower[at], step), value)
    upper = np.fmax(rounded(found.upper[at], step), value)
    cells.value[to], cells.lower[to], cells.upper[to] = value, lower + 0.0, upper
    cells.risk[to], cells.status[to] = interval_risk(lower, upper), Status.IMPUTED
    cells.reason[to] = reason_number(np.full(len(value), Finding.NEVER_ANSWERED), found.basis[at])
