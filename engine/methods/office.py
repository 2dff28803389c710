"""What statistical offices do: carry forward, ratio of means, and the year-ago link."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask, some, zero_filled
from ..panel.reasons import Basis
from ..panel.records import Record, Sums
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.tally import Bins, Tally, exact_parts
from ..panel.workspace import Shard
from ..return_forecast import ReturnForecast, Tails
from ..scales import Scale, positive_log
from .group_fit import GroupFit
from .method import COMMON_FITS, Method, Published, UnitModel
from .usual import UsualRatios

_GROWTH = Bins(-12, 12, bend=1, count=25)
_WILD = np.log(6)  # a unit whose growth is this far from its group's median stays out of the link
_QUORUM = 3  # matched units, before their median means anything
_DISCOUNT = 0.95
_PRIOR_PERIODS = 2.0
_PRIOR_SPREAD = 0.25, 0.08  # of the log base and of a log ratio
_TAILS = 5.0


@dataclass(frozen=True)
class LinkSums(Sums):
    """Tallies by growth of the units that reported both now and then, with their values at both times.

    The first bin has those that are now zero, and the last those that rose from it.
    """

    on_period: Tally
    on_year: Tally


@dataclass(frozen=True)
class Links(Record):
    """The growth factor (period, group, variable) of the matched totals; NaN where there is none."""

    on_period: Floats
    on_year: Floats
    all_zero: Mask
    """Units were matched with the last period, and all now report zero."""


class LinksFit(GroupFit[LinkSums]):
    sums = LinkSums

    def tally(self, shard: Shard, memory: Memory) -> LinkSums:
        passed, year = shard.edited.passed, shard.spec.calendar.per_year
        last_year = memory.take("links.year", shard.spec.width, slots=year)
        answered = memory.take("links.answered", shard.spec.width, slots=year, dtype=bool)
        series = np.concatenate([np.where(answered, last_year, np.nan), passed])
        last_year[:], answered[:] = zero_filled(series[-year:]), ~np.isnan(series[-year:])

        def matched(lag: int) -> Tally:
            now, before = series[year:], series[year - lag : -lag]
            parts = (*exact_parts(now), *exact_parts(before))
            growth = np.clip(positive_log(now) - positive_log(before), _GROWTH.low + 2, _GROWTH.high - 2)
            growth[(now == 0) & (before >= 0)], growth[(now > 0) & (before == 0)] = _GROWTH.low, _GROWTH.high
            return _GROWTH.tally(_GROWTH.place(growth), shard.block.group, len(shard.spec.groups), *parts)

        return LinkSums(matched(1), matched(year))

    def solve(self, spec: Spec, periods: range, sums: LinkSums, memory: Memory) -> Links:
        on_period, all_zero = [], []
        for tally in sums.on_period:
            on_period.append(_link(tally))
            all_zero.append((tally[0, ..., 0] > 0) & (tally[0, ..., 0] == tally[0].sum(axis=-1)))
        return Links(np.array(on_period), np.array(list(map(_link, sums.on_year))), np.array(all_zero))


def _link(tally: Floats) -> Floats:
    """A move to or from zero always counts: it has no growth by which it could be an outlier."""
    with_zero = np.isin(np.arange(_GROWTH.count), (0, _GROWTH.count - 1))
    count, *parts = tally
    count = count * ~with_zero
    median = np.where(count.sum(axis=-1) >= _QUORUM, _GROWTH.quantile(count, 0.5), 0)
    now, now_fraction, before, before_fraction = (
        _GROWTH.sum_between(part * ~with_zero, median - _WILD, median + _WILD)
        + (part * with_zero).sum(axis=-1)
        for part in parts
    )
    now, before = now + now_fraction, before + before_fraction
    return np.divide(now, before, out=np.full_like(now, np.nan), where=before > 0)


def _log_growth(link: Floats) -> Floats:
    """0 where there is no link, or it is zero: the model then keeps the last level that was not."""
    return zero_filled(positive_log(link))


class CarryForwardModel(UnitModel):
    """Offices give no intervals or tests: those here come from the method's own past errors."""

    def __init__(self, shard: Shard, memory: Memory) -> None:
        super().__init__(shard)
        width = self.spec.width
        self._usual, self._scale = shard.common(UsualRatios), Scale.logs(self.bounds)
        self._last = memory.take("office.last", width)
        self._started = memory.take("office.started", width, dtype=bool)
        self._year = memory.take("office.year", width, slots=self.spec.calendar.per_year)
        self._silent = memory.take("office.silent", width)
        self.seen = memory.take("office.seen", dtype=np.int32)
        self._squares = memory.take("office.squares", width)
        self._weight = memory.take("office.weight", width)
        self._mean = np.zeros_like(self._last)

    def project(self, at: int, last: Floats) -> tuple[Floats, Ints]:
        """From the last period's log values, this period's, and the basis of each."""
        return last, np.full(last.shape, Basis.CARRY_FORWARD)

    def zero_chance(self, at: int) -> Floats | None:
        return None

    def forecast(self, at: int) -> list[ReturnForecast]:
        scale, started = self._scale, self._started
        start = self._usual.start(at, self.block.group, scale, self.bounds, started)
        logs, basis = self.project(at, scale.log_values(np.where(started, self._last, start.mean)))
        mean = np.where(started, scale.log_ratios(logs), start.mean)
        self._mean = mean

        # The link is one noisy figure for the whole group, and the unit may not have moved with it at all.
        moved = (mean - self._last) ** 2 / 4
        variance = np.where(started, self._variance() * (1 + self._silent) + moved, start.variance)
        forecast = ReturnForecast(
            rows=np.arange(len(mean)),
            scale=scale,
            mean=self._mean,
            covariance=variance[..., None] * np.eye(mean.shape[-1]),
            tails=Tails.student(_TAILS, mean.shape[-1]),
            tolerance=self.bounds.rounding_variance(scale.backward(self._mean)),
            basis=np.where(started, basis, start.basis),
            seen=self.seen.copy(),
            zero_chance=self.zero_chance(at),
            keeps_ratios=True,
        )
        return [forecast]

    def learn(self, at: int, published: Published) -> None:
        scale = self._scale
        z = scale.forward(published.value)
        self._mean = self._mean + scale.step_for(self._mean, published.shift.size)
        observed = ~np.isnan(scale.forward(np.where(published.observed, published.value, np.nan)))
        counted = observed & self._started
        square = np.minimum((z - self._mean) ** 2 / (1 + self._silent), 25 * self._variance())
        np.copyto(self._squares, _DISCOUNT * self._squares + square, where=counted)
        np.copyto(self._weight, _DISCOUNT * self._weight + 1, where=counted)
        self._started |= observed
        self._started[:, 0] |= ~np.isnan(z[:, 0])
        np.copyto(self._last, z, where=~np.isnan(z) & self._started)
        self._year[self._season(at)] = zero_filled(published.value)
        self._silent[:] = np.where(
            observed, 0, np.minimum(self._silent + self._started, self.spec.calendar.per_year)
        )
        self.seen += some(observed)

    def _variance(self) -> Floats:
        """The squared scale of a Student t with the variance of the past errors."""
        prior = np.where(np.arange(self._last.shape[-1]) == 0, *_PRIOR_SPREAD) ** 2
        prior_weight = _PRIOR_PERIODS / (1 + self._weight) ** 2
        variance = (self._squares + prior_weight * prior) / (self._weight + prior_weight)
        return variance * (1 + 2 / (1 + self._weight)) * (_TAILS - 2) / _TAILS

    def _season(self, at: int) -> int:
        return self.spec.calendar.season(self.block.periods[at])


