"""Each group's forward, backward and construction links, from its responses alone."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ....config.method import Model
from ...completion.construction import size_of
from ...numerics.arrays import LARGEST, Floats, Ints, Mask, zero_filled
from ...panel.group_fit import GroupFit
from ...panel.records import Record, Sums
from ...panel.spec import Spec
from ...panel.state import Memory
from ...panel.tally import Tally, exact_group_sums, group_sums, totals_of
from ...panel.workspace import Shard
from ...screening.first_look import Sound

FORWARD, BACKWARD, CONSTRUCTION = range(3)


@dataclass(frozen=True)
class Pairs(Sums):
    """The responses of one series in two periods running. A trimmed mean needs them all."""

    cell: Ints
    """(pair,); a place in an array (period, group, variable)."""
    now: Floats
    before: Floats

    def __add__(self, other: Any) -> Self:
        return type(self)(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True)
class ResponseSums(Sums):
    now: Tally
    """With the next, of the series that responded in both periods."""
    before: Tally
    values: Tally
    """With the next, of the series that have both a response and a size."""
    sizes: Tally
    sampled: Floats
    """(period, group, 1)."""
    pairs: Pairs


@dataclass(frozen=True)
class GroupLinks(Record):
    """(link, period, group, variable). A period's backward link leads from it to the period before."""

    links: Floats
    by_default: Mask
    """There was nothing to make it from."""


def sampled(shard: Shard) -> Mask:
    """(period, series); a row came, even a blank one, or the register or an analyst expects a value."""
    block = shard.block
    expected = block.received if block.due is None else block.received | block.due
    return expected.T | ~np.isnan(shard.edited.values).all(axis=-1)


def is_manual(shard: Shard) -> Mask:
    """(period, series, variable); an analyst set a value where there is no response."""
    return shard.edited.by_analyst & np.isnan(shard.block.reported).swapaxes(0, 1)


def responses(shard: Shard) -> Floats:
    """(period, series, variable); those of the returns that keep the hard edits."""
    return np.where(is_manual(shard) | (np.abs(shard.edited.passed) > LARGEST), np.nan, shard.edited.passed)


class RatioOfMeansFit(GroupFit[ResponseSums]):
    sums = ResponseSums
    keeps_pairs = False

    def tally(self, shard: Shard, memory: Memory) -> ResponseSums:
        spec, group = shard.spec, shard.block.group
        now = np.where(is_manual(shard), np.nan, shard.own(Sound).values)
        last = memory.take("ons.last", spec.width)
        answered = memory.take("ons.answered", spec.width, dtype=bool)
        before = np.concatenate([np.where(answered, last, np.nan)[None], now[:-1]])
        last[:], answered[:] = zero_filled(now[-1]), ~np.isnan(now[-1])
        size = size_of(shard.block, by_default=True)[..., None]
        matched = (now + 0 * before, before + 0 * now, now + 0 * size, size + 0 * now)
        sums = [exact_group_sums(group, len(spec.groups), each) for each in matched]
        at, row, variable = cells = np.nonzero(~np.isnan(matched[0]) & self.keeps_pairs)
        pairs = Pairs((at * len(spec.groups) + group[row]) * spec.width + variable, now[cells], before[cells])
        count = group_sums(group, len(spec.groups), sampled(shard)[..., None])[0]
        return ResponseSums(*sums, sampled=count, pairs=pairs)

    def solve(self, spec: Spec, periods: range, sums: ResponseSums, memory: Memory) -> GroupLinks:
        now, before, values, sizes = map(totals_of, (sums.now, sums.before, sums.values, sums.sizes))
        links = np.array([*self.growth(spec.model, sums.pairs, now, before), _ratio(values, sizes)])
        by_default = np.isnan(links)
        return GroupLinks(
            _weighted(spec, periods, np.where(by_default, 1, links), sums.sampled > 0, memory), by_default
        )

    def growth(self, settings: Model, pairs: Pairs, now: Floats, before: Floats) -> tuple[Floats, Floats]:
        """The forward and backward links, NaN where there is none. `now` and `before` are the pairs' sums."""
        return _ratio(now, before), _ratio(before, now)


class MeanOfRatiosFit(RatioOfMeansFit):
    keeps_pairs = True

    def growth(self, settings: Model, pairs: Pairs, now: Floats, before: Floats) -> tuple[Floats, Floats]:
        has_zero = (pairs.now == 0) | (pairs.before == 0)
        kept = ~has_zero | settings.include_zeros
        later, earlier = (np.where(has_zero, 1, each)[kept] for each in (pairs.now, pairs.before))
        forward, backward = (
            _trimmed_means(settings, pairs.cell[kept], ratios, now.size).reshape(now.shape)
            for ratios in (_ratio(later, earlier), _ratio(earlier, later))
        )
        return forward, backward


def _trimmed_means(settings: Model, cell: Ints, ratios: Floats, cells: int) -> Floats:
    order = np.lexsort((ratios, cell))
    cell, ratios = cell[order], ratios[order]
    count = np.bincount(cell, minlength=cells)[cell]
    rank = np.arange(1, len(cell) + 1) - np.searchsorted(cell, cell)
    lowest = np.ceil(count * settings.lower_trim / 100)
    highest = 1 + np.floor(count * (100 - settings.upper_trim) / 100)
    kept = (count <= settings.trim_threshold) | ((rank >= lowest) & (rank <= highest))
    return _ratio(*(np.bincount(cell[kept], each, cells) for each in (ratios[kept], None)))


def _ratio(top: Floats | Ints, bottom: Floats | Ints) -> Floats:
    with np.errstate(over="ignore"):
        return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom != 0).clip(
            -LARGEST, LARGEST
        )


def _weighted(spec: Spec, periods: range, links: Floats, is_sampled: Mask, memory: Memory) -> Floats:
    """Blended with the unweighted links of some periods before, where the group had any."""
    weight, lag = spec.model.weight, spec.model.weight_periodicity_multiplier or spec.calendar.per_year
    if weight == 1:
        return links
    groups = spec.strata.of_groups
    earlier = memory.take("ons.links", spec.width, slots=3 * lag)[:, groups].reshape(lag, 3, -1, spec.width)
    was_sampled = memory.take("ons.sampled", 1, slots=lag + 1, dtype=bool)[:, groups]
    weighted = np.empty_like(links)
    for at, period in enumerate(periods):
        exists = was_sampled[[(period - lag - (kind == BACKWARD)) % (lag + 1) for kind in range(3)]]
        now, then = links[:, at], earlier[period % lag]
        weighted[:, at] = np.where(exists, weight * now + (1 - weight) * then, now)
        earlier[period % lag], was_sampled[period % (lag + 1)] = now, is_sampled[at]
    return weighted
