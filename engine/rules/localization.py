"""Error localization: which values of a return that fails an edit or the test are wrong.

Each set of values is scored by how likely it is to be wrong, and how likely it leaves the rest of the
return. Arrays of candidates are (candidate, return, variable).
"""

from itertools import product

import numpy as np

from ..arrays import Floats, Mask, every, some
from ..return_forecast import ReturnForecast, log_density
from .bounds import Bounds

# Log prior odds. A wrong value could be anything, so its odds include a flat density over its log.
_FIRST_ERROR, _FURTHER_ERROR = -6.0, -4.5
_LAST_RESORT = -1e3  # blaming every value
_TIE_BREAK = 1e-3  # with nothing else to go on, earlier variables are trusted
_FEWEST_FIRST = -1e4  # for each value; more than any likelihood can make up


def localize(forecast: ReturnForecast, bounds: Bounds, values: Floats, fixed: Mask) -> tuple[Mask, Floats]:
    """The likeliest set of values to drop so that the rest keep the bounds, and its score."""
    dropped, allowed = _subsets(values, fixed)
    rest = np.where(dropped, np.nan, values)
    score = log_density(forecast.given(rest)) + _FIRST_ERROR + _FURTHER_ERROR * (dropped.sum(axis=-1) - 1)
    lateness = (dropped * np.arange(values.shape[-1])).sum(axis=-1)
    score = score + _LAST_RESORT * every(np.isnan(rest)) + _TIE_BREAK * lateness
    score = np.where(allowed & bounds.hold(rest), score, -np.inf)
    return _best(dropped, score), score.max(axis=0)


def suspects(forecast: ReturnForecast, values: Floats, fixed: Mask, alpha: float) -> Mask:
    """The fewest values whose removal lets the rest pass the test; among equals, the likeliest."""
    dropped, allowed = _subsets(values, fixed)
    rest = forecast.given(np.where(dropped, np.nan, values))
    passes = allowed & ~(forecast.p_value(rest) < alpha)
    score = log_density(rest) + _FEWEST_FIRST * dropped.sum(axis=-1)
    return _best(dropped, np.where(passes, score, -np.inf))


def _subsets(values: Floats, fixed: Mask) -> tuple[Mask, Mask]:
    """Every non-empty set of variables (candidate, 1, variable), and the returns that may lose it."""
    dropped = np.array(list(product((False, True), repeat=values.shape[-1]))[1:])[:, None, :]
    return dropped, ~some(dropped & (fixed | np.isnan(values)))


def _best(dropped: Mask, score: Floats) -> Mask:
    """(return, variable); nothing where no candidate is possible."""
    return dropped[score.argmax(axis=0), 0] & np.isfinite(score.max(axis=0))[:, None]
