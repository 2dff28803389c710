"""Annual figures, and what becomes of them and of the cells that they span."""

from dataclasses import dataclass
from enum import IntEnum

from ...numerics.arrays import Floats, Ints


class Reason(IntEnum):
    """Where a period's benchmarked value comes from."""

    NO_FIGURE = 0
    BENCHMARKED = 1
    EXTRAPOLATED = 2
    FOLLOWS_RATIO = 3
    SHARE_OF_TOTAL = 4
    KEEPS_RULES = 5


class FigureOutcome(IntEnum):
    APPLIED = 0
    UNKNOWN_SERIES = 1
    INCOMPLETE = 2
    ALL_ZERO = 3
    FAILED = 4
    CONFLICTING = 5


@dataclass(frozen=True)
class AnnualFigures:
    """Sorted by series, variable and month; each array is (figure,)."""

    series: Ints
    """The numbers after the panel's last series stand for its `Total`s."""
    variable: Ints
    first: Ints
    last: Ints
    value: Floats


@dataclass(frozen=True)
class Total:
    """That of a group, a domain or the survey."""

    series: Ints
    weights: Floats
    """(one of those series, period); 0 while it is no member."""
