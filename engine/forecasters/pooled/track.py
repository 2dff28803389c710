"""A series' recent past, and the regressors that are read from it."""

from functools import reduce

import numpy as np

from ....config.calendar import Calendar
from ...numerics.arrays import Floats, Ints, Mask, places_of, some
from ...panel.state import Memory
from .constants import OWN_TERMS, SEASON_DISCOUNT, SEASON_PRIOR


class Track:
    """Arrays are (row, variable). The lags are deviations from the anchor: the mean of the last year.

    An annual series has no seasons, and takes four periods for its year."""

    def __init__(self, calendar: Calendar, memory: Memory, width: int) -> None:
        self._season_of, self._year, self._has_seasons = (
            calendar.season,
            year_of(calendar),
            calendar.per_year > 1,
        )
        self._slots = self._year + 1
        self._past = memory.take("track.past", width, slots=self._slots)
        self._observed = memory.take("track.observed", width, slots=self._slots, dtype=bool)
        self._season = memory.take("track.season", width, slots=calendar.per_year)
        self._season_weight = memory.take("track.season_weight", width, slots=calendar.per_year)
        self.age = memory.take("track.age", width, dtype=np.int32)

    def lag(self, period: int, lag: int) -> Floats:
        return self._past[(period - lag) % self._slots]

    def terms(self, period: int) -> tuple[Floats, dict[str, Floats]]:
        """The anchor, and the `OWN_TERMS`."""
        year = self._year
        anchor = (self._total() - self.lag(period, year + 1)) / np.clip(self.age, 1, year)
        lags = [(self.lag(period, lag) - anchor) * (self.age >= lag) for lag in (1, 2, 3, year, year + 1)]
        slots = [self._season_of(period - lag) for lag in range(4)]
        seasons = [self._season[slot] / (self._season_weight[slot] + SEASON_PRIOR) for slot in slots]
        return anchor, dict(zip(OWN_TERMS, lags + seasons, strict=True))

    def shift(self, period: int, jump: Floats) -> None:
        """Move the whole past to a new level."""
        rows, variables = places_of(jump != 0)
        lag_of_slot = (period - np.arange(self._slots)[:, None] - 1) % self._slots + 1
        self._past[:, rows, variables] += jump[rows, variables] * (self.age[rows, variables] >= lag_of_slot)

    def rescale(self, columns: Ints, factor: Floats) -> None:
        self._past[..., columns] *= factor
        self._season[..., columns] *= factor

    def append(self, period: int, z: Floats, observed: Mask, reach: Floats) -> None:
        """`z` is NaN before a series starts. A seasonal effect moves by no more than `reach` at a time."""
        started, slot, year = ~np.isnan(z), period % self._slots, self._year
        self._past[slot], self._observed[slot] = np.where(started, z, 0), observed
        self.age += started
        if not self._has_seasons:
            return
        # A period's seasonal effect is measured half a year later, from the centred moving average.
        total = self._total()
        centred = (total - (self.lag(period, 0) + self.lag(period, year)) / 2) / year
        self._learn_season(period - year // 2, centred, self.age > year, reach, slice(None))
        if (rows := np.flatnonzero(some(self.age == year))).size:
            level, is_first_year = total[rows] / year, self.age[rows] == year
            for lag in range(year // 2, year):
                self._learn_season(period - lag, level, is_first_year, reach[rows], rows)

    def _total(self) -> Floats:
        return reduce(np.add, self._past)  # NumPy's own sum adds in an order that varies with shape

    def _learn_season(
        self, period: int, level: Floats, ready: Mask, reach: Floats, rows: Ints | slice
    ) -> None:
        slot, season = period % self._slots, self._season_of(period)
        ready = ready & self._observed[slot, rows]
        total, weight = self._season[season, rows], self._season_weight[season, rows]
        usual, effect = total / np.maximum(weight, 1), self._past[slot, rows] - level
        effect = np.where(weight > 0, usual + np.clip(effect - usual, -reach, reach), effect)
        self._season[season, rows] = np.where(ready, SEASON_DISCOUNT * total + effect, total)
        self._season_weight[season, rows] = np.where(ready, SEASON_DISCOUNT * weight + 1, weight)


def year_of(calendar: Calendar) -> int:
    return max(calendar.per_year, 4)


def by_prior(terms: dict[str, Floats], priors: dict[str, float]) -> Floats:
    """The terms weighted by their starting coefficients."""
    return sum((priors[name] * term for name, term in terms.items() if priors[name]), np.zeros(()))
