"""Returns in memory, checked and in canonical order: what ingest gives and the stages take."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from ..engine.arrays import Floats, Ints
from ..engine.monthly.block import Block
from .sharding import cuts_between_units, group_numbers, unit_numbers


@dataclass(frozen=True)
class Returns:
    """One row for each series and month that was received, sorted by series and then month."""

    series: pd.DataFrame
    """`unit` and `group` as text (`group` null where there is none), sorted by unit and then group."""
    row_series: Ints
    """(row,); a place in `series`."""
    row_month: Ints
    """(row,); 1970-01 is 0."""
    values: Floats
    """(row, variable); finite, or NaN where missing."""
    notes: tuple[str, ...] = ()
    """What the reader skipped or decided, for the operator."""

    @cached_property
    def groups(self) -> tuple[str | None, ...]:
        """The groups in the data, sorted; `(None,)` where there are none."""
        return tuple(sorted(self.series["group"].dropna().unique())) or (None,)

    def block(self, series: slice, months: range, groups: tuple[str | None, ...], history: int = 0) -> Block:
        """A run of series as dense arrays, with their groups numbered as in `groups`."""
        start, stop, _ = series.indices(len(self.series))
        rows = slice(*np.searchsorted(self.row_series, np.array([start, stop], self.row_series.dtype)))
        month = self.row_month[rows] - months.start
        wanted = (month >= 0) & (month < len(months))
        at = (self.row_series[rows][wanted] - start, month[wanted])
        reported = np.full((stop - start, len(months), self.values.shape[1]), np.nan)
        received = np.zeros(reported.shape[:2], bool)
        reported[at], received[at] = self.values[rows][wanted], True
        keys = self.series.iloc[series]
        group, unit = group_numbers(keys, groups), unit_numbers(keys)
        return Block(months.start, reported, received, group, unit, history=history)

    def shards(self, size: int) -> list[slice]:
        """Runs of about `size` series, cut only between units."""
        return [slice(*ends) for ends in pairwise(cuts_between_units(self.series, size))]
