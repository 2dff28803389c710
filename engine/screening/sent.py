"""A period's returns as screening gets them, and what it is told of their peers."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import ByRow, Floats, Mask
from ..panel.block import Edited
from ..rules.edits import Edits


@dataclass(frozen=True)
class Sent(ByRow):
    """(series, variable)."""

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

    def with_values(self, cells: Mask, values: Floats, edits: Edits) -> "Sent":
        if not cells.any():
            return self
        values = np.where(cells, values, self.values)
        return replace(self, values=values, passes=edits.hold(values))


@dataclass(frozen=True)
class Usual(ByRow):
    """What is usual in each series' group, (series, variable); NaN where that is not known."""

    log_ratio: Floats
    """For a root, the log of its absolute value."""
    variance: Floats
    ceiling: Floats
    """The log of the most that is believable of a first value."""
    stops: Floats
    """How often a value falls to zero."""
