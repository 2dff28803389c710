"""What statistical offices do: carry forward, ratio of means, and the year-ago link."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, some, zero_filled
from ..panel.reasons import Basis
from ..panel.records import Record, Sums
from ..panel.spec import Spec
from ..panel.state import Memory
from ..panel.tally import Bins, on_grid
from ..panel.workspace import Shard
from ..return_forecast import ReturnForecast, Tails
from ..scales import Scale, positive_log
from ..screening.level_shifts import PendingShifts
from .group_fit import GroupFit
from .method import Method, Published, UnitModel
from .usual import UsualRatios, UsualRatiosFit

_GROWTH = Bins(-12, 12, bend=1, count=25)
_WILD = np.log(6)  # a unit whose growth is this far from its group's median stays out of the link
_QUORUM = 3  # matched units, before their median means anything
_DISCOUNT = 0.95
_PRIOR_PERIODS = 2.0
_PRIOR_SPREAD = 0.25, 0.08  # of the log base and of a log ratio
_TAILS = 5.0


@dataclass(frozen=True)
class LinkSums(Sums):
    """Tallies by growth of the units that reported both now and then, with their values at both times."""

    on_period: Floats
    on_year: Floats


@dataclass(frozen=True)
class Links(Record):
    """The log growth (period, group, variable) of the matched totals; NaN where no unit was matched."""

    on_period: Floats
    on_year: Floats


class LinksFit(GroupFit[LinkSums]):
    sums = LinkSums

    def tally(self, shard: Shard, memory: Memory) -> LinkSums:
        passed, year = shard.edited.passed, shard.spec.calendar.per_year
        last_year = memory.take("links.year", shard.spec.width, slots=year)
        series = np.concatenate([last_year, np.where(passed > 0, passed, 0)])
        last_year[:] = series[-year:]

        def matched(lag: int) -> Floats:
            now, before = series[year:], series[year - lag : -lag]
            # Whole and fractional parts are summed apart, so that the sums are exact.
            parts = [part for x in (now, before) for part in (np.floor(x), on_grid(x % 1, 30))]
            growth = positive_log(now) - positive_log(before)
            return _GROWTH.tally(_GROWTH.place(growth), shard.block.group, len(shard.spec.groups), *parts)

        return LinkSums(matched(1), matched(year))

    def solve(self, spec: Spec, periods: range, sums: LinkSums, memory: Memory) -> Links:
        return Links(_link(sums.on_period), _link(sums.on_year))


def _link(tally: Floats) -> Floats:
    count, *parts = np.moveaxis(tally, -2, 0)
    median = np.where(count.sum(axis=-1) >= _QUORUM, _GROWTH.quantile(count, 0.5), 0)
    now, now_fraction, before, before_fraction = (
        _GROWTH.sum_between(part, median - _WILD, median + _WILD) for part in parts
    )
    return positive_log(now + now_fraction) - positive_log(before + before_fraction)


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
        self._seen = memory.take("office.seen", dtype=np.int32)
        self._squares = memory.take("office.squares", width)
        self._weight = memory.take("office.weight", width)
        self._shifts = PendingShifts(memory, "office", width)
        self._mean = np.zeros_like(self._last)

    def project(self, at: int, last: Floats) -> tuple[Floats, Ints]:
        """From the last period's log values, this period's, and the basis of each."""
        return last, np.full(last.shape, Basis.CARRY_FORWARD)

    def forecast(self, at: int, sent: Floats) -> list[ReturnForecast]:
        scale, started = self._scale, self._started
        start = self._usual.start(at, self.block.group, scale, self.bounds, started)
        logs, basis = self.project(at, scale.log_values(np.where(started, self._last, start.mean)))
        mean = np.where(started, scale.log_ratios(logs), start.mean)
        jump = self._shifts.confirmed(scale.forward(sent) - mean)
        self._mean = mean + jump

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
            seen=self._seen.copy(),
            jump=jump,
            keeps_ratios=True,
        )
        return [forecast]

    def learn(self, at: int, published: Published) -> None:
        scale = self._scale
        z = scale.forward(published.value)
        observed = ~np.isnan(scale.forward(np.where(published.observed, published.value, np.nan)))
        counted = observed & self._started
        square = np.minimum((z - self._mean) ** 2 / (1 + self._silent), 25 * self._variance())
        np.copyto(self._squares, _DISCOUNT * self._squares + square, where=counted)
        np.copyto(self._weight, _DISCOUNT * self._weight + 1, where=counted)
        self._shifts.hold(scale.forward(published.sent), z)
        self._started |= observed
        self._started[:, 0] |= ~np.isnan(z[:, 0])
        np.copyto(self._last, z, where=~np.isnan(z) & self._started)
        self._year[self._season(at)] = zero_filled(published.value)
        self._silent[:] = np.where(
            observed, 0, np.minimum(self._silent + self._started, self.spec.calendar.per_year)
        )
        self._seen += some(observed)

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

    def project(self, at: int, last: Floats) -> tuple[Floats, Ints]:
        link = self._links.on_period[at, self.block.group]
        return last + zero_filled(link), np.where(np.isnan(link), Basis.CARRY_FORWARD, Basis.RATIO_OF_MEANS)


class YearAgoModel(RatioOfMeansModel):
    def project(self, at: int, last: Floats) -> tuple[Floats, Ints]:
        logs, basis = super().project(at, last)
        then = positive_log(self._year[self._season(at)])
        grown = then + zero_filled(self._links.on_year[at, self.block.group])
        return np.where(np.isnan(then), logs, grown), np.where(np.isnan(then), basis, Basis.YEAR_AGO)


class CarryForward(Method):
    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        return CarryForwardModel(shard, memory)


class RatioOfMeans(Method):
    passes = ((UsualRatiosFit(), LinksFit()),)

    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        return RatioOfMeansModel(shard, memory)


class YearAgo(RatioOfMeans):
    def model(self, shard: Shard, memory: Memory) -> UnitModel:
        return YearAgoModel(shard, memory)
