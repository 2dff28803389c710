"""The error to expect in values that are published as reported, which ranks returns for review."""

import numpy as np

from ..arrays import Floats, Mask, small_inverses, zero_filled
from ..return_forecast import ReturnForecast
from ..scales import positive_log

_ERROR_RATE = 0.01  # that one given variable is wrong, or all by one factor
_RATE_IF_BROKEN = 0.15  # the same for what is left of a return that broke a bound
_ERROR_SIZE = 0.35  # the Cauchy scale of an error, in logs
_TAILS = 6.0


def reported_risk(forecast: ReturnForecast, values: Floats, broken: Mask) -> Floats:
    """(return, variable); the chance that a value is wrong times its likely error, in its own units."""
    mean, covariance = forecast.in_logs
    gap = positive_log(values) - mean
    known = ~np.isnan(gap)
    error, precision, distance = _likeliest_errors(zero_filled(gap), covariance, known)
    count = np.einsum("ni->n", known.astype(float))[:, None]

    # Each explanation's odds against no error: how much likelier it makes the rest, times its own density.
    distance_left = np.maximum(distance - error**2 * precision, 0)
    gain = ((_TAILS + np.maximum(distance, 0)) / (_TAILS + distance_left)) ** ((_TAILS + count) / 2)
    size = _ERROR_SIZE + precision**-0.5
    density = 0.8 / np.sqrt(precision) * size / (size**2 + error**2)
    odds = np.where(broken, _RATE_IF_BROKEN, _ERROR_RATE)[:, None] * gain * density
    odds *= np.column_stack([known, count > 1])
    chance = odds / (1 + np.einsum("ni->n", odds)[:, None])

    # Where the forecast is vague, an error could be of any usual size.
    trust = 1 / (1 + 1 / (precision * _ERROR_SIZE**2))
    share = np.abs(np.expm1(-np.clip(error * trust, -5, 50))) + 0.5 * np.sqrt(trust / precision)
    expected = chance * share
    alone, together = expected[:, :-1], expected[:, -1:]
    return np.where(known, values * (alone + together), 0)


def _likeliest_errors(gap: Floats, covariance: Floats, known: Mask) -> tuple[Floats, Floats, Floats]:
    """Each explanation's log error and its precision, and the return's squared Mahalanobis distance.

    There is a column for each variable being wrong alone, and a last one for all being wrong by one factor.
    """
    both = known[:, :, None] & known[:, None, :]
    ridge = np.where(known, 1e-10 * np.diagonal(covariance, axis1=1, axis2=2) + 1e-10, 1)
    inverse = small_inverses(covariance * both + ridge[..., None] * np.eye(gap.shape[-1]))
    weighted_gap = np.einsum("nij,nj->ni", inverse, gap)
    precision = np.column_stack([np.einsum("nii->ni", inverse), np.einsum("nij,nij->n", inverse, both)])
    precision = np.maximum(precision, 1e-12)
    error = np.column_stack([weighted_gap, np.einsum("ni->n", weighted_gap)]) / precision
    return error, precision, np.einsum("ni,ni->n", weighted_gap, gap)[:, None]
