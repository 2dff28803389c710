"""From a restricted forecast to publishable estimates and their 95% intervals (section 3.3)."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask, some, zero_filled
from ..restriction import condition
from ..return_forecast import UNKNOWN, ReturnForecast, restricted
from ..rules.bounds import Bounds, rounded
from ..scales import positive_log

_WIDEST = np.log(1e3)  # an interval's half-width in logs; wider says no more
_MOST_GROWTH = 10.0  # of an estimate over the unit's peak, beyond what the return itself shows
_WILD = 3.0  # standard deviations; a larger surprise in one ratio says no more about the others


@dataclass(frozen=True)
class Estimate:
    """(return, variable). Known values are kept, with no interval; `value` is NaN where there is no basis."""

    value: Floats
    lower: Floats
    upper: Floats


def estimate(forecast: ReturnForecast, bounds: Bounds, known: Floats, peak: Floats) -> Estimate:
    """Fill the gaps in `known`. `peak` is the most that each series has reported, or 0."""
    scale, gaps = forecast.scale, np.isnan(known)
    done = restricted(scale, forecast.mean, _outlier_proof(forecast, known), known)
    wanted = _by_nearest(forecast, known) if forecast.keeps_ratios else scale.backward(done.mean)
    down, up = _half_widths(forecast, done.mean, done.covariance, known > 0)
    baseless = _log_variance(scale.jacobian(done.mean), done.covariance) > UNKNOWN / 100

    reached = np.where(peak > 0, peak, np.inf)
    with np.errstate(over="ignore"):
        growth = np.fmax.reduce(known / reached, axis=-1, keepdims=True, initial=1)
        wanted = np.minimum(wanted, reached * growth * _MOST_GROWTH)
    wanted[:, 0] = np.maximum(wanted[:, 0], bounds.step[0])  # a zero base would mean a unit at rest
    value = bounds.place(known, np.where(baseless, np.nan, wanted))

    least, most = bounds.ranges(known, bounds.step / 2)
    centre = np.clip(wanted, least, most)
    lower = np.minimum(rounded(np.maximum(centre * np.exp(-down), least), bounds.step), value)
    lower[:, 0] = np.maximum(lower[:, 0], np.minimum(value[:, 0], bounds.counted))
    upper = np.maximum(rounded(np.minimum(centre * np.exp(up), most), bounds.step), value)
    return Estimate(value, np.where(gaps, lower, np.nan), np.where(gaps, upper, np.nan))


def _outlier_proof(forecast: ReturnForecast, known: Floats) -> Floats:
    """With heavy tails, a wild coordinate is an outlier of its own and must not drag the others."""
    if forecast.tails is None:
        return forecast.covariance
    scale = forecast.scale
    surprise = zero_filled(scale.forward(known) - forecast.mean)
    extra = np.maximum((surprise / _WILD) ** 2 - forecast.variance, 0)

    # A wild ratio across a missing value is a jump, and belongs to the links that are prone to them.
    jacobian, gap = scale.jacobian(forecast.mean), positive_log(known) - scale.log_values(forecast.mean)
    linear = condition(
        forecast.mean, forecast.covariance, jacobian * (known > 0)[..., None], zero_filled(gap)
    )
    bridges_a_gap = np.isnan(scale.forward(known))
    across = np.where(bridges_a_gap, np.abs(linear.standardized), 0).max(axis=-1, keepdims=True)
    extra += forecast.tolerance * np.clip((across / _WILD) ** 2 - 1, 0, 1)
    return forecast.covariance + extra[..., None] * np.eye(known.shape[-1])


def _by_nearest(forecast: ReturnForecast, known: Floats) -> Floats:
    path, logs = forecast.scale.path, forecast.scale.log_values(forecast.mean)
    links_apart = np.abs(path[:, None] - path[None]).sum(axis=-1)
    preference = links_apart - np.arange(len(path)) / (2 * len(path))  # a tie goes to the later variable
    nearest = np.where((known > 0)[:, None, :], preference, np.inf).argmin(axis=-1)
    shift = np.take_along_axis(zero_filled(positive_log(known) - logs), nearest, axis=-1)
    return np.exp(logs + shift)


def _half_widths(
    forecast: ReturnForecast, z: Floats, covariance: Floats, known: Mask
) -> tuple[Floats, Floats]:
    """In logs, below and above each estimate."""
    scale, quantile = forecast.scale, forecast.quantile
    covariance = np.where(np.abs(covariance) > 1e-18, covariance, 0)
    jacobian = scale.jacobian(z)
    # Each value takes its links' quantiles in proportion to their shares of its variance.
    spread = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 1e-18))
    shares = (jacobian * spread[:, None, :]) ** 2
    reach = (shares * quantile).sum(axis=-1) / shares.sum(axis=-1)

    # Secants follow the logit's bend, but only tangents keep a restriction across a missing value.
    bridged = some(known & ~known[:, scale.partner])[:, None, None]
    widths = []
    for step in (-quantile * spread, quantile * spread):
        secant = scale.path * ((scale.release(z + step) - scale.release(z)) / step)[:, None, :]
        variance = _log_variance(np.where(bridged, jacobian, secant), covariance)
        widths.append(np.minimum(reach * np.sqrt(variance), _WIDEST))
    return widths[0], widths[1]


def _log_variance(jacobian: Floats, covariance: Floats) -> Floats:
    return np.maximum(((jacobian @ covariance) * jacobian).sum(axis=-1), 0)
