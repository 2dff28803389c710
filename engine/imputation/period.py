"""One period of some series: screen the returns, and estimate what is missing or was dropped."""

import numpy as np

from ..arrays import Floats, Ints, Mask, every, places_of, some, zero_filled
from ..panel.reasons import UNFLAGGED, Basis, Finding
from ..return_forecast import UNKNOWN, ReturnForecast
from ..rules.bounds import Bounds
from ..screening.assessment import Sent
from ..screening.policy import Policy
from ..screening.risk import reported_risk
from ..screening.screen import PeriodReturns, borne_out, screen
from .activity import gaps_to_fill_with_zero
from .estimation import estimate
from .results import PeriodResults, interval_risk, set_intervals

_BORROWED = (Basis.GROUP_RATIO, Basis.BOUNDS_MIDDLE)
_GUESSED = (Basis.RESCALED, Basis.INCREASE)
_GUESS_REACH = 0.01, 0.25  # in logs; the least and the most by which such a correction is taken to be off
_SHARE_REACH = 1.5  # spreads of the forecast; a share is that much better known, as the sum is


def impute_period(
    policy: Policy, forecast: ReturnForecast, bounds: Bounds, returns: PeriodReturns
) -> PeriodResults:
    """`forecast` has been moved to any level that the assessment accepts."""
    sent, assessment = returns.sent, returns.assessment
    screened = screen(policy, forecast, bounds, returns)
    has_no_forecast = (forecast.variance > UNKNOWN / 2) @ forecast.scale.path.T > 0
    expected = np.where(has_no_forecast, np.nan, forecast.scale.backward(forecast.mean))
    risk = reported_risk(forecast, screened.kept, screened.p_value == 0)
    kept, guessed = screened.basis == Basis.NONE, screened.basis != Basis.NONE
    kept &= ~borne_out(policy, forecast, assessment, screened)
    risk = np.maximum(risk, assessment.risk_if_kept * kept + assessment.risk_if_corrected * guessed)
    out = PeriodResults(
        value=screened.kept.copy(),
        lower=np.full_like(screened.kept, np.nan),
        upper=np.full_like(screened.kept, np.nan),
        expected=expected,
        risk=risk * (~sent.by_analyst | (assessment.finding != 0)),
        spread=forecast.spread,
        finding=screened.finding,
        basis=screened.basis,
        rule=np.full(risk.shape, -1, np.int16),
        p_value=screened.p_value,
    )
    if (rows := np.flatnonzero(some(np.isnan(out.value) | (out.basis == Basis.CLIPPED)))).size:
        _fill(out, rows, forecast[rows], bounds[rows], returns[rows])
    _mark_worked_out(out, forecast, bounds, sent)

    if forecast.auxiliary_far_off is not None:
        out.finding[forecast.auxiliary_far_off & (out.finding == Finding.MISSING)] = Finding.AUXILIARY_FAR_OFF
    at_rest = every(out.value == 0)[:, None] & (out.finding == Finding.ZERO)
    out.finding[at_rest] = Finding.AT_REST
    if (rows := np.flatnonzero(some(sent.by_analyst))).size:
        _mark_overrides(out, rows, forecast[rows], bounds[rows], returns[rows])
    # While a jump is in doubt, the return is to be judged against the level before it.
    newly_followed = ((assessment.finding != 0) | sent.confirmed) & (assessment.old_level == 0)
    out.expected[:] *= np.exp(assessment.old_level - assessment.shift * newly_followed)
    return out


def _mark_worked_out(out: PeriodResults, forecast: ReturnForecast, bounds: Bounds, sent: Sent) -> None:
    """Give intervals to the corrections that rest on a guess, and to the shares of returns for
    several periods."""
    declared = sent.declared & (out.basis == Basis.NONE)
    out.basis[declared] = Basis.SHARE
    plain = declared & np.isin(out.finding, UNFLAGGED)
    out.finding[plain] = np.where(np.isnan(sent.reported[plain]), Finding.MISSING, Finding.DECLARED_PERIODS)
    cells = places_of((out.basis == _GUESSED[0]) | (out.basis == _GUESSED[1]))
    set_intervals(out, cells, np.clip(forecast.spread[cells], *_GUESS_REACH), bounds.step)
    cells = places_of(out.basis == Basis.SHARE)
    spread = np.sqrt(forecast.in_logs[1][cells[0], cells[1], cells[1]])
    set_intervals(out, cells, _SHARE_REACH * np.clip(spread, _GUESS_REACH[0], 0.5), bounds.step)


def _fill(
    out: PeriodResults, rows: Ints, forecast: ReturnForecast, bounds: Bounds, returns: PeriodReturns
) -> None:
    """Estimate the gaps in `rows`, and give every changed value its interval."""
    kept, basis = out.value[rows], out.basis[rows]
    gaps, clipped = np.isnan(kept), basis == Basis.CLIPPED
    zeros = gaps_to_fill_with_zero(kept, returns.idle, zero_filled(out.expected[rows]), bounds)
    zero_chance = np.zeros(kept.shape) if forecast.zero_chance is None else forecast.zero_chance
    zero_chance = zero_chance * every(gaps)[:, None] * ~zeros
    with_peers = zero_chance > 0.5
    with_peers &= bounds.hold(np.where(with_peers, 0, kept))[:, None]
    result = estimate(forecast, bounds, kept, returns.peak)
    value, lower, upper = result.value, result.lower, result.upper
    if (with_zero := np.flatnonzero(some(zeros | with_peers))).size:
        beside = np.where(zeros | with_peers, 0, kept)[with_zero]
        value[with_zero] = bounds[with_zero].place(beside, value[with_zero])
    if (with_clip := np.flatnonzero(some(clipped))).size:
        unclipped = np.where(clipped, np.nan, kept)[with_clip]
        free = estimate(forecast[with_clip], bounds[with_clip], unclipped, returns.peak[with_clip])
        lower[with_clip], upper[with_clip] = free.lower, free.upper
    changed = (gaps | clipped) & ~np.isnan(value)
    lower = np.where(changed, np.fmin(lower, value) * (zero_chance < 0.025), np.nan)
    # Which value was wrong is itself a guess, so a correction is never known exactly.
    pinned = (upper <= lower) & ~np.isnan(returns.sent.values)
    upper = np.where(changed, np.fmax(upper + pinned * bounds.step, value), np.nan)

    open_doubt = returns.assessment.risk_if_kept * np.isnan(returns.sent.values)
    out.value[rows], out.lower[rows], out.upper[rows] = value, lower, upper
    out.basis[rows] = np.where(
        gaps, np.where(with_peers, Basis.PEERS_AT_REST, _basis_of_estimates(forecast, value, zeros)), basis
    )
    out.risk[rows] = np.where(gaps | clipped, interval_risk(lower, upper) + open_doubt, out.risk[rows])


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
    sent = returns.sent
    finding = np.where(returns.assessment.finding == 0, Finding.OVERRIDE, Finding.OVERRIDE_FAR_OFF)
    finding = np.where(sent.confirmed, Finding.CONFIRMED, finding)
    finding = np.where(bounds.hold(out.value[rows])[:, None], finding, Finding.OVERRIDE_BREAKS_BOUND)
    out.finding[rows] = np.where(sent.by_analyst, finding, out.finding[rows])
    as_reported = np.where(sent.by_analyst & ~sent.confirmed, sent.reported, sent.values)
    out.p_value[rows] = forecast.test_within_bounds(as_reported, bounds.hold(as_reported))
