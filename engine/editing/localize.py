"""Error localization: which values of a troubled return are wrong, and whether by a power of ten.

Each explanation is scored by how likely it is in itself, and how likely it leaves the rest of the
return. Arrays of candidates are (candidate, return, variable).
"""

from itertools import product

import numpy as np

from ..arrays import Floats, Mask, every, some, zero_filled
from ..restriction import Conditioned, condition
from .bounds import Bounds, rounded
from .forecast import Forecast
from .scale import positive_log

# Log prior odds. A wrong value could be anything, so its odds include a flat density over its log.
_FIRST_ERROR, _FURTHER_ERROR = -6.0, -4.5
_SLIP_TOO_LARGE, _SLIP_TOO_SMALL = -6.0, -7.0
_COLLAPSE = -2.0  # further, when a whole return looks too small: real units do nearly stop
_POWERS = (1, 2, 3, -1, -2, -3)
_TAILS = 4.0
_FAR = np.log(10) / 2
_LIKELY = 1e-3  # the least p-value of a return once a slip is undone
_SETTLED = 3  # returns seen before a history can convict one that keeps the bounds


def blame(forecast: Forecast, bounds: Bounds, values: Floats, fixed: Mask) -> tuple[Mask, Floats]:
    """The likeliest set of values to drop so that the rest keep the bounds, and its score."""
    dropped, allowed = _subsets(values, fixed)
    rest = np.where(dropped, np.nan, values)
    count = dropped.sum(axis=-1)
    score = _log_density(_restricted(forecast, rest)) + _FIRST_ERROR + _FURTHER_ERROR * (count - 1)
    allowed &= bounds.hold(rest)
    # Blaming every value is the last resort. With nothing else to go on, earlier variables are trusted.
    score = score - 1e3 * every(np.isnan(rest)) + 1e-3 * (dropped * np.arange(values.shape[-1])).sum(-1)
    score = np.where(allowed, score, -np.inf)
    best = score.argmax(axis=0)
    return dropped[best, 0] & np.isfinite(score.max(axis=0))[:, None], score.max(axis=0)


def suspects(forecast: Forecast, values: Floats, fixed: Mask, alpha: float) -> Mask:
    """The fewest values whose removal lets the rest pass the test; among equals, the likeliest."""
    dropped, allowed = _subsets(values, fixed)
    done = _restricted(forecast, np.where(dropped, np.nan, values))
    passes = allowed & ~(forecast.p_value(done) < alpha)
    score = np.where(passes, _log_density(done) - 1e4 * dropped.sum(axis=-1), -np.inf)
    return dropped[score.argmax(axis=0), 0] & np.isfinite(score.max(axis=0))[:, None]


def far_off(forecast: Forecast, values: Floats) -> Mask:
    """Whether some value or ratio is far enough from its forecast for a slip to be worth a search."""
    gap = positive_log(values) - forecast.in_logs[0]
    return some(np.abs(gap) > _FAR) | some(np.abs(forecast.scale.log_ratios(gap)) > _FAR)


def undo_slips(forecast: Forecast, bounds: Bounds, values: Floats, fixed: Mask) -> Floats:
    """The values, rescaled where a power of ten explains them better than chance or any other error.

    A slip is in one variable, or in one and all that are measured per it, which for the base is all.
    """
    width, path = values.shape[-1], forecast.scale.path
    sets = np.unique(np.concatenate([np.eye(width), path.T]), axis=0)[:, None, :]
    powers = np.concatenate([sets * power for power in _POWERS]) * (values > 0)
    rescaled = values * 10.0 ** -np.minimum(powers, 0) / 10.0 ** np.maximum(powers, 0)
    rescaled = np.where(powers != 0, rounded(rescaled, bounds.step), values)
    done = _restricted(forecast, rescaled)

    too_small, whole = some(powers < 0), every((powers != 0) | ~(values > 0))
    prior = np.where(too_small, _SLIP_TOO_SMALL + _COLLAPSE * whole, _SLIP_TOO_LARGE)
    prior = prior - 1e-3 * (powers != 0).sum(axis=-1)
    possible = some(powers != 0) & ~some((powers != 0) & (fixed | (rescaled == 0)))
    possible &= bounds.hold(rescaled)
    score = np.where(possible, _log_density(done) + prior, -np.inf)

    as_sent = np.where(forecast.seen >= _SETTLED, _log_density(_restricted(forecast, values)), np.inf)
    rival = np.maximum(
        np.where(bounds.hold(values), as_sent, -np.inf), blame(forecast, bounds, values, fixed)[1]
    )
    best = rescaled[score.argmax(axis=0), np.arange(len(values))]
    likely = ~(forecast.p_value(_restricted(forecast, best)) < _LIKELY)
    return np.where((likely & (score.max(axis=0) > rival))[:, None], best, values)


def _subsets(values: Floats, fixed: Mask) -> tuple[Mask, Mask]:
    """Every non-empty set of variables (candidate, 1, variable), and the returns that may lose it."""
    dropped = np.array(list(product((False, True), repeat=values.shape[-1]))[1:])[:, None, :]
    return dropped, ~some(dropped & (fixed | np.isnan(values)))


def _restricted(forecast: Forecast, values: Floats) -> Conditioned:
    mean, covariance = forecast.in_logs
    gap = positive_log(values) - mean
    return condition(mean, covariance, ~np.isnan(gap)[..., None] * np.eye(gap.shape[-1]), zero_filled(gap))


def _log_density(done: Conditioned) -> Floats:
    # A value with no forecast is as likely as a wrong one, not as unlikely as its vast variance implies.
    spread = np.minimum(done.spread, 2.0)
    each = -1 - np.log(spread) - (_TAILS + 1) / 2 * np.log1p(done.standardized**2 / _TAILS)
    return (each * done.free).sum(axis=-1)
