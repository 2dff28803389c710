"""Each series' life: when it is open, whether it is at rest, and the most that it has reported."""

import numpy as np

from ..arrays import Floats, Mask, every, some
from ..editing.bounds import Bounds
from .block import CLOSED, OPEN, Block
from .state import Memory


class Life:
    def __init__(self, block: Block, close_after: int, memory: Memory) -> None:
        width = block.reported.shape[-1]
        self._months, self._registered, self._close_after = block.months, block.registered, close_after
        self._born = memory.take("life.born", dtype=bool)
        self._silent = memory.take("life.silent", dtype=np.int32)
        self.idle = memory.take("life.idle", width, dtype=bool)
        """(series, variable); the last report was a zero that rounding does not explain."""
        self.peak = memory.take("life.peak", width)
        self._years = memory.take("life.years", slots=12, dtype=np.int8)
        """By calendar month: how many years running the series was active (+) or at rest (−), up to 2."""

    def open(self, at: int, given: Floats) -> Mask:
        """Take in the month's returns, and say which series are to have values in it."""
        answered = some(~np.isnan(given))
        # A seasonal unit stops and starts again in the same months as in the last two years.
        before, now = self._years[[(self._months[at] - 1) % 12, self._months[at] % 12]]
        self.idle[(before == 2) & (now == -2)] = True
        self.idle[(before == -2) & (now == 2)] = False
        self._born |= answered
        self._silent[:] = (self._silent + self._born) * ~answered
        alive = self._silent <= self._close_after
        if self._registered is not None:
            listed = self._registered[:, at]
            alive = (alive | (listed == OPEN)) & (listed != CLOSED)
        return answered | (self._born & alive)

    def learn(self, at: int, observed: Floats, bounds: Bounds) -> None:
        """`observed` holds the values that are no forecasts, and NaN elsewhere."""
        awake = some(self.idle & (observed > 0))
        self.idle[awake] = False
        at_rest = (observed[:, 0] == 0) & ~some(observed > 0)
        np.copyto(self.idle, (observed == 0) & (bounds.low == 0), where=~np.isnan(observed))
        self.idle[at_rest] = True
        years, active = self._years[self._months[at] % 12], some(observed > 0)
        years[active], years[at_rest] = np.clip(years[active] + 1, 1, 2), np.clip(years[at_rest] - 1, -2, -1)
        np.fmax(self.peak, observed, out=self.peak)


def zeros_to_come(kept: Floats, idle: Mask, expected: Floats, bounds: Bounds) -> Mask:
    """(return, variable); the gaps that are best filled with zero."""
    gaps = np.isnan(kept)
    # A zero where rounding cannot explain one, and the bounds tie it to the base, shows a unit at rest.
    telling = (kept == 0) & (bounds.low > 0) & (expected > 3 * bounds.step)
    at_rest = ~some(kept > 0) & ((kept[:, 0] == 0) | some(telling))
    zeros = gaps & (at_rest[:, None] | (idle & ~some(idle & (kept > 0))[:, None]))
    return zeros & (every(gaps) | bounds.hold(np.where(zeros, 0, kept)))[:, None]
