"""A series' recent past, and the regressors that are read from it."""

import numpy as np

from ...arrays import Floats, Mask
from ...monthly.state import Memory

_SLOTS = 13
SEASON_DISCOUNT = 0.8
SEASON_PRIOR = 0.5

OWN_TERMS = {
    "lag 1": 0.45,
    "lag 2": 0.15,
    "lag 3": 0.1,
    "lag 12": 0.05,
    "lag 13": 0.0,
    "median of 3": 0.0,
    "season": 0.8,
    "season lag 1": -0.36,
    "season lag 2": -0.12,
    "season lag 3": -0.08,
}
"""Each term's name, and the coefficient that it has before any data speaks."""


class Track:
    """Arrays are (row, variable). Terms are deviations from the mean of the last twelve months."""

    def __init__(self, memory: Memory, width: int) -> None:
        self._past = memory.take("track.past", width, slots=_SLOTS)
        self._observed = memory.take("track.observed", width, slots=_SLOTS, dtype=bool)
        self._season = memory.take("track.season", width, slots=12)
        self._season_weight = memory.take("track.season_weight", width, slots=12)
        self.age = memory.take("track.age", width, dtype=np.int32)

    def lag(self, month: int, lag: int) -> Floats:
        return self._past[(month - lag) % _SLOTS]

    def season(self, month: int) -> Floats:
        return self._season[month % 12] / (self._season_weight[month % 12] + SEASON_PRIOR)

    def knows_season(self, month: int) -> Mask:
        return self._season_weight[month % 12] > 0

    def terms(self, month: int) -> tuple[Floats, list[Floats]]:
        """The mean that anchors them, and the `OWN_TERMS`."""
        oldest = self.lag(month, 13) * (self.age >= 13)
        anchor = (self._total() - oldest) / np.clip(self.age, 1, 12)
        lags = [(self.lag(month, lag) - anchor) * (self.age >= lag) for lag in (1, 2, 3, 12, 13)]
        seasons = [self.season(month - lag) for lag in range(4)]
        a, b, c = (lags[i] - 0.8 * seasons[i + 1] for i in range(3))
        median = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
        return anchor, [*lags, median, *seasons]

    def shift(self, month: int, jump: Floats, spare_last: Floats | None = None) -> None:
        """Move the whole past to a new level."""
        if jump.any():
            for lag in range(1, _SLOTS + 1):
                self.lag(month, lag)[:] += jump * (self.age >= lag)

    def append(self, month: int, z: Floats, observed: Mask, reach: Floats) -> None:
        """`z` is NaN before a series starts. A seasonal effect moves by no more than `reach` at a time."""
        started = ~np.isnan(z)
        self._past[month % _SLOTS], self._observed[month % _SLOTS] = np.where(started, z, 0), observed
        self.age += started
        total = self._total()
        centred = (total - (self.lag(month, 0) + self.lag(month, 12)) / 2) / 12
        self._learn_season(month - 6, centred, self.age >= 13, reach)
        if (first_year := self.age == 12).any():
            for lag in range(6, 12):
                self._learn_season(month - lag, total / 12, first_year, reach)

    def _total(self) -> Floats:
        return self._past.sum(axis=0)

    def _learn_season(self, month: int, level: Floats, ready: Mask, reach: Floats) -> None:
        slot, ready = month % 12, ready & self._observed[month % _SLOTS]
        total, weight = self._season[slot], self._season_weight[slot]
        usual, effect = total / np.maximum(weight, 1), self._past[month % _SLOTS] - level
        effect = np.where(weight > 0, usual + np.clip(effect - usual, -reach, reach), effect)
        np.copyto(total, SEASON_DISCOUNT * total + effect, where=ready)
        np.copyto(weight, SEASON_DISCOUNT * weight + 1, where=ready)
