"""Values that are wrong by a power of ten. Arrays of candidates are (candidate, return, variable)."""

import numpy as np

from ..arrays import Floats, Mask, every, some
from ..return_forecast import ReturnForecast, log_density
from ..rules.bounds import Bounds, rounded
from ..rules.localization import localize
from ..scales import positive_log

# Log prior odds, on the scale of `rules.localization`.
_TOO_LARGE, _TOO_SMALL = -6.0, -7.0
_COLLAPSE = -2.0  # further, when a whole return looks too small: real units do nearly stop
_TIE_BREAK = -1e-3  # for each value that is rescaled
_POWERS = (1, 2, 3, -1, -2, -3)
_FAR = np.log(10) / 2
_LIKELY = 1e-3  # the least p-value of a return once a slip is undone
_SETTLED = 3  # returns seen before a series' history can overrule one that keeps the bounds


def far_off(forecast: ReturnForecast, values: Floats) -> Mask:
    """Whether some value or ratio is far enough from its forecast for a slip to be worth a search."""
    gap = positive_log(values) - forecast.in_logs[0]
    return some(np.abs(gap) > _FAR) | some(np.abs(forecast.scale.log_ratios(gap)) > _FAR)


def undo_slips(forecast: ReturnForecast, bounds: Bounds, values: Floats, fixed: Mask) -> Floats:
    """The values, rescaled where a power of ten explains them better than chance or any other error.

    A slip is in one variable, or in one and all that are measured per it, which for the base is all.
    """
    alone, with_dependents = np.eye(values.shape[-1]), forecast.scale.path.T
    sets = np.unique(np.concatenate([alone, with_dependents]), axis=0)[:, None, :]
    powers = np.concatenate([sets * power for power in _POWERS]) * (values > 0)
    slipped = powers != 0
    rescaled = values * 10.0 ** -np.minimum(powers, 0) / 10.0 ** np.maximum(powers, 0)
    rescaled = np.where(slipped, rounded(rescaled, bounds.step), values)

    too_small, whole = some(powers < 0), every(slipped | ~(values > 0))
    prior = np.where(too_small, _TOO_SMALL + _COLLAPSE * whole, _TOO_LARGE)
    prior = prior + _TIE_BREAK * slipped.sum(axis=-1)
    possible = some(slipped) & ~some(slipped & (fixed | (rescaled == 0))) & bounds.hold(rescaled)
    score = np.where(possible, log_density(forecast.given(rescaled)) + prior, -np.inf)

    as_sent = np.where(forecast.seen >= _SETTLED, log_density(forecast.given(values)), np.inf)
    as_sent = np.where(bounds.hold(values), as_sent, -np.inf)
    _, other_error = localize(forecast, bounds, values, fixed)
    best = rescaled[score.argmax(axis=0), np.arange(len(values))]
    likely = ~(forecast.p_value(forecast.given(best)) < _LIKELY)
    wins = likely & (score.max(axis=0) > np.maximum(as_sent, other_error))
    return np.where(wins[:, None], best, values)
