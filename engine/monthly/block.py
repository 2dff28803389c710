"""What the monthly stages take and give: a block of returns in, a block of cells out."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask

UNLISTED, CLOSED, OPEN = 0, 1, 2


@dataclass(frozen=True)
class Block:
    """Consecutive months of one shard. A shard holds every series of each of its units."""

    first: int
    """The first month's number (1970-01 is 0)."""
    reported: Floats
    """(series, month, variable); NaN where missing."""
    received: Mask
    """(series, month); a row arrived, even a blank one."""
    group: Ints
    """(series,); a place in `Spec.groups`."""
    unit: Ints
    """(series,); equal for the series of one unit."""
    registered: Ints | None = None
    """(series, month); what the register says: UNLISTED, CLOSED or OPEN."""
    overrides: Floats | None = None
    """(series, month, variable); an analyst's value, else NaN. The reported value itself confirms it."""
    history: int = 0
    """How many leading months are start-up history, whose gaps are filled from later history too."""

    @property
    def months(self) -> range:
        return range(self.first, self.first + self.received.shape[1])

    @property
    def given(self) -> Floats:
        """The returns with the overrides in place."""
        if self.overrides is None:
            return self.reported
        return np.where(np.isnan(self.overrides), self.reported, self.overrides)


@dataclass(frozen=True)
class Cells:
    """A block's results, each (series, month, variable) unless marked."""

    present: Mask
    """(series, month); the month has rows: the series was open, or a row was received."""
    value: Floats
    status: Ints
    """A `Status`."""
    reason: Ints
    """A place in `REASON_CODES`."""
    lower: Floats
    upper: Floats
    p_value: Floats
    """(series, month)."""
    expected: Floats
    """The forecast made before the return was seen."""
    risk: Floats
    """The expected absolute error left in `value`, in its own units."""


@dataclass(frozen=True)
class Figures:
    """Named figures about each series' model: `values` (series, figure), NaN where there is none."""

    labels: dict[str, list[str | None]]
    """Columns that name each figure, such as `variable` and `term`."""
    values: dict[str, Floats]
    """Columns of numbers, such as `statistic` and `p_value`."""
