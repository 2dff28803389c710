"""The test of each return's compatibility with its history (section 3.5)."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtrit

from ..numerics.arrays import Floats, Mask, least, some, summed
from ..numerics.return_forecast import UNKNOWN, ReturnForecast, restricted
from ..numerics.student import student_tail
from ..numerics.surprise import Surprise

_SHARP = 0.03  # in logs; a sharper forecast earns no more of the test's level
_WHOLE_RETURN = 0.2  # the share of the test's level that goes to the sum of all the evidence
_LEAST_DEPENDENCE = (
    0.1  # the mean squared correlation that errors are taken to have, as their sizes go together
)
_FAR = 0.05  # the share of errors that are in the far tail
_FAR_BELOW = 1e-3  # that tail matters only for smaller p-values than about this, which wide forms need
_TELLING = 4.0  # spreads; a larger error in a parent says no more about its child's
_STANDS_OUT = 0.05  # the p-value of a value that is blamed when a return fails as a whole
_LEAST_P = 1e-300  # exactly 0 is kept for returns that break a hard edit


class Tested(NamedTuple):
    p_value: Floats
    """(return,); NaN where there is nothing to test."""
    each: Floats
    """(return, variable); the p-value of each ratio alone, and 1 where there is none."""
    weight: Floats
    """Its share of the test's level."""


def compatibility(forecast: ReturnForecast, surprise: Surprise) -> Tested:
    """Under heavy tails a return fails by one extreme value (Šidák), or by many that are far off (Fisher).

    The level is shared among the values by their precision, since an error of a given size can be told from
    chance only where the forecast is sharp."""
    tested, size, (df, jumps, far_power) = surprise.known, _sizes(forecast, surprise), forecast.tails
    spreads = size / np.sqrt(surprise.bare_variance)
    in_a_jump = student_tail(df, size / np.sqrt(surprise.bare_variance + surprise.baseline.tolerance))
    each = 2 * ((1 - jumps) * student_tail(df, spreads) + jumps * in_a_jump)
    far_tail = _FAR * np.maximum(spreads / stdtrit(df, 1 - _FAR / 2), 1) ** -far_power
    each = np.maximum(each, each / 2 + np.minimum(far_tail, _FAR_BELOW))
    each = np.where(tested, each, 1).clip(_LEAST_P, 1)
    weight = tested / np.sqrt(surprise.bare_variance + _SHARP**2)
    count = summed(tested)
    by_one, by_all = _weighted_sidak(each, weight), _fisher(each, count, _dependence(forecast))
    p_value = np.minimum(by_one, by_all / _WHOLE_RETURN)
    return Tested(np.where(count > 0, p_value.clip(_LEAST_P, 1), np.nan), each, weight)


def _sizes(forecast: ReturnForecast, surprise: Surprise) -> Floats:
    """The absolute errors. That of a ratio is measured on its own scale, which stretches towards its bounds,
    and is taken given its parent's."""
    residual, scale = surprise.residual, forecast.scale
    if scale.form.bounded:
        on_scale = (scale.forward(surprise.values) - forecast.mean) * forecast.slope
        residual = np.where(np.isnan(on_scale) | scale.trees.is_root | ~surprise.known, residual, on_scale)
    if forecast.with_parent is None:
        return np.abs(residual)
    spread, parents = np.sqrt(surprise.bare_variance), surprise.trees.partner
    correlation = forecast.with_parent * surprise.known.take(parents, axis=-1)
    of_parent = (residual / spread).take(parents, axis=-1).clip(-_TELLING, _TELLING)
    return np.abs(residual - correlation * of_parent * spread) / np.sqrt(1 - correlation**2)


def chi_squared(forecast: ReturnForecast, values: Floats) -> Floats:
    """The paper's test (equation 3.8), for values that keep the bounds."""
    done = restricted(forecast.scale, forecast.mean, forecast.covariance(), values)
    tested = done.free & (done.spread**2 < UNKNOWN / 10)
    count = summed(tested)
    p_value = chdtrc(np.maximum(count, 1), summed((done.standardized * tested) ** 2))
    return np.where(count > 0, np.maximum(p_value, _LEAST_P), np.nan)


def suspects(surprise: Surprise, tested: Tested, alpha: float) -> Mask:
    """The values to blame in returns that fail: those that fail alone, or else all that stand out."""
    alone = tested.each * summed(tested.weight)[:, None] < alpha * tested.weight
    stand_out = surprise.known & (tested.each <= np.maximum(least(tested.each), _STANDS_OUT)[:, None])
    jumped = np.where(some(alone)[:, None], alone, stand_out)
    moved = surprise.moved_values(jumped)
    return np.where(some(moved)[:, None], moved, jumped)


def _weighted_sidak(p_values: Floats, weight: Floats) -> Floats:
    """The chance that some variable's p-value, over its weight, is as small as the smallest here."""
    smallest = least(p_values / np.maximum(weight, 1e-12))
    levels = np.minimum(weight * smallest[..., None], 1 - 1e-12)
    return -np.expm1(summed(np.log1p(-levels)))


def _fisher(p_values: Floats, count: Floats, dependence: float) -> Floats:
    """With Brown's (1975) allowance for errors that go together."""
    inflation = 1 + np.maximum(count - 1, 0) * dependence
    return chdtrc(2 * np.maximum(count, 1) / inflation, -2 * summed(np.log(p_values)) / inflation)


def _dependence(forecast: ReturnForecast) -> float:
    usual = forecast.correlations and forecast.correlations.usual
    if usual is None or len(usual) == 1:
        return _LEAST_DEPENDENCE
    return _LEAST_DEPENDENCE + ((usual**2).sum() - len(usual)) / (usual.size - len(usual))
