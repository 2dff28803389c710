"""Returns in memory, checked and in canonical order: what ingest gives and the stages take."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from ...engine.numerics.arrays import Floats, Ints, Mask
from .keys import groups_of, keys_table, places


def key(series: Ints, periods: Ints) -> Ints:
    """One number for a series and a period, which sorts as the pairs do."""
    return (series.astype(np.int64) << 32) + periods + (1 << 31)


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
    by_file: "dict[int, Returns] | None" = None
    """If asked for, each file's own rows, by its place among those that were read."""
    auxiliary: tuple[pa.Table, ...] = ()
    """The files of auxiliary data that were read with them."""

    @cached_property
    def groups(self) -> tuple[str | None, ...]:
        return groups_of(self.series)

    @property
    def periods(self) -> range:
        return range(int(self.row_period.min()), int(self.row_period.max()) + 1)

    def only(self, rows: Mask) -> "Returns":
        return Returns(
            self.series,
            self.row_series[rows],
            self.row_period[rows],
            self.values[rows],
            auxiliary=self.auxiliary,
        )

    def among(self, series: pd.DataFrame) -> "Returns":
        """The same rows, numbered by a longer list of series."""
        place = places(series, keys_table(self.series)).astype(self.row_series.dtype)
        return replace(self, series=series, row_series=place[self.row_series], by_file=None)

    def find(self, series: Ints, periods: Ints) -> Ints:
        """The row of each series (a place, or −1) and period; −1 where there is none."""
        own, wanted = (key(*pair) for pair in ((self.row_series, self.row_period), (series, periods)))
        row = np.searchsorted(own, wanted)
        return np.where(np.append(own, -1)[row] == wanted, row, -1)

    def dense(self, series: pd.DataFrame, periods: range) -> tuple[Floats, Mask]:
        """What some series reported (series, period, variable), and which rows arrived (series, period)."""
        place = np.full(len(self.series), -1)
        wanted = places(self.series, keys_table(series))
        place[wanted] = np.arange(len(series))
        ends = np.array([wanted.min(), wanted.max() + 1], self.row_series.dtype)
        rows = slice(*np.searchsorted(self.row_series, ends))
        row, period = place[self.row_series[rows]], self.row_period[rows] - periods.start
        wanted = (row >= 0) & (period >= 0) & (period < len(periods))
        at = row[wanted], period[wanted]
        reported = np.full((len(series), len(periods), self.values.shape[1]), np.nan)
        received = np.zeros(reported.shape[:2], bool)
        reported[at], received[at] = self.values[rows][wanted], True
        return reported, received
