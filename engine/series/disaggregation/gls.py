"""The restriction formula for long series, with regressors.

The model is z = m + Xβ + La, where a is white noise and L a linear filter, so that S = LL′. This
gives what `restrict` gives on S, but applies L by recursion: for n periods and m benchmarks it
takes O(nm²) time and forms no n × n matrix. Where V = CSC′ is ill conditioned it factors CL itself,
because second differences over a century would otherwise lose the totals.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.signal import lfilter

from ....config.errors import InputError
from ...numerics.arrays import Floats, Ints, Mask
from .problem import Benchmarks, listed

# Their routines are made at import, so type checkers cannot see them.
blas: Any = linalg.blas
lapack: Any = linalg.lapack

_UNDERFLOW = 1e-100  # smaller weights are set to zero, because subnormal numbers slow arithmetic down
_WELL_CONDITIONED = 1e-3  # V's reciprocal condition number, above which Cholesky loses under three digits


@dataclass(frozen=True)
class ErrorModel:
    """L = diag(scale) · ma(B)/ar(B), started from rest. Methods act on their argument's last axis."""

    scale: Floats
    ar: Floats
    ma: Floats = field(default_factory=lambda: np.ones(1))
    first: float = 1.0
    """The size of the first shock relative to the others."""

    @classmethod
    def integrated(cls, scale: Floats, differences: int, rho: float = 0.0) -> "ErrorModel":
        """Errors whose differences of the given order are AR(1)."""
        return cls(scale, np.atleast_1d(np.poly([1.0] * differences + [rho])))

    @classmethod
    def autoregressive(cls, scale: Floats, rho: float) -> "ErrorModel":
        """Stationary AR(1) errors, with covariance ρ^|i−j| / (1 − ρ²)."""
        return cls(scale, np.array([1.0, -rho]), first=(1 - rho**2) ** -0.5)

    def of(self, shocks: Floats) -> Floats:
        """L · shocks."""
        shocks = shocks.copy()
        shocks[..., 0] *= self.first
        errors = self._filter(shocks)
        errors *= self.scale
        return errors

    def loadings(self, rows: Floats) -> Floats:
        """rows · L: how each weighted sum of errors depends on the shocks."""
        loadings = np.ascontiguousarray(self._filter((rows * self.scale)[..., ::-1])[..., ::-1])
        loadings[..., 0] *= self.first
        loadings[(loadings < _UNDERFLOW) & (loadings > -_UNDERFLOW)] = 0
        return loadings

    def variances(self) -> Floats:
        """The diagonal of S."""
        squares = self._filter(np.eye(1, len(self.scale))[0]) ** 2
        return self.scale**2 * (np.cumsum(squares) + (self.first**2 - 1) * squares)

    def _filter(self, values: Floats) -> Floats:
        return np.asarray(lfilter(self.ma, self.ar, values))


