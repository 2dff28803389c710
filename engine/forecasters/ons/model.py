"""Imputation by links: forward from a return, else backward from one, else from a construction.

A chain runs over the periods in which a series is sampled, and carries its values unrounded.
"""

from dataclasses import replace

import numpy as np

from ...completion.construction import Levels, constructed, size_of
from ...numerics.arrays import LARGEST, Floats, Ints, Mask, rounded, zero_filled
from ...numerics.return_forecast import UNKNOWN, VAGUEST_KNOWN, ReturnForecast
from ...numerics.scales import Scale
from ...numerics.tree import trees_of
from ...panel.reasons import Basis, Finding
from ...panel.results import PeriodResults, interval_risk
from ...panel.state import Memory
from ...panel.workspace import Shard
from ..method import Published, UnitModel
from ..office import RatioOfMeansModel
from .links import BACKWARD, CONSTRUCTION, FORWARD, GroupLinks, is_manual, responses, sampled

_CONSTRUCTED = (Basis.CONSTRUCTED_FROM_SIZE, Basis.FORWARD_FROM_CONSTRUCTION)
_CONSTRUCTED_SPREAD = 0.5  # in logs, where the group has too few respondents to give one
_SURE, _UNLIKELY = 0.99, 0.01  # the chance of a zero where the links give one, and elsewhere


