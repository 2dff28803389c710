"""Restricted forecasting: the one formula under imputation, steering and disaggregation.

Guerrero and Gaspar, equations 3.5 to 3.8, with the uncertain restrictions of their appendix.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from ..config.errors import InputError
from .arrays import Floats

_NEGLIGIBLE = 1e-12  # an eigenvalue of V, scaled to a unit diagonal, below which restrictions are dependent


@dataclass(frozen=True)
class Restricted:
    """A forecast after its restrictions. Each field has the inputs' leading (batch) axes."""

    mean: Floats
    covariance: Floats
    statistic: Any
    """K = d'V⁻¹d; infinite where the restrictions cannot all hold."""
    df: Any
    """The number of independent restrictions."""
    p_value: Any
    """Of K under χ²(df): small when the restrictions and the forecast are incompatible."""


def restrict(
    mean: ArrayLike, covariance: ArrayLike, c: ArrayLike, y: ArrayLike, u: ArrayLike | None = None
) -> Restricted:
    """Condition a forecast of z on the restrictions `y = c z + error`, where Var(error) = `u`.

    Shapes: `mean` (..., n), `covariance` (..., n, n), `c` (..., m, n), `y` (..., m), and `u`
    (..., m, m), or m variances, or one for all, or None for exact restrictions. Leading axes
    broadcast. A NaN in `y` drops that restriction, and one that repeats others counts once.
    """
    m, s = np.atleast_1d(np.asarray(mean, float)), np.atleast_2d(np.asarray(covariance, float))
    rows, target = np.atleast_2d(np.asarray(c, float)), np.atleast_1d(np.asarray(y, float))
    noise = np.asarray(0.0 if u is None else u, float)
    _check(m, s, rows, target, noise)
    if noise.ndim < 2:
        noise = np.eye(target.shape[-1]) * noise

    given = ~np.isnan(target)
    rows = rows * given[..., None]
    reach = (np.abs(rows) @ np.abs(m)[..., None])[..., 0] + np.abs(np.nan_to_num(target))
    gap = np.nan_to_num(target) - (rows @ m[..., None])[..., 0]
    cross = rows @ s
    v = cross @ rows.mT + noise * (given[..., None] & given[..., None, :])

    # V is singular when restrictions repeat, so it is whitened through its eigenvectors.
    spread = np.sqrt(np.maximum(np.diagonal(v, axis1=-2, axis2=-1), 0))
    spread = np.where(spread > 0, spread, 1.0)
    size, axes = np.linalg.eigh(v / (spread[..., None] * spread[..., None, :]))
    free = size > _NEGLIGIBLE
    turn = axes.mT / spread[..., None, :]
    whiten = turn * np.where(free, np.maximum(size, _NEGLIGIBLE) ** -0.5, 0)[..., None]
    white_gap, white_cross = whiten @ gap[..., None], whiten @ cross

    unmet = np.abs(turn @ gap[..., None]) - 1e-7 * (np.abs(turn) @ reach[..., None])
    impossible = (~free & (unmet[..., 0] > 1e-6 * (np.abs(size) > 0))).any(axis=-1)
    statistic = np.where(impossible, np.inf, (white_gap**2).sum(axis=(-2, -1)))
    df = np.broadcast_to(free.sum(axis=-1), statistic.shape)
    estimate = m + (white_cross.mT @ white_gap)[..., 0]
    return Restricted(
        mean=estimate,
        covariance=s - white_cross.mT @ white_cross + np.zeros_like(estimate)[..., None],
        statistic=statistic[()],
        df=df[()],
        p_value=chdtrc(np.maximum(df, 1), statistic)[()],
    )


def condition(mean: Floats, covariance: Floats, c: Floats, gap: Floats, u: Floats) -> tuple[Floats, Floats]:
    """The same estimate and covariance by one solve, for callers that know V is regular.

    `gap` (..., m) is y − c·mean and `u` (..., m) holds variances. Nothing is checked.
    """
    cross = c @ covariance
    gain = np.linalg.solve(cross @ c.mT + u[..., None] * np.eye(gap.shape[-1]), cross).mT
    return mean + (gain @ gap[..., None])[..., 0], covariance - gain @ cross


def _check(mean: Floats, covariance: Floats, c: Floats, y: Floats, u: Floats) -> None:
    n, m = mean.shape[-1], y.shape[-1]
    expected = {"covariance": (covariance, (n, n)), "c": (c, (m, n)), "u": (u, (m, m)[: u.ndim])}
    for name, (array, shape) in expected.items():
        if array.shape[array.ndim - len(shape) :] != shape:
            raise InputError(
                f"restrict: {name} has shape {array.shape}, but {n} values and {m} restrictions need {shape}."
            )
    for name, array in {"mean": mean, "covariance": covariance, "c": c, "u": u, "y": y[~np.isnan(y)]}.items():
        if not np.isfinite(array).all():
            raise InputError(f"restrict: {name} holds a value that is not finite. Give finite numbers.")
    for name, array in {"covariance": covariance, "u": u}.items():
        variances = np.diagonal(array, axis1=-2, axis2=-1) if array.ndim >= 2 else array
        if (variances < -1e-9 * max(np.abs(variances).max(initial=0), 1e-3)).any():
            raise InputError(f"restrict: {name} has a negative variance. Give a covariance matrix.")
    try:
        np.broadcast_shapes(mean.shape[:-1], covariance.shape[:-2], c.shape[:-2], y.shape[:-1], u.shape[:-2])
    except ValueError:
        raise InputError("restrict: the arguments' leading axes differ. Give each the same batch.") from None
