"""How this period's respondents moved, in each group and in the whole survey.

Their weighted mean change, without the outlying ones, is chained into an index. Its surprise against the
index's own forecast is what the respondents know and a unit's history does not.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...numerics.arrays import Floats, Ints, zero_filled
from ...numerics.scales import Scale
from ...panel.group_fit import GroupFit
from ...panel.records import Record, Sums
from ...panel.spec import Spec
from ...panel.state import Memory
from ...panel.strata import Strata
from ...panel.tally import Bins, Tally, on_grid
from ...panel.workspace import Shard
from ...screening.first_look import Sound
from ..sizes import Sizes
from . import constants as c
from .track import Track, by_prior

_INDEX_TERMS = ("lag 1", "season", "season lag 1")
_CHANGES = Bins(-8, 8, bend=0.004, count=63)


def pooled_scale(shard: Shard) -> Scale:
    plain, bounds = shard.spec.scale(len(shard.block.group)), shard.bounds
    return plain.widened(bounds.low, bounds.high, shard.spec.bounded, c.BOUNDS_WIDENING)


@dataclass(frozen=True)
class Changes(Record):
    """Each series' part in the index, (period, series, variable), so that it can be taken out again."""

    bin: Ints
    """Of its change; −1 where it has none."""
    weight: Floats
    """Its inverse volatility."""
    weighted: Floats
    """Its change times that weight."""


@dataclass(frozen=True)
class ChangeSums(Sums):
    changes: Tally
    """Their count, their weights and their weighted sum."""


@dataclass(frozen=True)
class PeerIndex(Record):
    """(period, row, variable) unless marked, with a row for each of the `Strata`."""

    window: Ints
    """(period, 2, row, variable); the lowest and the highest bin that count."""
    totals: Floats
    """(period, 3, row, variable); the count, the weight and the weighted change within the window."""
    spread: Floats
    """Of the period's changes; 0 without a quorum."""
    expected: Floats
    """The change that the index was forecast to make."""
    limit: Floats
    """The part of a surprise beyond this is a shock."""
    seasonal_shock: Floats
    """A shock that came in this season two years running, and is assumed when too few answer."""
    terms: Floats
    """(period, term, row, variable); the index's own `_INDEX_TERMS`."""
    usual_count: Floats
    usual_spread: Floats


class PeerIndexFit(GroupFit[ChangeSums]):
    sums = ChangeSums

    def tally(self, shard: Shard, memory: Memory) -> ChangeSums:
        changes, sums = _tally_changes(shard, memory)
        shard.note(changes)
        return sums

    def solve(self, spec: Spec, periods: range, sums: ChangeSums, memory: Memory) -> PeerIndex:
        return _peer_index(spec, periods, sums, memory)


def _tally_changes(shard: Shard, memory: Memory) -> tuple[Changes, ChangeSums]:
    """A value that is repeated to the digit says nothing of how those that move have moved."""
    width, values, sizes = shard.spec.width, shard.own(Sound).values, Sizes(shard.spec, memory, "peers")
    z = pooled_scale(shard).forward(values)
    last, reported = memory.take("peers.last", width), memory.take("peers.reported", width, dtype=bool)
    total, count = memory.take("peers.total", width), memory.take("peers.count", width)
    change, weight = np.empty_like(z), np.empty_like(z)
    for at, now in enumerate(z):
        change[at] = np.where(reported & (now != last), now - last, np.nan)
        if len(sizes.columns):
            change[at] = np.clip(change[at] / sizes.values, _CHANGES.low, _CHANGES.high)
            sizes.learn(values[at])
        prior = 1 / (1 + count) ** 2
        volatility = (total + c.START_VOLATILITY * prior) / (count + prior) + c.LEAST_VOLATILITY
        weight[at], known = 1 / volatility, ~np.isnan(change[at])
        size = np.minimum(np.abs(change[at]), c.VOLATILITY_CLIP * volatility)
        np.copyto(total, c.CHANGE_DISCOUNT * total + size, where=known)
        np.copyto(count, c.CHANGE_DISCOUNT * count + 1, where=known)
        last[:], reported[:] = zero_filled(now), ~np.isnan(now)
    weight = on_grid(weight, 12)
    weighted, bins = on_grid(weight * zero_filled(change), 16), _CHANGES.place(change)
    changes = Changes(bins, weight.astype(np.float32), weighted)
    return changes, ChangeSums(
        _CHANGES.tally(bins, shard.block.group, len(shard.spec.groups), weight, weighted)
    )


