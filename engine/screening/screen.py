"""The decision on each value of a period's returns: keep it, flag it, correct it or drop it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints, Mask, every, rows_of, some
from ..panel.reasons import Basis, Finding
from ..return_forecast import ReturnForecast
from ..rules.bounds import Bounds
from ..rules.localization import localize
from .assessment import Assessment, Sent
from .policy import Policy

_IMPLAUSIBLE_ALONE, _IMPLAUSIBLE_TOGETHER = 100.0, 1e4  # times the unit's peak
_CANDIDATES = 50_000  # explanations scored at once, which bounds the memory
_BASIS_OF_CORRECTION = np.full(len(Finding), Basis.RESCALED)
_BASIS_OF_CORRECTION[[Finding.RUNNING_TOTAL, Finding.SEVERAL_PERIODS]] = Basis.INCREASE, Basis.SHARE


@dataclass(frozen=True)
class PeriodReturns:
    """Some series' returns for one period, with what is known of them. Arrays are (return, variable)."""

    sent: Sent
    assessment: Assessment
    peak: Floats
    """The most that the series has reported without doubt, or 0."""
    ceiling: Floats
    """The most that is believable of a series with no peak, or NaN."""
    idle: Mask
    """The series' last report was a zero that rounding does not explain."""

    def __getitem__(self, rows: Ints) -> "PeriodReturns":
        arrays = (rows_of(array, rows) for array in (self.peak, self.ceiling, self.idle))
        return PeriodReturns(self.sent[rows], self.assessment[rows], *arrays)


@dataclass(frozen=True)
class Screened:
    """(return, variable), but for `p_value`."""

    kept: Floats
    """The values that stand, corrected ones too; NaN where one must be estimated."""
    finding: Ints
    basis: Ints
    """How a value was corrected in place; `Basis.NONE` elsewhere."""
    p_value: Floats

    def drop(self, cells: Mask, finding: Finding) -> None:
        self.kept[cells], self.finding[cells] = np.nan, finding

    @property
    def unchanged(self) -> Floats:
        return np.where(self.basis == Basis.NONE, self.kept, np.nan)


def screen(policy: Policy, forecast: ReturnForecast, bounds: Bounds, returns: PeriodReturns) -> Screened:
    """`forecast` has been moved to any level that the assessment accepts. An analyst's values
    are never changed."""
    assessment, values = returns.assessment, returns.sent.values
    fixed, failed = returns.sent.by_analyst, ~returns.sent.passes
    screened = _tested(forecast, returns.sent)
    screened.drop((values < 0) & ~fixed, Finding.NEGATIVE)

    if policy.undo_slips:
        clear = assessment.error != 0
        screened.kept[clear], screened.finding[clear] = assessment.true[clear], assessment.error[clear]
        screened.basis[clear] = _BASIS_OF_CORRECTION[assessment.error[clear]]
    set_aside = _breaching_overrides(forecast, bounds, screened.kept, fixed, failed)
    screened.kept[set_aside] = np.nan
    new_level = some(assessment.shift != 0)
    believed = new_level | (screened.p_value >= policy.alpha)
    implausible = _implausible(screened.kept, returns.peak, returns.ceiling)
    screened.drop(implausible & ~fixed & ~believed[:, None], Finding.IMPLAUSIBLE)
    _restore_bounds(policy, forecast, bounds, screened, fixed, failed)
    _flag_incompatible(policy, forecast, screened, fixed, new_level)
    screened.kept[set_aside] = values[set_aside]

    # The evidence of several returns says more than the test of one.
    said = (assessment.finding != 0) & (~np.isnan(screened.unchanged) | np.isnan(values))
    said &= ~borne_out(policy, forecast, assessment, screened)
    screened.finding[said] = assessment.finding[said]
    return screened


def borne_out(policy: Policy, forecast: ReturnForecast, assessment: Assessment, screened: Screened) -> Mask:
    """The jumps that auxiliary data show to be real."""
    passes = (screened.p_value >= policy.alpha)[:, None]
    return (assessment.finding == Finding.SUSPECT) & (forecast.basis == Basis.AUXILIARY) & passes