class Distribution:
    """The benchmarks distributed over the periods: the best linear unbiased estimate of z.

    `regressors` is X, (period, coefficient). β is estimated by GLS, or as `estimator` · (y − Cm)
    where a method prescribes its own. Variances are in units of the shocks' variance σ².
    """

    def __init__(
        self,
        benchmarks: Benchmarks,
        errors: ErrorModel,
        mean: Floats | None = None,
        regressors: Floats | None = None,
        estimator: Floats | None = None,
    ) -> None:
        mean = np.zeros(benchmarks.size) if mean is None else mean
        x = np.empty((benchmarks.size, 0)) if regressors is None else regressors
        kept = _adjustable(benchmarks, errors, mean, x)
        self.errors, self.benchmarks = errors, benchmarks if kept.all() else benchmarks.only(kept)
        c, y, noise = self.benchmarks.matrix, self.benchmarks.values, self.benchmarks.variances
        loadings = errors.loadings(c)
        if noise.any():  # a benchmark's own error is one more shock
            loadings = np.hstack([loadings, np.diag(np.sqrt(noise))[:, noise > 0]])
        self._basis, self._root = _factor(loadings)  # V = root′ root

        white_x, white_gap = self._whiten(c @ x), self._whiten(y - c @ mean)
        size = np.linalg.norm(white_x, axis=0)
        gls = np.linalg.pinv(white_x / size) / size[:, None]
        self._estimator = gls if estimator is None else estimator[:, kept] @ self._root.T
        self.coefficients: Floats = self._estimator @ white_gap
        self.preliminary: Floats = mean + x @ self.coefficients
        self.df = len(y) - x.shape[1]
        self.rss = float(np.sum((white_gap - white_x @ (gls @ white_gap)) ** 2))

        innovations = white_gap - white_x @ self.coefficients
        self.distance = float(innovations @ innovations)
        """d′V⁻¹d for the discrepancies d = y − C · preliminary."""
        self.shocks: Floats = (self._basis @ innovations)[: benchmarks.size]
        self._gain = errors.of(self._basis[: benchmarks.size].T)  # (benchmark, period), on whitened gaps
        self._unexplained = x - self._gain.T @ white_x  # (I − AC)X
        self.values: Floats = self.preliminary + innovations @ self._gain
        if not noise.any():  # one step of refinement keeps the totals to the last digits
            self.values = self.values + self._whiten(y - c @ self.values) @ self._gain

    @property
    def shock_variance(self) -> float:
        """σ². Only the benchmarks carry information about it, so they give the divisor."""
        return self.rss / self.df if self.df > 0 else np.nan

    @property
    def log_likelihood(self) -> float:
        return concentrated_likelihood(self.rss, np.diagonal(self._root))

    @cached_property
    def coefficient_covariance(self) -> Floats:
        return self._estimator @ self._estimator.T

    def variances(self) -> Floats:
        """The diagonal of (I − AC)S, and what the error in β adds to it."""
        prior = self.errors.variances()
        left = prior - np.einsum("ij,ij->j", self._gain, self._gain)
        from_beta = np.sum((self._unexplained @ self._estimator) ** 2, axis=1)
        total = left + from_beta
        return np.where(total > 1e-12 * prior, total, 0.0)

    def freedom(self, chosen: Ints) -> Floats:
        """Rows of F, where F · e for any e is a change of the estimate that keeps binding totals.

        FF′ is the estimate's covariance, so the shortest e gives the likeliest change.
        """
        rows = np.zeros((len(chosen), self.benchmarks.size))
        rows[np.arange(len(chosen)), chosen] = 1
        loadings = np.zeros((len(chosen), len(self._basis)))
        loadings[:, : self.benchmarks.size] = self.errors.loadings(rows)
        from_shocks = loadings - self._gain[:, chosen].T @ self._basis.T
        return np.hstack([from_shocks, self._unexplained[chosen] @ self._estimator])

    def change(self, e: Floats) -> Floats:
        """F · e over all the periods."""
        shocks, white = np.split(e, [len(self._basis)])
        shocks = shocks - self._basis @ (shocks @ self._basis)
        return self.errors.of(shocks[: self.benchmarks.size]) + self._unexplained @ (self._estimator @ white)

    def _whiten(self, gaps: Floats) -> Floats:
        return linalg.solve_triangular(self._root, gaps, trans=1, check_finite=False)


def concentrated_likelihood(rss: float, root_diagonal: Floats) -> float:
    """The Gaussian log-likelihood with β and σ² concentrated out, given the diagonal of V's factor."""
    m = len(root_diagonal)
    spread = np.log(2 * np.pi * max(rss, np.finfo(float).tiny) / m)
    return float(-m / 2 * (1 + spread) - np.log(np.abs(root_diagonal)).sum())


def _factor(loadings: Floats) -> tuple[Floats, Floats]:
    """The QR factors of loadings′, which it overwrites; by way of Cholesky where V is well conditioned."""
    v = loadings @ loadings.T
    root, failed = lapack.dpotrf(v)
    if len(v) and not failed and lapack.dpocon(root, np.abs(v).sum(axis=0).max())[0] > _WELL_CONDITIONED:
        return blas.dtrsm(1.0, root, loadings.T, side=1, overwrite_b=1), root
    factors: Any = linalg.qr(loadings.T, overwrite_a=True, mode="economic", check_finite=False)
    return factors


def _adjustable(benchmarks: Benchmarks, errors: ErrorModel, mean: Floats, x: Floats) -> Mask:
    """False for a benchmark over periods that cannot move, which must then be met already."""
    stuck = (benchmarks.matrix @ np.abs(errors.scale) == 0) & (benchmarks.variances == 0)
    if not stuck.any():
        return ~stuck
    met = np.isclose(benchmarks.matrix @ mean, benchmarks.values, rtol=1e-12, atol=0)
    if (unmet := stuck & (~met | (benchmarks.matrix @ x).any(axis=1))).any():
        raise InputError(
            f"The benchmark for {listed(benchmarks.labels[unmet])} cannot be met: the indicator is zero or "
            'unalterable throughout it. Use criterion="additive", or let one of its periods be altered.'
        )
    return ~stuck
