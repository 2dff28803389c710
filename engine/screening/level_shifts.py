"""Telling a wrong return from a change of level: by whether a later return repeats it."""

import numpy as np

from ...config.calendar import Calendar
from ..arrays import Floats, Mask, zero_filled
from ..panel.state import Memory

_AGREEMENT = 0.5  # the most of its surprise that a return may keep once the earlier jump is granted
_FURTHEST = 1.5  # and the most in logs, so that different powers of ten never agree


def repeated(jump: Floats, surprise: Floats) -> Floats:
    """`jump` where `surprise` repeats it, and 0 elsewhere."""
    reach = np.minimum(_AGREEMENT * np.abs(surprise), _FURTHEST)
    return np.where(np.abs(surprise - jump) < reach, jump, 0)


class PendingShifts:
    """For each coordinate (series, variable), the part of its last report that the model did not take in."""

    def __init__(self, memory: Memory, name: str, width: int) -> None:
        self._jump = memory.take(f"{name}.pending", width)
        self._granted = np.zeros_like(self._jump)

    def confirmed(self, surprise: Floats) -> Floats:
        """The jumps that this period's surprises (NaN where not reported) repeat; 0 elsewhere."""
        self._granted = repeated(self._jump, surprise)
        return self._granted

    def hold(self, sent: Floats, taken: Floats) -> None:
        """After a jump was granted, the old level is what the next return may confirm."""
        left_out = zero_filled(sent - taken)
        pending = np.where(np.abs(left_out) > 1e-9, left_out, -self._granted)
        np.copyto(self._jump, pending, where=~np.isnan(sent))


class SeasonalJumps:
    """Seasons too sharp to be believed at first sight: a jump that was left out, and is back a year later.

    Arrays are (series, variable). Such a jump is a peak of one period, or a step if it lasted.
    """

    def __init__(self, calendar: Calendar, memory: Memory, width: int) -> None:
        self._season, year = calendar.season, calendar.per_year
        self._known = memory.take("seasonal_jumps.known", width, slots=year)
        self._pending = memory.take("seasonal_jumps.pending", width, slots=year)
        self._lasts = memory.take("seasonal_jumps.lasts", width, slots=year, dtype=bool)

    def expected(self, period: int) -> tuple[Floats, Floats]:
        """The period's step and its peak."""
        known, lasts = self._known[self._season(period)], self._lasts[self._season(period)]
        return known * lasts, known * ~lasts

    def confirmed(self, period: int, surprise: Floats, new_level: Mask) -> tuple[Floats, Floats]:
        """The further step and peak that this period repeats. `new_level`: the last period's jump lasted."""
        now, before = self._season(period), self._season(period - 1)
        self._lasts[before] |= new_level & (self._known[before] == 0)
        jump = repeated(self._pending[now], surprise) * ~new_level
        self._known[now] += jump
        return jump * self._lasts[now], jump * ~self._lasts[now]

    def hold(self, period: int, sent: Floats, taken: Floats) -> None:
        now, reported = self._season(period), ~np.isnan(sent)
        np.copyto(self._pending[now], sent - taken, where=reported)
        self._lasts[now] &= ~reported | (self._known[now] != 0)
