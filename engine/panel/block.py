"""What the pipeline takes and gives: a block of returns in, a block of cells out."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, Mask
from .records import Record

UNLISTED, CLOSED, OPEN = 0, 1, 2


@dataclass(frozen=True)
class Block(Record):
    """Consecutive periods of one shard. A shard holds every series of each of its units."""

    first: int
    """The first period's number."""
    reported: Floats
    """(series, period, variable); NaN where missing."""
    received: Mask
    """(series, period); a row arrived, even a blank one."""
    group: Ints
    """(series,); a place in `Spec.groups`."""
    unit: Ints
    """(series,); equal for the series of one unit."""
    registered: Ints | None = None
    """(series, period); what the register says: UNLISTED, CLOSED or OPEN."""
    overrides: Floats | None = None
    """(series, period, variable); an analyst's value, else NaN. The reported value itself confirms it."""
    history: int = 0
    """How many leading periods are start-up history, whose gaps are filled from later history too."""

    @property
    def periods(self) -> range:
        return range(self.first, self.first + self.received.shape[1])

    def during(self, periods: range) -> "Block":
        skipped = periods.start - self.first
        within = slice(skipped, skipped + len(periods))
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        by_period = {name: value[:, within] for name, value in values.items() if np.ndim(value) > 1}
        return replace(self, first=periods.start, history=max(self.history - skipped, 0), **by_period)


@dataclass(frozen=True)
class Edited(Record):
    """A block after the edits that need no forecast. The period comes first, as the recursions want it."""

    values: Floats
    """(period, series, variable); the returns, with the analysts' values in their place."""
    by_analyst: Mask
    """(period, series, variable); an analyst set or confirmed the value."""
    passes: Mask
    """(period, series); the return keeps the hard edits."""

    @cached_property
    def passed(self) -> Floats:
        """`values` without the returns that fail a hard edit: all that a fit may learn from."""
        return np.where(self.passes[..., None], self.values, np.nan)


@dataclass(frozen=True)
class Cells:
    """A block's results, each (series, period, variable) unless marked."""

    present: Mask
    """(series, period); the period has rows: the series was open, or a row was received."""
    value: Floats
    status: Ints
    """A `Status`."""
    reason: Ints
    """A place in `REASON_CODES`."""
    lower: Floats
    upper: Floats
    p_value: Floats
    """(series, period)."""
    expected: Floats
    """The forecast made before the return was seen."""
    risk: Floats
    """The expected absolute error left in `value`, in its own units."""

    def during(self, places: slice) -> "Cells":
        return Cells(**{field.name: getattr(self, field.name)[:, places] for field in fields(self)})


@dataclass(frozen=True)
class ModelTable:
    """Named figures about each series' model."""

    labels: dict[str, list[str | None]]
    """Columns that name each figure, such as `variable` and `term`."""
    values: dict[str, Floats]
    """Columns of numbers (series, figure), such as `statistic`; NaN where a series has none."""