def _peer_index(spec: Spec, periods: range, sums: ChangeSums, memory: Memory) -> PeerIndex:
    index, steps, found = _Index(spec, memory), [], []
    for period, tally in zip(periods, sums.changes, strict=True):
        window, totals, spread = _ordinary_changes(spec.strata, spec.strata.summed(tally, axis=1))
        found.append((window, totals, spread))
        steps.append(index.advance(period, totals, spread))
    by_period = {name: np.array([getattr(step, name) for step in steps]) for name in _IndexStep._fields}
    return PeerIndex(*map(np.array, zip(*found, strict=True)), **by_period)


def _ordinary_changes(strata: Strata, tally: Floats) -> tuple[Ints, Floats, Floats]:
    """One period's `window`, `totals` and `spread`."""
    count = np.einsum("...b->...", tally[0])
    quorate = count >= c.QUORUM
    # Among few respondents the quantiles move inwards, so that one wrong return cannot reach them.
    outer = np.clip(c.BEYOND_SPREAD / np.maximum(count, 1), c.SPREAD_QUANTILE, 0.35)
    low, median, high = _CHANGES.quantiles(tally[0], outer, 0.5, 1 - outer)
    # Two can, but only on one side.
    half_range = np.minimum((high - low) / 2, c.MOST_SKEW * np.minimum(high - median, median - low))
    spread = quorate * half_range * ndtri(c.SPREAD_QUANTILE) / ndtri(outer)
    reach = np.where(quorate, c.WINDOW * spread + c.LEAST_WINDOW, c.LONE_WINDOW)
    ends = [strata.shrunk(median * quorate + side * reach, quorate) for side in (-1, 1)]
    return _CHANGES.place(np.array(ends)), _CHANGES.sum_between(tally, *ends), spread


def _repeated(shock: Floats, last_year: Floats) -> Floats:
    """`shock` where it is like that of a year ago, and 0 elsewhere."""
    reach = np.minimum(c.SHOCKS_AGREE * np.abs(last_year), c.SHOCKS_FURTHEST)
    return np.where(np.abs(last_year - shock) < reach, shock, 0)


class _IndexStep(NamedTuple):
    """One period of the `PeerIndex` fields of the same names."""

    expected: Floats
    limit: Floats
    seasonal_shock: Floats
    terms: Floats
    usual_count: Floats
    usual_spread: Floats


class _Index:
    def __init__(self, spec: Spec, memory: Memory) -> None:
        width, year, self._season = spec.width, spec.calendar.per_year, spec.calendar.season
        self._strata, self._track = spec.strata, Track(spec.calendar, memory, width)
        self._surprises = memory.take("index.surprises", width, slots=3)
        """Discounted sums: of the surprises' sizes, of the periods with any, and of the respondents."""
        self._shocks = memory.take("index.shocks", width, slots=year)
        self._seasonal_shocks = memory.take("index.seasonal_shocks", width, slots=year)
        self._spreads = memory.take("index.spreads", width, slots=2)
        """Discounted sums: of the spreads, and of the periods with one."""

    def advance(self, period: int, totals: Floats, spread: Floats) -> _IndexStep:
        track, season, (count, weight, weighted) = self._track, self._season(period), totals
        anchor, terms = track.terms(period)
        last, answered, quorate = track.lag(period, 1), count > 0, count >= c.QUORUM
        expected = anchor + by_prior(terms, c.OWN_TERMS) - last
        change, above = weighted / np.maximum(weight, 1e-9), self._strata.above
        surprise = answered * (_beyond_noise(change, count, change[above], spread[above]) - expected)
        sizes, periods, respondents = self._surprises
        limit = c.SHOCK * (sizes + c.START_SURPRISES) / (periods + c.START_SURPRISE_PERIODS)
        usual_count = respondents / np.maximum(periods, 1)

        seasonal_shock = self._seasonal_shocks[season].copy()
        shock = (surprise - np.clip(surprise, -limit, limit)) * quorate
        np.copyto(self._seasonal_shocks[season], _repeated(shock, self._shocks[season]), where=quorate)
        np.copyto(self._shocks[season], shock, where=quorate)
        z = np.where(answered | (track.age > 0), last + expected + surprise, np.nan)
        track.shift(period, shock)
        track.append(period, z, answered, limit)

        latest = np.stack([np.minimum(np.abs(surprise), limit), answered, count])
        np.copyto(self._surprises, c.SURPRISE_DISCOUNT * self._surprises + latest, where=answered)
        latest = np.stack([spread, answered])
        np.copyto(self._spreads, c.SPREAD_DISCOUNT * self._spreads + latest, where=spread > 0)
        usual_spread = self._spreads[0] / np.maximum(self._spreads[1], 1)
        usual_spread = self._strata.shrunk(
            usual_spread, (usual_spread > 0) * usual_count / (usual_count + c.FEW_PEERS)
        )
        index_terms = np.stack([terms[name] for name in _INDEX_TERMS])
        return _IndexStep(expected, limit, seasonal_shock, index_terms, usual_count, usual_spread)


