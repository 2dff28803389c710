"""A series' recent past, and the regressors that are read from it."""

from functools import reduce

import numpy as np

from ...arrays import Floats, Mask
from ...monthly.state import Memory

OWN_TERMS = {
    "lag 1": 0.52,
    "lag 2": 0.15,
    "lag 3": 0.10,
    "lag 12": 0.05,
    "lag 13": -0.04,
    "season": 0.70,
    "season lag 1": -0.32,
    "season lag 2": -0.10,
    "season lag 3": -0.08,
}
"""Each term's name, and the coefficient that it has before any data speaks."""

_SLOTS = 13
_SEASON_DISCOUNT = 0.87  # a year
_SEASON_PRIOR = 1.2  # years of no seasonal effect


class Track:
    """Arrays are (row, variable). The lags are deviations from the mean of the last twelve months."""

    def __init__(self, memory: Memory, width: int) -> None:
        self._past = memory.take("track.past", width, slots=_SLOTS)
        self._observed = memory.take("track.observed", width, slots=_SLOTS, dtype=bool)
        self._season = memory.take("track.season", width, slots=12)
        self._season_weight = memory.take("track.season_weight", width, slots=12)
        self.age = memory.take("track.age", width, dtype=np.int32)

    def lag(self, month: int, lag: int) -> Floats:
        return self._past[(month - lag) % _SLOTS]

    def terms(self, month: int) -> tuple[Floats, dict[str, Floats]]:
        """The mean that anchors them, and the `OWN_TERMS`."""
        anchor = (self._total() - self.lag(month, 13)) / np.clip(self.age, 1, 12)
        lags = [(self.lag(month, lag) - anchor) * (self.age >= lag) for lag in (1, 2, 3, 12, 13)]
        slots = [(month - lag) % 12 for lag in range(4)]
        seasons = [self._season[slot] / (self._season_weight[slot] + _SEASON_PRIOR) for slot in slots]
        return anchor, dict(zip(OWN_TERMS, lags + seasons, strict=True))

    def shift(self, month: int, jump: Floats) -> None:
        """Move the whole past to a new level."""
        rows, variables = np.nonzero(jump)
        lags = (month - np.arange(_SLOTS)[:, None] - 1) % _SLOTS + 1
        self._past[:, rows, variables] += jump[rows, variables] * (self.age[rows, variables] >= lags)

    def append(self, month: int, z: Floats, observed: Mask, reach: Floats) -> None:
        """`z` is NaN before a series starts. A seasonal effect moves by no more than `reach` at a time."""
        started = ~np.isnan(z)
        self._past[month % _SLOTS], self._observed[month % _SLOTS] = np.where(started, z, 0), observed
        self.age += started
        # A month's seasonal effect is measured half a year later, from the centred moving average.
        total = self._total()
        centred = (total - (self.lag(month, 0) + self.lag(month, 12)) / 2) / 12
        self._learn_season(month - 6, centred, self.age >= 13, reach)
        if (first_year := self.age == 12).any():
            for lag in range(6, 12):
                self._learn_season(month - lag, total / 12, first_year, reach)

    def _total(self) -> Floats:
        return reduce(np.add, self._past)  # NumPy's own sum adds in an order that varies with shape

    def _learn_season(self, month: int, level: Floats, ready: Mask, reach: Floats) -> None:
        ready = ready & self._observed[month % _SLOTS]
        total, weight = self._season[month % 12], self._season_weight[month % 12]
        usual, effect = total / np.maximum(weight, 1), self._past[month % _SLOTS] - level
        effect = np.where(weight > 0, usual + np.clip(effect - usual, -reach, reach), effect)
        np.copyto(total, _SEASON_DISCOUNT * total + effect, where=ready)
        np.copyto(weight, _SEASON_DISCOUNT * weight + 1, where=ready)


def by_prior(terms: dict[str, Floats], priors: dict[str, float]) -> Floats:
    """The terms weighted by their starting coefficients."""
    return sum((priors[name] * term for name, term in terms.items() if priors[name]), np.zeros(()))
