"""Error localization: which values of a return that fails an edit or the test are wrong.

Each set of values is scored by how likely it is to be wrong, and how likely it leaves the rest of the
return. Arrays of candidates are (candidate, return, variable).
"""

from itertools import product

import numpy as np

from ..arrays import Floats, Mask, some, summed
from ..return_forecast import ReturnForecast, log_density, t_log_density
from .bounds import Bounds

# Log prior odds. A wrong value could be anything, so its odds include a flat density over its log.
_FIRST_ERROR, _FURTHER_ERROR = -6.0, -4.5
_SHARED_ERROR = -0.5  # that an error is shared by a variable that is measured per the wrong one
_ZERO_FOR_BLANK = -2.0  # for each such zero
_SUDDEN_REST = -5.0  # for keeping a zero where rounding does not explain one
_LAST_RESORT = -1e3  # blaming every value
_TIE_BREAK = 1e-3  # with nothing else to go on, earlier variables are trusted
_FEWEST_FIRST = -1e4  # for each value; more than any likelihood can make up


def localize(forecast: ReturnForecast, bounds: Bounds, values: Floats, fixed: Mask) -> tuple[Mask, Floats]:
    """The likeliest set of values to drop so that the rest keep the bounds, and its score."""
    dropped, allowed = _subsets(values, fixed)
    rest = np.where(dropped, np.nan, values)
    score = log_density(forecast.given(rest)) + _log_prior(forecast, bounds, values, dropped)
    lateness = (dropped * np.arange(values.shape[-1])).sum(axis=-1)
    score = score + _LAST_RESORT * ~some(rest >= 0) + _TIE_BREAK * lateness
    score = np.where(allowed & bounds.hold(rest), score, -np.inf)
    return _best(dropped, score), score.max(axis=0)


def suspects(forecast: ReturnForecast, values: Floats, fixed: Mask, alpha: float) -> Mask:
    """The fewest values whose removal lets the rest pass the test; among equals, the likeliest."""
    dropped, allowed = _subsets(values, fixed)
    rest = forecast.given(np.where(dropped, np.nan, values))
    passes = allowed & ~(forecast.p_value(rest) < alpha)
    score = log_density(rest) + _FEWEST_FIRST * dropped.sum(axis=-1)
    return _best(dropped, np.where(passes, score, -np.inf))


def _log_prior(forecast: ReturnForecast, bounds: Bounds, values: Floats, dropped: Mask) -> Floats:
    """Two wrong values whose ratio is as forecast are one error, as when both are in another unit."""
    scale, zero = forecast.scale, values == 0
    wrong = dropped & ~zero
    surprise = (scale.forward(values) - forecast.mean) * scale.slope(forecast.mean)
    spread = np.sqrt(np.diagonal(forecast.tolerant_covariance, axis1=1, axis2=2)) * scale.slope(forecast.mean)
    ratio_is_right = np.fmax(
        t_log_density(surprise, np.maximum(spread, 1e-3)) + _SHARED_ERROR, _FURTHER_ERROR
    )
    with_parent = wrong & wrong[..., scale.partner] & (np.arange(values.shape[-1]) > 0)
    errors = summed(wrong & ~with_parent)
    prior = (_FIRST_ERROR - _FURTHER_ERROR) * (errors > 0) + _FURTHER_ERROR * errors
    prior = prior + summed(with_parent * ratio_is_right) + _ZERO_FOR_BLANK * summed(dropped & zero)
    unexpected = zero & (scale.backward(forecast.mean) > 3 * bounds.step)
    return prior + _SUDDEN_REST * some(unexpected & ~dropped)


def _subsets(values: Floats, fixed: Mask) -> tuple[Mask, Mask]:
    """Every non-empty set of variables (candidate, 1, variable), and the returns that may lose it."""
    dropped = np.array(list(product((False, True), repeat=values.shape[-1]))[1:])[:, None, :]
    return dropped, ~some(dropped & (fixed | np.isnan(values)))


def _best(dropped: Mask, score: Floats) -> Mask:
    """(return, variable); nothing where no candidate is possible."""
    return dropped[score.argmax(axis=0), 0] & np.isfinite(score.max(axis=0))[:, None]
