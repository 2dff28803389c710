"""Estimates for the gaps of a batch of returns, with their intervals."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Mask, zero_filled
from ..rules.bounds import rounded
from ..rules.linear.completion import deduce, restricted, round_together, within_limits
from ..rules.linear.system import RuleSystem
from . import constants as c
from .forecast import LevelForecast

_CELLS_AT_ONCE = 4_000_000
_PARTIAL_REACH = 1.35
"""Errors are less even among the parts of a sum than their scales say."""


class Estimates(NamedTuple):
    """Each (return, variable)."""

    value: Floats
    deviation: Floats
    """The reach of the 95% interval."""
    deduced: Mask
    resting: Mask


def estimate(system: RuleSystem, forecast: LevelForecast, known: Floats) -> Estimates:
    """A value with no forecast is only a stand-in, unless it is deduced. A few returns may
    still break a rule."""
    value = deduce(system, known)
    deduced = np.isnan(known) & ~np.isnan(value)
    resting = np.isnan(value) & (forecast.size == 0) & (forecast.mean == 0)
    deviation, settled = np.zeros(known.shape), value.copy()
    # What has always been zero stays so, unless the rules then cannot be kept.
    rows = np.flatnonzero(np.isnan(value).any(axis=1))
    for at_rest in (True, False):
        for part in np.array_split(
            rows, len(rows) * known.shape[1] * max(known.shape[1], len(system.rule)) // _CELLS_AT_ONCE + 1
        ):
            if len(part):
                given = np.where(resting[part] & at_rest, 0, settled[part])
                value[part], deviation[part] = _forecast_gaps(system, forecast[part], given)
        value = within_limits(system, value, np.isnan(known))
        rows = rows[system.failures(value[rows]).any(axis=1) & resting[rows].any(axis=1)]
    return Estimates(value, deviation, deduced, resting & (value == 0))


def _forecast_gaps(system: RuleSystem, forecast: LevelForecast, known: Floats) -> tuple[Floats, Floats]:
    baseless = np.isnan(known) & np.isnan(forecast.mean)
    vast = 1e3 * np.abs(zero_filled(np.fmax(known, forecast.mean))).max(axis=1, keepdims=True) + 1
    unusual = np.where(forecast.size == 0, np.fmax(forecast.usual, forecast.scale), forecast.scale)
    mean, covariance, surprise = forecast.given(known, np.where(baseless, vast, unusual))
    start = mean
    mean, variance = restricted(system, start, covariance)
    for _ in range(2):  # under heavy tails, one large move is likelier than several middling ones
        extra = c.FREE_TAIL * np.square(mean - start)
        mean, _ = restricted(system, start, covariance + extra[:, None, :] * np.eye(known.shape[1]))
    value = round_together(system, known, mean, variance)
    partial = (~np.isnan(known) & (forecast.size > 0)).any(axis=1)
    widening = np.where(partial, _PARTIAL_REACH * np.sqrt(surprise), 1)[:, None]
    return value, np.sqrt(variance) * forecast.reach * widening


def intervals(system: RuleSystem, known: Floats, estimates: Estimates, signed: Mask) -> tuple[Floats, Floats]:
    """Skewed for a value that cannot be negative, and within what the rules allow."""
    value, reach, step = estimates.value, estimates.deviation, system.step
    with np.errstate(invalid="ignore", divide="ignore"):
        skew = np.where(signed | (value <= 0), 0, np.minimum(reach / value, 1) / 4)
    least, most = system.ranges(known)
    lower = np.maximum(
        value - reach * (1 - skew) - step / 2, least - system.slack.max(initial=0) * (least != 0)
    )
    upper = np.minimum(value + reach * (1 + skew) + step / 2, most + system.slack.max(initial=0))
    exact = estimates.deduced
    return (
        np.where(exact, value, np.minimum(rounded(lower, step), value)) + 0.0,
        np.where(exact, value, np.maximum(rounded(upper, step), value)),
    )
