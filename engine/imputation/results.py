"""The recursion's results as they are being filled in."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..panel.block import Cells
from ..panel.reasons import Basis, Finding, Status, reason_number
from ..rules.bounds import rounded

_MEAN_ERROR = 0.19  # an estimate's mean absolute error over the width of its interval, for a t on 5 df
_FALSE_SLIP = 0.1  # the risk, as a share of its value, in rescaling a return that kept the bounds


@dataclass(frozen=True)
class PeriodResults:
    """Arrays (period, series, variable), or a part of them; `p_value` has no variable."""

    value: Floats
    lower: Floats
    upper: Floats
    expected: Floats
    risk: Floats
    spread: Floats
    """The forecast's standard deviation, of the log base and of each log ratio."""
    finding: Ints
    basis: Ints
    p_value: Floats

    @classmethod
    def blank(cls, *shape: int) -> "PeriodResults":
        value, lower, upper, expected, risk, spread = (np.full(shape, np.nan) for _ in range(6))
        finding, basis = np.full(shape, Finding.NOT_OPEN, np.int8), np.zeros(shape, np.int8)
        return cls(value, lower, upper, expected, risk, spread, finding, basis, np.full(shape[:-1], np.nan))

    def __getitem__(self, index: int | slice | tuple[Ints, Ints]) -> "PeriodResults":
        return PeriodResults(**{name: array[index] for name, array in vars(self).items()})

    def __setitem__(self, rows: Ints, part: "PeriodResults") -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(part, name)

    @property
    def observed(self) -> Mask:
        """The value was reported, overridden or corrected in place."""
        in_place = (self.basis == Basis.NONE) | (self.basis == Basis.CLIPPED) | (self.basis == Basis.RESCALED)
        return in_place & ~np.isnan(self.value)

    def restore_unchanged(self, given: Floats) -> None:
        """A value that was set aside can come back as its own estimate, and is then no correction."""
        cells = np.nonzero((self.value == given) & (self.basis != Basis.NONE))
        self.finding[cells] = np.where(
            self.finding[cells] == Finding.INCOMPATIBLE, Finding.SUSPECT, Finding.ACCEPTED
        )
        self.basis[cells], self.lower[cells], self.upper[cells] = Basis.NONE, np.nan, np.nan

    @property
    def status(self) -> Ints:
        by_analyst = np.isin(
            self.finding, (Finding.CONFIRMED, Finding.OVERRIDE, Finding.OVERRIDE_BREAKS_BOUND)
        )
        cases = {
            Status.UNRESOLVED: np.isnan(self.value),
            Status.OVERRIDDEN: by_analyst,
            Status.IMPUTED: self.finding == Finding.MISSING,
            Status.CORRECTED: self.basis != Basis.NONE,
        }
        return np.select(
            list(cases.values()), [np.int8(status) for status in cases], np.int8(Status.REPORTED)
        )

    def cells(self, present: Mask) -> Cells:
        numbers = ("value", "lower", "upper", "p_value", "expected", "risk")
        columns = {name: getattr(self, name) for name in numbers}
        columns |= {"status": self.status, "reason": reason_number(self.finding, self.basis)}
        return Cells(present, **{name: array.swapaxes(0, 1) for name, array in columns.items()})


def set_rescaled_intervals(out: PeriodResults, cells: tuple[Ints, ...], sent: Floats, step: Floats) -> None:
    """A rescaled value is known to within its rounding, which was rescaled too; and it may have been true."""
    value, step = out.value[cells], step[cells[-1]]
    play = step / 2 * np.maximum(value / sent[cells], 1)
    out.lower[cells] = np.minimum(rounded(value - play * 0.95, step), value)
    out.upper[cells] = np.maximum(rounded(value + play * 0.95, step), value)
    kept_bounds = out.p_value[cells[:-1]] != 0
    out.risk[cells] = np.fmax(out.risk[cells], play / 2) + _FALSE_SLIP * value * kept_bounds


def interval_risk(lower: Floats, upper: Floats) -> Floats:
    return _MEAN_ERROR * (upper - lower)
