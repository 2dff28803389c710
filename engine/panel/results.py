"""The recursion's results as they are being filled in."""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Floats, Ints, Mask, by_period, rounded
from .block import Block, Cells, Edited
from .reasons import UNFLAGGED, Basis, Finding, Status, reason_number
from .spec import Spec

_MEAN_ERROR = 0.19  # an estimate's mean absolute error over the width of its interval, for a t on 5 df
_PUT_RIGHT = (Basis.CLIPPED, Basis.RESCALED, Basis.SIGN_CHANGED, Basis.EXCHANGED, Basis.INCREASE, Basis.SHARE)
_NO_FORECAST = np.isin(list(Basis), (Basis.NONE, Basis.DEDUCED, *_PUT_RIGHT))
_FLAGGED = ~np.isin(list(Finding), UNFLAGGED)


@dataclass(frozen=True)
class PeriodResults:
    """Arrays (period, series, variable), or a part of them; `p_value` has no variable."""

    value: Floats
    lower: Floats
    upper: Floats
    expected: Floats
    risk: Floats
    spread: Floats
    """The forecast's standard deviation, of each log ratio."""
    finding: Ints
    basis: Ints
    rule: Ints
    p_value: Floats

    @classmethod
    def blank(cls, *shape: int) -> "PeriodResults":
        value, lower, upper, expected, risk, spread = (np.full(shape, np.nan) for _ in range(6))
        finding, basis = np.full(shape, Finding.NOT_OPEN, np.int8), np.zeros(shape, np.int8)
        rule, p_value = np.full(shape, -1, np.int16), np.full(shape[:-1], np.nan)
        return cls(value, lower, upper, expected, risk, spread, finding, basis, rule, p_value)

    def __getitem__(self, index: int | slice | tuple[Ints, Ints]) -> "PeriodResults":
        return PeriodResults(**{name: array[index] for name, array in vars(self).items()})

    def __setitem__(self, rows: Ints, part: "PeriodResults") -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(part, name)

    @property
    def observed(self) -> Mask:
        """The value was reported, overridden, deduced or corrected in place."""
        return _NO_FORECAST[self.basis] & ~np.isnan(self.value)

    def mark_never_answered(self, block: Block, at: int, born: Mask) -> Mask:
        """In one period's results. Gives those series."""
        never_answered = np.zeros_like(born) if block.due is None else block.due[:, at] & ~born
        self.finding[never_answered] = Finding.NEVER_ANSWERED
        return never_answered

    def mark_set_aside(self, block: Block) -> None:
        if block.set_aside is not None:
            self.finding[by_period(block.set_aside) & (self.finding == Finding.MISSING)] = Finding.SET_ASIDE

    def leave_out(self, not_asked: Mask) -> None:
        """(period, variable)."""
        at, variable = np.nonzero(not_asked)
        for array in (self.value, self.lower, self.upper, self.expected, self.risk):
            array[at, :, variable] = np.nan
        self.finding[at, :, variable], self.basis[at, :, variable] = Finding.NOT_ASKED, Basis.NONE

    def cells(self, present: Mask, reported: Floats, edited: Edited) -> Cells:
        """Finish the reasons, which changes these results. Arrays but `present` have the period first."""
        self._restore_unchanged(reported)
        by_analyst = edited.by_analyst | (
            (edited.basis == Basis.RESCALED_BY_ANALYST) & (self.basis == Basis.NONE)
        )
        cases = {
            Status.UNRESOLVED: np.isnan(self.value),
            Status.OVERRIDDEN: by_analyst,
            Status.IMPUTED: np.isnan(reported),
            Status.CORRECTED: self.basis != Basis.NONE,
        }
        status = np.select(list(cases.values()), [np.int8(case) for case in cases], np.int8(Status.REPORTED))
        basis = np.where((self.basis == Basis.NONE) & (self.value != reported), edited.basis, self.basis)

        numbers = ("value", "lower", "upper", "p_value", "expected", "risk", "rule")
        columns = {name: getattr(self, name) for name in numbers}
        columns |= {
            "status": status,
            "reason": reason_number(self.finding, basis),
            "flagged": _FLAGGED[self.finding],
        }
        return Cells(present, **{name: array.swapaxes(0, 1) for name, array in columns.items()})

    def _restore_unchanged(self, reported: Floats) -> None:
        """A value that was set aside can come back as its own estimate, and is then no correction."""
        cells = np.nonzero((self.value == reported) & (self.basis != Basis.NONE))
        self.finding[cells] = np.where(
            self.finding[cells] == Finding.INCOMPATIBLE, Finding.SUSPECT, Finding.ACCEPTED
        )
        self.basis[cells], self.lower[cells], self.upper[cells] = Basis.NONE, np.nan, np.nan
        self.rule[cells] = -1


def set_intervals(out: PeriodResults, cells: tuple[Ints, ...], reach: Floats, spec: Spec) -> None:
    """`reach` each way in logs, and at least a step: a value that was worked out is never known exactly."""
    value, step = out.value[cells], spec.step[cells[-1]]
    ends = rounded(value * np.exp(-reach), step), rounded(value * np.exp(reach), step)
    lower = np.minimum(np.minimum(*ends), rounded(value - step, step))
    out.lower[cells] = np.where(spec.signed[cells[-1]], lower, np.maximum(lower, 0))
    out.upper[cells] = np.maximum(np.maximum(*ends), rounded(value + step, step))
    out.risk[cells] = np.fmax(out.risk[cells], interval_risk(out.lower[cells], out.upper[cells]))


def interval_risk(lower: Floats, upper: Floats) -> Floats:
    return _MEAN_ERROR * (upper - lower)