@dataclass(frozen=True)
class Peers:
    """What the other units say to each series (series, variable) about one period."""

    terms: dict[str, Floats]
    change: Floats
    """Their mean change, less the shock."""
    shock: Floats
    """The part of their surprise that is far beyond the usual. It moves the series' past too."""
    absent: Floats
    """From 0 with the usual respondents towards 1 with none."""
    spread: Floats
    """Of their changes this period."""
    weight: Floats
    """How far that spread is to be believed, from 0 with no respondents towards 1."""
    usual_spread: Floats
    """0 where too few have ever answered."""


def peers_of(at: int, strata: Strata, group: Ints, changes: Changes, index: PeerIndex) -> Peers:
    row, wider = group + strata.of_groups.start, np.zeros(1, int)
    if strata.above.any():  # a parent class that is large enough stands in for the survey
        is_large = index.usual_count[at].max(axis=-1) >= c.CLASS_QUORUM
        wider = (strata.above * is_large[strata.above])[row]
    in_survey = _others(at, wider, changes, index)
    in_group = _others(at, row, changes, index, in_survey)
    quorate = in_group.respondents >= c.QUORUM - 1
    usual_count = index.usual_count[at].take(row, axis=0)
    respondents = np.where(quorate, in_group.respondents, in_survey.respondents)
    shock = np.where(quorate | (in_group.shock != 0), in_group.shock, in_survey.shock)
    return Peers(
        terms=dict(zip(c.PEER_TERMS, [*in_group.terms, *in_survey.terms], strict=True)),
        change=in_group.moved,
        shock=shock,
        absent=np.maximum(1 / (1 + in_group.respondents) - 1 / np.maximum(usual_count, 1), 0),
        spread=np.where(quorate, index.spread[at].take(row, axis=0), index.spread[at].take(wider, axis=0)),
        weight=respondents / (respondents + c.SURVEY_HALF_WEIGHT),
        usual_spread=index.usual_spread[at].take(row, axis=0),
    )


class _Others(NamedTuple):
    respondents: Floats
    terms: list[Floats]
    shock: Floats
    change: Floats
    moved: Floats
    spread: Floats


def _others(at: int, row: Ints, changes: Changes, index: PeerIndex, wider: _Others | None = None) -> _Others:
    """The index at each series' `row`, with the series' own return taken out of it."""

    def of_row(array: Floats | Ints) -> Floats:
        return array[at].take(row, axis=-2)

    (low, high), (count, weight, weighted) = of_row(index.window), of_row(index.totals)
    own_weight = changes.weight[at].astype(float)
    counted = (changes.bin[at] >= low) & (changes.bin[at] <= high)
    count, weight = count - counted, weight - counted * own_weight
    weighted = weighted - counted * changes.weighted[at]

    change = weighted / np.maximum(weight, 1e-9)
    if wider is not None:
        change = _beyond_noise(change, count, wider.change, wider.spread)
    surprise = (count > 0) * (change - of_row(index.expected))
    limit = of_row(index.limit)
    ordinary = np.clip(surprise, -limit, limit)
    relative_volatility = (weight + own_weight) / (count + 1) / own_weight
    loading = np.minimum(relative_volatility, c.LARGEST_LOADING) ** c.LOADING
    terms = [ordinary * loading * count / (count + 1), *(of_row(index.terms) * loading)]
    shock = np.where(count >= c.QUORUM - 1, surprise - ordinary, of_row(index.seasonal_shock))
    moved = of_row(index.expected) + ordinary
    if wider is not None:
        own = count / (count + c.FEW_PEERS)
        moved = wider.moved + own * (moved - wider.moved)
        terms = [other + own * (term - other) for term, other in zip(terms, wider.terms, strict=True)]
        shock = _beyond_noise(shock, count / c.SHOCK_CHANCE, wider.shock, wider.spread)
    return _Others(count, terms, shock, change, moved, of_row(index.spread))


def _beyond_noise(change: Floats, count: Floats, wider: Floats, spread: Floats) -> Floats:
    """A few respondents' mean change, less the part of its departure from the `wider` one that
    may be chance."""
    departure, noise = change - wider, c.CHANCE * spread**2 / np.maximum(count, 1)
    return change - departure * noise / (noise + departure**2 + 1e-30)
