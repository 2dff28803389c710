"""What statistical offices do: carry forward, ratio of means, and the year-ago link."""

import numpy as np

from ..arrays import Arrays, Floats, Ints, some, zero_filled
from ..editing.bounds import Bounds
from ..editing.forecast import Forecast, Tails
from ..editing.scale import Scale, positive_log
from ..monthly.block import Block
from ..monthly.reasons import Basis
from ..monthly.state import Memory
from ..monthly.tally import Bins, on_grid
from .doubts import Doubts
from .protocol import Outcome
from .typical import starting_point

_GROWTH = Bins(-12, 12, bend=1, count=25)
_WILD = np.log(6)  # a unit whose growth is this far from its group's median stays out of the link
_DISCOUNT = 0.95
_PRIOR_MONTHS = 2.0
_PRIOR_SPREAD = 0.25, 0.08  # of the log base and of a log ratio
_TAILS = 5.0


def tally_links(block: Block, sent: Floats, groups: int, memory: Memory) -> Arrays:
    """Sums over the units that reported now and 1 or 12 months ago. `sent` is (month, series, variable)."""
    year = memory.take("links.year", sent.shape[-1], slots=12)
    series = np.concatenate([year, np.where(sent > 0, sent, 0)])
    year[:] = series[-12:]
    sums = {}
    for lag in (1, 12):
        now, before = series[12:], series[12 - lag : -lag]
        # Whole and fractional parts are summed apart, so that the sums are exact.
        parts = [part for x in (now, before) for part in (np.floor(x), on_grid(x % 1, 30))]
        growth = positive_log(now) - positive_log(before)
        sums[f"link{lag}"] = _GROWTH.tally(_GROWTH.place(growth), block.group, groups, *parts)
    return sums


def group_links(sums: Arrays) -> Arrays:
    """The log growth (month, group, variable) of the matched totals; NaN where no unit was matched."""
    links = {}
    for name in ("link1", "link12"):
        count, *parts = np.moveaxis(sums[name], -2, 0)
        median = np.where(count.sum(axis=-1) >= 3, _GROWTH.quantile(count, 0.5), 0)
        now, now_part, before, before_part = (
            _GROWTH.sum_between(p, median - _WILD, median + _WILD) for p in parts
        )
        links[name] = positive_log(now + now_part) - positive_log(before + before_part)
    return links


class OfficeModel:
    """Offices give no intervals or tests: those here come from the method's own past errors."""

    def __init__(self, basis: Basis, block: Block, bounds: Bounds, pool: Arrays, memory: Memory) -> None:
        width = len(bounds.parent)
        self._basis, self._block, self._bounds, self._pool = basis, block, bounds, pool
        self._scale = Scale.logs(bounds)
        self._last = memory.take("office.last", width)
        self._started = memory.take("office.started", width, dtype=bool)
        self._year = memory.take("office.year", width, slots=12)
        self._silent = memory.take("office.silent", width)
        self._seen = memory.take("office.seen", dtype=np.int32)
        self._squares = memory.take("office.squares", width)
        self._weight = memory.take("office.weight", width)
        self._doubts = Doubts(memory, "office", width)
        self._mean = np.zeros_like(self._last)

    def forecast(self, at: int, sent: Floats) -> list[Forecast]:
        scale, group, started = self._scale, self._block.group, self._started
        start, start_variance, start_basis = starting_point(
            self._pool, at, group, scale, self._bounds, started
        )
        logs = scale.log_values(np.where(started, self._last, start))
        basis: Ints = np.full(logs.shape, self._basis)
        if self._basis != Basis.CARRY_FORWARD:
            link = self._pool["link1"][at, group]
            logs += zero_filled(link)
            basis = np.where(np.isnan(link), Basis.CARRY_FORWARD, Basis.RATIO_OF_MEANS)
        if self._basis == Basis.YEAR_AGO:
            then = positive_log(self._year[self._block.months[at] % 12])
            logs = np.where(np.isnan(then), logs, then + zero_filled(self._pool["link12"][at, group]))
            basis = np.where(np.isnan(then), basis, Basis.YEAR_AGO)
        mean = np.where(started, scale.log_ratios(logs), start)
        jump = self._doubts.confirmed(scale.forward(sent) - mean)
        self._mean = mean + jump

        # The link is one noisy figure for the whole group, and the unit may not have moved with it at all.
        moved = (mean - self._last) ** 2 / 4
        variance = np.where(started, self._variance() * (1 + self._silent) + moved, start_variance)
        forecast = Forecast(
            rows=np.arange(len(mean)),
            scale=scale,
            mean=self._mean,
            covariance=variance[..., None] * np.eye(mean.shape[-1]),
            tails=Tails.student(_TAILS, mean.shape[-1]),
            tolerance=self._bounds.rounding_variance(scale.backward(self._mean)),
            basis=np.where(started, basis, start_basis),
            seen=self._seen.copy(),
            jump=jump,
            keeps_ratios=True,
        )
        return [forecast]

    def learn(self, at: int, outcome: Outcome) -> None:
        scale = self._scale
        z = scale.forward(outcome.value)
        observed = ~np.isnan(scale.forward(np.where(outcome.observed, outcome.value, np.nan)))
        counted = observed & self._started
        square = np.minimum((z - self._mean) ** 2 / (1 + self._silent), 25 * self._variance())
        np.copyto(self._squares, _DISCOUNT * self._squares + square, where=counted)
        np.copyto(self._weight, _DISCOUNT * self._weight + 1, where=counted)
        self._doubts.hold(scale.forward(outcome.sent), z)
        self._started |= observed
        self._started[:, 0] |= ~np.isnan(z[:, 0])
        np.copyto(self._last, z, where=~np.isnan(z) & self._started)
        self._year[self._block.months[at] % 12] = zero_filled(outcome.value)
        self._silent[:] = np.where(observed, 0, np.minimum(self._silent + self._started, 12))
        self._seen += some(observed)

    def _variance(self) -> Floats:
        """The squared scale of a Student t with the variance of the past errors."""
        prior = np.where(np.arange(self._last.shape[-1]) == 0, *_PRIOR_SPREAD) ** 2
        prior_weight = _PRIOR_MONTHS / (1 + self._weight) ** 2
        variance = (self._squares + prior_weight * prior) / (self._weight + prior_weight)
        return variance * (1 + 2 / (1 + self._weight)) * (_TAILS - 2) / _TAILS
