"""Restricted forecasting: the one formula under imputation, steering and disaggregation.

Guerrero and Gaspar, equations 3.5 to 3.8, with the uncertain restrictions of their appendix.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from ...config.errors import InputError
from .arrays import Floats, Mask, transposed

_NEGLIGIBLE = 1e-13  # the share of its variance that a dependent restriction keeps through rounding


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
    rows, target = rows * given[..., None], np.nan_to_num(target)
    gap = target - (rows @ m[..., None])[..., 0]
    done = condition(m, s, rows, gap, noise * (given[..., None] & given[..., None, :]))

    size = (np.abs(rows) @ np.abs(m)[..., None])[..., 0] + np.abs(target)
    impossible = (~done.free & (np.abs(done.surprise) > 1e-7 * size.max(-1, keepdims=True, initial=0))).any(
        -1
    )
    statistic = np.where(impossible, np.inf, (done.standardized**2).sum(axis=-1))
    df = done.free.sum(axis=-1)
    p_value = chdtrc(np.maximum(df, 1), statistic)
    return Restricted(done.mean, done.covariance, statistic[()], df[()], p_value[()])


@dataclass(frozen=True)
class Conditioned:
    """The estimate and its covariance, and how each restriction (..., m) fared given those before it."""

    mean: Floats
    covariance: Floats
    surprise: Floats
    spread: Floats
    """The surprise's standard deviation; 1 where the restriction is not free."""
    free: Mask
    """False for a restriction that is empty, or that the ones before it already decide."""

    @property
    def standardized(self) -> Floats:
        return self.surprise * self.free / self.spread


def condition(
    mean: Floats, covariance: Floats, c: Floats, gap: Floats, u: Floats | float = 0.0
) -> Conditioned:
    """The kernel of `restrict`, with `gap` = y − c·mean and no checks.

    It is a Cholesky solve of V, written out over the batch so that a singular V drops its dependent
    restrictions where LAPACK would fail the whole batch.
    """
    cross = c @ covariance
    v = cross @ transposed(c) + u
    count, batch = gap.shape[-1], np.broadcast_shapes(v.shape[:-2], gap.shape[:-1])
    # The batch's axes go last, so that each step works on long rows.
    white = np.empty((count, count + cross.shape[-1] + 1, *batch))
    to_front = (*range(2, 2 + len(batch)), 0, 1)
    by_batch = white.transpose(to_front)
    by_batch[..., :count], by_batch[..., count:-1], by_batch[..., -1] = v, cross, gap
    surprise = np.empty((*batch, count))
    spread = np.empty((*batch, count))
    free = np.empty((*batch, count), bool)
    for j in range(count):
        row = white[j, j:]
        surprise[..., j], free[..., j] = row[-1], (is_free := row[0] > _NEGLIGIBLE * np.abs(v[..., j, j]))
        spread[..., j] = deviation = np.sqrt(np.where(is_free, row[0], 1))
        row *= is_free / deviation
        white[j + 1 :, j + 1 :] -= row[1 : count - j, None] * row[1:]
    whitened = np.ascontiguousarray(by_batch[..., count:])
    explained = transposed(whitened[..., :-1]) @ whitened
    return Conditioned(mean + explained[..., -1], covariance - explained[..., :-1], surprise, spread, free)


def condition_on_coordinates(mean: Floats, covariance: Floats, given: Mask, gap: Floats) -> Conditioned:
    """`condition` where c is the identity's `given` rows, which needs no products of matrices."""
    count, batch = gap.shape[-1], np.broadcast_shapes(covariance.shape[:-2], gap.shape[:-1])
    # As above, the batch's axes go last. The last column is what is left of the gap.
    left = np.empty((count, count + 1, *batch))
    by_batch = left.transpose(*range(2, 2 + len(batch)), 0, 1)
    by_batch[..., :-1], by_batch[..., -1] = covariance, gap
    surprise, spread, free = (np.empty((*batch, count), kind) for kind in (float, float, bool))
    for j in range(count):
        is_free = given[..., j] & (left[j, j] > _NEGLIGIBLE * np.abs(covariance[..., j, j]))
        surprise[..., j], free[..., j] = left[j, -1] * given[..., j], is_free
        spread[..., j] = deviation = np.sqrt(np.where(is_free, left[j, j], 1))
        row = left[j] * (is_free / deviation)
        left -= row[:-1, None] * row
    return Conditioned(
        mean + (gap - by_batch[..., -1]), np.ascontiguousarray(by_batch[..., :-1]), surprise, spread, free
    )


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
