"""When each series is open, and whether it is at rest."""

import numpy as np

from ..arrays import Floats, Mask, every, some
from ..panel.block import CLOSED, OPEN, Block
from ..panel.spec import Spec
from ..panel.state import Memory
from ..rules.bounds import Bounds

_YEARS_RUNNING = 2  # that make stopping or starting at one time of year a habit


class Activity:
    def __init__(self, spec: Spec, block: Block, memory: Memory) -> None:
        self._periods, self._registered = block.periods, block.registered
        self._kept_open = block.due if spec.model.construction else None
        """A unit that has fallen silent has no less right to an estimate than one that never answered."""
        self._season, self._close_after = spec.calendar.season, spec.edit.close_after
        self.born = memory.take("activity.born", dtype=bool)
        self._silent = memory.take("activity.silent", dtype=np.int32)
        self.idle = memory.take("activity.idle", spec.width, dtype=bool)
        """(series, variable); the last report was a zero that rounding does not explain."""
        self._years = memory.take("activity.years", slots=spec.calendar.per_year, dtype=np.int8)
        """By season: how many years running the series was active (+) or at rest (−)."""

    def open(self, at: int, answered: Mask, moved: Mask) -> Mask:
        """Which series are to have values in the period. One that has `moved` goes on in another group."""
        period = self._periods[at]
        before, now = self._years[self._season(period - 1)], self._years[self._season(period)]
        self.idle[(before == _YEARS_RUNNING) & (now == -_YEARS_RUNNING)] = True
        self.idle[(before == -_YEARS_RUNNING) & (now == _YEARS_RUNNING)] = False
        self.born |= answered
        self._silent[:] = (self._silent + self.born) * ~answered
        alive = self._silent <= self._close_after
        if self._kept_open is not None:
            alive |= self._kept_open[:, at]
        if self._registered is not None:
            listed = self._registered[:, at]
            alive = (alive | (listed == OPEN)) & (listed != CLOSED)
        return answered | (self.born & alive & ~moved)

    def learn(self, at: int, observed: Floats, bounds: Bounds) -> None:
        """`observed` holds the values that are no forecasts, and NaN elsewhere."""
        active = some(observed > 0)
        at_rest = (observed[:, 0] == 0) & ~active
        self.idle[some(self.idle & (observed > 0))] = False
        np.copyto(self.idle, (observed == 0) & (bounds.low == 0), where=~np.isnan(observed))
        self.idle[at_rest] = True
        years = self._years[self._season(self._periods[at])]
        years[active] = np.clip(years[active] + 1, 1, _YEARS_RUNNING)
        years[at_rest] = np.clip(years[at_rest] - 1, -_YEARS_RUNNING, -1)


def gaps_to_fill_with_zero(kept: Floats, idle: Mask, expected: Floats, bounds: Bounds) -> Mask:
    """(return, variable); the gaps that are best filled with zero."""
    gaps = np.isnan(kept)
    # A zero where rounding cannot explain one, and the bounds tie it to the base, shows a unit at rest.
    telling = (kept == 0) & (bounds.low > 0) & (expected > 3 * bounds.step)
    at_rest = ~some(kept > 0) & ((kept[:, 0] == 0) | some(telling))
    zeros = gaps & (at_rest[:, None] | (idle & ~some(idle & (kept > 0))[:, None]))
    return zeros & (every(gaps) | bounds.hold(np.where(zeros, 0, kept)))[:, None]
