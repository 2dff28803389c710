"""What the pipeline takes and gives: a block of returns in, a block of cells out."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..numerics.arrays import Floats, Ints, Mask
from .records import Record

UNLISTED, CLOSED, OPEN = 0, 1, 2
"""What a register says of a series in a period. A row with no dates leaves it UNLISTED."""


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
    """(series, period); UNLISTED, CLOSED or OPEN."""
    due: Mask | None = None
    """(series, period); the register has a row for this very series, and expects a return."""
    succeeds: Mask | None = None
    """(series, period); it takes the place of other series from this period on."""
    size: Floats | None = None
    """(series, period); what its values may be constructed from."""
    auxiliary: Floats | None = None
    """(series, period, auxiliary variable)."""
    overrides: Floats | None = None
    """(series, period, variable), like all from here on; a value that an analyst has set, else NaN."""
    confirmed: Mask | None = None
    set_aside: Mask | None = None
    """An analyst wants the reported value estimated."""
    factor: Floats | None = None
    """What an analyst has the reported value multiplied by."""
    inherited: Floats | None = None
    """The sum of their returns; in the period in which it succeeds them, that of their last ones."""
    amount: Floats | None = None
    """With the next two, the `Coverage` of returns that are declared to be for several periods."""
    earlier: Ints | None = None
    later: Ints | None = None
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
    """(period, series, variable); the returns, with the analysts' decisions applied; NaN for a share."""
    by_analyst: Mask
    """(period, series, variable); an analyst set or confirmed the value."""
    confirmed: Mask
    """(period, series, variable); the analyst's value is the respondent's."""
    basis: Ints
    """(period, series, variable); how a value follows from the reported one, where it is not the same."""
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
    flagged: Mask
    rule: Ints
    """A place in the rulebook's names, or −1."""

    def during(self, places: slice) -> "Cells":
        return Cells(**{field.name: getattr(self, field.name)[:, places] for field in fields(self)})


@dataclass(frozen=True)
class ModelTable:
    """Named figures about each series' model."""

    labels: dict[str, list[str | None]]
    """Columns that name each figure, such as `variable` and `term`."""
    values: dict[str, Floats]
    """Columns of numbers (series, figure), such as `statistic`; NaN where a series has none."""
    why_not: list[str | None] | None = None
    """For each series, why any of its figures is absent; None for one that has no model at all."""
