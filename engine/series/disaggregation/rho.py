"""The choice of ρ for Chow-Lin and Litterman: the global optimum of a criterion with local ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from ...numerics.arrays import Floats
from .gls import ErrorModel, concentrated_likelihood, lapack
from .options import RHO_LIMIT
from .problem import Benchmarks

Covariance = Callable[[float], Floats]
"""V = CSC′ as a function of ρ. Only the lower triangle need be right."""

_GRID_STEP = 0.2  # in artanh ρ, which crowds the grid near ±1, where the criteria change fastest
_MOST_REFINED = 3
_TIE = 1e-10


def autoregressive_covariance(benchmarks: Benchmarks) -> Covariance:
    """V for stationary AR(1) errors in O(m²), whatever the number of periods.

    Two spans are correlated only through the end of the earlier and the start of the later.
    """
    if benchmarks.overlap:
        return _by_filter(benchmarks, ErrorModel.autoregressive)
    weights, offset = benchmarks.weights, np.arange(benchmarks.weights.shape[1])
    end = benchmarks.start + benchmarks.length - 1
    between = np.maximum(benchmarks.start - end[:, None], 0)
    to_end = np.maximum(benchmarks.length[:, None] - 1 - offset, 0)
    within = np.abs(offset[:, None] - offset)
    if (weights == weights[0]).all() and (to_end == to_end[0]).all():
        weights, to_end = weights[:1], to_end[:1]  # the usual case: one row stands for all
    longest = int(max(between.max(), offset[-1]))

    def covariance(rho: float) -> Floats:
        powers = np.zeros(longest + 1)
        felt = min(longest, int(-70 / np.log(max(abs(rho), 1e-30)))) + 1  # beyond, ρᵏ < 1e-30
        powers[:felt] = rho ** np.arange(felt)
        head, tail = weights @ powers[offset], (weights * powers[to_end]).sum(axis=1)
        v = powers.take(between)
        v *= head / (1 - rho**2)
        v *= tail[:, None]
        np.fill_diagonal(v, ((weights @ powers[within]) * weights).sum(axis=1) / (1 - rho**2))
        return v.T  # in the column order that LAPACK wants

    return covariance


def litterman_covariance(benchmarks: Benchmarks) -> Covariance:
    return _by_filter(benchmarks, lambda scale, rho: ErrorModel.integrated(scale, 1, rho))


def _by_filter(benchmarks: Benchmarks, errors: Callable[[Floats, float], ErrorModel]) -> Covariance:
    def covariance(rho: float) -> Floats:
        loadings = errors(np.ones(benchmarks.size), rho).loadings(benchmarks.matrix)
        return loadings @ loadings.T

    return covariance


def estimate_rho(covariance: Covariance, y: Floats, x: Floats, rule: str, least: float) -> float:
    """The best ρ in [least, 0.999] for the regression of benchmarks `y` on aggregated regressors `x`.

    The rules are "maxlog", "rss" (least GLS residual squares) and "correlation-rss" (the same with
    S scaled to a unit diagonal).
    """
    basis = np.linalg.qr(x)[0]
    residuals = y - basis @ (y @ basis)
    if np.linalg.norm(residuals) <= 1e-12 * np.linalg.norm(y):
        return max(least, 0.0)  # a perfect fit says nothing about ρ, and does not depend on it
    columns = np.asfortranarray(np.column_stack([basis, residuals / np.linalg.norm(residuals)]))

    def loss(rho: float) -> float:
        root, failed = lapack.dpotrf(covariance(rho), lower=1, clean=0, overwrite_a=1)
        if failed:
            return np.inf
        white = lapack.dtrtrs(root, columns, lower=1)[0]
        rss = lapack.dgeqrf(white)[0][x.shape[1], -1] ** 2
        if rule == "maxlog":
            return -concentrated_likelihood(rss, np.diagonal(root))
        return np.log(rss / (1 - rho**2) if rule == "correlation-rss" else rss)

    return _global_minimum(loss, least)


def _global_minimum(loss: Callable[[float], float], least: float) -> float:
    """Scan a grid, then refine its best dips."""
    ends = np.arctanh([least, RHO_LIMIT])
    grid = np.tanh(np.linspace(*ends, num=2 + int((ends[1] - ends[0]) / _GRID_STEP)))
    grid[[0, -1]] = least, RHO_LIMIT
    losses = np.array([loss(rho) for rho in grid])
    padded = np.r_[np.inf, losses, np.inf]
    dips = np.flatnonzero((losses <= padded[:-2]) & (losses <= padded[2:]) & np.isfinite(losses))
    found = []
    for dip in dips[np.argsort(losses[dips])][:_MOST_REFINED]:
        bounds = grid[max(dip - 1, 0)], grid[min(dip + 1, len(grid) - 1)]
        best: Any = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-7})
        found.append((best.fun, best.x))
    # Ties go to an end of the range, where the criterion can be flat, and else to the positive ρ
    # of a symmetric pair.
    candidates = [(losses[0], least), (losses[-1], RHO_LIMIT)]
    candidates = candidates[:: 1 if least >= 0 else -1] + sorted(found, key=lambda pair: -pair[1])
    lowest = min(value for value, _ in candidates)
    return float(next(rho for value, rho in candidates if value <= lowest + _TIE))
