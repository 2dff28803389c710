"""The decision on each value of a period's returns: keep it, flag it, correct it or drop it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints, Mask, every, some
from ..panel.reasons import Basis, Finding
from ..return_forecast import ReturnForecast
from ..rules.bounds import Bounds
from ..rules.localization import localize
from . import unit_slips
from .policy import Policy

_IMPLAUSIBLE_ALONE, _IMPLAUSIBLE_TOGETHER = 100.0, 1e4  # times the unit's peak
_SLIP_SCREEN = 0.02  # a return with a larger p-value is not searched for slips
_CANDIDATES = 50_000  # explanations scored at once, which bounds the memory


@dataclass(frozen=True)
class PeriodReturns:
    """Some series' returns for one period, with what is known of them. Arrays are (return, variable)."""

    reported: Floats
    values: Floats
    """With the analysts' values in their place."""
    by_analyst: Mask
    """These values are never changed."""
    passes: Mask
    """(return,); `values` keep the hard edits."""
    peak: Floats
    """The most that the series has reported, or 0."""
    ceiling: Floats
    """The most that is believable of a series with no peak, or NaN."""
    idle: Mask
    """The series' last report was a zero that rounding does not explain."""

    def __getitem__(self, rows: Ints) -> "PeriodReturns":
        return PeriodReturns(**{name: array[rows] for name, array in vars(self).items()})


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
    values, fixed, failed = returns.values, returns.by_analyst, ~returns.passes
    screened = _tested(forecast, returns)
    screened.drop((values < 0) & ~fixed, Finding.NEGATIVE)

    set_aside = _breaching_overrides(forecast, bounds, screened.kept, fixed, failed)
    screened.kept[set_aside] = np.nan
    if policy.undo_slips:
        _undo_slips(forecast, bounds, screened, fixed)
    believed = forecast.new_level | (screened.p_value >= policy.alpha)
    implausible = _implausible(screened.kept, returns.peak, returns.ceiling)
    screened.drop(implausible & ~fixed & ~believed[:, None], Finding.IMPLAUSIBLE)
    _restore_bounds(policy, forecast, bounds, screened, fixed, failed)
    _flag_incompatible(policy, forecast, screened, fixed)
    screened.kept[set_aside] = values[set_aside]
    return screened


def _tested(forecast: ReturnForecast, returns: PeriodReturns) -> Screened:
    """Every value kept, with the finding that it has if nothing is wrong with it."""
    values = returns.values
    p_value = np.where(returns.passes, forecast.test(values), 0.0)
    of_return = np.select(
        [forecast.new_level, np.isnan(p_value)], [Finding.NEW_LEVEL, Finding.UNTESTED], Finding.ACCEPTED
    )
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


def _undo_slips(forecast: ReturnForecast, bounds: Bounds, screened: Screened, fixed: Mask) -> None:
    kept = screened.kept

    def undo(rows: Ints) -> Floats:
        return unit_slips.undo_slips(forecast[rows], bounds[rows], kept[rows], fixed[rows])

    worth_a_search = (screened.p_value < _SLIP_SCREEN) & unit_slips.far_off(forecast, kept)
    undone = _on(worth_a_search, kept.copy(), undo)
    slipped = (undone != kept) & ~np.isnan(kept)
    kept[slipped], screened.finding[slipped] = undone[slipped], Finding.UNIT_SLIP
    screened.basis[slipped] = Basis.RESCALED


def _implausible(values: Floats, peak: Floats, ceiling: Floats) -> Mask:
    """Values so large that nothing may be estimated from them."""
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


def _flag_incompatible(policy: Policy, forecast: ReturnForecast, screened: Screened, fixed: Mask) -> None:
    """Flag or drop what still fails the test once the corrected values are set aside."""
    values = screened.unchanged

    def blame(rows: Ints) -> Mask:
        return policy.incompatible(forecast[rows], values[rows], fixed[rows])

    changed = some(np.isnan(values) & (screened.finding != Finding.MISSING))
    p_value = _on(changed, screened.p_value.copy(), lambda rows: forecast[rows].test(values[rows]))
    suspect = _on(p_value < policy.alpha, np.zeros_like(fixed), blame)
    screened.finding[suspect] = Finding.SUSPECT
    if policy.replace:
        screened.drop(suspect & ~forecast.new_level[:, None], Finding.INCOMPATIBLE)


def _on(chosen: Mask, result: NDArray[Any], work: Callable[[Ints], NDArray[Any]]) -> NDArray[Any]:
    """Write `work`'s answer for the chosen returns into `result`, a bounded number at a time."""
    rows = np.flatnonzero(chosen)
    size = max(_CANDIDATES >> result.shape[-1], 1) if result.ndim > 1 else _CANDIDATES
    for start in range(0, len(rows), size):
        result[rows[start : start + size]] = work(rows[start : start + size])
    return result
