"""A period's returns as screening gets them, and what it concludes from the evidence so far."""

from dataclasses import dataclass, fields

import numpy as np

from ..arrays import Floats, Ints, Mask, rows_of
from ..panel.block import Edited


@dataclass(frozen=True)
class Sent:
    """One period's returns, (series, variable)."""

    reported: Floats
    values: Floats
    """With the analysts' decisions and the respondents' declarations applied."""
    by_analyst: Mask
    confirmed: Mask
    """The analyst's value is the reported one."""
    declared: Mask
    """The value is a share of a return for several periods."""
    passes: Mask
    """(series,); `values` keep the hard edits."""

    @classmethod
    def of(cls, edited: Edited, at: int, reported: Floats) -> "Sent":
        none = np.zeros(reported.shape, bool)
        return cls(
            reported, edited.values[at], edited.by_analyst[at], edited.confirmed[at], none, edited.passes[at]
        )

    def __getitem__(self, rows: Ints) -> "Sent":
        return Sent(**{name: rows_of(array, rows) for name, array in vars(self).items()})


@dataclass(frozen=True)
class LevelShift:
    """A move of a series' level that its model is to follow."""

    size: Floats
    """(series, variable), in the log values; 0 for none."""
    began: Ints
    """(series,); how many returns ago."""
    seasonal: Mask
    """(series,); it is the jump of a year ago again."""


@dataclass(frozen=True)
class Assessment:
    """(series, variable) unless marked."""

    finding: Ints
    """A `Finding` for a value that is kept; ACCEPTED, which is 0, where there is nothing to say."""
    error: Ints
    """The `Finding` of an error that is clearly the best explanation; else 0."""
    true: Floats
    """The values with such an error put right, and NaN where they are in doubt: all that may be learnt."""
    may_recur: Mask
    """(series,); if the return comes again in a year's time, it may be a season."""
    shift: Floats
    began: Ints
    """(series,)."""
    seasonal: Mask
    """(series,)."""
    old_level: Floats
    """From the forecast, once shifted, to the level before a jump that is still in doubt; else 0."""
    risk_if_kept: Floats
    """The expected absolute error in the value as it was sent."""
    risk_if_corrected: Floats

    @classmethod
    def sound(cls, values: Floats) -> "Assessment":
        count = len(values)
        return cls(
            finding=np.zeros(values.shape, np.int8),
            error=np.zeros(values.shape, np.int8),
            true=values.copy(),
            may_recur=np.ones(count, bool),
            shift=np.zeros(values.shape),
            began=np.zeros(count, np.int32),
            seasonal=np.zeros(count, bool),
            old_level=np.zeros(values.shape),
            risk_if_kept=np.zeros(values.shape),
            risk_if_corrected=np.zeros(values.shape),
        )

    def __getitem__(self, rows: Ints) -> "Assessment":
        return Assessment(**{name: rows_of(array, rows) for name, array in vars(self).items()})

    def __setitem__(self, rows: Ints, part: "Assessment") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(part, field.name)

    @property
    def level_shift(self) -> LevelShift:
        return LevelShift(self.shift, self.began, self.seasonal)