class LinkModel(UnitModel):
    """Each variable is imputed by itself. The library has no test, so returns are screened as under the ratio
    of means, whose past errors also give the intervals."""

    def __init__(self, shard: Shard, memory: Memory) -> None:
        super().__init__(shard)
        width, self._links, self._levels = self.spec.width, shard.common(GroupLinks), shard.common(Levels)
        self._sampled, self._manual = sampled(shard), is_manual(shard)
        self._asked = self.spec.is_asked(self.block.periods)
        self._size = size_of(self.block, by_default=True)
        self._backward = _backward(shard)
        self._screening = RatioOfMeansModel(shard, memory)
        self._last = memory.take("ons.last", width)
        self._doubted = memory.take("ons.doubted", width, dtype=bool)
        self._next_basis = memory.take("ons.basis", width, dtype=np.int8)
        """Of a value that is imputed forward from the last; 0 where there is none."""

    def forecast(self, at: int) -> ReturnForecast:
        return self._screening.forecast(at)

    def open(self, at: int, is_open: Mask) -> Mask:
        return self._sampled[at]

    def for_estimates(self, at: int, forecast: ReturnForecast) -> ReturnForecast:
        links, by_default = (each[:, at, self.block.group] for each in vars(self._links).values())
        goes_on = self._next_basis > 0
        mean = np.where(goes_on, self._last * links[FORWARD], self._size[at, :, None] * links[CONSTRUCTION])
        self._forward = mean = mean.clip(-LARGEST * self.spec.signed, LARGEST)
        self._forward_basis = basis = np.where(goes_on, self._next_basis, Basis.CONSTRUCTED_FROM_SIZE)
        self._by_default = np.where(goes_on, by_default[FORWARD], by_default[CONSTRUCTION])
        errors, along_paths = self._screening.errors, self.spec.trees.along_paths
        variance = along_paths(errors.variance())
        if at < len(self._backward):
            backward, distance, back_by_default = self._backward[at]
            chosen = ~np.isnan(backward) & (basis != Basis.FORWARD_FROM_RETURN)
            mean = np.where(chosen, backward, mean)
            basis = np.where(chosen, Basis.BACKWARD_FROM_RETURN, basis)
            variance = np.where(chosen, along_paths(errors.variance(distance)), variance)
            self._by_default = np.where(chosen, back_by_default > 0, self._by_default)
        self._mean, self._basis = mean, basis
        variance = np.where(np.isin(basis, _CONSTRUCTED), _CONSTRUCTED_SPREAD**2, variance)
        return replace(self._forecast_of(mean, variance, basis, forecast), on_doubted=self._doubted & goes_on)

    def _forecast_of(
        self, values: Floats, variance: Floats, basis: Ints, screening: ReturnForecast
    ) -> ReturnForecast:
        has_size = np.abs(values) > 0
        scale = Scale.plain(trees_of((-1,) * self.spec.width), self.spec.signed, len(values))
        scale = scale.sized(np.where(screening.seen > 0, screening.scale.size, np.abs(zero_filled(values))))
        mean = zero_filled(scale.logs(values))
        return ReturnForecast(
            rows=np.arange(len(mean)),
            scale=scale,
            mean=mean,
            variance=np.where(has_size, np.minimum(variance, VAGUEST_KNOWN), UNKNOWN),
            tolerance=scale.rounding_variance(scale.backward(mean), self.spec.step),
            zero_chance=np.where(values == 0, _SURE, _UNLIKELY),
            basis=basis,
            seen=screening.seen,
            tails=screening.tails,
            point=np.where(has_size, values, np.nan),
            prorated=np.ones(len(mean), bool),
        )

    def annotate(self, at: int, now: PeriodResults) -> None:
        by_link = ~np.isnan(now.value) & ((now.basis == self._basis) | (now.basis == Basis.RESTING))
        moved = ~np.isclose(now.value, rounded(self._mean, self.spec.step), rtol=1e-9, atol=0)
        self._moved = by_link & moved
        now.basis[by_link] = np.where(moved, Basis.MOVED_TO_KEEP_RULES, self._basis)[by_link]
        now.finding[by_link & self._by_default & (now.finding == Finding.MISSING)] = Finding.DEFAULT_LINK
        self._widen_constructed(at, now, by_link & np.isin(self._basis, _CONSTRUCTED))
        self._responded = now.observed

    def learn(self, at: int, published: Published) -> None:
        responded = self._responded
        value, believed = (
            np.where(responded, each, np.nan) for each in (published.value, published.believed)
        )
        self._screening.learn(
            at, replace(published, value=value, believed=believed, doubted=published.doubted & responded)
        )

        # What is imputed backward stays out of the chain, so that no later period depends on it.
        known = responded | (self._moved & (self._basis != Basis.BACKWARD_FROM_RETURN))
        last = np.where(known, published.value, self._forward)
        starts = self._forward_basis == Basis.CONSTRUCTED_FROM_SIZE
        ends = ~self._sampled[at, :, None] | np.isnan(last) | ~self._asked[at]
        self._next_basis[:] = np.select(
            [ends, self._manual[at], responded, starts],
            [0, Basis.FORWARD_FROM_ANALYST, Basis.FORWARD_FROM_RETURN, Basis.FORWARD_FROM_CONSTRUCTION],
            self._forward_basis,
        )
        self._doubted[:] = (published.doubted | (self._doubted & ~responded)) & ~ends
        self._last[:] = zero_filled(last)

    def _widen_constructed(self, at: int, now: PeriodResults, cells: Mask) -> None:
        """To the variety of the group's respondents."""
        found = constructed(self._levels, at, self.block.group, self._size[at])
        for end, own, outward in ((now.lower, found.lower, np.fmin), (now.upper, found.upper, np.fmax)):
            np.copyto(end, outward(rounded(own, self.spec.step), now.value), where=cells & ~np.isnan(own))
        now.risk[cells] = interval_risk(now.lower, now.upper)[cells]


def _backward(shard: Shard) -> Floats:
    """(period, 3, series, variable), for the start-up history: the value imputed backward or NaN, the silent
    periods that follow it, and whether its link is the default. The first period after the history counts."""
    history, group = min(shard.block.history, len(shard.periods)), shard.block.group
    if not history:
        return np.empty(0)
    parts = [shard, *filter(None, [shard.following() if history == len(shard.periods) else None])]
    response = np.concatenate([responses(part) for part in parts])
    links, by_default = (
        np.concatenate([getattr(part.common(GroupLinks), name)[BACKWARD] for part in parts])
        for name in ("links", "by_default")
    )
    is_open = sampled(shard)[..., None] & np.isnan(shard.edited.values)
    found = np.full((history + 1, 3, *response.shape[1:]), np.nan)
    for at in reversed(range(min(history, len(response) - 1))):
        answers = ~np.isnan(response[at + 1])
        later = np.where(answers, response[at + 1], found[at + 1, 0]).clip(-LARGEST, LARGEST)
        value = np.where(is_open[at], later * links[at + 1, group], np.nan).clip(-LARGEST, LARGEST)
        found[at] = value, np.where(answers, 0, found[at + 1, 1] + 1), by_default[at + 1, group]
    return found[:history]
