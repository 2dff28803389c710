"""The error to expect in values that are published as reported, which ranks returns for review."""

import numpy as np

from ..numerics.arrays import Floats, Mask, zero_filled
from ..numerics.surprise import Surprise, t_density

_ERROR_RATE = 0.01  # that one given variable is wrong
_RATE_IF_BROKEN = 0.15  # the same for what is left of a return that broke a rule
_IN_A_SUM = 0.2  # times that, for a value that a sum bears out
_ERROR_SIZE = 0.35  # the Cauchy scale of an error, in logs


def reported_risk(surprise: Surprise, broken: Mask, in_a_sum: Mask) -> Floats:
    """(return, variable); the chance that a value is wrong times its likely error, in its own units.

    An error in a value shows in its own ratio, and the other way in those of the values measured per it."""
    trees, residual, variance = surprise.trees, surprise.residual, surprise.variance
    precision = surprise.known / variance
    pull, total = precision * residual, precision.copy()
    for child, above in trees.links:
        pull[:, above] -= precision[:, child] * residual[:, child] * surprise.known[:, above]
        total[:, above] += precision[:, child] * surprise.known[:, above]
    rate = np.where(broken[:, None], _RATE_IF_BROKEN, _ERROR_RATE * np.where(in_a_sum, _IN_A_SUM, 1))
    total = np.maximum(total, 1e-12)
    share = _expected_share(pull / total, 1 / total, rate)
    if trees.links:  # or a value is wrong with all that are measured per it
        has_children = np.isin(np.arange(residual.shape[1]), trees.parent)
        share += trees.along_paths(_expected_share(residual, variance, rate) * has_children * surprise.known)
    size = np.maximum(
        np.abs(zero_filled(surprise.values)), surprise.baseline.bend * surprise.baseline.form.in_levels
    )
    return size * share * surprise.known


def _expected_share(error: Floats, variance: Floats, rate: Floats) -> Floats:
    size = _ERROR_SIZE + np.sqrt(variance)
    odds = rate * size / (np.pi * (size**2 + error**2)) / t_density(error, variance)
    # Where the forecast is vague, an error could be of any usual size.
    trust = 1 / (1 + variance / _ERROR_SIZE**2)
    share = np.abs(np.expm1(-np.clip(error * trust, -5, 50))) + 0.5 * np.sqrt(trust * variance)
    return odds / (1 + odds) * share
