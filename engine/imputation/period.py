"""One period of some series: screen the returns, and estimate what is missing or was dropped."""

import numpy as np

from ..arrays import Floats, Ints, Mask, every, some, zero_filled
from ..panel.reasons import Basis, Finding
from ..return_forecast import UNKNOWN, ReturnForecast
from ..rules.bounds import Bounds
from ..screening.policy import Policy
from ..screening.risk import reported_risk
from ..screening.screen import PeriodReturns, screen
from .activity import gaps_to_fill_with_zero
from .estimation import estimate
from .results import PeriodResults, interval_risk, set_rescaled_intervals

_SUDDEN_REST = 0.1  # the chance that an active unit's first return of zeros is a mistake
_BORROWED = (Basis.GROUP_RATIO, Basis.BOUNDS_MIDDLE)


def impute_period(
    policy: Policy, forecast: ReturnForecast, bounds: Bounds, returns: PeriodReturns
) -> PeriodResults:
    screened = screen(policy, forecast, bounds, returns)
    has_no_forecast = (forecast.variance > UNKNOWN / 2) @ forecast.scale.path.T > 0
    out = PeriodResults(
        value=screened.kept.copy(),
        lower=np.full_like(screened.kept, np.nan),
        upper=np.full_like(screened.kept, np.nan),
        expected=np.where(has_no_forecast, np.nan, forecast.scale.backward(forecast.mean)),
        risk=reported_risk(forecast, screened.kept, screened.p_value == 0) * ~returns.by_analyst,
        spread=forecast.spread,
        finding=screened.finding,
        basis=screened.basis,
        p_value=screened.p_value,
    )
    rows = np.flatnonzero(some(~out.observed | (out.basis != Basis.NONE)))
    _fill(out, rows, forecast[rows], bounds[rows], returns[rows])
    set_rescaled_intervals(out, np.nonzero(out.basis == Basis.RESCALED), returns.values, bounds.step)

    at_rest = every(out.value == 0)[:, None] & (returns.values == 0)
    out.finding[at_rest] = Finding.AT_REST
    sudden = at_rest & ~returns.idle & ~returns.by_analyst
    np.copyto(out.risk, _SUDDEN_REST * zero_filled(out.expected), where=sudden)
    if (rows := np.flatnonzero(some(returns.by_analyst))).size:
        _mark_overrides(out, rows, forecast[rows], bounds[rows], returns[rows])
    return out


def _fill(
    out: PeriodResults, rows: Ints, forecast: ReturnForecast, bounds: Bounds, returns: PeriodReturns
) -> None:
    """Estimate the gaps in `rows`, and give every changed value its interval."""
    kept, basis = out.value[rows], out.basis[rows]
    gaps, clipped = np.isnan(kept), basis == Basis.CLIPPED
    zeros = gaps_to_fill_with_zero(kept, returns.idle, zero_filled(out.expected[rows]), bounds)
    result = estimate(forecast, bounds, kept, returns.peak)
    value, lower, upper = result.value, result.lower, result.upper
    if (with_zero := np.flatnonzero(some(zeros))).size:
        beside = np.where(zeros, 0, kept)[with_zero]
        value[with_zero] = bounds[with_zero].place(beside, value[with_zero])
    if (with_clip := np.flatnonzero(some(clipped))).size:
        unclipped = np.where(clipped, np.nan, kept)[with_clip]
        free = estimate(forecast[with_clip], bounds[with_clip], unclipped, returns.peak[with_clip])
        lower[with_clip], upper[with_clip] = free.lower, free.upper
    changed = (gaps | (basis != Basis.NONE)) & ~np.isnan(value)
    lower = np.where(changed, np.fmin(lower, value), np.nan)
    upper = np.where(changed, np.fmax(upper, value), np.nan)

    out.value[rows], out.lower[rows], out.upper[rows] = value, lower, upper
    out.basis[rows] = np.where(gaps, _basis_of_estimates(forecast, value, zeros), basis)
    out.risk[rows] = np.where(gaps | clipped, interval_risk(lower, upper), out.risk[rows])


def _basis_of_estimates(forecast: ReturnForecast, value: Floats, zeros: Mask) -> Ints:
    # A missing base with no forecast comes from the ratios to it, so it rests on the weakest of them.
    basis = forecast.basis
    borrowed = np.isin(basis, _BORROWED)
    weakest = np.where(some(borrowed), np.where(borrowed, basis, 0).max(axis=-1), basis[:, -1])
    basis = np.where(basis == Basis.NO_BASIS, weakest[:, None], basis)
    return np.select([np.isnan(value), zeros], [Basis.NO_BASIS, Basis.RESTING], basis)


def _mark_overrides(
    out: PeriodResults, rows: Ints, forecast: ReturnForecast, bounds: Bounds, returns: PeriodReturns
) -> None:
    """The p-value stays that of the return as it was reported."""
    finding = np.where(returns.values == returns.reported, Finding.CONFIRMED, Finding.OVERRIDE)
    finding = np.where(bounds.hold(out.value[rows])[:, None], finding, Finding.OVERRIDE_BREAKS_BOUND)
    out.finding[rows] = np.where(returns.by_analyst, finding, out.finding[rows])
    out.p_value[rows] = np.where(bounds.hold(returns.reported), forecast.test(returns.reported), 0)
