"""Seasons too sharp to be believed at first sight: a jump that was left out, and is back a year later."""

import numpy as np

from ....config.calendar import Calendar
from ...numerics.arrays import Floats, Ints, Mask, places_of
from ...panel.state import Memory
from ...screening.levels import LevelShift


class SeasonalJumps:
    """Arrays are (series, variable). Such a jump is a peak of one period, or a step if it lasted."""

    def __init__(self, calendar: Calendar, memory: Memory, width: int) -> None:
        self._season, year = calendar.season, calendar.per_year
        self._has_seasons = year > 1
        self._known = memory.take("seasonal_jumps.known", width, slots=year)
        self._pending = memory.take("seasonal_jumps.pending", width, slots=year)
        self._lasts = memory.take("seasonal_jumps.lasts", width, slots=year, dtype=bool)

    def expected(self, period: int) -> tuple[Floats, Floats]:
        """The period's step and its peak."""
        known, lasts = self._known[self._season(period)], self._lasts[self._season(period)]
        return known * lasts, known * ~lasts

    def pending(self, period: int) -> Floats:
        return self._pending[self._season(period)] * self._has_seasons

    def confirm(self, period: int, seasonal: Mask) -> tuple[Floats, Floats]:
        """The further step and peak of the series that have repeated last year's jump."""
        now = self._season(period)
        jump = self._pending[now] * seasonal
        self._known[now] += jump
        return jump * self._lasts[now], jump * ~self._lasts[now]

    def hold(self, period: int, left_out: Floats, answered: Mask) -> None:
        now = self._season(period)
        np.copyto(self._pending[now], left_out, where=answered)
        self._lasts[now] &= ~answered | (self._known[now] != 0)

    def rescale(self, columns: Ints, factor: Floats) -> None:
        self._known[..., columns] *= factor
        self._pending[..., columns] *= factor

    def stepped(self, period: int, step: Floats, shift: LevelShift) -> None:
        """A level has moved, and may do so again a year after it began."""
        rows, variables = places_of(step != 0)
        cells = self._season(period - shift.began[rows, variables].astype(int)), rows, variables
        self._pending[cells] = step[rows, variables]
        self._lasts[cells] |= self._known[cells] == 0
