"""Returns in memory, checked and in canonical order: what ingest gives and the stages take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...engine.arrays import Floats, Ints, Mask
from .keys import groups_of


@dataclass(frozen=True)
class Returns:
    """One row for each series and period that was received, sorted by series and then period."""

    series: pd.DataFrame
    row_series: Ints
    """(row,); a place in `series`."""
    row_period: Ints
    """(row,)."""
    values: Floats
    """(row, variable); finite, or NaN where missing."""
    notes: tuple[str, ...] = ()
    """What the reader skipped or decided, for the operator."""

    @cached_property
    def groups(self) -> tuple[str | None, ...]:
        return groups_of(self.series)

    @property
    def periods(self) -> range:
        return range(int(self.row_period.min()), int(self.row_period.max()) + 1)

    def dense(self, series: slice, periods: range) -> tuple[Floats, Mask]:
        """What some series reported (series, period, variable), and which rows arrived (series, period)."""
        start, stop, _ = series.indices(len(self.series))
        rows = slice(*np.searchsorted(self.row_series, np.array([start, stop], self.row_series.dtype)))
        period = self.row_period[rows] - periods.start
        wanted = (period >= 0) & (period < len(periods))
        at = (self.row_series[rows][wanted] - start, period[wanted])
        reported = np.full((stop - start, len(periods), self.values.shape[1]), np.nan)
        received = np.zeros(reported.shape[:2], bool)
        reported[at], received[at] = self.values[rows][wanted], True
        return reported, received
