"""Restricting a model's forecast to targets (Guerrero 1988, sections 2, 3 and 5)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import brentq

from ....config.errors import InputError
from ...numerics.arrays import Floats
from ...numerics.restriction import Restricted, restrict
from .targets import Target

_MOST_ITERATIONS = 300
_DIFFERENCE = 1e-5
_SETTLED = 1e-7  # the error left in an exact target is about the square of this


@dataclass(frozen=True)
class Prior:
    """A forecast before its targets, on the scale of the model."""

    mean: Floats
    """(step, variable)."""
    covariance: Floats
    """Of the flattened mean."""
    df: int
    """Observations less parameters."""
    model: str
    to_values: Callable[[Floats], Floats] | None = None
    """From the model's scale to the values, step by step; None where the model is of the values."""
    notes: tuple[str, ...] = ()
    residuals: Floats | None = None
    """(period, variable), over the history; NaN where a period was not fitted."""

    def linearised(self, state: Floats) -> tuple[Floats, Floats]:
        """The values at a flattened state, and their derivatives by it."""
        if self.to_values is None:
            return state, np.eye(len(state))
        at, back = state.reshape(self.mean.shape), self.to_values
        nudges = _DIFFERENCE * np.eye(self.mean.shape[1])
        slopes = np.stack([back(at + nudge) - back(at - nudge) for nudge in nudges], axis=-1)
        return back(at).ravel(), np.asarray(block_diag(*slopes)) / (2 * _DIFFERENCE)

    def moments(self, state: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Values and their covariance; under a transformation, medians and the delta method."""
        values, slopes = self.linearised(state)
        return values, slopes @ covariance @ slopes.T


def target_matrix(targets: list[Target], prior: Prior) -> Floats:
    """C: (target, flattened step and variable)."""
    c = np.zeros((len(targets), *prior.mean.shape))
    for row, target in enumerate(targets):
        c[row, list(target.weights), target.variable] = list(target.weights.values())
    return c.reshape(len(targets), prior.mean.size)


def steer(prior: Prior, targets: list[Target], added_variance: float = 0.0) -> Restricted:
    """The forecast on the model's scale once the targets hold; its statistic is infinite if they cannot.

    Under a transformation the targets are not linear in the state, so they are linearised again at
    each estimate until that stops moving.
    """
    c, mean = target_matrix(targets, prior), prior.mean.ravel()
    y = np.array([target.value - target.known for target in targets])
    u = np.array([target.std_error**2 + added_variance for target in targets])
    if prior.to_values is None:
        return restrict(mean, prior.covariance, c, y, u)
    state, last_move, share = mean, None, 1.0
    for _ in range(_MOST_ITERATIONS):
        values, slopes = prior.linearised(state)
        rows = c @ slopes
        result = restrict(mean, prior.covariance, rows, y - c @ values + rows @ state, u)
        move = result.mean - state
        if (longest := np.abs(move).max()) < _SETTLED:
            return result
        # A far target makes full steps oscillate, which Aitken's rule damps; a long step in logs overshoots.
        if last_move is not None:
            change = move - last_move
            shrinking = -float(last_move @ change)
            share = max(share * shrinking / float(change @ change), 0.01) if shrinking > 0 else 1.0
        share = min(share, 1.0, 0.5 / longest)
        state, last_move = state + share * move, move
        if np.abs(state - mean).max() > 25:
            break
    return Restricted(mean, prior.covariance, np.inf, len(targets), 0.0)


def smallest_variance(prior: Prior, targets: list[Target], alpha: float) -> float:
    """The least s for which adding s·I to U passes the χ² test at level `alpha` (equation 5.9)."""

    def margin(variance: float) -> float:
        return float(steer(prior, targets, variance).p_value) - alpha

    if margin(0.0) >= 0:
        return 0.0
    c = target_matrix(targets, prior)
    values, covariance = prior.moments(prior.mean.ravel(), prior.covariance)
    gaps = np.array([target.value - target.known for target in targets]) - c @ values
    enough = float(gaps @ gaps + np.trace(c @ covariance @ c.T))
    for _ in range(20):
        if margin(enough) > 0:
            tolerance = 1e-14 * enough
            root = brentq(margin, 0, enough, xtol=tolerance, maxiter=500, full_output=True)[1].root
            return float(root + 2 * tolerance)  # on the passing side
        enough *= 10
    raise InputError("No uncertainty makes the targets compatible with the model. Check their units.")
