"""The error to expect in values that are published as reported, which ranks returns for review."""

import numpy as np

from ..arrays import Floats, Mask, zero_filled
from .forecast import Forecast
from .scale import positive_log

_ERROR_RATE = 0.01  # that one given variable is wrong, or all by one factor
_RATE_IF_BROKEN = 0.15  # the same for what is left of a return that broke a bound
_REPEATED = 0.15  # that a new level is the same mistake twice
_ERROR_SIZE = 0.35  # the Cauchy scale of an error, in logs
_TAILS = 6.0


def reported_risk(forecast: Forecast, values: Floats, broken: Mask) -> Floats:
    """(return, variable); the chance that a value is wrong times its likely error, in its own units."""
    mean, covariance = forecast.in_logs
    gap, width = positive_log(values) - mean, values.shape[-1]
    known = ~np.isnan(gap)
    gap, both = zero_filled(gap), known[:, :, None] & known[:, None, :]
    ridge = np.where(known, 1e-10 * np.diagonal(covariance, axis1=1, axis2=2) + 1e-10, 1)
    precision = np.linalg.inv(covariance * both + ridge[..., None] * np.eye(width))
    pull = np.einsum("nij,nj->ni", precision, gap)
    distance = np.einsum("ni,ni->n", pull, gap)[:, None]

    # One column for each explanation: a variable is wrong alone, or (last) all are by one factor.
    firmness = np.column_stack([np.einsum("nii->ni", precision), np.einsum("nij,nij->n", precision, both)])
    firmness = np.maximum(firmness, 1e-12)
    error = np.column_stack([pull, np.einsum("ni->n", pull)]) / firmness
    left = np.maximum(distance - error**2 * firmness, 0)
    count = np.einsum("ni->n", known.astype(float))[:, None]
    relief = ((_TAILS + np.maximum(distance, 0)) / (_TAILS + left)) ** ((_TAILS + count) / 2)
    size = _ERROR_SIZE + firmness**-0.5
    odds = (
        np.where(broken, _RATE_IF_BROKEN, _ERROR_RATE)[:, None]
        * relief
        * 0.8
        / np.sqrt(firmness)
        * size
        / (size**2 + error**2)
    )
    odds *= np.column_stack([known, count > 1])
    chance = odds / (1 + np.einsum("ni->n", odds)[:, None])

    # Where the forecast is vague, an error could be of any usual size.
    trust = 1 / (1 + 1 / (firmness * _ERROR_SIZE**2))
    share = np.abs(np.expm1(-np.clip(error * trust, -5, 50))) + 0.5 * np.sqrt(trust / firmness)
    expected = chance * share
    repeated = _REPEATED * np.abs(np.expm1(-np.clip(forecast.jump @ forecast.scale.path.T, -2, 50)))
    return np.where(known, values * (expected[:, :-1] + expected[:, -1:] + repeated), 0)