def _tested(forecast: ReturnForecast, sent: Sent) -> Screened:
    """Every value kept, with the finding that it has if nothing is wrong with it."""
    values = sent.values
    p_value = forecast.test_within_bounds(values, sent.passes)
    of_return = np.where(np.isnan(p_value), Finding.UNTESTED, Finding.ACCEPTED)
    finding = np.where(values == 0, Finding.ZERO, of_return[:, None])
    finding = np.where(np.isnan(values), Finding.MISSING, finding).astype(np.int8)
    return Screened(values.copy(), finding, np.zeros(finding.shape, np.int8), p_value)


def _breaching_overrides(
    forecast: ReturnForecast, bounds: Bounds, values: Floats, by_analyst: Mask, failed: Mask
) -> Mask:
    """An analyst's values that are themselves what breaks a bound: the others must not be bent to them."""

    def find(rows: Ints) -> Mask:
        blamed, _ = localize(forecast[rows], bounds[rows], values[rows], np.zeros_like(by_analyst[rows]))
        return blamed & by_analyst[rows] & ~bounds[rows].hold(values[rows])[:, None]

    return _on(failed & some(by_analyst), np.zeros_like(by_analyst), find)


def _implausible(values: Floats, peak: Floats, ceiling: Floats) -> Mask:
    """Values so large that nothing may be estimated from them."""
    with np.errstate(over="ignore"):
        times = values / np.where(peak > 0, peak, ceiling / _IMPLAUSIBLE_TOGETHER)
    all_have_grown = ((values > 0).sum(axis=-1) > 1) & every(~(times < np.sqrt(_IMPLAUSIBLE_ALONE)))
    lenient = all_have_grown[:, None] | (peak == 0)
    return times > np.where(lenient, _IMPLAUSIBLE_TOGETHER, _IMPLAUSIBLE_ALONE)


def _restore_bounds(
    policy: Policy, forecast: ReturnForecast, bounds: Bounds, screened: Screened, fixed: Mask, failed: Mask
) -> None:
    kept = screened.kept

    def blame(rows: Ints) -> Mask:
        return policy.out_of_bounds(forecast[rows], bounds[rows], kept[rows], fixed[rows])

    still_failing = _on(failed, np.zeros_like(failed), lambda rows: ~bounds[rows].hold(kept[rows]))
    blamed = _on(still_failing, np.zeros_like(fixed), blame)
    sent = np.where(blamed, kept, np.nan)
    screened.drop(blamed, Finding.OUT_OF_BOUNDS)
    if policy.clip:
        _on(some(blamed), kept, lambda rows: bounds[rows].place(kept[rows], sent[rows]))
        screened.basis[blamed] = Basis.CLIPPED
    else:
        screened.finding[sent == 0] = Finding.ZERO_FOR_BLANK


def _flag_incompatible(
    policy: Policy, forecast: ReturnForecast, screened: Screened, fixed: Mask, new_level: Mask
) -> None:
    """Flag or drop what still fails the test once the corrected values are set aside."""
    values = screened.unchanged

    def blame(rows: Ints) -> Mask:
        return policy.incompatible(forecast[rows], values[rows], fixed[rows])

    changed = some(np.isnan(values) & (screened.finding != Finding.MISSING))
    p_value = _on(changed, screened.p_value.copy(), lambda rows: forecast[rows].test(values[rows]))
    suspect = _on(p_value < policy.alpha, np.zeros_like(fixed), blame)
    screened.finding[suspect] = Finding.SUSPECT
    if policy.replace:
        screened.drop(suspect & ~new_level[:, None], Finding.INCOMPATIBLE)


def _on(chosen: Mask, result: NDArray[Any], work: Callable[[Ints], NDArray[Any]]) -> NDArray[Any]:
    """Write `work`'s answer for the chosen returns into `result`, a bounded number at a time."""
    rows = np.flatnonzero(chosen)
    size = max(_CANDIDATES >> result.shape[-1], 1) if result.ndim > 1 else _CANDIDATES
    for start in range(0, len(rows), size):
        result[rows[start : start + size]] = work(rows[start : start + size])
    return result