class RatioOfMeansModel(CarryForwardModel):
    def __init__(self, shard: Shard, memory: Memory) -> None:
        super().__init__(shard, memory)
        self._links = shard.common(Links)
        self._at_rest = memory.take("office.at_rest", self.spec.width, dtype=bool)
        """A link of zero has been applied to the series, and its peers have not resumed."""

    def project(self, at: int, last: Floats) -> tuple[Floats, Ints]:
        link = self._links.on_period[at, self.block.group]
        return last + _log_growth(link), np.where(np.isnan(link), Basis.CARRY_FORWARD, Basis.RATIO_OF_MEANS)

    def zero_chance(self, at: int) -> Floats | None:
        links, group = self._links, self.block.group
        self._at_rest[:] = (links.on_period[at, group] == 0) | (self._at_rest & links.all_zero[at, group])
        return self._at_rest.astype(float)

    def learn(self, at: int, published: Published) -> None:
        super().learn(at, published)
        self._at_rest &= ~published.observed


class YearAgoModel(RatioOfMeansModel):
    def project(self, at: int, last: Floats) -> tuple[Floats, Ints]:
        logs, basis = super().project(at, last)
        then = positive_log(self._year[self._season(at)])
        grown = then + _log_growth(self._links.on_year[at, self.block.group])
        return np.where(np.isnan(then), logs, grown), np.where(np.isnan(then), basis, Basis.YEAR_AGO)


class CarryForward(Method):
    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        return CarryForwardModel(shard, memory)


class RatioOfMeans(Method):
    passes = ((*COMMON_FITS, LinksFit()),)

    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        return RatioOfMeansModel(shard, memory)


class YearAgo(RatioOfMeans):
    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        return YearAgoModel(shard, memory)
